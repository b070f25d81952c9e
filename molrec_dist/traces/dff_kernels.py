"""dF/F in a constant time a frame, whatever the windows.

A sliding sum or minimum is made of two scans within blocks one window long (van Herk 1992). Unlike
a running sum, that never subtracts, so no frame leaves a trace beyond its own windows. Work goes
tile by tile, in float64, so scratch memory does not grow with the recording.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel

Doubles = NDArray[np.float64]


@kernel
def _sliding_sum(values: Doubles, window: int, count: int, spare: Doubles, out: Doubles) -> None:
    """out[i] = sum(values[i : i + window]) for i < count. Each array has a window to spare."""
    width, one = np.uintp(window), np.uintp(1)
    for start in range(np.uintp(0), np.uintp(count), width):
        # In one loop, so that each scan runs while the other waits for its last sum.
        to_the_end = from_the_start = 0.0
        for i in range(width):
            back = start + width - one - i
            to_the_end += values[back]
            out[back], spare[start + i] = to_the_end, from_the_start
            from_the_start += values[start + width + i]
    for i in range(count):
        out[i] += spare[i]


@kernel(inline=True)
def _lower(value: float, low: float) -> float:
    return value if value < low else low


@kernel
def _sliding_minimum(
    values: Doubles, window: int, count: int, spare: Doubles, out: Doubles
) -> None:
    """As `_sliding_sum`. NaN is passed over, and a window of nothing else gives infinity."""
    width, one = np.uintp(window), np.uintp(1)
    for start in range(np.uintp(0), np.uintp(count), width):
        to_the_end = from_the_start = np.inf
        for i in range(width):
            back = start + width - one - i
            to_the_end = _lower(values[back], to_the_end)
            out[back], spare[start + i] = to_the_end, from_the_start
            from_the_start = _lower(values[start + width + i], from_the_start)
    for i in range(count):
        out[i] = _lower(spare[i], out[i])


@kernel
def _centred_means(
    trace: np.ndarray, first: int, window: int, scratch: Doubles, out: Doubles
) -> None:
    """The mean around each frame from `first` on. NaN where the frame itself is missing."""
    values, sums, counts, spare = scratch[0], scratch[1], scratch[2], scratch[3]
    count, behind = len(out), (window - 1) // 2
    needed = count + window - 1
    begin, end = max(0, behind - first), min(needed, len(trace) + behind - first)
    source, inside = trace[first - behind + begin :], values[begin:end]
    values[:begin] = 0.0
    values[end:needed] = 0.0
    missing = 0
    for i in range(len(inside)):
        value = np.float64(source[i])
        inside[i] = value if abs(value) < np.inf else 0.0
        missing += 0 if abs(value) < np.inf else 1
    _sliding_sum(values, window, count, spare, sums)
    if missing:
        for i in range(len(inside)):
            inside[i] = 1.0 if abs(source[i]) < np.inf else 0.0
        _sliding_sum(values, window, count, spare, counts)
        centres = values[behind:]
        for i in range(count):
            out[i] = sums[i] / counts[i] if centres[i] > 0 else np.nan
        return
    share = 1 / window
    for i in range(count):
        out[i] = sums[i] * share
    for edge_start, edge_stop in ((0, min(begin, count)), (max(0, end - window + 1), count)):
        for i in range(edge_start, edge_stop):
            out[i] = sums[i] / (min(i + window, end) - max(i, begin))


@kernel
def _relative_change(
    trace: np.ndarray, baseline: Doubles, kept: float, state: Doubles, out: np.ndarray
) -> bool:
    """Smoothed (F - F0) / F0, using up `baseline`. True if that is not positive throughout.

    `state` carries the weighted sum and the sum of the weights from tile to tile.
    """
    changes, bad, missing = baseline, 0, 0
    for i in range(len(trace)):
        level = baseline[i]
        change = (np.float64(trace[i]) - level) / level
        is_known = (level > 0) & (abs(change) < np.inf)
        changes[i] = change if is_known else np.nan
        bad += 1 if level <= 0 else 0
        missing += 0 if is_known else 1
    total, weight, done = state[0], state[1], 0
    while done < len(trace) and (missing or kept * weight + 1.0 != weight):
        total, weight = kept * total, kept * weight
        if np.isnan(changes[done]):
            out[done] = np.nan
            missing -= 1
        else:
            total, weight = total + changes[done], weight + 1.0
            out[done] = total / weight
        done += 1
    # The weights have settled, and no gap is left. Two frames a step halve the wait for `total`.
    rest, result, share = changes[done : len(trace)], out[done:], 1 / weight
    for pair in range(len(rest) // 2):
        first, second = rest[2 * pair], rest[2 * pair + 1]
        result[2 * pair] = (kept * total + first) * share
        total = kept * kept * total + (kept * first + second)
        result[2 * pair + 1] = total * share
    if len(rest) % 2:
        total = kept * total + rest[-1]
        result[-1] = total * share
    state[0], state[1] = total, weight
    return bad > 0


@kernel
def dff_over_minimum(
    traces: np.ndarray,
    mean_window: int,
    window: int,
    kept: float,
    baseline_only: bool,
    out: np.ndarray,
    has_bad_baseline: NDArray[np.bool_],
) -> None:
    """`kept` is the smoothing's factor a frame; 0 smooths nothing."""
    frames, history = traces.shape[1], window - 1
    # Whole blocks of the minimum, so that none of its scans is wasted.
    tile = min(frames, window * -(-max(1024, 4 * mean_window) // window))
    scratch = np.zeros((6, tile + 2 * (window + mean_window)))
    state, means, baseline = np.zeros(2), scratch[4], scratch[5]
    for row in range(len(traces)):
        state[:] = 0.0
        means[:history] = np.nan
        for start in range(0, frames, tile):
            count = min(tile, frames - start)
            trace, result = traces[row, start : start + count], out[row, start : start + count]
            _centred_means(
                traces[row], start, mean_window, scratch, means[history : history + count]
            )
            _sliding_minimum(means, window, count, scratch[3], baseline)
            latest = means[count:]
            for i in range(history):
                means[i] = latest[i]
            if baseline_only:
                for i in range(count):
                    result[i] = baseline[i] if abs(trace[i]) < np.inf else np.nan
            else:
                has_bad_baseline[row] |= _relative_change(trace, baseline, kept, state, result)


@kernel
def dff_over(trace: np.ndarray, baseline: Doubles, kept: float, out: np.ndarray) -> bool:
    """One trace against a given baseline, which is used up. True if that is ever not positive."""
    return _relative_change(trace, baseline, kept, np.zeros(2), out)


@kernel
def running_quantile(
    tiles: Doubles, orders: NDArray[np.intp], window: int, quantile: float, out: Doubles
) -> None:
    """out[t, i] is the quantile, as NumPy's, of the numbers in tiles[t, i : i + window].

    `orders` sorts each tile, with NaN last. The window marks its members in that order, and a
    cursor follows the wanted rank, which moves by at most one member a frame.
    """
    length = tiles.shape[1]
    rank = np.empty(length, np.intp)
    for t in range(len(tiles)):
        values, order = tiles[t], orders[t]
        for place in range(length):
            rank[order[place]] = place
        is_member = np.zeros(length, np.bool_)
        # `below` counts the members before `cursor`.
        members = cursor = below = 0
        for entering in range(length):
            if not np.isnan(values[entering]):
                is_member[rank[entering]] = True
                members += 1
                below += rank[entering] < cursor
            first = entering - window + 1
            if first < 0:
                continue
            if np.isnan(values[first + (window - 1) // 2]):
                out[t, first] = np.nan
            else:
                position = quantile * (members - 1)
                wanted = int(position)
                while below > wanted:
                    cursor -= 1
                    below -= is_member[cursor]
                while below < wanted or not is_member[cursor]:
                    below += is_member[cursor]
                    cursor += 1
                above = cursor + (position > wanted)
                while not is_member[above]:
                    above += 1
                low, high = values[order[cursor]], values[order[above]]
                out[t, first] = low + (position - wanted) * (high - low)
            if is_member[rank[first]]:
                is_member[rank[first]] = False
                members -= 1
                below -= rank[first] < cursor
