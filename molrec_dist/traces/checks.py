"""What makes a baseline misleading: a trace without one, and responses that outlast its window."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.traces import check_kernels as kernels
from molrec_dist.traces.rows import FloatArray, frames_in

_BLOCK_SECONDS = 0.75
# Fewer frames than this may be dark by chance.
_FEWEST_FRAMES = 8
# No indicator brightens a cell this many times over.
_MOST_CONTRAST = 40
# Counts that dip below zero, as after neuropil subtraction, still rest well above this.
_LOWEST_RAW_LEVEL = 0.5
_MOST_NEGATIVE_SHARE = 0.02
_MOST_ZERO_SHARE = 0.05
# The rest before a plateau, the time that it may take to rise, and the time that it must hold.
_PLATEAU_SECONDS = (3.0, 2.25, 5.25)

_INSTEAD = (
    "If these are dF/F, z-scores or denoised traces, leave out `dff`, or use `subtract_baseline` "
    "(F - F0) in its place."
)
NOT_POSITIVE = (
    f"the baseline is not above zero, so dF/F is NaN there. {_INSTEAD} "
    "Otherwise give raw fluorescence, or subtract less neuropil."
)
REMOVED = (
    "the signal rests near zero: its baseline seems already removed, so dF/F means nothing. "
    f"{_INSTEAD} If they are raw, set dark frames to NaN, or subtract less background."
)
FLATTENED = (
    "there is a sustained response, which the default 3 s baseline window climbs into and "
    "flattens. To keep it, give the step `method=percentile`, or a `window` longer than the "
    "response: for example {step}:window=60."
)


class Doubts(NamedTuple):
    """A flag for each row."""

    has_baseline_removed: NDArray[np.bool_]
    # It steps up, and stays up for well over the default window.
    has_sustained_response: NDArray[np.bool_]


def examine(traces: FloatArray, rate: float) -> Doubts:
    block = frames_in(_BLOCK_SECONDS, rate, most=traces.shape[1])
    means = kernels.block_means(traces, block)
    rest, rise, held = (max(2, round(seconds * rate / block)) for seconds in _PLATEAU_SECONDS)
    is_sustained = kernels.find_plateaus(means, rest, rise, held)
    if block < _FEWEST_FRAMES:
        means = kernels.block_means(traces, _FEWEST_FRAMES)
    low, high = np.fmin.reduce(means, axis=1), np.fmax.reduce(means, axis=1)
    is_removed = low * _MOST_CONTRAST < high
    for row in np.flatnonzero(~is_removed & (np.fmin.reduce(traces, axis=1) <= 0)):
        is_removed[row] = _has_noise_about_zero(traces[row], low[row])
    return Doubts(is_removed, is_sustained)


def _has_noise_about_zero(trace: FloatArray, lowest_mean: float) -> bool:
    known = trace[np.isfinite(trace)]
    if not len(known):
        return False
    # Photon counts are often zero too, but they are whole numbers.
    is_clipped = np.mean(known == 0) > _MOST_ZERO_SHARE and (known % 1).any()
    dips = np.mean(known < 0) > _MOST_NEGATIVE_SHARE and lowest_mean < _LOWEST_RAW_LEVEL
    return bool(is_clipped or dips)
