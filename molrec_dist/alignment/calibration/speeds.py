"""The mean speed, and how it varies between cells and strands, from each strand's evidence.

    log speed of a strand = mean + its cell's part + its own part,    both parts normal

The likelihood is summed over both parts, so a strand that shows no speed of its own says nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import Akima1DInterpolator
from scipy.ndimage import median_filter, uniform_filter1d

from molrec_dist.alignment.calibration.sampling import cell_numbers
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.kinetics import bin_duration_moments
from molrec_dist.alignment.model.polymerase import MOST_SPEED_SD
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.speeds import speed_of

Doubles = NDArray[np.float64]

_SPREADS = np.r_[0, np.geomspace(0.025, MOST_SPEED_SD, 17)].round(3)
# Points of the log speed for each notch.
_FINER = 2


class Estimate(NamedTuple):
    """A value, and the range that fits nearly as well."""

    value: float
    low: float
    high: float


class SpeedFit(NamedTuple):
    # As a factor on the speed of notch 0.
    mean: Estimate
    strand_sd: Estimate
    # None if the strands are not of several cells, with several in some.
    cell_sd: Estimate | None
    # Nats by which the strands agree on their speeds, more than chance would have them.
    agreement: float
    # Nats by which this fits better than one speed for all, that of notch 0.
    gain: float
    # For each strand: its likeliest notch, and the nats by which that stands out.
    notches: NDArray[np.int64]
    prominence: Doubles

    @property
    def is_measured(self) -> bool:
        return self.agreement > CONSTANTS.measured_nats


def scanned_notches(strides: int) -> NDArray[np.int64]:
    return CONSTANTS.screening_notches * np.arange(-strides, strides + 1)


def fit_speeds(
    scan: Doubles, notches: NDArray[np.int64], cells: np.ndarray, timing: Doubles | None = None
) -> SpeedFit:
    """`scan` is from `scan_speeds`, and `timing` from `timing_evidence`. "" is no cell."""
    forwards, backwards = scan.swapaxes(0, 1)
    found = _fit(forwards, backwards, notches, cells, timing)
    # What the same fit makes of strands that are read backwards is what chance can do.
    decoy = _fit(backwards, forwards, notches, cells, None)
    chance = CONSTANTS.decoy_weight * max(decoy.agreement, 0)
    return found._replace(
        agreement=found.agreement - chance,
        gain=found.gain - CONSTANTS.decoy_weight * max(decoy.gain, 0),
    )


def _fit(
    evidence: Doubles,
    decoy: Doubles,
    notches: NDArray[np.int64],
    cells: np.ndarray,
    timing: Doubles | None,
) -> SpeedFit:
    points = np.arange(_FINER * notches[0], _FINER * notches[-1] + 1) / _FINER
    beyond = Akima1DInterpolator(notches, _beyond_chance(evidence, decoy), axis=1)(points)
    nats = np.logaddexp(0, beyond)
    if timing is not None:
        nats += Akima1DInterpolator(notches, timing, axis=1)(points)
    prominence = nats.max(axis=1) - np.median(nats, axis=1)
    likelihood = np.exp(nats - nats.max(axis=1, keepdims=True))
    cell_of_strand = cell_numbers(cells)
    telling = np.bincount(cell_of_strand[prominence > 1], minlength=1)
    has_cells = (telling > 1).sum() > 1
    if not has_cells:
        cell_of_strand = np.arange(len(cells))
    kernels = np.array([_normal(points * CONSTANTS.speed_notch, spread) for spread in _SPREADS])
    # Strand SD x cell SD x mean.
    fits = np.empty((len(kernels), len(kernels) if has_cells else 1, len(points)))
    for mine, kernel in zip(fits, kernels, strict=True):
        by_cell = np.zeros((cell_of_strand.max() + 1, len(points)))
        np.add.at(by_cell, cell_of_strand, np.log(likelihood @ kernel + 1e-300))
        tops = by_cell.max(axis=1, keepdims=True)
        mine[:] = (np.log(np.exp(by_cell - tops) @ kernels[: len(mine)] + 1e-300) + tops).sum(
            axis=1
        )
    # Speeds that are as likely anywhere in the scan: what chance fits would look like.
    scattered = np.log(likelihood.mean(axis=1)).sum()
    costs = CONSTANTS.spread_nats * (_SPREADS > 0)
    paid = fits - costs[:, np.newaxis, np.newaxis] - costs[: fits.shape[1], np.newaxis]
    strand, cell, mean = np.unravel_index(paid.argmax(), paid.shape)
    speeds = np.array([speed_of(point) for point in points])
    found = _estimate(speeds, fits.max(axis=(0, 1)), mean)
    is_inside = speeds[0] < found.low and found.high < speeds[-1]
    prior = _normal(points * CONSTANTS.speed_notch, np.hypot(_SPREADS[strand], _SPREADS[cell]))
    return SpeedFit(
        mean=found,
        strand_sd=_estimate(_SPREADS, fits.max(axis=(1, 2)), strand),
        cell_sd=_estimate(_SPREADS, fits.max(axis=(0, 2)), cell) if has_cells else None,
        agreement=float(paid.max() - scattered) if is_inside else 0.0,
        gain=float(paid.max() - fits[0, 0, np.searchsorted(points, 0)]),
        notches=points[(likelihood * prior[:, mean]).argmax(axis=1)].round().astype(np.int64),
        prominence=prominence,
    )


def timing_evidence(
    lengths: np.ndarray, notches: NDArray[np.int64], options: AlignmentOptions
) -> Doubles | None:
    """Strand x notch: how well each length fits the time between the windows, if both are given."""
    if options.start_window is None or options.end_window is None:
        return None
    windows = np.array([options.start_window, options.end_window])
    seconds, doubt = np.diff(windows.mean(axis=1)), (np.diff(windows) ** 2).sum() / 12
    each = [options.polymerase.at_speed(speed_of(notch)) for notch in notches.tolist()]
    mean, spread = np.array([bin_duration_moments(one, bin_size=1) for one in each]).T
    bases = lengths[:, np.newaxis]
    # No narrower than the scan can follow.
    stride = seconds * CONSTANTS.speed_notch * CONSTANTS.screening_notches
    variance = bases * spread**2 + doubt + stride**2 / 12
    nats = -0.5 * (bases * mean - seconds) ** 2 / variance + np.log(mean / np.sqrt(variance))
    # A read may be a fragment, whose length says nothing.
    return np.asarray(np.logaddexp(nats, nats.max(axis=1, keepdims=True) + CONSTANTS.too_long_nats))


def _beyond_chance(evidence: Doubles, decoy: Doubles) -> Doubles:
    """A cell that follows no template earns a broad hump of evidence, read either way.

    A true speed is a narrow peak, in one direction.
    """
    evidence, decoy = np.maximum(evidence, CONSTANTS.too_long_nats), np.maximum(decoy, 0)
    hump = median_filter(evidence, size=CONSTANTS.hump_strides, axes=1, mode="nearest")
    mimicry = uniform_filter1d(decoy, CONSTANTS.decoy_strides, axis=1, mode="nearest")
    return np.asarray(evidence - np.maximum(hump, mimicry) - CONSTANTS.chance_peak)


def _normal(points: Doubles, spread: float) -> Doubles:
    """Point x centre: each column is a distribution."""
    weights = np.exp(-0.5 * ((points[:, np.newaxis] - points) / max(spread, 1e-6)) ** 2)
    return np.asarray(weights / weights.sum(axis=0))


def _estimate(values: Doubles, profile: Doubles, best: np.integer) -> Estimate:
    fitting = np.flatnonzero(profile >= min(profile.max() - CONSTANTS.interval_nats, profile[best]))
    # Each value stands for all that are nearer to it than to the next.
    low, high = np.interp([fitting[0] - 0.5, fitting[-1] + 0.5], np.arange(len(values)), values)
    return Estimate(float(values[best]), float(low), float(high))
