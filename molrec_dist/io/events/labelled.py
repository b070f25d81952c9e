"""Every event in a file, each with its label."""

import os
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from molrec_dist.errors import InputError
from molrec_dist.io import containers, nwb
from molrec_dist.io.clock import is_time_name, name_words
from molrec_dist.io.events import columns, reading
from molrec_dist.io.events.kinds import Doubles, Kind, Kinds, is_counted, to_seconds
from molrec_dist.io.events.options import EventOptions
from molrec_dist.io.events.tables import kinds_in_table
from molrec_dist.io.formats import Format, detect_format
from molrec_dist.io.series import ReadOptions
from molrec_dist.io.tables import Table, list_columns
from molrec_dist.jobs import urls
from molrec_dist.wording import plural

_LABEL = re.compile(
    r"labels?|conditions?|stim(ulus|uli)?|types?|codes?|cues?|directions?|ori(entations?)?|angles?"
    r"|contrasts?|freq(uency)?|ids?"
)
_KINDS_SHOWN = 20


class Events(NamedTuple):
    # In seconds, in order.
    onsets: Doubles
    labels: NDArray[Any]
    notes: list[str]


def as_labels(values: ArrayLike) -> NDArray[Any]:
    """Text, with 45.0 as "45" and nothing for a missing value."""

    def spelt(value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, bytes):
            return value.decode(errors="replace").strip()
        if isinstance(value, float):
            # Seven digits, so that single precision spells 22.1 as it was typed.
            return str(int(value)) if value.is_integer() else f"{value:.7g}"
        return str(value).strip()

    return np.array([spelt(each) for each in np.ravel(np.array(values, object)).tolist()], object)


def read_labelled_events(
    source: str | os.PathLike[str],
    options: EventOptions,
    *,
    labels: str | None = None,
    text: ReadOptions | None = None,
) -> Events:
    """`labels` names their column or array. `options.event` lists the kinds to keep, by commas."""
    url = urls.normalise(source)
    form, wanted = detect_format(url), options.event
    options, notes = options.model_copy(update={"event": None}), list[str]()
    if form in ("text", "spreadsheet"):
        table = reading.read_event_table(url, form, options, text or ReadOptions())
        notes += table.notes
        kinds = kinds_in_table(_with_text_labels(table, options, labels, notes), options)
    elif form == "hdf5" and nwb.is_nwb(url):
        kinds = _of_trials(url, options, labels, notes)
    else:
        kinds = _of_arrays(url, form, options, labels, wanted, notes)
    found = {}
    for name, kind in _chosen(url, kinds, wanted, notes).items():
        reading.require_usable(f"{url}, {name}", kind, options)
        seconds, unit = to_seconds(url, kind, options, None, None)
        found[name or "event"] = np.unique(seconds[np.isfinite(seconds)])
        if lost := len(seconds) - len(found[name or "event"]):
            notes.append(
                f"Left out {plural(lost, 'event')} of `{name}`, as repeated or with no time."
            )
    onsets = np.concatenate(list(found.values()))
    if not len(onsets):
        raise InputError(f"There is no onset in {url}. Check --event, and the times.")
    counts = [f"{name} ({len(times):,})" for name, times in found.items() if len(times)]
    listed = ", ".join(counts[:_KINDS_SHOWN]) + " and more" * (len(counts) > _KINDS_SHOWN)
    span = f"from {onsets.min():.10g} to {onsets.max():.10g} s"
    read = f"Read {plural(len(onsets), 'event')} from {url}{unit}, {span}: {listed}."
    names = np.repeat(np.array(list(found), object), [len(times) for times in found.values()])
    order = np.argsort(onsets, kind="stable")
    return Events(onsets[order], names[order], [read, *notes])


def _chosen(url: str, kinds: Kinds, wanted: str | None, notes: list[str]) -> Kinds:
    if wanted is not None:
        asked = [wanted] if wanted in kinds else [each.strip() for each in wanted.split(",")]
        names = [reading.choose_kind(url, kinds, each) for each in asked]
        return {name: kinds[name] for name in names}
    usable = {name: kind for name, kind in kinds.items() if not kind.problem}
    if "" in usable and len(usable) > 1 and len(unlabelled := usable.pop("").onsets):
        notes.append(f"Warning: left out {plural(len(unlabelled), 'event')} with no label.")
    return usable or kinds


def _is_label_name(name: str) -> bool:
    words = name_words(name.rpartition("/")[2])
    is_other = _is_onset_name(name) or columns.NO_START & set(words) or is_counted(name)
    is_number = words in (["id"], ["trial", "id"])
    return any(map(_LABEL.fullmatch, words)) and not (is_other or is_number)


def _is_onset_name(name: str) -> bool:
    last = name.rpartition("/")[2]
    is_timed = is_time_name(last) or "times" in name_words(last) or columns.START.search(last)
    return bool(is_timed) and not columns.NO_START & set(name_words(last))


def _only(url: str, found: list[str], what: str, flag: str) -> str | None:
    if len(found) > 1:
        raise InputError(f"{url} has several {what}. Choose with {flag}: {', '.join(found)}.")
    return found[0] if found else None


