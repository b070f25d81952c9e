"""What the scan looks for in a trial average: windows that stand out, and windows that rise.

A *level* is a window against the whole trial. A *rise* is a window against the bins just before it.

Rotation may judge rises only. A trial cut from a longer trace is not a circle: it starts with the
tails of earlier transients, and its ends stray further from its mean than its middle does, so
levels at the ends beat their rotations with no timing at all. A tail never rises. And the seam
that rotation makes only adds to the variance of a rise, for a straight drift as for a random walk,
so long as window and bins before it span at most two thirds of the trial.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.timecells.rotation_kernels import Indices, Singles, padded

# Against an equal stretch, a rise suits slow traces. Against a longer one it has less noise.
_DOUBLINGS_BEFORE = (0, 3)
_FEWEST_BINS_TO_SPARE_ONE = 8


class Contrasts(NamedTuple):
    bins: int
    # For each contrast, the window has 2 ** scale bins, and comes after `before` bins that it is
    # compared with. `before` is 2 ** before_scale for a rise, and 0 for a level.
    scales: Indices
    before_scales: Indices
    before: Indices
    # Contrast x padded bins: 1 where its span may start, else 0.
    allowed: Singles
    # The weight of each bin in the trial's mean.
    centring: Singles


def for_rotation(frames: NDArray[np.intp], width: int) -> Contrasts:
    """Rises, over the window's known `frames` side by side. None spans a gap among them."""
    return _for_rotation(frames.astype(np.intp).tobytes(), width)


@functools.lru_cache(maxsize=16)
def _for_rotation(known: bytes, width: int) -> Contrasts:
    frames = np.frombuffer(known, np.intp)
    bins = len(frames) // width
    pieces = (frames - np.arange(len(frames)))[: bins * width].reshape(bins, width)
    pieces = np.where(pieces[:, 0] == pieces[:, -1], pieces[:, 0], -1)
    return _contrasts(pieces.astype(np.intp).tobytes(), with_levels=False)


def for_moving(frames: NDArray[np.intp], length: int, width: int) -> Contrasts:
    """Levels and rises in a window of `length` frames. None touches any but those `frames`."""
    known = np.zeros(length, bool)
    known[frames] = True
    whole = known[: length // width * width].reshape(-1, width).all(axis=1)
    return _contrasts((whole.astype(np.intp) - 1).tobytes(), with_levels=True)


@functools.lru_cache(maxsize=16)
def _contrasts(labels: bytes, *, with_levels: bool) -> Contrasts:
    """Each bin is labelled with its unbroken piece of the window, or -1 if it is in none."""
    pieces = np.frombuffer(labels, np.intp)
    bins, shapes = len(pieces), []
    for scale in range((bins // 3).bit_length()):
        shapes += [(scale, 0, 0)] * with_levels
        longest = (2 * bins // 3 - 2**scale).bit_length() - 1
        earlier = {min(scale + doublings, longest) for doublings in _DOUBLINGS_BEFORE}
        shapes += [(scale, each, 2**each) for each in sorted(earlier)]
    breaks = np.cumsum((np.diff(pieces, prepend=pieces[0]) != 0) | (pieces < 0))
    allowed = np.zeros((len(shapes), padded(bins)), np.float32)
    for row, (scale, _, before) in zip(allowed, shapes, strict=True):
        last = breaks[before + 2**scale - 1 :]
        row[: len(last)] = (last == breaks[: len(last)]) & (pieces[: len(last)] >= 0)
        if not with_levels and not scale and bins >= _FEWEST_BINS_TO_SPARE_ONE:
            # Smoothing leaks events that follow the trial into its last bin alone.
            row[len(last) - 1] = 0
    centring = (pieces >= 0) / max((pieces >= 0).sum(), 1)
    scales, before_scales, befores = np.array(shapes, np.intp).T.copy()
    return Contrasts(bins, scales, before_scales, befores, allowed, centring.astype(np.float32))
