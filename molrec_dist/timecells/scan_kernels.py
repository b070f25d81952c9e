"""The recommended test: a scan statistic, with a sequential p-value (Besag and Clifford 1991).

The statistic is the highest of the trial average's `Contrasts`, at any place, each in standard
deviations of its own under the null. Every shuffle picks its own best.
"""

import numpy as np

from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.vectors import LANES, broadcast, lane_max, load, maximum, store
from molrec_dist.timecells import rotation_kernels as rotation
from molrec_dist.timecells import screening_kernels as screening
from molrec_dist.timecells.contrasts import Contrasts
from molrec_dist.timecells.moving_kernels import Moves, add_windows, draw_starts
from molrec_dist.timecells.rotation_kernels import Indices, Singles

# Shuffling stops at this many shuffles that are as good as the data. A p-value is then known to
# about a fifth of itself.
EXCEEDANCES = 20
# A shuffle this close to the data is a tie, whatever order its sum was rounded in.
_TIE = 1e-5
# Shuffles are drawn and screened together: as many as have so many bins, which fit the cache.
_BINS_A_BATCH, _SMALLEST_BATCH = 2048, 8
_RUNS_AT_ONCE = 64


@kernel(fast_math=True)
def null_precisions(
    laid: Singles, places: Indices, weights: Singles, length: int, trials: int, contrasts: Contrasts
) -> Singles:
    """One over each contrast's deviation in a sum of `trials`, from runs of `length` bins."""
    # Runs lie side by side, so that their running sums are vectors.
    variances, running = np.zeros(len(contrasts.scales)), np.zeros((length + 1, _RUNS_AT_ONCE))
    for first in range(0, len(places), _RUNS_AT_ONCE):
        for run in range(_RUNS_AT_ONCE):
            known = min(first + run, len(places) - 1)
            values, total = laid[places[known] :], 0.0
            for t in range(length):
                total += values[t]
            mean, weight = total / length, weights[known] if known == first + run else 0.0
            for t in range(length):
                running[t + 1, run] = weight * (values[t] - mean)
        for t in range(length):
            earlier, later = running[t], running[t + 1]
            for run in range(_RUNS_AT_ONCE):
                later[run] += earlier[run]
        flat = running.ravel()
        for which in range(len(variances)):
            size, before = 1 << contrasts.scales[which], contrasts.before[which]
            count, ratio = min(contrasts.bins, length - before - size + 1), size / max(before, 1)
            middle, end = flat[before * _RUNS_AT_ONCE :], flat[(before + size) * _RUNS_AT_ONCE :]
            squares = 0.0
            for t in range(count * _RUNS_AT_ONCE):
                squares += (end[t] - middle[t] - ratio * (middle[t] - flat[t])) ** 2
            variances[which] += squares / count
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


@borrowing_helper
def _table_length(contrasts: Contrasts) -> int:
    deepest = 0
    for scale in contrasts.before_scales:
        deepest = max(deepest, scale)
    return (deepest + 1) * 2 * contrasts.allowed.shape[1]


@kernel
def scan_moved(
    laid: Singles,
    places: Indices,
    moves: Moves,
    contrasts: Contrasts,
    precisions: Singles,
    key: np.uint64,
    most_shuffles: int,
) -> tuple[float, int, int]:
    """The statistic, its exceedances, and the shuffles used, from one row of the recording."""
    starts = np.empty(len(moves.origins), np.intp)
    table = rotation.aligned_zeros(_table_length(contrasts))
    observed, exceedances = 0.0, 0
    for shuffle in range(-1, most_shuffles):
        draw_starts(key, shuffle, moves, starts)
        add_windows(laid, places, moves.weights, starts, contrasts.bins, table)
        mean = 0.0
        for place in range(contrasts.bins):
            mean += np.float64(table[place]) * contrasts.centring[place]
        statistic = _best_contrast(table, contrasts, precisions, mean)
        if shuffle < 0:
            observed = statistic
        elif statistic >= observed - _TIE:
            exceedances += 1
            if exceedances == EXCEEDANCES:
                return observed, exceedances, shuffle + 1
    return observed, exceedances, most_shuffles


@kernel
def scan_rotated(
    laid: Singles,
    frames: int,
    contrasts: Contrasts,
    precisions: Singles,
    key: np.uint64,
    most_shuffles: int,
) -> tuple[float, int, int]:
    """Likewise, from the rows of `lay_out_bins`."""
    bins, count = contrasts.bins, len(laid)
    width = 1 if bins == frames else rotation.BIN_FRAMES
    batch = max(_BINS_A_BATCH // rotation.padded(bins), _SMALLEST_BATCH)
    rows = rotation.row_starts(batch, count, laid.shape[1])
    offsets, starts = np.empty(rows.shape, np.uint32), np.empty(rows.shape, np.uint32)
    table = rotation.aligned_zeros(_table_length(contrasts))
    rotation.add_slices(laid, rows[0, :count], bins, table)
    observed, exceedances = _best_contrast(table, contrasts, precisions, 0.0), 0
    screen = screening.screen_rises(laid, contrasts, precisions, observed - _TIE, batch)
    is_screened = observed > _TIE and count <= screening.MOST_TRIALS
    for first in range(0, most_shuffles, batch):
        rotation.draw_offsets(key, first, frames, offsets)
        rotation.find_bins(offsets, rows, width, laid.shape[1] // width, starts)
        contenders = screening.find_contenders(screen, starts, count, bins) if is_screened else -1
        for at in range(min(batch, most_shuffles - first) if contenders else 0):
            if contenders >> at & 1:
                rotation.add_slices(laid, starts[at, :count], bins, table)
                exceedances += _best_contrast(table, contrasts, precisions, 0.0) >= observed - _TIE
                if exceedances == EXCEEDANCES:
                    return observed, exceedances, first + at + 1
    return observed, exceedances, most_shuffles
