"""Each position's error bias, from counts over many strands.

The mean error rate at a position holds its bias, sampling noise, and what is left of the cells'
calcium. Two halves of the cells share only the bias, unless the cells were active together and
their strands started together. Even then calcium cannot be locked to position from base to base,
since strands drift apart. So only the finest scales are taken as proof of a bias.
"""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit, logit

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.io.strands import StrandBatch

Doubles = NDArray[np.float64]

# Counts are kept by the parity of a strand's cell, and of its row. They are the errors, those
# expected from each strand's own rate, and the known bases.
GROUPS, KINDS = 4, 3
# Positions in all the sequences together.
MOST = 2_000_000
_FEWEST_FREQUENCIES = 16
# Reads with fewer errors may be alike by chance.
_TELLING_ERRORS = 10


class Profile(NamedTuple):
    """One sequence's."""

    # In log odds. All 0 unless it `is_uneven`.
    bias: Doubles
    is_measured: bool = False
    is_uneven: bool = False
    # The SD, in log odds, of slow changes that all strands share but that may be calcium.
    doubtful: float = 0.0


def no_counts(sequences: int, length: int) -> Doubles:
    return np.zeros((sequences, GROUPS, KINDS, length))


def count_positions(batch: StrandBatch, first_row: int, counts: Doubles, seen: set[int]) -> None:
    """Add a batch to `no_counts`, but no read twice: its errors would pass for a bias."""
    for row, (strand, sequence, cell) in enumerate(
        zip(batch.errors, batch.sequence, batch.cells, strict=True), first_row
    ):
        is_wrong, is_known = strand == 1, strand >= 0
        wrong, known = np.count_nonzero(is_wrong), np.count_nonzero(is_known)
        checksum = zlib.crc32(strand.tobytes())
        if known and not (wrong >= _TELLING_ERRORS and checksum in seen):
            seen.add(checksum)
            mine = counts[sequence, 2 * (zlib.crc32(cell.encode()) >> 7 & 1) + row % 2]
            mine[0] += is_wrong
            mine[1] += is_known * (wrong / known)
            mine[2] += is_known


def estimate_profile(counts: Doubles, *, is_control: bool = False) -> Profile:
    """From one sequence's counts. A control has no signal, so all that it shares is bias."""
    bias = np.zeros(counts.shape[-1])
    covered = np.flatnonzero(counts[:, 2].sum(axis=0) >= CONSTANTS.profile_strands)
    if len(covered) < CONSTANTS.profile_bases:
        return Profile(bias)
    span = slice(covered[0], covered[-1] + 1)
    halves = _halves(counts[..., span])
    errors, expected, known = halves.sum(axis=0)
    rate = errors.sum() / known.sum()
    if not 0 < rate < 1 or not halves[:, 2].any(axis=1).all():
        return Profile(bias)
    variance = rate * (1 - rate)
    bands = _Bands(halves)
    if not bands.is_uneven(variance, CONSTANTS.finest_bases if not is_control else np.inf):
        return Profile(bias, is_measured=True)
    believed = bands.shared if is_control else bands.not_calcium()
    noise = variance * bands.sampling
    varying = np.maximum(bands.total - noise, believed)
    smoothed = _denoise(errors - expected, known, variance, varying[bands.of_frequency])
    kept = np.divide(believed, varying, out=np.zeros(len(varying)), where=varying > 0)
    change = idct(smoothed * kept[bands.of_frequency], norm="ortho")
    log_odds = logit(np.clip(rate + change, rate / 30, 1 - (1 - rate) / 30))
    bias[span] = log_odds - np.average(log_odds, weights=known)
    doubtful = float(np.mean((bands.shared - believed)[bands.of_frequency])) ** 0.5 / variance
    return Profile(bias, is_measured=True, is_uneven=True, doubtful=doubtful)


