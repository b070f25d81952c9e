"""What each column of a table of events is for: times, labels, or starts and stops."""

import re

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.clock import is_bare_time_name, is_time_name, name_words
from molrec_dist.io.events.kinds import Doubles, is_counted
from molrec_dist.io.events.lines import is_line
from molrec_dist.io.events.options import EventOptions
from molrec_dist.io.tables import Table, list_columns

START = re.compile(r"onset|start", re.IGNORECASE)
NO_START = {"offset", "end", "stop", "duration", "dur"}
STATES = {"state", "status", "level", "edge", "ttl"}
_ENDS = {"off", "offset", "stop", "end", "fall", "falling"}
_BEGINS = {"on", "onset", "start", "begin", "point", "rise", "rising"}
OFF, _ON = _ENDS | {"0", "low"}, _BEGINS | {"1", "high"}
_CHANNELS = {"channel", "pin", "line", "port", "input", "signal", "gpio"}
# From the most telling to the least.
_LABELS = ("event", "behaviou?r|label|type|stim|cue|condition|code", "(?<!file)name")


def number_columns(table: Table) -> dict[int, Doubles]:
    """With columns of true and false, and without an index that has no name."""
    names = table.names
    found = {
        c: table.values[:, c]
        for c in range(len(names))
        if c not in table.texts and (names[c] or not any(names))
    }
    for c, text in table.texts.items():
        words = text.fillna("false").astype(str).str.strip().str.lower()
        if words.isin(("true", "false")).all():
            found[c] = (words == "true").to_numpy(np.float64)
    return dict(sorted(found.items()))


def label_columns(table: Table, has_clock: bool) -> dict[int, np.ndarray]:
    """Text, and whole numbers under a name such as `code` if there is a column of times too."""
    labels = {
        c: text.fillna("").astype(str).str.strip().to_numpy() for c, text in table.texts.items()
    }
    if not (has_clock or any(map(_is_timed, table.names))):
        return labels
    for c, name in enumerate(table.names):
        values, words = table.values[:, c], set(name_words(name))
        is_named = label_rank(name)[0] < len(_LABELS) or STATES & words or is_channel(name)
        is_other = _is_timed(name) or NO_START & words or is_counted(name)
        if is_named and not is_other and (values == values.round()).all():
            codes, which = np.unique(values, return_inverse=True)
            labels[c] = np.array([f"{code:.0f}" for code in codes], object)[which]
    return labels


def _is_timed(name: str) -> bool:
    return is_time_name(name) or START.search(name) is not None


def label_rank(name: str) -> tuple[int, bool]:
    """The lowest names the kinds: of BORIS's columns, `Behavior` and not `Behavior type`."""
    found = (at for at, words in enumerate(_LABELS) if re.search(words, name, re.IGNORECASE))
    return next(found, len(_LABELS)), not is_behaviour(name)


def is_behaviour(name: str) -> bool:
    return name_words(name) in (["behavior"], ["behaviour"])


def is_channel(name: str) -> bool:
    """As `Channel Name`, under which lines are named, but not `Channel 1`, which is one."""
    words = set(name_words(name))
    return bool(words & _CHANNELS) and words <= _CHANNELS | {"name", "id", "number", "no"}


def is_state(name: str, labels: np.ndarray, *, of_channels: bool) -> bool:
    """Whether it says which rows begin an event and which end one."""
    found, words = {each.casefold() for each in set(labels)}, set(name_words(name))
    if "type" in words and found <= {"start", "stop", "point", ""}:
        return bool(found & _ON)
    if words <= {"event", "type", "action", "phase"} and words - {"event"} and found & _ENDS:
        return bool(found & _BEGINS) and found <= _BEGINS | _ENDS | {""}
    # Among words, a stray one changes nothing; among codes, it shows that they mean something else.
    is_plain = found <= _ON | OFF or bool(found & OFF - {"0"})
    is_named = STATES & words or (of_channels and "value" in words and found <= _ON | OFF)
    return bool(is_named and found & _ON and is_plain)


def named_column(table: Table, numbers: dict[int, Doubles], wanted: str) -> int:
    names = table.names
    found = [c for c in range(len(names)) if names[c].casefold() == wanted.casefold()]
    found = found or [c for c in range(len(names)) if str(c + 1) == wanted]
    if len(found) != 1 or found[0] in table.texts:
        raise InputError(
            f"{table.label} has no one column of numbers {wanted!r}. Give --event-column a name or "
            f"number from: {list_columns(names)}."
        )
    numbers.setdefault(found[0], table.values[:, found[0]])
    return found[0]


def main_time(
    table: Table, numbers: dict[int, Doubles], options: EventOptions, has_labels: bool
) -> int | None:
    """The column that says when each row happened. None if several could, or none."""
    names = table.names
    counted = {c: values for c, values in numbers.items() if is_counted(names[c])}
    timed = {
        c: values
        for c, values in numbers.items()
        if c not in counted and (is_bare_time_name(names[c]) or not is_line(values))
    }
    framed = {c: v for c, v in counted.items() if "frame" in names[c].casefold()}
    is_framed = framed and not any(_is_timed(names[c]) or _rises(v) for c, v in timed.items())
    if counted and (options.event_unit == "frames" or not timed or is_framed):
        # A mere `index` beside the frame numbers counts rows.
        timed = (
            framed or {c: v for c, v in counted.items() if not _counts_up(v)} or timed or counted
        )
    likely = [
        c
        for c, times in timed.items()
        if not NO_START & set(name_words(names[c])) and not _counts_up(times)
    ]
    # Beside a line, a column such as `trial` is no clock.
    likely = likely or [c for c in timed if c in counted or len(timed) == len(numbers)]
    bare = [c for c in timed if is_bare_time_name(names[c])]
    starts = [c for c in likely if START.search(names[c])]
    choices = [[c for c in bare if c in starts], bare, likely]
    # With no labels, `reward_time` beside `tone` is one kind of event among others.
    choices += [starts, [c for c in likely if is_time_name(names[c])]] * has_labels
    return next((found[0] for found in choices if len(found) == 1), None)


def _counts_up(values: Doubles) -> bool:
    return bool((np.diff(values) == 1).all())


def _rises(values: Doubles) -> bool:
    return not (np.diff(values) < 0).any() and not _counts_up(values) and values[0] != values[-1]
