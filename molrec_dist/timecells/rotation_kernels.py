"""Sums over trials that are each rotated by an offset: frame t takes the value of t + offset.

Each trial is stored with its own start repeated after its end, so a rotation is a contiguous slice.
Sums are float32. Observed values go through the same code, at offsets of zero, so ties stay ties.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.counter_kernels import random_bits, two_below
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.vectors import LANES, broadcast, load, store

Singles = NDArray[np.float32]
Indices = NDArray[np.intp]
# Shuffle x trial, with an even number of columns.
Offsets = NDArray[np.uint32]

BIN_FRAMES = 3
# Rows are read in whole blocks of up to so many numbers, on any CPU.
_BLOCK = 64


@kernel(inline=True)
def padded(length: int) -> int:
    return -(-length // _BLOCK) * _BLOCK


@kernel
def aligned_zeros(length: int) -> Singles:
    """Starts on a cache line, since a vector that lies across two costs twice as much."""
    spare = np.zeros(length + 16, np.float32)
    first = -np.intp(spare.ctypes.data) % 64 // 4
    return spare[first : first + length]


@kernel
def draw_offsets(key: np.uint64, first: int, frames: int, offsets: Offsets) -> None:
    """For shuffle `first` and those after it. Shuffle -1 is the data as it is."""
    flat, pairs = offsets.ravel(), offsets.shape[1] // 2
    # Known to have 32 bits, which makes its products cheap in vectors.
    limit = frames & 0xFFFFFFFF
    for pair in range(len(flat) // 2):
        bits = random_bits(key, first * pairs + pair)
        flat[2 * pair], flat[2 * pair + 1] = two_below(bits, limit, limit)
    for trial in range(2 * pairs if first < 0 else 0):
        flat[trial] = 0


@kernel(borrows=True)
def add_slices(values: Singles, starts: Offsets, length: int, out: Singles) -> None:
    """out[i] = sum(values[start + i] for start in starts). `out` is padded beyond `length`."""
    for at in range(0, length, 4 * LANES):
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


@borrowing_helper
def _repeat(values: Singles, period: int, out: Singles, first: int, length: int) -> None:
    """In whole vectors, which may overrun: rows are so short that their ends would take longest."""
    for lap in range(0, length, period):
        for at in range(0, min(period, length - lap), LANES):
            store(out, first + lap + at, load(values, at))


@kernel
def lay_out_frames(trials: NDArray[np.float64]) -> Singles:
    """Trial x (frames twice over, and on into the padding)."""
    count, frames = trials.shape
    length, once = frames + padded(frames), aligned_zeros(padded(frames))
    laid = np.empty(count * length + padded(frames), np.float32)
    for trial in range(count):
        for t in range(frames):
            once[t] = trials[trial, t]
        _repeat(once, frames, laid, trial * length, length)
    return laid[: count * length].reshape(count, length)


@kernel(fast_math=True)
def circling_sums(trials: NDArray[np.float64], width: int) -> Singles:
    """Trial x first frame, twice round and on: sums of `width` frames less the trial's mean.

    `width` is 1 or `BIN_FRAMES`.
    """
    count, frames = trials.shape
    length, wide = 2 * (frames + width), padded(frames)
    circling, once = np.empty(count * length + wide, np.float32), aligned_zeros(wide)
    centred = np.zeros(wide + BIN_FRAMES)
    for trial in range(count):
        mean = 0.0
        for t in range(frames):
            mean += trials[trial, t]
        mean /= frames
        for t in range(frames):
            centred[t] = trials[trial, t] - mean
        centred[frames], centred[frames + 1] = centred[0], centred[1]
        for t in range(wide):
            once[t] = centred[t] if width == 1 else centred[t] + centred[t + 1] + centred[t + 2]
        _repeat(once, frames, circling, trial * length, length)
    return circling[: count * length].reshape(count, length)


@borrowing_helper
def run_length(frames: int, width: int) -> int:
    """A row has a run of bins for each phase of the offset, so rotated bins are contiguous too."""
    bins = -(-frames // width)
    return bins + padded(bins)


@borrowing_helper
def bin_place(offset: int | np.uint32, width: int, run: int) -> int:
    """Where in a row an offset's bins start. Division by a constant is fast, even in vectors."""
    frame = np.uint32(offset)
    whole = np.uint32(frame // np.uint32(BIN_FRAMES))
    return frame if width == 1 else whole + np.uint32(frame - BIN_FRAMES * whole) * np.uint32(run)  # type: ignore[return-value]


@kernel
def lay_out_bins(trials: NDArray[np.float64], width: int) -> tuple[Singles, Indices]:
    """The `circling_sums` in runs, and each offset's `bin_place`."""
    (count, frames), circling = trials.shape, circling_sums(trials, width)
    bins, run = -(-frames // width), run_length(frames, width)
    laid, places = np.zeros((count, width * run), np.float32), np.empty(frames, np.intp)
    for trial in range(count):
        row, sums = laid[trial], circling[trial]
        if width == 1:
            for place in range(2 * bins):
                row[place] = sums[place]
        else:
            second, third = row[run:], row[2 * run :]
            for place in range(2 * bins):
                row[place] = sums[3 * place]
                second[place], third[place] = sums[3 * place + 1], sums[3 * place + 2]
    for offset in range(frames):
        places[offset] = bin_place(offset, width, run)
    return laid, places


@kernel
def row_starts(shuffles: int, trials: int, stride: int) -> Offsets:
    """Where each trial's row starts, in the shape of so many shuffles' offsets."""
    starts = np.zeros((shuffles, trials + trials % 2), np.uint32)
    for shuffle in range(shuffles):
        for trial in range(trials):
            starts[shuffle, trial] = trial * stride
    return starts


@borrowing_helper
def find_bins(offsets: Offsets, rows: Offsets, width: int, run: int, starts: Offsets) -> None:
    """Where each trial's rotated bins start. One long loop, for all the shuffles."""
    for at in range(offsets.size):
        starts.flat[at] = rows.flat[at] + bin_place(offsets.flat[at], width, run)