def share_seen(counts: Doubles, bias: Doubles) -> tuple[float, float]:
    """How much of a given bias the counts show, 1 if it is theirs; and the standard error."""
    errors, expected, known = counts.sum(axis=0)
    rate = (errors.sum() + 0.5) / (known.sum() + 1)
    change = expit(logit(rate) + bias)
    change -= change @ known / max(known.sum(), 1)
    size = max(float(known @ change**2), 1e-12)
    return float((errors - expected) @ change / size), (rate * (1 - rate) / size) ** 0.5


def _halves(counts: Doubles) -> Doubles:
    """Of the cells if they divide evenly enough, and else of the strands."""
    groups = counts.reshape(2, 2, *counts.shape[1:])
    by_cell = groups.sum(axis=1)
    known = by_cell[:, 2].sum(axis=1)
    return np.asarray(by_cell if known.min() >= known.sum() / 5 else groups.sum(axis=0))


class _Bands:
    """The power of the error rate along a sequence, in octaves of scale."""

    def __init__(self, halves: Doubles) -> None:
        length = halves.shape[-1]
        edges = length >> np.arange(max((length // _FEWEST_FREQUENCIES).bit_length(), 1))[::-1]
        self.of_frequency = np.searchsorted(edges, np.arange(length), side="right")
        self._sizes = np.bincount(self.of_frequency)
        # The shortest period of each, in bases.
        self._bases = 2 * length / edges
        (first, one), (second, other) = (self._amplitudes(half) for half in halves)
        self.shared = np.maximum(self._mean(first * second) / np.mean(one * other), 0)
        spread = np.sqrt(self._mean(first**2) * self._mean(second**2) / self._sizes)
        self._error = spread / np.mean(one * other) + 1e-30
        whole, taper = self._amplitudes(halves.sum(axis=0))
        self.total = self._mean(whole**2) / np.mean(taper**2)
        known = np.maximum(halves.sum(axis=0)[2], 1)
        self.sampling = float(np.mean(taper**2 / known) / np.mean(taper**2))

    def is_uneven(self, variance: float, bases: float) -> bool:
        """Whether the halves share enough, beyond doubt, in periods of up to so many bases."""
        sure = (self._bases < bases) & (self.shared > CONSTANTS.profile_sigmas * self._error)
        spread = np.sqrt(np.average(self.shared, weights=self._sizes))
        return bool(sure.any() and spread > CONSTANTS.least_bias * variance)

    def not_calcium(self) -> Doubles:
        """The shared power, but in slow changes no more than a bias of short runs would have."""
        is_slow = self._bases >= CONSTANTS.slowest_bias_bases
        most = CONSTANTS.slow_bias_room * self.shared[~is_slow][:2].max()
        return np.where(is_slow, np.minimum(self.shared, most), self.shared)

    def _mean(self, values: Doubles) -> Doubles:
        return np.bincount(self.of_frequency, values) / self._sizes

    @staticmethod
    def _amplitudes(counts: Doubles) -> tuple[Doubles, Doubles]:
        """With the taper, which fades the positions that few reads reach."""
        errors, expected, known = counts
        weights = np.maximum(known, max(np.median(known), 1))
        return dct((errors - expected) / weights, norm="ortho"), known / weights


def _denoise(excess: Doubles, known: Doubles, variance: float, power: Doubles) -> Doubles:
    """The posterior mean of the cosine amplitudes of the rate, whose prior has this `power`."""
    scale, precision = np.sqrt(power), known / variance

    def apply(unit: Doubles) -> Doubles:
        return np.asarray(
            unit + scale * dct(precision * idct(scale * unit, norm="ortho"), norm="ortho")
        )

    shape, usual = (len(scale), len(scale)), 1 + power * precision.mean()
    unit, _ = cg(
        LinearOperator(shape, apply, dtype=float),
        scale * dct(excess / variance, norm="ortho"),
        M=LinearOperator(shape, lambda each: each / usual, dtype=float),
        rtol=1e-4,
        maxiter=300,
    )
    return np.asarray(scale * unit)
