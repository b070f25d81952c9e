"""The kinds of event in a table: one a row with a column of labels, or one a column."""

import re
import unicodedata

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.clock import (
    is_bare_time_name,
    is_index_name,
    is_time_name,
    name_words,
    seconds_a_unit,
)
from molrec_dist.io.tables import Table

Doubles = NDArray[np.float64]
Kinds = dict[str, Doubles]

_START = re.compile(r"onset|start", re.IGNORECASE)
_NO_START = {"offset", "end", "stop", "duration", "dur"}
_COUNTED = {"frame", "frames", "sample", "samples", "index", "idx"}
# From the most telling to the least.
_LABELS = ("event", "behaviou?r|label|type|stim|cue|condition|code", "(?<!file)name")
_STATES = {"state", "status", "level", "edge", "ttl"}
_ON, _OFF = {"1", "on", "start", "point", "high", "rising"}, {"0", "off", "stop", "low", "falling"}
_FEWEST_SAMPLES_OF_A_LINE = 50


def kinds_in_table(table: Table, event: str | None) -> tuple[Kinds, str]:
    """The kinds to choose from, and the column that times them if they share one.

    Where `event` is found in any column, it is among them.
    """
    names = table.names
    if not table.headers and len(table.values) == 1:
        return {"": table.values[0]}, ""
    seconds = _columns_of_seconds(table)
    columns = {names[c] or str(c): times[~np.isnan(times)] for c, times in seconds.items()}
    labels = _columns_of_labels(table)
    wanted = event and event.casefold()
    holding = [c for c, found in labels.items() if wanted in {each.casefold() for each in found}]
    time = _main_time(
        table, {c: each for c, each in seconds.items() if c not in labels}, bool(labels)
    )
    if time is None:
        return columns, ""
    if lines := _rising_edges(table, seconds, time):
        return lines, names[time]
    if not holding and wanted in {name.casefold() for name in columns}:
        return columns, ""
    states = [c for c, found in labels.items() if _is_state(names[c], found) and c not in holding]
    is_kept = np.ones(len(table.values), bool)
    for state in states:
        is_kept &= [each.casefold() not in _OFF for each in labels.pop(state)]
    varying = [c for c, found in labels.items() if len(set(found)) > 1]
    if not labels:
        return {names[time]: seconds[time][is_kept]}, ""
    column = min(holding or varying or labels, key=lambda c: _label_rank(names[c]))
    found, times = labels[column][is_kept], seconds[time][is_kept]
    _refuse_near_twins(table.label, found)
    return {label: times[found == label] for label in dict.fromkeys(found)}, names[time]


def _columns_of_seconds(table: Table) -> dict[int, Doubles]:
    names = table.names
    numeric = [
        c for c in range(len(names)) if c not in table.texts and (names[c] or not any(names))
    ]
    counted = [
        c for c in numeric if is_index_name(names[c]) or _COUNTED & set(name_words(names[c]))
    ]
    seconds = {
        c: table.values[:, c] * (seconds_a_unit(names[c]) or 1.0)
        for c in numeric
        if c not in counted or seconds_a_unit(names[c])
    }
    if not seconds:
        why = f" `{names[counted[-1]]}` counts frames or rows." if counted else ""
        raise InputError(
            f"{table.label} has no column of times.{why} Give seconds, in a column named `time`."
        )
    return seconds


def _columns_of_labels(table: Table) -> dict[int, np.ndarray]:
    """Text, and whole numbers under a name such as `code` if there is a column of times too."""
    labels = {
        c: text.fillna("").astype(str).str.strip().to_numpy() for c, text in table.texts.items()
    }
    if not any(is_time_name(name) or _START.search(name) for name in table.names):
        return labels
    for c, name in enumerate(table.names):
        values = table.values[:, c]
        is_named = _label_rank(name) < len(_LABELS) or _STATES & set(name_words(name))
        is_timed = is_time_name(name) or _START.search(name) or _NO_START & set(name_words(name))
        if is_named and not is_timed and (values == values.round()).all():
            labels[c] = np.array([f"{code:.0f}" for code in values])
    return labels


def _label_rank(name: str) -> int:
    found = (at for at, words in enumerate(_LABELS) if re.search(words, name, re.IGNORECASE))
    return next(found, len(_LABELS))


def _main_time(table: Table, seconds: dict[int, Doubles], has_labels: bool) -> int | None:
    """The column that says when each row happened. None if several could."""
    names = table.names
    likely = [
        c
        for c, times in seconds.items()
        if not _NO_START & set(name_words(names[c])) and not (np.diff(times) == 1).all()
    ] or list(seconds)
    bare = [c for c in seconds if is_bare_time_name(names[c])]
    starts = [c for c in likely if _START.search(names[c])]
    choices = [[c for c in bare if c in starts], bare, likely]
    # With no labels, `reward_time` beside `tone` is one kind of event among others.
    choices += [starts, [c for c in likely if is_time_name(names[c])]] * has_labels
    return next((found[0] for found in choices if len(found) == 1), None)


def _rising_edges(table: Table, seconds: dict[int, Doubles], time: int) -> Kinds:
    """Of digital lines, where the table samples them on a steady clock."""
    steps = np.diff(seconds[time])
    if len(steps) < _FEWEST_SAMPLES_OF_A_LINE or not steps.max() < min(1.5 * steps.min(), 1):
        return {}
    lines = {c: table.values[:, c] for c in seconds if c != time}
    return {
        table.names[c] or str(c): seconds[time][np.diff(line, prepend=0) > 0]
        for c, line in lines.items()
        if np.isin(line, (0, 1)).all()
    }


def _is_state(name: str, labels: np.ndarray) -> bool:
    """Whether it says which rows begin an event and which end one."""
    found = {each.casefold() for each in labels}
    # Among words, a stray one changes nothing; among codes, it shows that they mean something else.
    is_plain = found <= _ON | _OFF or bool(found & _OFF - {"0"})
    return bool(_STATES & set(name_words(name)) and found & _ON and is_plain)


def _refuse_near_twins(label: str, labels: np.ndarray) -> None:
    """`Plus` among `plus` is most likely a slip, and would silently lose a trial."""
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(labels):
        twin = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().strip("."), name)
        if twin != name:
            raise InputError(
                f"{label} has events {twin!r} and {name!r}. Spell them alike if they are the same, "
                "or more differently if not."
            )
