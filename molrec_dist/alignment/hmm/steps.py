"""How many samples one bin lasts, and how many a run of bins can."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# A run of bins is taken never to be so fast, or so slow, that its probability is below this.
UNREACHABLE = 1e-9


class Steps(NamedTuple):
    """A bin's duration as a short kernel and one geometric tail.

    It lasts `shortest + i` samples with probability `taps[i]`, and `shortest + len(taps) + i`
    samples with probability `tail * pole**i`.
    """

    shortest: int
    taps: NDArray[np.float32]
    tail: float
    pole: float


def reach(steps: Steps, bins: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The fewest and most samples that 0 to `bins - 1` bins last, by Chernoff's bound."""
    counts = np.arange(bins)
    fewest = counts * float(steps.shortest)
    longest = steps.shortest + len(steps.taps) - 1
    most = np.where(counts > 0, np.inf, 0) if steps.tail else counts * float(longest)
    tilts = np.geomspace(1e-5, 10, 41)
    # Slow runs are bounded best by tilts just short of the one at which the tail diverges.
    diverges = -np.log(steps.pole) if steps.pole else 10.0
    slow_tilts = diverges * np.r_[np.geomspace(1e-4, 0.5, 25), 0.65, 0.8, 0.9, 0.97]
    fast, slow = _log_mgf(steps, -tilts), _log_mgf(steps, slow_tilts)
    # In parts, since a strand may have millions of bins.
    for part in (slice(start, start + 4096) for start in range(0, bins, 4096)):
        some = counts[part, np.newaxis]
        bounds = (np.log(UNREACHABLE) - some * fast) / tilts
        fewest[part] = np.maximum(fewest[part], bounds.max(axis=1))
        bounds = (some * slow - np.log(UNREACHABLE)) / slow_tilts
        most[part] = np.minimum(most[part], bounds.min(axis=1))
    return np.floor(fewest).astype(np.int64), np.ceil(most).astype(np.int64)


def _log_mgf(steps: Steps, tilts: NDArray[np.float64]) -> NDArray[np.float64]:
    durations = steps.shortest + np.arange(len(steps.taps) + 1)
    tail = steps.tail / (1 - steps.pole * np.exp(tilts))
    weights = np.column_stack([np.tile(steps.taps, (len(tilts), 1)), tail])
    exponents = np.where(weights > 0, np.outer(tilts, durations), -np.inf)
    top = exponents.max(axis=1)
    return np.asarray(top + np.log((weights * np.exp(exponents - top[:, np.newaxis])).sum(axis=1)))
