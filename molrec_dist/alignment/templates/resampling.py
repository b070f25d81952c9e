"""Put samples on an even clock by their time stamps, and account for what is missing."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.stamps import rounding_of
from molrec_dist.io.behaviour.track import MAX_GAP, BehaviourOptions, Track
from molrec_dist.io.clock import Clock, is_index_name, seconds_a_unit
from molrec_dist.io.series import outrank_rate, require_rate
from molrec_dist.wording import plural

MAX_VALUES = 100_000_000
# Stamps this near to an even clock, as a share of a step, are on it.
_NEGLIGIBLE = 0.05
# A step this many times as long as its neighbours has lost a row.
_DROPPED = 1.75
_NEIGHBOURS = 41
# Hertz. Rows that are seconds apart must still land where they are stamped.
_LEAST_RATE = 10
_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_MOST_LEVELS = 16
_IGNORE = "give --ignore-stamps and --rate to take the rows as evenly spaced"


class Gap(NamedTuple):
    # In seconds from the first sample.
    start: float
    seconds: float
    samples: int
    is_filled: bool


@dataclass(frozen=True)
class Signals:
    """Evenly sampled, in memory. Long gaps are NaN."""

    label: str
    # Channel x sample.
    values: np.ndarray
    rate: float
    names: list[str] | None
    notes: list[str]
    # The file's first time stamp, in seconds, if it has any.
    start: float | None
    # The stamps as the file has them, if the samples had to be moved.
    uneven_clock: Clock | None
    gaps: list[Gap]


class _Timing(NamedTuple):
    # Of each row, in seconds from the first sample.
    times: np.ndarray
    # Channel x row.
    values: np.ndarray
    rate: float
    # Each row's sample, if the rows are on an even clock.
    slots: np.ndarray | None
    start: float | None = None


def on_even_clock(
    track: Track, rate: float | None, options: BehaviourOptions, *, fills_nan: bool = True
) -> Signals:
    """Stamps say when each row was taken. `rate` outranks them only if they are even.

    Rows that are already even, to within the rounding of their stamps, are left as they are.
    """
    max_gap = MAX_GAP if options.max_gap is None else options.max_gap
    notes = list(track.notes)
    if track.clock is None or options.ignore_stamps:
        rate, outranked = outrank_rate(track.rate, rate)
        notes += outranked
        rate = require_rate(track.label, rate, track.rate_hint)
        rows = np.arange(track.values.shape[1])
        timing = _Timing(rows / rate, track.values, rate, rows)
    else:
        timing = _by_stamps(track, track.clock, rate, max_gap, notes)
    times, values, rate, slots, start = timing
    is_even = slots is not None and len(slots) == slots[-1] + 1 == track.values.shape[1]
    is_known = ~np.isnan(values).any(axis=0) if fills_nan else np.ones(len(times), bool)
    uneven_clock = None if is_even else track.clock
    if is_even and is_known.all():
        return Signals(track.label, values, rate, track.names, notes, start, None, [])
    if is_known.sum() < 2:
        raise InputError(f"{track.label} has fewer than two samples that are not NaN.")
    gaps = _find_gaps(times if slots is None else slots / rate, is_known, max_gap)
    if (samples := round(times[-1] * rate) + 1) * len(values) > MAX_VALUES:
        raise InputError(
            f"{track.label} spans {times[-1]:,.6g} s, which at {rate:g} Hz is over the "
            f"{MAX_VALUES:,} values that are resampled. Check its stamps, or give a lower --rate."
        )
    if slots is not None:
        times, samples = slots / rate, slots[-1] + 1
    holds = len(values) == 1 and _is_stepwise(values[0, is_known])
    even = resample(times[is_known], values[:, is_known], np.arange(samples) / rate, rate, holds)
    for gap in gaps:
        if not gap.is_filled:
            even[:, round(gap.start * rate) : round((gap.start + gap.seconds) * rate)] = np.nan
    if filled := [gap for gap in gaps if gap.is_filled]:
        longest = max(filled, key=lambda gap: gap.seconds)
        notes.append(
            f"Filled {plural(len(filled), 'gap')}, "
            f"{plural(sum(gap.samples for gap in filled), 'sample')} in all, "
            f"{'with the last level' if holds else 'by interpolation'}. The longest is "
            f"{describe_gap(longest, start)}."
        )
    return Signals(track.label, even, rate, track.names, notes, start, uneven_clock, gaps)


def describe_gap(gap: Gap, first_stamp: float | None) -> str:
    return f"{gap.seconds:.3g} s at {round((first_stamp or 0) + gap.start, 3):.13g} s"


def resample(
    times: np.ndarray, values: np.ndarray, wanted: np.ndarray, rate: float, holds: bool = False
) -> np.ndarray:
    """Each row over the samples that begin at `wanted`. Rows that are denser are averaged."""
    parts = max(1, round(1 / (rate * np.median(np.diff(times)))))
    parts = min(parts, max(1, 4 * len(times) // len(wanted)))
    fine = (wanted[:, np.newaxis] + np.arange(parts) / (parts * rate)).ravel()
    if holds:
        last = np.searchsorted(times, fine + 0.5 / (parts * rate)) - 1
        found = values[:, np.maximum(last, 0)]
    else:
        found = np.array([np.interp(fine, times, row) for row in values])
    return found.reshape(len(values), -1, parts).mean(axis=2)


def _is_stepwise(levels: np.ndarray) -> bool:
    """A stimulus that jumps between levels never took the values between them."""
    few = min(_MOST_LEVELS, len(levels) / 3)
    return bool((np.diff(levels) == 0).mean() > 0.5 or len(np.unique(levels)) <= few)


def _by_stamps(
    track: Track, clock: Clock, given: float | None, max_gap: float, notes: list[str]
) -> _Timing:
    has_stamp = np.isfinite(clock.stamps)
    stamps, values = clock.stamps[has_stamp], track.values[:, has_stamp]
    if not has_stamp.all():
        notes.append(f"Left out {plural((~has_stamp).sum(), 'row')} with no `{clock.name}`.")
    stated = given or track.rate
    unit, is_time = _unit(track, clock, stated)
    rounding, first = unit * rounding_of(stamps), stamps.min()
    # A count of frames is exact. It shows missing rows, but not when the first was taken.
    if not is_time and np.median(np.diff(stamps)) == 1:
        rounding = 0.0
    start = float(first * unit) if is_time else None
    times = (stamps - first) * unit
    slots = _even_slots(times, rounding)
    is_as_written = slots is not None and has_stamp.all()
    if slots is None:
        _refuse_restarts(track.label, clock, times, max(max_gap, MAX_GAP))
        times, values = _in_order(times, values, clock.name, notes)
        slots = _even_slots(times, rounding)
    if slots is None:
        steps = np.diff(times)
        usual = _usual_rate(steps)
        rate = given or usual * math.ceil(_LEAST_RATE / usual - 0.1)
        notes.append(
            f"`{clock.name}` has uneven steps, from {steps.min():.3g} to {steps.max():.3g} s. "
            f"Each row was put at its stamp, and resampled at {rate:g} Hz."
        )
        return _Timing(times, values, rate, None, start)
    rate = float(f"{slots[-1] / times[-1]:.10g}")
    # The stated rate is the exact one, so long as it leaves the last row within its sample.
    if stated and abs(times[-1] * stated - slots[-1]) <= max(0.5, rounding * stated):
        rate = stated
    elif given and is_as_written and len(slots) == slots[-1] + 1:
        # Even stamps say no more than a rate does, and may be a program's default.
        outranked = outrank_rate(rate, given)[1]
        notes += outranked
        rate, start = given, None if outranked else start
    elif given:
        notes.append(
            f"Warning: `{clock.name}` gives {rate:.6g} Hz, which is used in place of {given:g} Hz. "
            f"If the stamps are wrong, {_IGNORE}."
        )
    return _Timing(times, values, rate, slots, start)


def _unit(track: Track, clock: Clock, rate: float | None) -> tuple[float, bool]:
    """The seconds in one unit of the stamps, and whether they are times and no mere count."""
    steps = np.diff(clock.stamps[np.isfinite(clock.stamps)])
    step = np.median(steps[steps > 0])
    if clock.seconds is not None:
        # Minutes pass for seconds where no unit is named.
        is_minutes = rate and not seconds_a_unit(clock.name) and abs(60 * step * rate - 1) < 0.05
        last = np.abs(np.nan_to_num(clock.stamps, posinf=0, neginf=0)).argmax()
        return 60.0 if is_minutes else float(clock.seconds[last] / clock.stamps[last]), True
    hint = track.rate_hint or f" `{clock.name}` has no unit." * bool(step != 1)
    rate = require_rate(track.label, rate, hint)
    if not is_index_name(clock.name):
        # The units are a thousandfold apart, so a rough rate tells them. A step of 1 is a count.
        is_steady = np.ptp(steps) < 1e-6 * step
        slack = 1.05 if is_steady or step == 1 else 3
        for unit in _UNITS.values():
            if 1 / slack < step * unit * rate < slack:
                return unit, bool(clock.name)
        # Ticks of an unknown length are still about one to a sample.
        if clock.name and step > 2 and np.mean(np.abs(steps / step - 1) < 0.2) < 0.7:
            raise InputError(
                f"{track.label}: `{clock.name}` has irregular steps of about {step:.3g}, which in "
                f"no unit are samples at {rate:g} Hz. If the rows are events, give a level for "
                f"each sample instead. Otherwise name the unit, as in `time (s)`, or {_IGNORE}."
            )
    return 1 / (rate * steps[np.abs(steps / step - 1) < 0.6].mean()), False


def _even_slots(times: np.ndarray, rounding: float) -> np.ndarray | None:
    """Each row's sample, if an even clock explains the stamps, with or without dropped rows."""
    steps = np.diff(times)
    if (steps < 0).any() or times[-1] == 0:
        return None

    def explains(slots: np.ndarray) -> bool:
        step = times[-1] / slots[-1]
        return np.abs(times - slots * step).max() <= rounding + _NEGLIGIBLE * step

    mean, rows = steps.mean(), np.arange(len(times))
    # Stamps repeat in good faith only if they are coarser than the samples.
    is_coarse = mean < 0.75 * rounding and steps.max() < 1.5 * rounding
    if (is_coarse or (np.abs(steps / mean - 1) < _DROPPED - 1).all()) and explains(rows):
        return rows
    if not steps.all():
        return None
    counts = np.round(steps * _usual_rate(steps))
    slots = np.r_[0, np.cumsum(counts)].astype(np.int64)
    is_mostly_whole = counts.min() >= 1 and np.median(counts) == 1
    # Any whole seconds would fit some slow clock to within their rounding.
    is_exact = np.abs(times - slots * times[-1] / slots[-1]).max() < 0.5 / _LEAST_RATE
    return slots if is_mostly_whole and is_exact and explains(slots) else None


