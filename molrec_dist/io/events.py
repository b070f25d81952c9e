"""The times of stimuli and other events, and the frames of trials around them."""

import os
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from molrec_dist.errors import InputError
from molrec_dist.io import containers, nwb
from molrec_dist.io.clock import seconds_of_stamp
from molrec_dist.io.event_tables import Kinds, kinds_in_table
from molrec_dist.io.formats import detect_format
from molrec_dist.io.series import ReadOptions, pick_sheet
from molrec_dist.io.sheets import Sheet, sheet_of_grid
from molrec_dist.io.tables import read_table, table_of_frame
from molrec_dist.jobs import urls
from molrec_dist.jobs.parameters import Parameters

Doubles = NDArray[np.float64]

_MOST_TRIAL_FRAMES = 10_000_000


class EventOptions(Parameters):
    """Which events a file holds, and how it times them."""

    # A label, a column or an array.
    event: str | None = None
    # Of the times. None is the unit in their column's name, or else seconds.
    event_unit: Literal["s", "ms", "us", "min", "frames"] | None = None
    # The number of the first frame: 1 in MATLAB and ImageJ. None is 0.
    event_first_frame: Literal[0, 1] | None = None
    # Hertz, of frames or of a line with no times. None is the recording's own frames.
    event_rate: float | None = Field(default=None, gt=0)
    # The column of times, by name or from 1.
    event_column: str | None = None
    # The row of the columns' names, from 1. 0 says that there is none.
    event_header_row: int | None = Field(default=None, ge=0)
    # The level that a trigger line crosses. None is midway between its two levels.
    event_threshold: float | None = None
    # None is rising.
    event_edge: Literal["rising", "falling"] | None = None

    def refuse_without_events(self) -> None:
        for name in EventOptions.model_fields:
            if getattr(self, name) is not None:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} is about a file of events. Give that with --events.")


def read_events(
    source: Any,
    options: EventOptions,
    *,
    rate: float | None = None,
    frame_times: Doubles | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> tuple[Doubles, str]:
    """The onsets of one kind of event in seconds on the recording's clock, and a sentence on them.

    `rate` and `frame_times` are the recording's. They place events that are counted in frames.
    """
    reading = ReadOptions(encoding=encoding, decimal=decimal)
    return read_event_times(source, options.event, reading)


def read_event_times(
    source: Any, event: str | None = None, options: ReadOptions | None = None
) -> tuple[Doubles, str]:
    """The distinct seconds of one kind of event, in the file's order, and a sentence about them.

    `source` is an array of seconds, a DataFrame, or a table, NWB file or file of arrays. `event`
    names a label in a table's text column, a column, or an array.
    """
    if isinstance(source, str | os.PathLike):
        label = urls.normalise(source)
        kinds, column = _read_kinds(label, event, options or ReadOptions())
    elif isinstance(source, pd.DataFrame):
        label, (kinds, column) = "the table", kinds_in_table(table_of_frame(source), event)
    else:
        label, column = "the array of events", ""
        kinds, event = _vectors(label, {"": np.asarray(source)}), None
    # Spreadsheets change the case of what people type.
    named = [name for name in kinds if event in (None, name)]
    named = named or [name for name in kinds if name.casefold() == str(event).casefold()]
    if not named and list(kinds) == [""]:
        raise InputError(f"{label} holds times with no names. Leave out --event.")
    if len(named) != 1:
        choices = ", ".join(f"{name} ({len(kinds[name]):,})" for name in list(kinds)[:30])
        problem = "has several kinds of event" if event is None else f"has no event {event!r}"
        raise InputError(f"{label} {problem}. Choose with --event: {choices}.")
    label = f"{label}, {named[0]}".removesuffix(", ") + f", timed by `{column}`" * bool(column)
    return _distinct(kinds[named[0]], label)


def _distinct(times: Doubles, label: str) -> tuple[Doubles, str]:
    """A trial that is counted twice would make noise look reliable."""
    known = times[np.isfinite(times)]
    if not len(known):
        raise InputError(f"There is no time in {label}. Give the events' seconds.")
    distinct = pd.unique(known)
    if len(distinct) <= 2 and len(known) > 2 * len(distinct):
        raise InputError(
            f"{label} holds only {' and '.join(f'{each:g}' for each in distinct)}, like a flag for "
            "each frame. Give the seconds at which the events begin."
        )
    left_out = {"with no time": len(times) - len(known), "repeated": len(known) - len(distinct)}
    remarks = "".join(f"; {count:,} {why} left out" for why, count in left_out.items() if count)
    return distinct, f"Read {len(distinct):,} event(s) from {label}{remarks}."


def _read_kinds(url: str, event: str | None, options: ReadOptions) -> tuple[Kinds, str]:
    kind = detect_format(url)
    if kind in ("text", "spreadsheet"):
        reading = ReadOptions(encoding=options.encoding, decimal=options.decimal)
        sheet = _stamps_as_seconds(pick_sheet(url, kind, reading, None))
        return kinds_in_table(read_table(sheet, decimal=options.decimal), event)
    if kind == "folder":
        raise InputError(f"{url} is a folder. Give a table of events.")
    if kind == "hdf5" and nwb.is_nwb(url):
        return nwb.trial_times(url), ""
    with containers.open_arrays(url, kind) as arrays:
        return _vectors(url, arrays), ""


def _stamps_as_seconds(sheet: Sheet) -> Sheet:
    rows = [row for row in sheet.head if any(row)]
    timed = sum(any(seconds_of_stamp(cell) is not None for cell in row) for row in rows)
    # Beside a column of numbers, stamps are more likely the time of day.
    if 2 * timed < len(rows) or sheet.holds_numbers:
        return sheet
    grid = [
        [cell if (seconds := seconds_of_stamp(cell)) is None else seconds for cell in row]
        for row in sheet.rows()
    ]
    return sheet_of_grid(sheet.label, grid)


def _vectors(label: str, arrays: dict[str, Any]) -> Kinds:
    vectors = {
        name: containers.read_region(array).astype(np.float64).ravel()
        for name, array in arrays.items()
        if array.dtype.kind in "biuf" and np.prod(array.shape) == max(array.shape, default=1)
    }
    if not vectors:
        raise InputError(
            f"{label} holds no vector of numbers. Give one time an event: of start and stop "
            "times, the starts alone."
        )
    return vectors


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
