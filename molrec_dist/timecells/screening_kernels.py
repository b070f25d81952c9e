"""Rotated sums in small whole numbers, which take fewer loads and fit the fastest cache.

Rounded trials give a sum to within a known error. That settles what most shuffles are asked, and
the rest are added again in float32, so every answer is the one that float32 alone would give.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute import blocks, vectors
from molrec_dist.compute.blocks import BLOCK
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.timecells.contrasts import Contrasts
from molrec_dist.timecells.rotation_kernels import Indices, Offsets, Singles, aligned_zeros, padded

Shorts = NDArray[np.int16]

# With more trials, the steps that keep a sum within int16 are too coarse to settle much.
MOST_TRIALS = 400
_LARGEST = 2**15 - 1
_EPSILON = 2.0**-23


@kernel(borrows=True)
def _round_trials(laid: Singles, terms: int, most: int, rounded: np.ndarray) -> tuple[float, float]:
    """Each value as up to `most` steps from the middle of their range. Both arrays are flat.

    Returns the step, and by how many a sum of `terms` may miss that in float32, but for a constant.
    """
    highest = lowest = vectors.load(laid, len(laid) - vectors.LANES)
    for at in range(0, len(laid) - vectors.LANES, vectors.LANES):
        values = vectors.load(laid, at)
        highest, lowest = vectors.maximum(highest, values), vectors.minimum(lowest, values)
    high, low = vectors.lane_max(highest), -vectors.lane_max(vectors.broadcast(0.0) - lowest)
    middle = np.float32((high + low) / 2)
    scale = np.float32(most / max(high - middle, middle - low, 1e-30))
    for at in range(len(rounded)):
        rounded[at] = np.int32(np.rint((laid[at] - middle) * scale))
    # Half a step a term; and float32's own rounding, in either sum and in what is made of them.
    return 1 / np.float64(scale), terms * (0.5 + (terms + 64) * _EPSILON * max(high, -low) * scale)


@borrowing_helper
def add_whole(values: np.ndarray, starts: Offsets, length: int, out: Shorts) -> None:
    """As `add_slices`, from int8 or int16."""
    at = 0
    while at + BLOCK < length:
        a = b = blocks.broadcast(0)
        for trial in range(len(starts)):
            a = blocks.add(a, blocks.load(values, starts[trial] + at))
            b = blocks.add(b, blocks.load(values, starts[trial] + at + BLOCK))
        blocks.store(out, at, a)
        blocks.store(out, at + BLOCK, b)
        at += 2 * BLOCK
    if at < length:
        a = blocks.broadcast(0)
        for trial in range(len(starts)):
            a = blocks.add(a, blocks.load(values, starts[trial] + at))
        blocks.store(out, at, a)


class RiseScreen(NamedTuple):
    rounded: NDArray[np.int8]
    # Scale x shuffle x padded bins, flat, with a spare scale: the means of 1, 2, 4, ... bins.
    table: Shorts
    # For each block of a contrast: where its windows are in the table, and the bins before them.
    places: Indices
    # For each of those blocks: the differences of means that are surely too small.
    limits: Shorts


@kernel
def screen_rises(
    laid: Singles, contrasts: Contrasts, precisions: Singles, floor: float, shuffles: int
) -> RiseScreen:
    """For finding, among so many `shuffles` at a time, those whose best rise may reach `floor`."""
    count, row, rounded = len(laid), padded(contrasts.bins), np.empty(laid.size, np.int8)
    step, error = _round_trials(laid.ravel(), count, min(127, _LARGEST // (2 * count)), rounded)
    places, found = np.empty((len(precisions) * row // BLOCK, 2), np.intp), 0
    limits, deepest = aligned_zeros(len(precisions) * row // 2).view(np.int16), 0
    for which in range(len(precisions)):
        scale, earlier = contrasts.scales[which], contrasts.before_scales[which]
        before, deepest = contrasts.before[which], max(deepest, scale, earlier)
        # Each halving loses up to half a step more.
        needed = floor / (precisions[which] * step * (1 << scale)) - 2 * error - scale / 2 - 1
        limit = math.floor(max(-_LARGEST, min(needed, _LARGEST)))
        for at in range(0, contrasts.bins - before - (1 << scale) + 1, BLOCK):
            places[found, 0] = scale * shuffles * row + before + at
            places[found, 1] = earlier * shuffles * row + at
            for lane in range(BLOCK):
                is_allowed = contrasts.allowed[which, at + lane] > 0
                limits[found * BLOCK + lane] = limit if is_allowed else _LARGEST
            found += 1
    table = aligned_zeros((deepest + 2) * shuffles * row // 2).view(np.int16)
    return RiseScreen(rounded, table, places[:found], limits)


@borrowing_helper
def find_contenders(screen: RiseScreen, starts: Offsets, count: int, bins: int) -> int:
    """A bit for each row of `starts` that may reach the floor."""
    rounded, table, places, limits = screen
    row, contenders = padded(bins), 0
    stride = len(starts) * row
    for shuffle in range(len(starts)):
        add_whole(rounded, starts[shuffle, :count], bins, table[shuffle * row :])
    for scale in range(len(table) // stride - 2):
        for at in range(scale * stride, (scale + 1) * stride, BLOCK):
            both = blocks.add(blocks.load(table, at), blocks.load(table, at + (1 << scale)))
            blocks.store(table, at + stride, blocks.halve(both))
    for shuffle in range(len(starts)):
        excess, means = blocks.broadcast(0), table[shuffle * row :]
        for at in range(len(places)):
            window, earlier = blocks.load(means, places[at, 0]), blocks.load(means, places[at, 1])
            rise = blocks.subtract(window, earlier)
            excess = blocks.maximum(excess, blocks.subtract(rise, blocks.load(limits, at * BLOCK)))
        contenders |= int(blocks.lanes_above(excess, blocks.broadcast(0))[0] > 0) << shuffle
    return contenders


class PeakScreen(NamedTuple):
    rounded: Shorts
    # A sum that is so many steps under the highest is under it in float32 too.
    margin: int
    # For each padded frame, the largest number; or past the window, the smallest.
    ceiling: Shorts
    sums: Shorts


@kernel
def screen_peaks(laid: Singles, terms: int, frames: int) -> PeakScreen:
    """For finding where a sum of `terms` slices of `laid` is highest."""
    rounded, length = np.empty(laid.size, np.int16), padded(frames)
    _, error = _round_trials(laid.ravel(), terms, _LARGEST // terms, rounded)
    spare = aligned_zeros(length).view(np.int16)
    for t in range(length):
        spare[t] = _LARGEST if t < frames else -_LARGEST - 1
    return PeakScreen(
        rounded, int(min(2 * error + 2, 2 * _LARGEST)), spare[:length], spare[length:]
    )


@borrowing_helper
def clear_peak(screen: PeakScreen, starts: Offsets, frames: int) -> int:
    """-1 if two frames are too close to tell."""
    rounded, margin, ceiling, sums = screen
    add_whole(rounded, starts, frames, sums)
    highest = blocks.broadcast(-_LARGEST)
    for at in range(0, frames, BLOCK):
        inside = blocks.minimum(blocks.load(sums, at), blocks.load(ceiling, at))
        blocks.store(sums, at, inside)
        highest = blocks.maximum(highest, inside)
    floor, close, peak = (
        blocks.broadcast(max(blocks.lane_max(highest) - margin, -_LARGEST - 1)),
        0,
        0,
    )
    for at in range(0, frames, BLOCK):
        count, first = blocks.lanes_above(blocks.load(sums, at), floor)
        close, peak = close + count, peak + count * (at + first)
    return peak if close == 1 else -1
