"""Trigger lines: two levels of any voltage, with noise, and where one gives way to the other."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.events.kinds import Doubles, Kind
from molrec_dist.io.events.options import EventOptions
from molrec_dist.wording import plural

# Noise alone, split in two, gives levels under 3 deviations apart.
_DEVIATIONS_APART = 6
# Of the distance between the levels, on either side of the threshold.
_HYSTERESIS = 0.2
FEWEST_SAMPLES = 20
_MOST_UNSORTED_TIMES = 1000
_MOST_SAMPLES = 200_000_000
_ASK = "Give the --event-threshold that it crosses at an event."


class Levels(NamedTuple):
    low: float
    high: float
    # The deviation about the level at which the line spends the most time.
    noise: float
    rests_high: bool

    @property
    def span(self) -> float:
        return self.high - self.low


def require_few_samples(label: str, samples: int) -> None:
    if samples > _MOST_SAMPLES:
        raise InputError(
            f"{label} has {samples:,} samples; the limit is {_MOST_SAMPLES:,}. Choose another "
            "with --event, or save its onsets."
        )


def find_levels(values: Doubles) -> Levels | None:
    """None unless finite `values` keep to two levels. Medians let pulses be rare, and overshoot."""
    if not len(values) or values.min() == values.max():
        return None
    middle = (values.min() + values.max()) / 2
    for _ in range(3):
        below, above = values[values <= middle], values[values > middle]
        if not len(above):
            return None
        low, high = float(np.median(below)), float(np.median(above))
        middle = (low + high) / 2
    rests_high = len(above) > len(below)
    noise = 1.4826 * float(np.median(np.abs(above - high if rests_high else below - low)))
    return Levels(low, high, noise, rests_high) if high - low > _DEVIATIONS_APART * noise else None


def crossings(values: Doubles, below: float, threshold: float, above: float) -> NDArray[np.intp]:
    """On each way from under `below` up to `above`, the first sample that reaches `threshold`."""
    settled = np.flatnonzero((values < below) | (values >= above))
    is_high = values[settled] >= above
    last_low = settled[:-1][is_high[1:] & ~is_high[:-1]]
    reached = np.flatnonzero(values >= threshold)
    return reached[np.searchsorted(reached, last_low)]


def is_line(values: Doubles) -> bool:
    """Rather than a list of times, which mostly rise and seldom repeat."""
    known = values[np.isfinite(values)]
    if len(known) > 2 and np.isin(known, (0, 1)).all():
        return True
    steps = np.diff(known)
    if len(known) < FEWEST_SAMPLES:
        return len(known) > 4 and len(np.unique(known)) <= 2
    is_jumbled = np.mean(steps < 0) > 0.2
    if not is_jumbled and np.mean(steps > 0) > 0.2:
        return False
    if is_jumbled and (len(known) > _MOST_UNSORTED_TIMES or known.min() < 0):
        return True
    # A time may be repeated on every row of its trial.
    return bool((steps < 0).any() or len(np.unique(known)) <= 2) and bool(find_levels(known))


def vector_kind(values: Doubles, name: str, options: EventOptions) -> Kind:
    """Of numbers with no clock beside them: times, or else a line."""
    if options.event_threshold is None and not is_line(values):
        return Kind(values, name)
    kind = line_kind(values, np.arange(len(values), dtype=np.float64), "", options)
    return replace(kind, samples=len(values))


def line_kind(
    values: Doubles, times: Doubles, clock: str, options: EventOptions, *, is_log: bool = False
) -> Kind:
    """In a log of changes, the first row is one too. Otherwise it only gives the first level."""
    if np.nanmin(values, initial=np.inf) == np.nanmax(values, initial=0) > 0:
        # People mark some rows and leave the others empty.
        values = np.nan_to_num(values)
    is_known = np.isfinite(values) & np.isfinite(times)
    is_falling = options.event_edge == "falling"
    sign, verb = (-1, "falls") if is_falling else (1, "rises")
    line, times = sign * values[is_known], times[is_known]
    if (np.diff(times) < 0).any():
        return Kind(times[:0], problem="has times that run backwards. Give one session, in order.")
    if not len(line) or line.min() == line.max():
        return Kind(times[:0], problem="never changes. Check --event.")
    if options.event_threshold is not None:
        threshold = above = sign * options.event_threshold
        if not line.min() < threshold <= line.max():
            span = f"{values[is_known].min():g} to {values[is_known].max():g}"
            return Kind(times[:0], problem=f"runs from {span}. Give an --event-threshold between.")
        below = threshold - 2 * _HYSTERESIS * (threshold - float(np.median(line[line < threshold])))
    elif (levels := find_levels(line)) is None:
        return Kind(times[:0], problem=f"is neither times nor a line with two levels. {_ASK}")
    else:
        threshold, margin = (levels.low + levels.high) / 2, _HYSTERESIS * levels.span
        below, above = threshold - margin, threshold + margin
        if _has_smaller_pulses(line, levels):
            return Kind(times[:0], problem=f"has pulses of several heights. {_ASK}")
    found = crossings(line, below, threshold, above)
    how = f", where it {verb} through {sign * threshold:.3g}"
    if unknown := len(values) - len(line):
        how += f"; {plural(unknown, 'row')} with no time or value left out"
    if line[0] >= above and is_log:
        found = np.r_[0, found]
    elif line[0] >= above and not is_falling:
        how += "; it begins high, which is no onset (if it rests high, give --event-edge falling)"
    problem = "" if len(found) else f"never {verb}. Check --event and --event-edge."
    return Kind(times[found], clock, how, problem=problem, has_edges=True, has_levels=True)


def _has_smaller_pulses(line: Doubles, levels: Levels) -> bool:
    """Whether a threshold nearer to its rest would find more. Crosstalk is smaller than that."""
    height = (levels.high - line if levels.rests_high else line - levels.low) / levels.span
    full = len(crossings(height, 0.5 - _HYSTERESIS, 0.5, 0.5 + _HYSTERESIS))
    # One or two glitches may dwarf the real pulses.
    least = max(0.25 if full > 2 else 0.02, 10 * levels.noise / levels.span)
    return least < 0.5 + _HYSTERESIS and len(crossings(height, least / 2, least, least)) > full
