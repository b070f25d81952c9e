"""The scores of Ananthamurthy and Bhalla (2023) for one cell, and their shuffles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.timecells import rotation_kernels as rotation
from molrec_dist.timecells import screening_kernels as screening
from molrec_dist.timecells.rotation_kernels import BIN_FRAMES, Indices, Offsets, Singles

Doubles = NDArray[np.float64]

# Closer than this is a tie, whatever order the sums were rounded in.
_TIE = 1e-5
# Each score takes so many shuffles in turn, while its own tables are in the cache.
_BATCH = 32
# A bin has room for two onsets of a trial, and they are added in int16.
_TRIALS_AT_ONCE = 2**13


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
    of_trial, of_frame = np.empty(trials.size // 2, np.intp), np.empty(trials.size // 2, np.intp)
    crosses, found = np.zeros(rotation.padded(frames), np.uint8), 0
    # Crossings are few, so they are looked for eight frames at a time.
    eights, later = crosses.view(np.uint64), crosses[1:]
    for trial in range(count):
        trace, ahead = trials[trial], trials[trial, 1:]
        crosses[0] = (trace[0] > threshold) & (trace[frames - 1] <= threshold)
        for t in range(frames - 1):
            later[t] = (ahead[t] > threshold) & (trace[t] <= threshold)
        for eight in range(len(eights)):
            if eights[eight]:
                for t in range(8 * eight, 8 * eight + 8):
                    if crosses[t]:
                        of_trial[found], of_frame[found] = trial, t
                        found += 1
    return of_trial[:found], of_frame[:found]


@borrowing_helper
def _first_peak(sums: Singles, frames: int) -> int:
    peak = 0
    for t in range(frames):
        peak = t if sums[t] > sums[np.uintp(peak)] else peak
    return peak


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
    circling, whole_bins = rotation.circling_sums(trials, BIN_FRAMES), frames // BIN_FRAMES
    # Only the data's peak bin and its larger neighbour are ever compared.
    sums = np.zeros(whole_bins, np.float32)
    for trial in range(count):
        for place in range(whole_bins):
            sums[place] += circling[trial, BIN_FRAMES * place]
    peak_bin = _first_peak(sums, whole_bins)
    is_before = peak_bin > 0 and (
        peak_bin + 1 == whole_bins or sums[peak_bin - 1] > sums[peak_bin + 1]
    )
    # The two bins as one complex number, for each trial and offset: one load and one addition.
    pairs, left = np.empty((count, frames), np.complex64), BIN_FRAMES * (peak_bin - is_before)
    for trial in range(count):
        from_left, from_right = circling[trial, left:], circling[trial, left + BIN_FRAMES :]
        for t in range(frames):
            pairs[trial, t] = complex(from_left[t], from_right[t])

    onset_trials, onset_frames = _onsets(trials)
    laid = rotation.lay_out_frames(trials)
    return Prepared(laid, pairs, onset_trials, onset_frames, _sum_of_odd_trials(trials))


@kernel
def information(entropy: float, onsets: int, frames: int) -> float:
    """Skaggs' sum(p * log2(p / P)), with what no shuffle changes put back."""
    return entropy / onsets + np.log2(frames / BIN_FRAMES / onsets) if onsets else 0.0


@borrowing_helper
def _add_pairs(pairs: np.ndarray, offsets: Offsets, out: np.ndarray) -> None:
    """Four shuffles at a time, so that no sum waits for its own last addition."""
    for at in range(0, _BATCH, 4):
        a = b = c = d = np.complex64(0)
        for trial in range(len(pairs)):
            a += pairs[trial, offsets[at, trial]]
            b += pairs[trial, offsets[at + 1, trial]]
            c += pairs[trial, offsets[at + 2, trial]]
            d += pairs[trial, offsets[at + 3, trial]]
        out[at], out[at + 1], out[at + 2], out[at + 3] = a, b, c, d


