"""The kinds of event in a table: listed, logged as lines change, or sampled on a clock."""

import functools
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io.clock import is_bare_time_name, is_time_name, name_words, seconds_a_unit
from molrec_dist.io.events import columns, lines, spacing
from molrec_dist.io.events.kinds import Doubles, Kind, Kinds, is_counted, unit_in_seconds
from molrec_dist.io.events.options import EventOptions
from molrec_dist.io.tables import Table

_VALUES = {"value", "values", "val", "voltage", "volts", "reading"} | columns.STATES
_PLACES = {"state", "zone", "behavior", "behaviour", "syllable", "region"}
_LINES = {"ttl", "trigger", "input", "voltage", "volts", "sync"}
_MOST_TRIALS = 1000
# A share of the rows. Two conditions in random order rise on a quarter of them.
_MOST_RISES = 0.125


def kinds_in_table(table: Table, options: EventOptions) -> Kinds:
    """The kinds to choose from. Where `options.event` is found in any column, it is among them."""
    if not table.headers and len(table.values) == 1 and not options.event_column:
        return {"": lines.vector_kind(table.values[0], "", options)}
    if not len(table.values):
        raise InputError(f"{table.label} has no rows. Give one for each event.")
    numbers = columns.number_columns(table)
    has_clock = bool(options.event_column) or any("frame" in name_words(n) for n in table.names)
    labels = columns.label_columns(table, has_clock and len(table.names) > 1)
    time: int | None
    if options.event_column:
        time = columns.named_column(table, numbers, options.event_column)
        labels.pop(time, None)
    else:
        free = {c: values for c, values in numbers.items() if c not in labels}
        time = columns.main_time(table, free, options, bool(labels))
    for c, text in table.texts.items():
        if is_bare_time_name(table.names[c]) and all(map(lines.is_line, numbers.values())):
            raise InputError(
                f"{table.label}: `{table.names[c]}` holds text, such as {str(text.iloc[0])!r}. "
                "Give plain numbers, with their unit in the column's name."
            )
    if not numbers:
        raise InputError(
            f"{table.label} has no column of times. Give seconds, in a column named `time`."
        )
    if time is None or len(numbers) + len(labels) == 1:
        return _kinds_by_column(table, numbers, options)
    return _Rows(table, options, numbers, labels, time).kinds()


def _clock_name(table: Table, column: int) -> str:
    """With its unit, where that is in a row of its own."""
    name = table.names[column]
    units = [row[column] for row in table.headers[1:] if seconds_a_unit(row[column])]
    return f"{name} {units[0]}" if units and not seconds_a_unit(name) else name


def _kinds_by_column(table: Table, numbers: dict[int, Doubles], options: EventOptions) -> Kinds:
    counted = [c for c in numbers if is_counted(table.names[c])]
    kept = [c for c in numbers if c not in counted or options.event_unit] or counted
    kinds = {}
    for c in kept:
        kind = lines.vector_kind(numbers[c], _clock_name(table, c), options)
        name = table.names[c] or (str(c) if len(kept) > 1 else "")
        kinds[name] = replace(kind, onsets=kind.onsets[~np.isnan(kind.onsets)])
    return kinds