def _with_text_labels(
    table: Table, options: EventOptions, labels: str | None, notes: list[str]
) -> Table:
    """With the column of labels as text, under the name that tells the reader to prefer it."""
    names = table.names
    if labels is None:
        likely = [
            name
            for at, name in enumerate(names)
            if _is_label_name(name)
            and at not in table.texts
            and pd.Series(table.values[:, at]).nunique() > 1
        ]
        if any(text.nunique() > 1 for text in table.texts.values()):
            notes += [f"`{name}` is not used. --labels can name it." for name in likely]
            return table
        if (labels := _only(table.label, likely, "columns of labels", "--labels")) is None:
            return table
        notes.append(f"The labels are those of `{labels}`.")
    found = [at for at, name in enumerate(names) if name.casefold() == labels.casefold()]
    found = found or [at for at in range(len(names)) if str(at + 1) == labels]
    if len(found) != 1:
        raise InputError(
            f"{table.label} has no one column {labels!r}. Give --labels a name or number from: "
            f"{list_columns(names)}."
        )
    (column,), values = found, table.values.copy()
    spelt = as_labels(table.texts[column] if column in table.texts else values[:, column])
    values[:, column] = np.nan
    renamed = [
        "event" if at == column else "" if _is_rival(table, at, options) else name
        for at, name in enumerate(names)
    ]
    texts = {at: text for at, text in table.texts.items() if renamed[at]}
    headers = [renamed, *table.headers[1:]]
    if not table.headers and len(names) == 2:
        headers = [["event" if at == column else "time" for at in range(2)]]
    return replace(table, headers=headers, values=values, texts=texts | {column: pd.Series(spelt)})


def _is_rival(table: Table, column: int, options: EventOptions) -> bool:
    """Whether the reader could take it for the labels. One that marks starts and stops is kept."""
    name = table.names[column]
    if column in table.texts:
        return not columns.is_state(name, as_labels(table.texts[column]), of_channels=False)
    is_times = _is_onset_name(name) or is_counted(name) or name == options.event_column
    return not is_times and (_is_label_name(name) or "event" in name_words(name))


def _grouped(url: str, onsets: Doubles, clock: str, labels: ArrayLike) -> Kinds:
    spelt = as_labels(labels)
    if len(spelt) != len(onsets):
        raise InputError(
            f"{url} has {len(spelt):,} labels for the {len(onsets):,} times of `{clock}`. Choose "
            "with --labels and --event-column."
        )
    return {name: Kind(onsets[spelt == name], clock) for name in pd.unique(spelt)}


def _of_trials(url: str, options: EventOptions, labels: str | None, notes: list[str]) -> Kinds:
    times, clock = nwb.trial_times(url), options.event_column or "start_time"
    if clock not in times:
        raise InputError(
            f"{url} has no such times. Give --event-column one of: {', '.join(times)}."
        )
    with containers.open_hdf5(url) as file:
        trials = file["intervals/trials"]
        names = [n for n in trials if getattr(trials[n], "shape", None) == trials["id"].shape]
        likely = list(filter(_is_label_name, names))
        labels = labels or _only(url, likely, "columns of labels", "--labels")
        if labels is None:
            return {clock: Kind(times[clock])}
        if labels not in names:
            raise InputError(f"{url} has no such labels. Give --labels one of: {', '.join(names)}.")
        notes.append(f"The times are the trials' `{clock}`, and the labels their `{labels}`.")
        return _grouped(url, times[clock], "", trials[labels][...])


def _of_arrays(
    url: str,
    form: Format,
    options: EventOptions,
    labels: str | None,
    wanted: str | None,
    notes: list[str],
) -> Kinds:
    """A vector of times beside one of labels; or else a vector of times for each kind."""
    if form == "folder":
        raise InputError(f"{url} is a folder. Give a table of events.")
    with containers.open_arrays(url, form) as arrays:
        texts = containers.text_vectors(url, form)
        sizes = {name: len(each) for name, each in texts.items()} | {
            name: max(each.shape)
            for name, each in arrays.items()
            if each.shape and np.prod(each.shape) == max(each.shape)
        }
        for flag, name in (("--labels", labels), ("--event-column", options.event_column)):
            if name is not None and name not in sizes:
                raise InputError(f"{url} has no vector {name!r}. Give {flag}: {', '.join(sizes)}.")
        clocks = [name for name in sizes if name in arrays and _is_onset_name(name)]
        clocks = [options.event_column] if options.event_column else clocks
        likely = [
            name
            for name in sizes
            if (_is_label_name(name) or name in texts) and sizes[name] in map(sizes.get, clocks)
        ]
        if (labels := labels or _only(url, likely, "vectors of labels", "--labels")) is None:
            if wanted is None and len(arrays) > 1 and clocks:
                arrays = {name: arrays[name] for name in clocks}
            elif wanted is None and len(arrays) > 1:
                raise InputError(
                    f"{url} does not say which of its arrays are events. List them with --event, "
                    f"from: {', '.join(arrays)}."
                )
            return reading.kinds_in_arrays(url, arrays, options)
        fitting = [name for name in clocks if sizes[name] == sizes[labels]] or clocks
        if (clock := _only(url, fitting, "vectors of times", "--event-column")) not in arrays:
            raise InputError(f"{url} has no vector named as times. Name it with --event-column.")
        notes.append(f"The times are `{clock}`, and the labels `{labels}`.")
        onsets = containers.read_region(arrays[clock]).astype(np.float64).ravel()
        spelt = texts[labels] if labels in texts else containers.read_region(arrays[labels])
        return _grouped(url, onsets, clock, spelt)