class _Onsets(NamedTuple):
    # Their number in each bin, laid out by `bin_place`.
    laid: NDArray[np.int8]
    rows: Offsets
    frames: int
    total: int
    n_log_n: Doubles
    # Scratch for the counts in each bin: of some trials, and of all.
    part: NDArray[np.int16]
    histogram: NDArray[np.uint32]


@kernel
def _count_onsets(cell: Prepared) -> _Onsets:
    (count, frames), total = cell.pairs.shape, len(cell.onset_trials)
    run = rotation.run_length(frames, BIN_FRAMES)
    laid = np.zeros((count, BIN_FRAMES * run), np.int8)
    for onset in range(total):
        row, frame = laid[cell.onset_trials[onset]], cell.onset_frames[onset]
        for lag in range(BIN_FRAMES):
            start = frame - lag if frame >= lag else frame - lag + frames
            row[np.uintp(rotation.bin_place(start, BIN_FRAMES, run))] += 1
            row[np.uintp(rotation.bin_place(start + frames, BIN_FRAMES, run))] += 1
    n_log_n = np.zeros(min(total, 2 * count) + 1)
    for n in range(1, len(n_log_n)):
        n_log_n[n] = n * np.log2(n)
    length, rows = rotation.padded(run), rotation.row_starts(_BATCH, count, laid.shape[1])
    part, histogram = rotation.aligned_zeros(length).view(np.int16), np.zeros(length, np.uint32)
    return _Onsets(laid, rows, frames, total, n_log_n, part, histogram)