@dataclass
class _Rows:
    """A table of which one column, `time`, says when each row happened."""

    table: Table
    options: EventOptions
    numbers: dict[int, Doubles]
    labels: dict[int, np.ndarray]
    time: int

    def __post_init__(self) -> None:
        self.names, self.times = self.table.names, self.numbers[self.time]
        self.clock = _clock_name(self.table, self.time)
        self.wanted = (self.options.event or "").casefold()
        self.others = {
            c: values
            for c, values in self.numbers.items()
            if c != self.time and not is_counted(self.names[c])
        }
        self.holding = [
            c
            for c, found in self.labels.items()
            if self.wanted and self.wanted in {each.casefold() for each in set(found)}
        ]
        self.asked = [
            c for c in self.numbers if self.wanted and self._name(c).casefold() == self.wanted
        ]
        # A column named `onset` lists events, however they are spaced.
        self.lists_onsets = columns.START.search(self.clock) is not None

    def kinds(self) -> Kinds:
        if self.asked == [self.time] and not self.holding:
            return {self._name(self.time): Kind(self.times, self.clock)}
        if kinds := self._sampled() or self._switched():
            return kinds
        if self.asked and not self.holding:
            return self._asked_column(self.asked[0])
        return self._listed()

    def _name(self, column: int) -> str:
        return self.names[column] or str(column)

    def _is_sampled(self, times: Doubles, slowest: float = spacing.SLOWEST_SAMPLES) -> bool:
        if self.lists_onsets:
            return False
        is_frames = self.options.event_unit == "frames" or is_counted(self.clock)
        longest = 1 if is_frames else slowest / unit_in_seconds(self.clock, self.options)
        if spacing.is_dense(times, longest):
            return True
        # Slower rows may be trials, or samples in milliseconds that are not named as such.
        words = {c: set(name_words(name)) for c, name in enumerate(self.names)}
        is_named = any(words[c] & _LINES for c in self.others if c not in self.labels) or any(
            words[c] & _PLACES and spacing.mostly_repeats(each) for c, each in self.labels.items()
        )
        has_no_unit = not (self.options.event_unit or seconds_a_unit(self.clock))
        is_long = has_no_unit and len(times) > _MOST_TRIALS and times[1] - times[0] >= 10
        return (is_named or is_long) and spacing.is_steady(times)

    def _sampled(self) -> Kinds:
        """A row for each sample: of lines, and of states such as the animal's place."""
        if not self._is_sampled(self.times):
            return {}
        found = {
            self._name(c): lines.line_kind(values, self.times, self.clock, self.options)
            for c, values in self.others.items()
            if not self.asked or self.holding or c in self.asked
        }
        usable = {name for name, kind in found.items() if not kind.problem}
        if self.asked and not self.holding:
            return found
        is_quick = self._is_sampled(self.times, spacing.SLOWEST_FRAMES)
        has_pulses = any(len(found[name].onsets) < _MOST_RISES * len(self.times) for name in usable)
        if not (is_quick or has_pulses or self._switches or self.options.event_threshold):
            # Stimuli may come each second, beside their orientation or pitch.
            found, usable = {}, set()
        states = [
            c
            for c, each in self.labels.items()
            if len(set(each)) > 1 and (self.holding or self._name(c) not in usable)
        ]
        if not states:
            return {} if self.holding else found
        column = min(
            [c for c in states if c in self.holding] or states,
            key=lambda c: columns.label_rank(self.names[c]),
        )
        codes, names = pd.factorize(self.labels[column])
        changes = np.flatnonzero(np.diff(codes)) + 1
        is_place = _PLACES & set(name_words(self.names[column]))
        if columns.is_channel(self.names[column]) and self._value_column(column) is not None:
            return {}
        if not (is_place or (is_quick and spacing.mostly_repeats(codes))):
            return {} if self.holding or not usable else found
        is_falling = self.options.event_edge == "falling"
        how = f", where that state {'ends' if is_falling else 'is entered'}"
        of_change = codes[changes - is_falling]
        return found | {
            name: Kind(self.times[changes[of_change == code]], self.clock, how, has_edges=True)
            for code, name in enumerate(names)
            if name
        }

    @functools.cached_property
    def _switches(self) -> dict[int, np.ndarray]:
        """The columns that are either off, near 0, or on; and where they are on."""
        found = {}
        for c, values in self.others.items():
            is_timing = columns.NO_START & set(name_words(self.names[c]))
            if not is_timing and (is_on := spacing.where_on(values)) is not None:
                found[c] = is_on
        return found

    @property
    def _is_log(self) -> bool:
        is_on = np.column_stack(list(self._switches.values()))
        # Rows may repeat in a log that opens at time 0, and closes, with every line off.
        is_closed = self.times[0] == 0 and not is_on[[0, -1]].any()
        # With no other line or remark to explain a repeat, it is more likely each trial's outcome.
        may_repeat = bool(is_on.shape[1] > 1 or self.table.texts or self.asked)
        return spacing.changes_each_row(is_on) or (is_closed and may_repeat)

    def _switched(self) -> Kinds:
        """A column for each line, and a row whenever one changes or one has an event."""
        is_labelled = any(
            len(set(found)) > 1 and np.mean(found == "") < 0.5
            for c, found in self.labels.items()
            if c not in self.others
        )
        if self.holding or self.lists_onsets or not self._switches or is_labelled:
            return {}
        is_on = np.column_stack(list(self._switches.values()))
        if is_on.shape[1] > 1 and (is_on.sum(axis=1) == 1).all():
            return {self._name(c): self._marked(c) for c in self._switches}
        if not self._is_log or (self.asked and self.asked[0] not in self._switches):
            return {}
        return {self._name(c): self._logged(self.numbers[c], self.times) for c in self._switches}

    def _marked(self, column: int) -> Kind:
        return Kind(self.times[self._switches[column]], self.clock, ", on each row that it marks")

    def _logged(self, values: Doubles, times: Doubles, *, is_first_level: bool = False) -> Kind:
        """A log opens with each line's level, at time 0 if it says so at all."""
        is_log = bool(times[0] > 0) and not is_first_level
        return lines.line_kind(values, times, self.clock, self.options, is_log=is_log)

    def _asked_column(self, column: int) -> Kinds:
        values, name = self.numbers[column], self._name(column)
        is_trials = self.lists_onsets or np.nanmin(np.abs(np.diff(self.times)), initial=np.inf) > (
            spacing.SLOWEST_SAMPLES / unit_in_seconds(self.clock, self.options)
        )
        is_flag = column in self._switches and np.isin(values[~np.isnan(values)], (0, 1)).all()
        if is_flag and is_trials and (self.lists_onsets or not self._is_log):
            return {name: self._marked(column)}
        is_line = lines.is_line(values) or self.options.event_threshold is not None
        if is_line or (column in self._switches and not is_time_name(name)):
            return {name: self._logged(values, self.times)}
        return {name: Kind(values[~np.isnan(values)], _clock_name(self.table, column))}

    def _names_lines(self, label: int) -> bool:
        """A `port` may as well be where an animal pokes, and its value the reward."""
        return columns.is_channel(self.names[label]) and "port" not in name_words(self.names[label])

    def _value_column(self, label: int) -> int | None:
        def is_value(name: str) -> bool:
            return bool(_VALUES & set(name_words(name))) or name.endswith("State")

        return next((c for c in self.others if c != label and is_value(self.names[c])), None)

    def _listed(self) -> Kinds:
        """A row for each event, or for each start and stop, or for each change of a channel."""
        labels, is_falling = dict(self.labels), self.options.event_edge == "falling"
        of_channels = any(self._names_lines(c) for c in labels)
        states = [
            c
            for c in labels
            if columns.is_state(self.names[c], labels[c], of_channels=of_channels)
            and c not in self.holding
        ]
        is_end = np.zeros(len(self.times), bool)
        for state in states:
            is_end |= [each.casefold() in columns.OFF for each in labels.pop(state)]
        is_kept = is_end if is_falling and states else ~is_end
        how = f", from the rows that {'end' if is_falling else 'begin'} one" if states else ""
        if not labels:
            flags = ", ".join(map(self._name, self._switches))
            how = how or f", one on every row (--event can name a column: {flags})" * bool(flags)
            kind = Kind(self.times[is_kept], self.clock, how, has_edges=bool(states))
            return {self._name(self.time): kind}
        likely = [
            c
            for c, found in labels.items()
            if len(set(found)) > 1 or columns.is_behaviour(self.names[c])
        ]
        column = min(
            self.holding or likely or labels, key=lambda c: columns.label_rank(self.names[c])
        )
        groups = _rows_by_label(labels[column])
        _refuse_near_twins(self.table.label, [n for n, at in groups.items() if is_kept[at].any()])
        subject = next((c for c in labels if self.names[c].casefold() == "subject"), column)
        if subject != column and len(subjects := sorted(set(labels[subject]))) > 1:
            both = _rows_by_label(labels[subject] + "/" + labels[column])
            if self.wanted in {name.casefold() for name in both}:
                groups = both
            else:
                how += f", of all {len(subjects)} subjects (--event SUBJECT/NAME takes one)"
        is_first_level = len(groups) > 1 and len({self.times[at[0]] for at in groups.values()}) == 1
        return {
            name: self._channel(column, at, is_first_level)
            or Kind(self.times[at[is_kept[at]]], self.clock, how, has_edges=bool(states))
            for name, at in groups.items()
        }

    def _channel(self, column: int, rows: np.ndarray, is_first_level: bool) -> Kind | None:
        """None where the value only describes each event, as a reward's size does."""
        value = self._value_column(column)
        is_surely_line = value is not None and self._names_lines(column)
        if value is None and (self._names_lines(column) or not self.table.headers):
            value = next((c for c in self._switches if c != column), None)
        if value is None or self.lists_onsets:
            return None
        values, times = self.numbers[value][rows], self.times[rows]
        if len(rows) > 2 and values[0] != 0 and (values == values[0]).all():
            return None
        is_sampled = self._is_sampled(times)
        if not is_surely_line and self.options.event_threshold is None:
            is_on = spacing.where_on(values)
            if is_on is None or not (is_sampled or spacing.changes_each_row(is_on)):
                return None
        return self._logged(values, times, is_first_level=is_first_level or is_sampled)


def _rows_by_label(labels: np.ndarray) -> dict[str, np.ndarray]:
    codes, names = pd.factorize(labels)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(names, rows, strict=True))


def _refuse_near_twins(label: str, names: list[str]) -> None:
    """`Plus` among `plus` is most likely a slip, and would silently lose a trial."""
    spellings: dict[str, str] = {}
    for name in names:
        twin = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().strip("."), name)
        if twin != name:
            raise InputError(
                f"{label} has events {twin!r} and {name!r}. Spell them alike if they are the same, "
                "or more differently if not."
            )
