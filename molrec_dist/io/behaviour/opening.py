"""Find which kind of behaviour file this is, and read it.

A pose tracker's format is one function that returns `Poses` or None. Any other format returns a
`Track`. Putting either on a clock is the same for all, and is left to `templates.behaviour`.
"""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import containers, formats
from molrec_dist.io.behaviour import deeplabcut, lookalikes, pandas_hdf5, sleap
from molrec_dist.io.behaviour.hdf5 import is_named
from molrec_dist.io.behaviour.named_columns import is_clock, read_by_names
from molrec_dist.io.behaviour.nwb_series import read_nwb
from molrec_dist.io.behaviour.plain import read_plain_track
from molrec_dist.io.behaviour.poses import Poses, choose_track, list_choices
from molrec_dist.io.behaviour.positions import x_and_y
from molrec_dist.io.behaviour.track import MOVEMENTS, BehaviourOptions, Track
from molrec_dist.io.headers import find_layout
from molrec_dist.io.orientation import WANTED, Shape, could_be
from molrec_dist.io.series import ReadOptions, pick_sheet
from molrec_dist.io.sheets import Sheet
from molrec_dist.io.tables import Table, read_table, table_of_frame
from molrec_dist.jobs import urls
from molrec_dist.wording import plural


def read_track(
    source: Any, reading: ReadOptions, options: BehaviourOptions, shape: Shape, flag: str
) -> Track:
    """Read a path, URL or array. `flag` is the one by which the user names the variable."""
    reader = _Reader(reading, options, shape, flag)
    if isinstance(source, pd.DataFrame):
        track = reader.frame("The table", source)
    elif not isinstance(source, str | os.PathLike):
        track = reader.plain(source)
    elif (kind := formats.detect_format(url := urls.normalise(source))) == "hdf5":
        track = reader.hdf5(url) or reader.plain(url)
    elif kind in ("text", "spreadsheet"):
        track = reader.sheet(url, pick_sheet(url, kind, reading, flag))
    else:
        track = reader.plain(url)
    if shape in ("position", "angle") and not (reading.columns or reading.variable):
        _refuse_other_quantity(track, shape, flag)
    return x_and_y(track) if shape in ("velocity", "position") else track


@dataclasses.dataclass(frozen=True)
class _Reader:
    reading: ReadOptions
    options: BehaviourOptions
    shape: Shape
    flag: str

    def sheet(self, url: str, sheet: Sheet) -> Track:
        reading = self.reading
        if poses := deeplabcut.poses_of_sheet(sheet, reading.decimal):
            return self._chosen(poses)
        read = functools.partial(
            read_table, sheet, decimal=reading.decimal, header_row=reading.header_row, also=is_clock
        )
        headers = find_layout(sheet, reading.header_row).headers if self.shape in MOVEMENTS else []
        found = headers and self._table(headers[0], lambda columns: read(columns=columns))
        return found or self.plain(url, sheet)

    def frame(self, label: str, frame: pd.DataFrame) -> Track:
        def read(columns: list[str] | None) -> Table:
            return dataclasses.replace(table_of_frame(frame, columns, is_clock), label=label)

        found = None
        if self.shape in MOVEMENTS and not self.reading.transpose:
            if poses := deeplabcut.poses_of_frame(label, frame):
                return self._chosen(poses)
            found = self._table(table_of_frame(frame.iloc[:0]).names, read)
        return found or dataclasses.replace(self.plain(frame), label=label)

    def hdf5(self, url: str) -> Track | None:
        """None if it is only a file of arrays."""
        variable = self.reading.variable
        with formats.reading(url, "HDF5"), containers.open_hdf5(url) as file:
            if "nwb_version" in file.attrs or "nwb_version" in file:
                if self.shape == "channels":
                    return None
                found = read_nwb(url, file, self.reading, self.options, self.shape, self.flag)
                if isinstance(found, Track):
                    self._require_no_pose_options(url, "body_part", "individual", "min_likelihood")
                return self._chosen(found) if isinstance(found, Poses) else found
            poses = sleap.poses_of_project(url, file, variable, self.flag)
            if poses := poses or sleap.poses_of_analysis(url, file):
                return self._chosen(poses)
            groups = pandas_hdf5.find_frames(file)
            keys = [key for key in groups if variable is None or is_named(key, variable)]
            frames = {key: pandas_hdf5.read_frame(url, groups[key]) for key in keys}
            has_others = any(all(key.split("/")[0] != top for key in keys) for top in file)
        for key, frame in frames.items():
            if poses := deeplabcut.poses_of_frame(url, frame):
                told = [f"Took the table {key}; {self.flag} picks another."] * (len(frames) > 1)
                return self._chosen(dataclasses.replace(poses, notes=told))
        if not frames or self.shape == "channels" or (has_others and variable is None):
            return None
        if len(frames) > 1:
            choices = list_choices(frames)
            raise InputError(f"{url} holds several tables. Choose with {self.flag}: {choices}.")
        return self.frame(url, frames[keys[0]])

    def plain(self, source: Any, sheet: Sheet | None = None) -> Track:
        track = read_plain_track(source, sheet, self.reading, self.options, self.shape, self.flag)
        self._require_no_pose_options(track.label, "body_part", "individual", "min_likelihood")
        return track

    def _table(self, names: list[str], read: Callable[[list[str] | None], Table]) -> Track | None:
        if sleap.is_export(names):
            return self._chosen(sleap.poses_of_export(read(None)))
        found = read_by_names(names, read, self.options, self.shape, self.reading.columns)
        if not isinstance(found, Track):
            return self._chosen(found) if found else None
        self._require_no_pose_options(found.label, "body_part", "min_likelihood")
        if not could_be(self.shape, found.values.shape):
            raise InputError(
                f"{found.label} gives {plural(len(found.values), 'column')} of "
                f"{plural(found.values.shape[1], 'row')}. Give {WANTED[self.shape]}, with "
                "--columns."
            )
        return found

    def _chosen(self, poses: Poses) -> Track:
        return choose_track(poses, self.options, self.shape, self.reading.columns)

    def _require_no_pose_options(self, label: str, *names: str) -> None:
        for name in names:
            if getattr(self.options, name) is not None:
                raise InputError(
                    f"{label} holds no tracked body parts. Leave out --{name.replace('_', '-')}."
                )


def _refuse_other_quantity(track: Track, shape: Shape, flag: str) -> None:
    """Unless the user chose it: a cell may well have a field in the space of velocities."""
    if track.is_position or track.unit:
        return
    for name in track.all_names:
        is_angle, is_position = lookalikes.is_angle_name(name), lookalikes.is_position_name(name)
        is_other = is_angle != is_position and is_angle == (shape == "position")
        if is_other or lookalikes.is_velocity_name(name):
            raise InputError(
                f"{track.label}: by its name, `{name}` is no {shape}. Choose what is meant with "
                f"{flag if track.variable else '--columns'}, even if it is this."
            )
