"""The recommended test: a scan statistic, with a sequential p-value (Besag and Clifford 1991).

The statistic is the highest of the trial average's `Contrasts`, at any place, each in standard
deviations of its own under the null. Every shuffle picks its own best.
"""

import numpy as np

from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES, broadcast, lane_max, load, maximum, store
from molrec_dist.timecells.contrasts import Contrasts
from molrec_dist.timecells.moving_kernels import Moves, add_windows, draw_starts
from molrec_dist.timecells.rotation_kernels import Indices, Singles, add_bins, draw_offsets, padded

# Shuffling stops at this many shuffles that are as good as the data. A p-value is then known to
# about a fifth of itself.
EXCEEDANCES = 20
# A shuffle this close to the data is a tie, whatever order its sum was rounded in.
_TIE = 1e-5


@kernel(fast_math=True)
def null_precisions(
    laid: Singles, places: Indices, weights: Singles, length: int, trials: int, contrasts: Contrasts
) -> Singles:
    """One over each contrast's deviation in a sum of `trials`, from runs of `length` bins."""
    variances, running = np.zeros(len(contrasts.scales)), np.zeros(length + 1)
    for run in range(len(places)):
        values, total = laid[places[run] :], 0.0
        for t in range(length):
            total += values[t]
        mean, total = total / length, 0.0
        for t in range(length):
            total += values[t] - mean
            running[t + 1] = total
        for which in range(len(variances)):
            size, before = 1 << contrasts.scales[which], contrasts.before[which]
            count = min(contrasts.bins, length - before - size + 1)
            middle, end, ratio = running[before:], running[before + size :], size / max(before, 1)
            squares = 0.0
            for t in range(count):
                squares += (end[t] - middle[t] - ratio * (middle[t] - running[t])) ** 2
            variances[which] += np.float64(weights[run]) ** 2 * squares / count
    precisions = np.zeros(len(variances), np.float32)
    for which in range(len(variances)):
        if variances[which] > 1e-20:
            precisions[which] = 1 / np.sqrt(variances[which] * trials / len(places))
    return precisions


@kernel(borrows=True)
def _best_contrast(table: Singles, contrasts: Contrasts, precisions: Singles, mean: float) -> float:
    """`table` has a row for each scale, of twice the padded bins. The first holds the sums."""
    bins, stride = contrasts.bins, 2 * contrasts.allowed.shape[1]
    for scale in range(len(table) // stride - 1):
        for at in range(scale * stride, scale * stride + bins - (2 << scale) + 1, LANES):
            store(table, at + stride, load(table, at) + load(table, at + (1 << scale)))
    best = np.float32(0.0)
    for which in range(len(precisions)):
        scale, before = contrasts.scales[which], contrasts.before[which]
        window, earlier = scale * stride + before, contrasts.before_scales[which] * stride
        ratio = broadcast((1 << scale) / before if before else 0.0)
        level, highest = broadcast(0.0 if before else (1 << scale) * mean), broadcast(0.0)
        for at in range(0, bins - before - (1 << scale) + 1, LANES):
            contrast = load(table, window + at) - ratio * load(table, earlier + at) - level
            highest = maximum(highest, contrast * load(contrasts.allowed, which * stride // 2 + at))
        best = max(best, lane_max(highest) * precisions[which])
    return float(best)


@kernel
def scan_test(
    laid: Singles,
    places: Indices,
    moves: Moves,
    contrasts: Contrasts,
    precisions: Singles,
    key: np.uint64,
    most_shuffles: int,
) -> tuple[float, float, int]:
    """The statistic, its p-value, and the shuffles used.

    `laid` is trial x rotations, if the moves have no reach, and else one row of the recording.
    """
    bins, count = contrasts.bins, len(moves.origins)
    offsets, starts = np.empty(count + count % 2, np.intp), np.empty(count, np.intp)
    table = np.zeros((contrasts.before_scales.max() + 1) * 2 * padded(bins), np.float32)
    sums, observed, exceedances = table[: padded(bins)], 0.0, 0
    for shuffle in range(-1, most_shuffles):
        mean = 0.0
        if moves.reach:
            draw_starts(key, shuffle, moves, starts)
            add_windows(laid, places, moves.weights, starts, bins, sums)
            for place in range(bins):
                mean += np.float64(sums[place]) * contrasts.centring[place]
        else:
            draw_offsets(key, shuffle, len(places), offsets)
            add_bins(laid, places, offsets, starts, sums)
        statistic = _best_contrast(table, contrasts, precisions, mean)
        if shuffle < 0:
            observed = statistic
        elif statistic >= observed - _TIE:
            exceedances += 1
            if exceedances == EXCEEDANCES:
                return observed, (1 + exceedances) / (2 + shuffle), shuffle + 1
    return observed, (1 + exceedances) / (1 + most_shuffles), most_shuffles