def _usual_rate(steps: np.ndarray) -> float:
    middle = np.quantile(steps, 0.5, method="lower")
    return float(f"{1 / steps[np.abs(steps / middle - 1) < 0.4].mean():.3g}")


def _refuse_restarts(label: str, clock: Clock, times: np.ndarray, most: float) -> None:
    behind = np.maximum.accumulate(times) - times > most
    if behind.any():
        at, rows = behind.argmax(), np.flatnonzero(np.isfinite(clock.stamps))
        raise InputError(
            f"{label}: `{clock.name}` goes back from {clock.stamps[rows[at - 1]]:.13g} to "
            f"{clock.stamps[rows[at]]:.13g} at sample {rows[at]:,}, as if the clock had restarted. "
            f"Correct the stamps, give one recording at a time, or {_IGNORE}."
        )


def _in_order(
    times: np.ndarray, values: np.ndarray, name: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Sorted by time, with the mean of the rows that share a stamp."""
    if backward := (np.diff(times) < 0).sum():
        notes.append(
            f"`{name}` steps back {plural(backward, 'time')}. The rows were put in its order."
        )
    distinct, places = np.unique(times, return_inverse=True)
    if repeats := len(times) - len(distinct):
        notes.append(
            f"`{name}` repeats {plural(repeats, 'time')}. Rows of one stamp were averaged."
        )
    is_known = ~np.isnan(values)
    sums = [np.bincount(places, row) for row in np.where(is_known, values, 0)]
    with np.errstate(invalid="ignore"):
        return distinct, np.array(sums) / [np.bincount(places, row) for row in is_known]


def _find_gaps(times: np.ndarray, is_known: np.ndarray, max_gap: float) -> list[Gap]:
    """Rows that are NaN or absent. Steps are judged by their neighbours, as the rate may change."""
    steps = np.diff(times)
    usual = median_filter(steps, _NEIGHBOURS, mode="mirror")
    absent = np.where(steps > _DROPPED * usual, np.round(steps / usual) - 1, 0)
    # A row that is known is added at each end, so that gaps there are like any other.
    times = np.r_[times[0] - usual[0], times, times[-1] + usual[-1]]
    usual = np.r_[usual[0], usual, usual[-1]]
    numbers = np.r_[0, np.cumsum(1 + np.r_[0, absent, 0])]
    known = np.flatnonzero(np.r_[True, is_known, True])
    missing = np.diff(numbers[known]) - 1
    gaps = []
    for at in np.flatnonzero(missing):
        start = times[known[at]] + usual[known[at]]
        seconds = round(float(times[known[at + 1]] - start), 9)
        gaps.append(Gap(float(start), seconds, int(missing[at]), seconds <= max_gap))
    return gaps
