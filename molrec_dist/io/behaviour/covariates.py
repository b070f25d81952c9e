"""Any table of covariates, or arrays side by side, as one track."""

import dataclasses
import os

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.behaviour import sleap, stamps
from molrec_dist.io.behaviour.named_columns import is_clock
from molrec_dist.io.behaviour.track import Track
from molrec_dist.io.clock import is_bare_time_name, is_time_name, split_columns
from molrec_dist.io.formats import detect_format
from molrec_dist.io.orientation import is_named_like
from molrec_dist.io.series import ReadOptions, open_series, pick_sheet
from molrec_dist.io.tables import Table, read_table, table_of_frame
from molrec_dist.jobs import urls

_MOST_LEVELS = 32


def read_covariates(source: str | os.PathLike[str], reading: ReadOptions) -> Track:
    """In a file of arrays, `reading.variable` or `reading.columns` may list several."""
    kind = detect_format(url := urls.normalise(source))
    if kind in ("text", "spreadsheet"):
        table = read_table(
            pick_sheet(url, kind, reading, "--variable"),
            decimal=reading.decimal,
            header_row=reading.header_row,
            columns=reading.columns,
            also=is_clock,
        )
        if sleap.is_export(table.names):
            raise InputError(
                f"{url} is from SLEAP, with a row for each instance and not for each sample. Use "
                "it with `molrec templates cosine`, `place` or `angle`."
            )
        return _of_table(table)
    if kind == "folder":
        raise InputError(f"{url} is a folder. Give a table of covariates.")
    with containers.open_arrays(url, kind) as arrays:
        names = [name for name, each in arrays.items() if np.prod(each.shape) > 1]
    listed = reading.columns or [each.strip() for each in (reading.variable or "").split(",")]
    if listed == [""]:
        listed = [name for name in names if not is_time_name(name.rpartition("/")[2])]
        # Such a file often holds the spikes too, which would pass for covariates.
        if len(listed) != 1 or is_named_like("channels", listed[0]):
            raise InputError(
                f"{url} does not say which of its arrays are covariates. List them with "
                f"--variable A,B, from: {', '.join(names)}."
            )
    first, *others = tracks = [_of_array(url, name, reading) for name in listed]
    for other in others:
        if other.values.shape[1] != first.values.shape[1] or other.rate != first.rate:
            raise InputError(
                f"{other.label} and {first.label} differ in their length or rate. Give covariates "
                "of the same samples."
            )
    return dataclasses.replace(
        first,
        label=url if others else first.label,
        values=np.concatenate([track.values for track in tracks]),
        names=[name for track in tracks for name in track.names or []],
    )


def track_of_frame(frame: pd.DataFrame, label: str) -> Track:
    return dataclasses.replace(_of_table(table_of_frame(frame)), label=label)


def _of_array(url: str, name: str, reading: ReadOptions) -> Track:
    """Covariates are fewer than samples, which tells the axis of time."""
    with containers.open_arrays(url, kind := detect_format(url)) as arrays:
        found = containers.choose(arrays, name, fits=lambda *_: True, label=url, flag="--variable")
        shape = arrays[found].shape
        if not 1 <= len(shape) <= 2:
            raise InputError(f"{url}, {found} has {len(shape)} axes. Give time x covariate.")
        clock = stamps.stamps_beside(arrays, found, max(shape)) if kind != "npy" else None
    # The user's rate would hide the file's stamps.
    how = {"variable": found or None, "columns": None, "rate": None, "time_axis": np.argmax(shape)}
    with open_series(url, reading.model_copy(update=how)) as series:
        values = series.load().astype(np.float64)
    stem = found.rpartition("/")[2] or "column"
    parts = series.names or range(1, len(values) + 1)
    names = [stem] if len(values) == 1 else [f"{stem} {part}" for part in parts]
    timing = series.rate, series.rate_hint()
    return Track(series.label, values, names, found, clock or series.clock, *timing)


def _of_table(table: Table) -> Track:
    others = {name for at, name in enumerate(table.names) if _is_stopwatch(table, at)}
    unnamed = [["x" if name in others else name for name in row] for row in table.headers]
    timed = dataclasses.replace(table, headers=unnamed)
    clock = stamps.stamps_of_table(timed) or split_columns(timed)[1]
    rows, names, notes = list[np.ndarray](), list[str](), list(table.notes)
    for column, name in enumerate(table.names):
        values = table.values[:, column]
        # As pandas writes its index, from which rows may have been dropped.
        is_unnamed = not name and any(table.names)
        counts_rows = is_unnamed and (np.diff(values) >= 1).all() and not (values % 1).any()
        is_stamps = clock is not None and np.array_equal(clock.stamps, values, equal_nan=True)
        if is_stamps or counts_rows or (is_clock(name) and name not in others):
            continue
        name = name or f"column {column + 1}"
        found = _levels(table, column, name) if column in table.texts else {name: values}
        for label, row in found.items():
            # Unless it was asked for, a column such as the animal's name is no covariate.
            if not table.is_chosen and len(np.unique(row[~np.isnan(row)])) < 2:
                notes.append(f"Warning: left out `{label}`, which does not change.")
            else:
                rows.append(row)
                names.append(label)
    if not rows:
        raise InputError(f"{table.label} has no column that changes, other than its times.")
    return Track(table.label, np.array(rows), names, clock=clock, notes=notes)


def _is_stopwatch(table: Table, column: int) -> bool:
    """As `time since reward`, which is a covariate though it is named as a time."""
    name, restarts = table.names[column], (np.diff(table.values[:, column]) < 0).any()
    return is_time_name(name) and not is_bare_time_name(name) and bool(restarts)


def _levels(table: Table, column: int, name: str) -> dict[str, np.ndarray]:
    """A covariate of 0 and 1 for each value of a column of text."""
    text = table.texts[column].fillna("").astype(str).str.strip()
    if text.str.lower().isin(("true", "false", "")).all():
        return {name: text.str.lower().map({"true": 1.0, "false": 0.0}).to_numpy(float)}
    levels = sorted(set(text) - {""})
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"{table.label}: `{name}` holds {len(levels):,} different texts, such as "
            f"{levels[0]!r}, and the limit is {_MOST_LEVELS}. Choose the others with --columns."
        )
    return {f"{name} = {level}": (text == level).to_numpy(float) for level in levels}
