"""The times of stimuli and other events, and the frames of trials around them."""

import os
import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from molrec_dist.errors import InputError
from molrec_dist.io import containers, nwb
from molrec_dist.io.clock import is_index_name, is_time_name, seconds_a_unit
from molrec_dist.io.formats import detect_format
from molrec_dist.io.series import ReadOptions, pick_sheet
from molrec_dist.io.tables import Table, read_table
from molrec_dist.jobs import urls

Doubles = NDArray[np.float64]

_MOST_TRIAL_FRAMES = 10_000_000
_START = re.compile(r"onset|start", re.IGNORECASE)
_LABEL = re.compile(r"event|name|label|type|stim|cue|condition|code", re.IGNORECASE)


def read_event_times(
    source: Any, event: str | None = None, options: ReadOptions | None = None
) -> tuple[Doubles, str]:
    """The seconds of one kind of event, in the file's order, and a sentence about them.

    `source` is an array of seconds, or a table, NWB file or file of arrays. `event` names a label
    in a table's text column, a column, or an array.
    """
    if not isinstance(source, str | os.PathLike):
        label, times = "the array of events", np.asarray(source, dtype=np.float64).ravel()
    else:
        label = urls.normalise(source)
        kinds = _read_kinds(label, options or ReadOptions())
        # Spreadsheets change the case of what people type.
        named = [name for name in kinds if event in (None, name)]
        named = named or [name for name in kinds if name.casefold() == str(event).casefold()]
        if len(named) != 1:
            choices = ", ".join(f"{name} ({len(kinds[name]):,})" for name in list(kinds)[:30])
            problem = "has several kinds of event" if event is None else f"has no event {event!r}"
            raise InputError(f"{label} {problem}. Choose with --event: {choices}.")
        times, label = kinds[named[0]], f"{label}, {named[0]}".removesuffix(", ")
    known = times[np.isfinite(times)]
    if not len(known):
        raise InputError(f"There is no time in {label}. Give the events' seconds.")
    lacking = f"; {len(times) - len(known):,} with no time left out" * (len(known) < len(times))
    return known, f"Read {len(known):,} event(s) from {label}{lacking}."


def _read_kinds(url: str, options: ReadOptions) -> dict[str, Doubles]:
    kind = detect_format(url)
    if kind in ("text", "spreadsheet"):
        reading = ReadOptions(encoding=options.encoding, decimal=options.decimal)
        sheet = pick_sheet(url, kind, reading, None)
        return _kinds_in_table(read_table(sheet, decimal=options.decimal))
    if kind == "folder":
        raise InputError(f"{url} is a folder. Give a table of events.")
    if kind == "hdf5" and nwb.is_nwb(url):
        return nwb.trial_times(url)
    with containers.open_arrays(url, kind) as arrays:
        return {
            name: containers.read_region(array).astype(np.float64).ravel()
            for name, array in arrays.items()
            if np.prod(array.shape) == max(array.shape, default=1)
        }


def _kinds_in_table(table: Table) -> dict[str, Doubles]:
    """One row an event with a column of labels, or one column a kind of event."""
    names = table.names
    numeric = [c for c in range(len(names)) if c not in table.texts and not is_index_name(names[c])]
    numeric = [c for c in numeric if names[c] or not any(names)]
    if not numeric:
        raise InputError(
            f"{table.label} has no column of times. Give seconds, in a column named `time`."
        )
    seconds = {c: table.values[:, c] * (seconds_a_unit(names[c]) or 1.0) for c in numeric}
    timed = [c for c in numeric if _START.search(names[c])]
    timed = timed or [c for c in numeric if is_time_name(names[c])] or numeric
    if len(timed) > 1:
        return {names[c] or str(c): seconds[c][~np.isnan(seconds[c])] for c in numeric}
    (time,) = timed
    others = [c for c in (*table.texts, *numeric) if c != time]
    others = [c for c in others if c in table.texts or not np.isnan(table.values[:, c]).all()]
    labelled = [c for c in others if _LABEL.search(names[c])] or list(table.texts)
    if not labelled:
        return {names[time]: seconds[time]}
    column = labelled[0]
    if column in table.texts:
        labels = table.texts[column].fillna("").astype(str).str.strip().to_numpy()
    else:
        labels = np.array([f"{code:g}" for code in table.values[:, column]])
    _refuse_near_twins(table.label, labels)
    return {label: seconds[time][labels == label] for label in dict.fromkeys(labels)}


def _refuse_near_twins(label: str, labels: np.ndarray) -> None:
    """`Plus` among `plus` is most likely a slip, and would silently lose a trial."""
    spellings: dict[str, str] = {}
    for name in Counter(labels):
        twin = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().strip("."), name)
        if twin != name:
            raise InputError(
                f"{label} has events {twin!r} and {name!r}. Spell them alike if they are the same, "
                "or more differently if not."
            )


def trial_frames(
    times: ArrayLike,
    *,
    rate: float,
    window: tuple[float, float],
    frame_times: Doubles | None = None,
) -> tuple[NDArray[np.int64], Doubles]:
    """Each trial's first frame, and the seconds from the event of a trial's frames.

    An event falls on its nearest frame. The window includes its start and not its end.
    """
    seconds = np.asarray(times, dtype=np.float64).ravel()
    if not len(seconds) or not np.isfinite(seconds).all():
        raise InputError("The event times are empty or not finite. Give one or more, in seconds.")
    span = (window[1] - window[0]) * rate
    if not 0.5 < span < _MOST_TRIAL_FRAMES:
        raise InputError(
            f"The window {window[0]:g} to {window[1]:g} s is {span:g} frames. Give FROM, then a "
            f"later TO, for 1 to {_MOST_TRIAL_FRAMES:,} frames."
        )
    places = seconds * rate
    if frame_times is not None:
        inside = np.clip(seconds, frame_times[0], frame_times[-1])
        places = np.interp(inside, frame_times, np.arange(len(frame_times)))
        places += (seconds - inside) * rate
    first = round(window[0] * rate)
    nearest = np.floor(np.clip(places, -1e15, 1e15) + 0.5).astype(np.int64)
    return nearest + first, (first + np.arange(round(span))) / rate


def cut_frames(rows: np.ndarray, starts: NDArray[np.int64], frames: int) -> np.ndarray:
    """Row x trial x frame, from floats that are row x frame. NaN outside the recording."""
    trials = np.full((len(rows), len(starts), frames), np.nan, rows.dtype)
    for trial, start in enumerate(starts.tolist()):
        begin, end = max(start, 0), min(start + frames, rows.shape[1])
        if begin < end:
            trials[:, trial, begin - start : end - start] = rows[:, begin:end]
    return trials
