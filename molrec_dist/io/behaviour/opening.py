"""Find which kind of behaviour file this is, and read it.

A pose tracker's format is one function that returns `Poses` or None. Any other format returns a
`Track`. Putting either on a clock is the same for all, and is left to `alignment.behaviour`.
"""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.behaviour import deeplabcut, lookalikes, stamps
from molrec_dist.io.behaviour.poses import choose_track
from molrec_dist.io.behaviour.positions import x_and_y
from molrec_dist.io.behaviour.track import BehaviourOptions, Track
from molrec_dist.io.clock import is_index_name, is_time_name, split_columns
from molrec_dist.io.formats import detect_format
from molrec_dist.io.orientation import Shape
from molrec_dist.io.series import ReadOptions, open_series, pick_sheet
from molrec_dist.io.sheets import Sheet
from molrec_dist.io.tables import Table, read_table, table_of_frame
from molrec_dist.jobs import urls


def read_track(
    source: Any, reading: ReadOptions, options: BehaviourOptions, shape: Shape, flag: str
) -> Track:
    """Read a path, URL or array. `flag` is the one by which the user names the variable."""
    url, sheet, poses = "", None, None
    if isinstance(source, str | os.PathLike):
        kind = detect_format(url := urls.normalise(source))
        if kind in ("text", "spreadsheet"):
            sheet = pick_sheet(url, kind, reading, flag)
            poses = deeplabcut.poses_of_sheet(sheet, reading.decimal)
        elif kind == "hdf5":
            poses = deeplabcut.poses_of_hdf5(url)
    if poses:
        return choose_track(poses, options, shape, reading.columns)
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
            with containers.open_arrays(url, s.stored[0]) as arrays:
                found = stamps.stamps_beside(arrays, variable, s.frames)
        track = dataclasses.replace(track, clock=found or s.clock)
    if shape in ("velocity", "position"):
        track = x_and_y(track)
    for name in ("body_part", "individual", "min_likelihood"):
        if getattr(options, name) is not None:
            raise InputError(
                f"{track.label} is not from DeepLabCut. Leave out --{name.replace('_', '-')}."
            )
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
        return table_of_frame(source.T if reading.transpose else source, reading.columns, _is_clock)
    if sheet is None:
        return None
    cells = (cell for row in sheet.head for cell in row[:100] if cell[:1] not in "-0123456789")
    if shape == "single" or any(map(_is_clock if reading.columns else is_time_name, cells)):
        return read_table(
            sheet,
            decimal=reading.decimal,
            header_row=reading.header_row,
            columns=reading.columns,
            also=_is_clock,
        )
    return None


def _is_clock(name: str) -> bool:
    return is_time_name(name) or is_index_name(name)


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
