"""The scores of Ananthamurthy and Bhalla (2023) for one cell, and their shuffles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES, broadcast, lane_max, load, maximum
from molrec_dist.timecells import rotation_kernels as rotation

Doubles = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]

BIN_FRAMES = 3
# Closer than this is a tie, whatever order the sums were rounded in.
_TIE = 1e-5


@kernel(fast_math=True)
def transient_threshold(trials: Doubles) -> float:
    """The mean plus two standard deviations, over all of a cell's trials."""
    values, total, squares = trials.ravel(), 0.0, 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    for i in range(len(values)):
        squares += (values[i] - mean) ** 2
    return mean + 2 * np.sqrt(squares / len(values))


@kernel(fast_math=True)
def _sum_of_odd_trials(trials: Doubles) -> float:
    total = 0.0
    for trial in range(1, len(trials), 2):
        for t in range(trials.shape[1]):
            total += trials[trial, t]
    return total


@kernel
def _onsets(trials: Doubles) -> tuple[Indices, Indices]:
    """The trial and frame of each upward crossing. A trial is a circle, as its shuffles are."""
    threshold, (count, frames) = transient_threshold(trials), trials.shape
    of_trial, of_frame = np.empty(trials.size, np.intp), np.empty(trials.size, np.intp)
    found = 0
    for trial in range(count):
        was_above = trials[trial, frames - 1] > threshold
        for t in range(frames):
            is_above = trials[trial, t] > threshold
            if is_above and not was_above:
                of_trial[found], of_frame[found] = trial, t
                found += 1
            was_above = is_above
    return of_trial[:found], of_frame[:found]


@kernel(inline=True)
def _first_peak(sums: Singles, frames: int) -> int:
    for t in range(frames, len(sums)):
        sums[t] = -np.inf
    highest = broadcast(-np.inf)
    for at in range(0, len(sums), LANES):
        highest = maximum(highest, load(sums, at))
    top, peak = lane_max(highest), np.int32(frames - 1)
    for t in range(len(sums)):
        peak = min(peak, np.int32(t) if sums[t] == top else np.int32(frames - 1))
    return int(peak)


class Prepared(NamedTuple):
    """What no shuffle changes."""

    laid: Singles
    pairs: NDArray[np.complex64]
    onset_trials: Indices
    onset_frames: Indices
    odd_total: float


@kernel
def prepare(trials: Doubles) -> Prepared:
    count, frames = trials.shape
    whole_bins, bins = frames // BIN_FRAMES, -(-frames // BIN_FRAMES)
    # Only the data's peak bin and its larger neighbour are ever compared.
    binned, places = rotation.lay_out_bins(trials, BIN_FRAMES)
    sums, starts = np.empty(rotation.padded(bins), np.float32), np.empty(count, np.intp)
    rotation.add_bins(binned, places, np.zeros(count, np.intp), starts, sums)
    peak_bin = _first_peak(sums, whole_bins)
    is_before = peak_bin > 0 and (
        peak_bin + 1 == whole_bins or sums[peak_bin - 1] > sums[peak_bin + 1]
    )
    # The two bins as one complex number, for each trial and offset: one load and one addition.
    pairs = np.empty((count, frames), np.complex64)
    for trial in range(count):
        from_left = binned[trial, peak_bin - is_before :]
        for t in range(frames):
            spot = np.uintp(places[t])
            pairs[trial, t] = complex(from_left[spot], from_left[spot + np.uintp(1)])

    onset_trials, onset_frames = _onsets(trials)
    laid = rotation.lay_out_frames(trials)
    return Prepared(laid, pairs, onset_trials, onset_frames, _sum_of_odd_trials(trials))


@kernel
def information(entropy: float, onsets: int, frames: int) -> float:
    """Skaggs' sum(p * log2(p / P)), with what no shuffle changes put back."""
    return entropy / onsets + np.log2(frames / BIN_FRAMES / onsets) if onsets else 0.0


