"""Sums over trials that are each rotated by an offset: frame t takes the value of t + offset.

Each trial is stored with its own start repeated after its end, so a rotation is a contiguous slice.
Sums are float32. Observed values go through the same code, at offsets of zero, so ties stay ties.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.counter_kernels import random_bits, two_below
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES, broadcast, load, store

Singles = NDArray[np.float32]
Indices = NDArray[np.intp]

_BLOCK = 4 * LANES


@kernel(inline=True)
def padded(length: int) -> int:
    return -(-length // _BLOCK) * _BLOCK


@kernel
def draw_offsets(key: np.uint64, shuffle: int, frames: int, offsets: Indices) -> None:
    """`offsets` has an even length. Shuffle -1 is the data as it is."""
    pairs = len(offsets) // 2
    limit = frames if shuffle >= 0 else 0
    for pair in range(pairs):
        bits = random_bits(key, shuffle * pairs + pair)
        offsets[2 * pair], offsets[2 * pair + 1] = two_below(bits, limit, limit)


@kernel
def add_slices(values: Singles, starts: Indices, out: Singles) -> None:
    """out[i] = sum(values[start + i] for start in starts). `out` has a padded length."""
    for at in range(0, len(out), _BLOCK):
        a = b = c = d = broadcast(0.0)
        for trial in range(len(starts)):
            start = starts[trial] + at
            a = a + load(values, start)
            b = b + load(values, start + LANES)
            c = c + load(values, start + 2 * LANES)
            d = d + load(values, start + 3 * LANES)
        store(out, at, a)
        store(out, at + LANES, b)
        store(out, at + 2 * LANES, c)
        store(out, at + 3 * LANES, d)


@kernel
def lay_out_frames(trials: NDArray[np.float64]) -> Singles:
    """Trial x (frames twice over, and padding)."""
    count, frames = trials.shape
    laid = np.zeros((count, frames + padded(frames)), np.float32)
    for trial in range(count):
        row, again = laid[trial], laid[trial, frames:]
        for t in range(frames):
            row[t] = again[t] = trials[trial, t]
    return laid


@kernel(fast_math=True)
def lay_out_bins(trials: NDArray[np.float64], width: int) -> tuple[Singles, Indices]:
    """Sums of `width` frames less the trial's mean, and where in a row each offset's bins start.

    A row has a run of bins for each phase of the offset, so rotated bins are contiguous too.
    """
    count, frames = trials.shape
    bins = -(-frames // width)
    run = bins + padded(bins)
    laid, sums = np.zeros((count, width * run), np.float32), np.empty(frames)
    centred = np.empty(frames + width)
    for trial in range(count):
        mean = 0.0
        for t in range(frames):
            mean += trials[trial, t]
        mean /= frames
        for t in range(frames):
            centred[t], sums[t] = trials[trial, t] - mean, 0.0
        for t in range(width):
            centred[frames + t] = centred[t]
        for lag in range(width):
            ahead = centred[lag:]
            for t in range(frames):
                sums[t] += ahead[t]
        for phase in range(width):
            row, t = laid[trial, phase * run :], phase
            for place in range(2 * bins):
                row[place] = sums[np.uintp(t)]
                t += width if t + width < frames else width - frames
    starts = np.empty(frames, np.intp)
    for offset in range(frames):
        starts[offset] = offset % width * run + offset // width
    return laid, starts


@kernel
def add_bins(
    laid: Singles, places: Indices, offsets: Indices, starts: Indices, out: Singles
) -> None:
    """The binned sum over trials. `starts` is scratch, one for each trial."""
    for trial in range(len(starts)):
        starts[trial] = trial * laid.shape[1] + places[np.uintp(offsets[trial])]
    add_slices(laid, starts, out)
