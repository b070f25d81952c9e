"""What is read from a cell's trials as they are, with no shuffles."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.timecells.paper_kernels import transient_threshold
from molrec_dist.timecells.rotation_kernels import BIN_FRAMES

Doubles = NDArray[np.float64]

_DOWNWARD_SKEW = -0.5
_SIGNLESS = 2**63 - 1


@kernel
def value_range(values: Doubles) -> float:
    """The largest less the smallest, which is not finite unless all are. `values` is flat."""
    # As whole numbers in the same order, which LLVM compares in vectors.
    bits, low, high = values.view(np.int64), np.int64(_SIGNLESS), np.int64(-_SIGNLESS)
    for at in range(len(bits)):
        ordered = bits[at] ^ (bits[at] >> 63 & _SIGNLESS)
        low, high = min(low, ordered), max(high, ordered)
    low, high = low ^ (low >> 63 & _SIGNLESS), high ^ (high >> 63 & _SIGNLESS)
    return np.int64(high).view(np.float64) - np.int64(low).view(np.float64)  # type: ignore[return-value]


@kernel
def averages(trials: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """Of the even trials, the odd ones, and all."""
    count, frames = trials.shape
    even, odd, both = np.zeros(frames), np.zeros(frames), np.empty(frames)
    for trial in range(count):
        sums = odd if trial % 2 else even
        for t in range(frames):
            sums[t] += trials[trial, t]
    for t in range(frames):
        even[t], odd[t] = even[t] / (count - count // 2), odd[t] / (count // 2)
        both[t] = even[t] + (odd[t] - even[t]) * (count // 2 / count)
    return even, odd, both


@kernel(fast_math=True)
def deflects_downwards(trials: Doubles) -> bool:
    """Whether transients point down, as with many voltage indicators, so that their tails rise."""
    (count, frames), average, mean = trials.shape, averages(trials)[2], 0.0
    for t in range(frames):
        mean += average[t] / frames
    squares = cubes = left_squares = left_cubes = 0.0
    for trial in range(count):
        for t in range(frames):
            value, left = trials[trial, t] - mean, trials[trial, t] - average[t]
            squares, cubes = squares + value**2, cubes + value**3
            left_squares, left_cubes = left_squares + left**2, left_cubes + left**3
    # A long response skews the values too, but not what is left when the average is taken away.
    limit = _DOWNWARD_SKEW / np.sqrt(trials.size)
    return bool(cubes < limit * squares**1.5 and left_cubes < limit * left_squares**1.5)


@borrowing_helper
def _highest(values: Doubles, first: int, stop: int) -> int:
    top, height = first, values[first]
    for t in range(first, stop):
        if values[np.uintp(t)] > height:
            top, height = t, values[np.uintp(t)]
    return top


@borrowing_helper
def _run_around(values: Doubles, top: int, floor: float) -> tuple[int, int]:
    begin, end = top, top + 1
    while begin > 0 and values[begin - 1] > floor:
        begin -= 1
    while end < len(values) and values[end] > floor:
        end += 1
    return begin, end


@borrowing_helper
def _upper_median(values: Doubles) -> float:
    """Hoare's selection, which reorders them. Numba's `partition` takes seconds to compile."""
    low, high, middle = 0, len(values) - 1, len(values) // 2
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high
    return values[middle]


@kernel
def find_field(average: Doubles) -> tuple[int, int]:
    """The peak's frame, and its width in frames at half its height over the median."""
    frames = len(average)
    smooth, spare = np.empty(frames), np.empty(frames)
    for t in range(frames):
        around = average[max(t - 1, 0)] + 2 * average[t] + average[min(t + 1, frames - 1)]
        smooth[t] = spare[t] = around
    peak = _highest(smooth, 0, frames)
    half = (smooth[peak] + _upper_median(spare)) / 2
    begin, end = _run_around(smooth, peak, np.nextafter(half, -np.inf))
    return peak, end - begin


@kernel
def paper_peaks(
    even: Doubles, odd: Doubles, average: Doubles, ridge: int
) -> tuple[int, float, int, float]:
    """The first frame of the highest whole bin, and its mean; the even trials' peak, and the odd
    ones' ridge there over their background.
    """
    first, height = 0, -np.inf
    for start in range(0, len(average) - BIN_FRAMES + 1, BIN_FRAMES):
        total = 0.0
        for t in range(start, start + BIN_FRAMES):
            total += average[t]
        if total / BIN_FRAMES > height:
            first, height = start, total / BIN_FRAMES
    peak, on_ridge, total = _highest(even, 0, len(even)), 0.0, 0.0
    for step in range(ridge):
        on_ridge += odd[min(max(peak - ridge // 2 + step, 0), len(odd) - 1)]
    for t in range(len(odd)):
        total += odd[t]
    background = total - on_ridge
    ratio = on_ridge / background if background else np.inf if on_ridge else np.nan
    return first, height, peak, ratio


@kernel(fast_math=True)
def event_estimates(
    trials: Doubles, average: Doubles
) -> tuple[float, float, float, float, float, float]:
    """The share of trials with a transient; then what equation 6 needs: the hit ratio, noise over
    signal, and in frames the mean and deviation of hits' widths and the deviation of their peaks.

    A trial's hit is its highest transient within a tenth of the window of the average's peak.
    """
    (count, frames), peak = trials.shape, _highest(average, 0, len(average))
    threshold, reach = transient_threshold(trials), max(3, frames // 10)
    active = hits = widths = width_squares = lags = lag_squares = 0
    total = roughness = heights = 0.0
    for trial in range(count):
        trace, ahead, above = trials[trial], trials[trial, 1:], 0
        for t in range(frames):
            above, total = above + (trace[t] > threshold), total + trace[t]
        active += above > 0
        for t in range(frames - 1):
            roughness += abs(ahead[t] - trace[t])
        top = _highest(trace, max(0, peak - reach), min(frames, peak + reach + 1))
        if trace[top] > threshold:
            begin, end = _run_around(trace, top, threshold)
            hits, heights = hits + 1, heights + trace[top]
            widths, width_squares = widths + end - begin, width_squares + (end - begin) ** 2
            lags, lag_squares = lags + top - peak, lag_squares + (top - peak) ** 2
    if not hits:
        return active / count, 0.0, np.nan, np.nan, np.nan, np.nan
    # The mean step between Gaussian samples is 2 / sqrt(pi) of their deviation.
    noise = roughness / (count * (frames - 1)) * np.sqrt(np.pi) / 2
    signal = heights / hits - total / trials.size
    width_spread = np.sqrt(hits * width_squares - widths**2) / hits
    imprecision = np.sqrt(hits * lag_squares - lags**2) / hits
    return active / count, hits / count, noise / signal, widths / hits, width_spread, imprecision
