"""The recommended test: a scan statistic, with a sequential p-value (Besag and Clifford 1991).

The statistic is the highest sum of the trial average over any window of 1, 2, 4, ... bins, in
standard deviations of that sum under rotation. Every shuffle picks its own best window.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES, broadcast, lane_max, load, maximum, store
from molrec_dist.timecells.rotation_kernels import add_bins, draw_offsets, lay_out_bins, padded

Singles = NDArray[np.float32]

# Shuffling stops at this many shuffles that are as good as the data. A p-value is then known to
# about a fifth of itself.
EXCEEDANCES = 20
# A shuffle this close to the data is a tie, whatever order its sum was rounded in.
_TIE = 1e-5


@kernel(fast_math=True)
def null_precisions(trials: NDArray[np.float64], width: int) -> Singles:
    """One over the standard deviation of each length of window, up to a third of the trial."""
    count, frames = trials.shape
    scales = 1
    while 3 * (width << scales) <= frames:
        scales += 1
    variances, running = np.zeros(scales), np.zeros(2 * frames + 1)
    for trial in range(count):
        total = 0.0
        for t in range(frames):
            total += trials[trial, t]
        mean, total = total / frames, 0.0
        for t in range(frames):
            total += trials[trial, t] - mean
            running[t + 1] = running[frames + t + 1] = total
        for scale in range(scales):
            ahead, squares = running[width << scale :], 0.0
            for t in range(frames):
                squares += (ahead[t] - running[t]) ** 2
            variances[scale] += squares / frames
    precisions = np.zeros(scales, np.float32)
    for scale in range(scales):
        if variances[scale] > 1e-20:
            precisions[scale] = 1 / np.sqrt(variances[scale])
    return precisions


@kernel
def _best_window(sums: Singles, bins: int, precisions: Singles) -> float:
    """Uses up `sums`, which is twice its padded length. Windows off the end come to -infinity."""
    for place in range(bins, padded(bins)):
        sums[place] = -np.inf
    best = np.float32(0.0)
    for scale in range(len(precisions)):
        highest = broadcast(-np.inf)
        for at in range(0, bins, LANES):
            here = load(sums, at)
            highest = maximum(highest, here)
            store(sums, at, here + load(sums, at + (1 << scale)))
        best = max(best, lane_max(highest) * precisions[scale])
    return float(best)


@kernel
def scan_test(
    trials: NDArray[np.float64], width: int, key: np.uint64, most_shuffles: int
) -> tuple[float, float, int]:
    """The statistic, its p-value, and the shuffles used. `trials` is on a scale near 1."""
    count, frames = trials.shape
    bins = -(-frames // width)
    laid, places = lay_out_bins(trials, width)
    precisions = null_precisions(trials, width)
    offsets, starts = np.empty(count + count % 2, np.intp), np.empty(count, np.intp)
    sums = np.full(2 * padded(bins), -np.inf, np.float32)
    front, observed, exceedances = sums[: padded(bins)], 0.0, 0
    for shuffle in range(-1, most_shuffles):
        draw_offsets(key, shuffle, frames, offsets)
        add_bins(laid, places, offsets, starts, front)
        statistic = _best_window(sums, bins, precisions)
        if shuffle < 0:
            observed = statistic
        elif statistic >= observed - _TIE:
            exceedances += 1
            if exceedances == EXCEEDANCES:
                return observed, (1 + exceedances) / (2 + shuffle), shuffle + 1
    return observed, (1 + exceedances) / (1 + most_shuffles), most_shuffles
