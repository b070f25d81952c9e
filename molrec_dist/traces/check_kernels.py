"""Traces as the means of blocks of frames, and the search for plateaus among those."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel

Doubles = NDArray[np.float64]

# A plateau's height is that of its lowest block over the rest before it. It must be at least:
_SHARE_OF_ITS_PEAK = 0.65
_SHARE_OF_LARGEST_RISE = 0.4
_SHARE_OF_REST = 0.02
_RANGES_OF_REST = 3.0
_MEDIAN_CHANGES = 8.0


@kernel(fast_math=True)
def block_means(traces: np.ndarray, block: int) -> Doubles:
    """Row x block, over known frames. The last block takes the frames left over."""
    frames = traces.shape[1]
    blocks = max(1, frames // block)
    means = np.empty((len(traces), blocks))
    for row in range(len(traces)):
        trace = traces[row]
        for at in range(blocks):
            total = count = 0.0
            stop = frames if at == blocks - 1 else (at + 1) * block
            for t in range(np.uintp(at * block), np.uintp(stop)):
                is_known = abs(trace[t]) < np.inf
                total += trace[t] if is_known else 0.0
                count += 1.0 if is_known else 0.0
            means[row, at] = total / count
    return means


@kernel(inline=True)
def _summary(levels: Doubles, start: int, stop: int) -> tuple[float, float, float]:
    """The mean, lowest and highest of a stretch."""
    total, low, high = 0.0, np.inf, -np.inf
    for at in range(np.uintp(start), np.uintp(stop)):
        total, low, high = total + levels[at], min(low, levels[at]), max(high, levels[at])
    return total / (stop - start), low, high


@kernel
def find_plateaus(means: Doubles, rest: int, rise: int, held: int) -> NDArray[np.bool_]:
    """Which rows have `rest` blocks, then `rise` blocks, then `held` blocks at a higher level."""
    found = np.zeros(len(means), np.bool_)
    for row in range(len(means)):
        levels, tallest, largest = means[row], 0.0, 0.0
        for start in range(rise + 2, len(levels) - held + 1):
            before, rest_low, rest_high = _summary(
                levels, max(0, start - rise - rest), start - rise
            )
            after, low, high = _summary(levels, start, start + held)
            if np.isnan(before + after):
                continue
            height, largest = low - before, max(largest, high - before)
            is_flat = height >= _SHARE_OF_ITS_PEAK * (high - before)
            least = max(_SHARE_OF_REST * abs(before), _RANGES_OF_REST * (rest_high - rest_low))
            if is_flat and height > least:
                tallest = max(tallest, height)
        if tallest > _SHARE_OF_LARGEST_RISE * largest:
            small = known = 0
            for at in range(1, len(levels)):
                change = abs(levels[at] - levels[at - 1])
                small, known = small + (_MEDIAN_CHANGES * change < tallest), known + (change >= 0)
            # The median change is small, found without sorting.
            found[row] = 2 * small > known
    return found