@kernel
def shuffle_scores(
    trials: Doubles, ridge: int, key: np.uint64, first: int, stop: int
) -> tuple[float, int, int, int, float]:
    """The temporal information; then, of shuffles `first` to `stop`, how many the data beats by its
    mean peak, its information and its ridge ratio; and the sum of their ratios.
    """
    count, frames = trials.shape
    laid, pairs, onset_trials, onset_frames, odd_total = prepare(trials)
    bins = -(-frames // BIN_FRAMES)
    offsets, even_starts = np.empty(count + count % 2, np.intp), np.empty(-(-count // 2), np.intp)
    even_sum = np.empty(rotation.padded(frames), np.float32)
    ridges = np.zeros((count // 2, 2 * frames))
    for trial in range(1, count, 2):
        for step in range(ridge):
            sums_from, values_from = ridges[trial // 2], laid[trial, step:]
            for t in range(2 * frames - ridge + 1):
                sums_from[t] += values_from[t]
    flat_ridges = ridges.ravel()

    of_trial, of_frame = onset_trials.astype(np.uint32), (onset_frames + frames).astype(np.int32)
    bin_of, histogram = np.empty(2 * frames, np.uint32), np.zeros(bins + bins % 2, np.int32)
    for t in range(2 * frames):
        bin_of[t] = t % frames // BIN_FRAMES
    n_log_n = np.zeros(len(of_trial) + 1)
    for n in range(1, len(n_log_n)):
        n_log_n[n] = n * np.log2(n)
    short_bin_bonus = np.log2(BIN_FRAMES / (frames - (bins - 1) * BIN_FRAMES))

    data_left = data_right = data_entropy = data_ratio = ratio_sum = 0.0
    by_mean = by_information = by_ratio = 0
    for turn in range(first - 1, stop):
        rotation.draw_offsets(key, turn if turn >= first else -1, frames, offsets)
        both = np.complex64(0)
        for trial in range(count):
            both += pairs[trial, np.uintp(offsets[trial])]
        at_left, at_right = both.real, both.imag

        for onset in range(len(of_trial)):
            rotated = of_frame[onset] - offsets[of_trial[onset]]
            histogram[bin_of[np.uintp(rotated)]] += np.int32(1)
        entropy = histogram[bins - 1] * short_bin_bonus
        # In two sums, so that neither waits for its own last addition.
        other = 0.0
        for pair in range(len(histogram) // 2):
            entropy += n_log_n[np.uintp(histogram[2 * pair])]
            other += n_log_n[np.uintp(histogram[2 * pair + 1])]
            histogram[2 * pair] = histogram[2 * pair + 1] = 0
        entropy += other

        for half in range(len(even_starts)):
            even_starts[half] = 2 * half * laid.shape[1] + offsets[2 * half]
        rotation.add_slices(laid, even_starts, even_sum)
        on_ridge, peak = 0.0, _first_peak(even_sum, frames)
        if 0 <= peak - ridge // 2 <= frames - ridge:
            for half in range(count // 2):
                at = half * ridges.shape[1] + offsets[2 * half + 1] + peak - ridge // 2
                on_ridge += flat_ridges[np.uintp(at)]
        else:
            # At an end of the window the ridge repeats the last frame there is.
            for step in range(ridge):
                frame = min(max(peak - ridge // 2 + step, 0), frames - 1)
                for trial in range(1, count, 2):
                    on_ridge += laid[trial, np.uintp(offsets[trial] + frame)]
        ratio = on_ridge / (odd_total - on_ridge)

        if turn < first:
            data_left, data_right = float(at_left), float(at_right)
            data_entropy, data_ratio = entropy, ratio
        else:
            by_mean += int((data_left > at_left + _TIE) & (data_right > at_right + _TIE))
            by_information += data_entropy > entropy + _TIE
            by_ratio += data_ratio > ratio + _TIE * abs(ratio)
            ratio_sum += ratio if abs(ratio) < np.inf else 0.0
    return (
        information(data_entropy, len(of_trial), frames),
        by_mean,
        by_information,
        by_ratio,
        ratio_sum,
    )


@kernel
def event_estimates(trials: Doubles, peak: int) -> tuple[float, float, float, float, float, float]:
    """The share of trials with a transient; then what equation 6 needs: the hit ratio, noise over
    signal, and in frames the mean and deviation of hits' widths and the deviation of their peaks.

    A trial's hit is its highest transient within a tenth of the window of the average's peak.
    """
    count, frames = trials.shape
    threshold, reach = transient_threshold(trials), max(3, frames // 10)
    active = hits = 0
    roughness = heights = widths = width_squares = lags = lag_squares = 0.0
    for trial in range(count):
        trace, highest = trials[trial], -np.inf
        for t in range(frames):
            highest = max(highest, trace[t])
        active += highest > threshold
        for t in range(frames - 1):
            roughness += abs(trace[t + 1] - trace[t])
        top = max(0, peak - reach)
        for t in range(top, min(frames, peak + reach + 1)):
            top = t if trace[t] > trace[top] else top
        if trace[top] > threshold:
            begin, end = top, top + 1
            while begin > 0 and trace[begin - 1] > threshold:
                begin -= 1
            while end < frames and trace[end] > threshold:
                end += 1
            hits, heights = hits + 1, heights + trace[top]
            widths, width_squares = widths + end - begin, width_squares + (end - begin) ** 2
            lags, lag_squares = lags + top - peak, lag_squares + (top - peak) ** 2
    if not hits:
        return active / count, 0.0, np.nan, np.nan, np.nan, np.nan
    # The mean step between Gaussian samples is 2 / sqrt(pi) of their deviation.
    noise = roughness / (count * (frames - 1)) * np.sqrt(np.pi) / 2
    signal = heights / hits - np.mean(trials)
    width_spread = np.sqrt(max(width_squares / hits - (widths / hits) ** 2, 0.0))
    imprecision = np.sqrt(max(lag_squares / hits - (lags / hits) ** 2, 0.0))
    return active / count, hits / count, noise / signal, widths / hits, width_spread, imprecision
