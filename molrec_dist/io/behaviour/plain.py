"""Behaviour from any numeric file or array, where no format says what is what."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.behaviour import lookalikes, stamps
from molrec_dist.io.behaviour.named_columns import is_clock
from molrec_dist.io.behaviour.track import BehaviourOptions, Track
from molrec_dist.io.clock import is_index_name, is_time_name, make_clock, split_columns
from molrec_dist.io.orientation import Shape
from molrec_dist.io.series import ReadOptions, open_series
from molrec_dist.io.sheets import Sheet
from molrec_dist.io.tables import Table, read_table, table_of_frame

_FEWEST_STAMPS = 20


def read_plain_track(
    source: Any,
    sheet: Sheet | None,
    reading: ReadOptions,
    options: BehaviourOptions,
    shape: Shape,
    flag: str,
) -> Track:
    """`source` is a URL, with its `sheet` if it is a table; or an array."""
    if shape not in ("velocity", "position"):
        return _read(source, sheet, reading, options, shape, flag)
    names = [name.strip() for name in (reading.variable or "").split(",")]
    if sheet or len(names) != 2:
        return _with_own_stamps(_read(source, sheet, reading, options, shape, flag), shape)
    x, y = (
        _read(
            source, None, reading.model_copy(update={"variable": name}), options, "position", flag
        )
        for name in names
    )
    if x.values.shape != y.values.shape or len(x.values) > 1:
        raise InputError(f"{x.label} and {names[1]} are no x and its y. Give {flag} two vectors.")
    values = np.vstack([x.values, y.values])
    return dataclasses.replace(x, label=f"{x.label} and {names[1]}", values=values, names=names)


def _with_own_stamps(track: Track, shape: Shape) -> Track:
    """A matrix of time, x and y has no names to tell its first column by."""
    if track.names or track.clock or len(track.values) < 2:
        return track
    clock = make_clock("time", track.values[0])
    if clock is None or len(clock.stamps) < _FEWEST_STAMPS:
        return track
    if len(track.values) == 3 and len(np.unique(track.values[2])) > 1:
        notes = [*track.notes, "Its first column only rises, and was taken for time stamps."]
        return dataclasses.replace(track, values=track.values[1:], clock=clock, notes=notes)
    doubt = f"Warning: the first column of {track.label} only rises, like a time, but is used as x."
    return dataclasses.replace(track, notes=track.notes + [doubt] * (shape == "position"))


def _read(
    source: Any,
    sheet: Sheet | None,
    reading: ReadOptions,
    options: BehaviourOptions,
    shape: Shape,
    flag: str,
) -> Track:
    table = _table(source, sheet, reading, shape)
    if table and shape == "single" and not options.is_stimulus:
        _refuse_event_table(table)
    # The user's rate would hide the file's stamps.
    with open_series(
        source, reading.model_copy(update={"rate": None}), shape=shape, flag=flag
    ) as s:
        values = s.load().astype(np.float64)
    variable = s.stored[1] if s.stored else ""
    track = Track(s.label, values, s.names, variable, s.clock, s.rate, s.rate_hint(), notes=s.notes)
    if s.clock is None or not is_time_name(s.clock.name):
        found = None
        if table and s.time_axis == 0:
            # --columns leaves out a count of frames, which is what shows that some were dropped.
            found = stamps.stamps_of_table(table) or s.clock or split_columns(table)[1]
        if s.stored and variable:
            with containers.open_arrays(source, s.stored[0]) as arrays:
                found = stamps.stamps_beside(arrays, variable, s.frames)
        track = dataclasses.replace(track, clock=found or s.clock)
    return track


def events_fault(label: str, why: str) -> InputError:
    return InputError(
        f"{label} holds the times of events, not a stimulus: {why}. Give the stimulus's level at "
        "each sample, such as 1 during an event and 0 otherwise. If it is that already, give "
        "--is-stimulus."
    )


def _table(source: Any, sheet: Sheet | None, reading: ReadOptions, shape: Shape) -> Table | None:
    """The whole table, if it could hold events or stamps that `open_series` would set aside."""
    if isinstance(source, pd.DataFrame):
        return table_of_frame(source.T if reading.transpose else source, reading.columns, is_clock)
    if sheet is None:
        return None
    cells = (cell for row in sheet.head for cell in row[:100] if cell[:1] not in "-0123456789")
    if shape == "single" or any(map(is_clock if reading.columns else is_time_name, cells)):
        return read_table(
            sheet,
            decimal=reading.decimal,
            header_row=reading.header_row,
            columns=reading.columns,
            also=is_clock,
        )
    return None


def _refuse_event_table(table: Table) -> None:
    numeric = {
        name or f"column {at + 1}": table.values[:, at]
        for at, name in enumerate(table.names)
        if at not in table.texts and not is_index_name(name)
    }
    clock = stamps.stamps_of_table(table)
    # A level for each sample may have a column of onsets beside it, but those repeat.
    for name, values in numeric.items():
        if lookalikes.are_named_events(name, values):
            raise events_fault(table.label, f"it has a rising column `{name}`")
    if clock and list(numeric) == [clock.name]:
        raise events_fault(table.label, f"its only numbers are `{clock.name}`")