@borrowing_helper
def _entropies(onsets: _Onsets, offsets: Offsets, starts: Offsets, out: Doubles) -> None:
    laid, rows, frames, total, n_log_n, part, histogram = onsets
    whole_bins, short = divmod(frames, BIN_FRAMES)
    short_bin_bonus = np.log2(BIN_FRAMES / short) if short else 0.0
    rotation.find_bins(offsets, rows, BIN_FRAMES, laid.shape[1] // BIN_FRAMES, starts)
    for at in range(len(offsets)):
        for first in range(0, len(laid), _TRIALS_AT_ONCE):
            some = starts[at, first : min(first + _TRIALS_AT_ONCE, len(laid))]
            screening.add_whole(laid, some, whole_bins, part)
            for place in range(rotation.padded(whole_bins)):
                earlier = histogram[place] if first else np.uint32(0)
                histogram[place] = earlier + np.uint32(part[place]) if place < whole_bins else 0
        # In four sums, so that none waits for its own last addition.
        left, a, b, c, d = total, 0.0, 0.0, 0.0, 0.0
        for four in range(-(-whole_bins // 4)):
            i, j = histogram[np.uintp(4 * four)], histogram[np.uintp(4 * four + 1)]
            k, m = histogram[np.uintp(4 * four + 2)], histogram[np.uintp(4 * four + 3)]
            a, b, c, d = a + n_log_n[i], b + n_log_n[j], c + n_log_n[k], d + n_log_n[m]
            left -= np.intp(i + j + k + m)  # type: ignore[assignment]
        out[at] = (a + b) + (c + d) + n_log_n[np.uintp(left)] + left * short_bin_bonus


@borrowing_helper
def _even_peaks(
    laid: Singles, screen: screening.PeakScreen, starts: Offsets, sums: Singles, out: Indices
) -> None:
    """For each row of `starts`, the first frame at which the sum of those slices is highest."""
    frames, is_screened = len(sums), len(laid) <= screening.MOST_TRIALS
    for at in range(len(starts)):
        out[at] = screening.clear_peak(screen, starts[at], frames) if is_screened else -1
    for at in range(len(starts)):
        if out[at] < 0:
            rotation.add_slices(laid, starts[at], frames, sums)
            out[at] = _first_peak(sums, frames)


@kernel
def _sum_ridges(laid: Singles, frames: int, ridge: int) -> Doubles:
    """Odd trial x first frame, twice round."""
    ridges = np.zeros((len(laid) // 2, 2 * frames))
    for trial in range(1, len(laid), 2):
        for step in range(ridge):
            sums_from, values_from = ridges[trial // 2], laid[trial, step:]
            for t in range(2 * frames - ridge + 1):
                sums_from[t] += values_from[t]
    return ridges


@borrowing_helper
def _on_ridge(laid: Singles, ridges: Doubles, ridge: int, offsets: Offsets, peak: int) -> float:
    total, frames, start = 0.0, ridges.shape[1] // 2, peak - ridge // 2
    if 0 <= start <= frames - ridge:
        for half in range(len(ridges)):
            total += ridges[half, np.uintp(offsets[np.uintp(2 * half + 1)] + start)]
        return total
    # At an end of the window the ridge repeats the last frame there is.
    for step in range(ridge):
        frame = min(max(start + step, 0), frames - 1)
        for trial in range(1, len(laid), 2):
            total += laid[trial, np.uintp(offsets[trial] + frame)]
    return total


@kernel
def shuffle_scores(
    trials: Doubles, ridge: int, key: np.uint64, first: int, stop: int, hopeless: int
) -> tuple[float, int, int, int, float]:
    """The temporal information; then, of shuffles `first` to `stop`, how many the data beats by its
    mean peak, its information and its ridge ratio; and the sum of their ratios.

    Either of the first two counts may stop short, once the data has lost `hopeless` times.
    """
    (count, frames), cell = trials.shape, prepare(trials)
    laid, onsets, evens = cell.laid, _count_onsets(cell), -(-count // 2)
    screen, ridges = screening.screen_peaks(laid, evens, frames), _sum_ridges(laid, frames, ridge)
    offsets, starts = np.empty(onsets.rows.shape, np.uint32), np.empty(onsets.rows.shape, np.uint32)
    even_starts = np.empty((_BATCH, evens), np.uint32)
    even_sum = rotation.aligned_zeros(rotation.padded(frames))[:frames]
    # An even trial's offset is the low half of a pair of them.
    twos, even_rows = offsets.view(np.uint64).ravel(), np.empty(even_starts.size, np.uint32)
    for at in range(_BATCH):
        for half in range(evens):
            even_rows[at * evens + half] = 2 * half * laid.shape[1]
    pairs, entropies = np.empty(_BATCH, np.complex64), np.empty(_BATCH)
    peak_frames = np.empty(_BATCH, np.intp)
    data_left = data_right = data_entropy = data_ratio = ratio_sum = 0.0
    by_mean = by_information = by_ratio = 0
    # The data takes the place of the shuffle before the first.
    for start in range(first - 1, stop, _BATCH):
        rotation.draw_offsets(key, start, frames, offsets)
        for trial in range(count if start < first else 0):
            offsets[0, trial] = 0
        if start - first - by_mean < hopeless:
            _add_pairs(cell.pairs, offsets, pairs)
        else:
            pairs[:] = np.inf
        if start - first - by_information < hopeless:
            _entropies(onsets, offsets, starts, entropies)
        else:
            entropies[:] = np.inf
        for at in range(len(twos)):
            even_starts.flat[at] = even_rows[at] + np.uint32(twos[at])
        _even_peaks(laid, screen, even_starts, even_sum, peak_frames)
        for at in range(min(_BATCH, stop - start)):
            on_ridge = _on_ridge(laid, ridges, ridge, offsets[at], peak_frames[at])
            ratio, both = on_ridge / (cell.odd_total - on_ridge), pairs[at]
            if start + at < first:
                data_left, data_right = float(both.real), float(both.imag)
                data_entropy, data_ratio = entropies[at], ratio
            else:
                by_mean += int((data_left > both.real + _TIE) & (data_right > both.imag + _TIE))
                by_information += data_entropy > entropies[at] + _TIE
                by_ratio += data_ratio > ratio + _TIE * abs(ratio)
                ratio_sum += ratio if abs(ratio) < np.inf else 0.0
    score = information(data_entropy, onsets.total, frames)
    return score, by_mean, by_information, by_ratio, ratio_sum
