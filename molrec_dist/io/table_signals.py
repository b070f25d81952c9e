"""Which parts of a table are signals, and which way round they lie."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.clock import Clock, is_time_name, make_clock, split_columns
from molrec_dist.io.orientation import WANTED, Shape, could_be, find_time_axis
from molrec_dist.io.photometry import separate_leds
from molrec_dist.io.rows import TELLING_COLUMNS
from molrec_dist.io.tables import Table, list_columns
from molrec_dist.wording import plural

_IDENTIFIER = re.compile(r"(cell|roi|neuron|unit)[ _.]?(id|no|number|name)?|id", re.IGNORECASE)
# ImageJ's Multi Measure writes each chosen measurement of each ROI: Area1, Mean1, Min1, Area2, ...
_IMAGEJ = re.compile(
    r"(Area|Mean|StdDev|Mode|Min|Max|X|Y|XM|YM|Perim\.|IntDen|RawIntDen|Median)(\d+|\(.*\))"
)
_SUMMARY = re.compile(r"average|avg|mean|total|sum|err|sem|sd|st(?:d|d?dev)", re.IGNORECASE)
# A counter or a header alone does not show that so few rows are the frames.
_FAR_WIDER = 100


class TableSignals(NamedTuple):
    array: np.ndarray
    time_axis: int
    names: list[str] | None
    notes: list[str]
    clock: Clock | None = None
    is_accepted: np.ndarray | None = None


def find_signals(table: Table, time_axis: int | None, shape: Shape) -> TableSignals:
    table = separate_leds(table)
    data, clock, aside = split_columns(table)
    notes = table.notes + [f"Not taken as data: {', '.join(aside)}."] * bool(aside)
    row_names = next((text for text in table.texts.values() if text.is_unique), None)
    ids = _identifiers(table)
    if ids is not None:
        column, row_names = ids
        data = data[data != column]
    if not table.is_chosen:
        data = _imagej_means(table, _without_summaries(table, data, notes), notes)
    if not len(data):
        raise InputError(f"{table.label} has no column of data, only {', '.join(aside)}.")
    is_run = data[-1] - data[0] + 1 == len(data)
    values = table.values[:, data[0] : data[-1] + 1] if is_run else table.values[:, data]
    ends = [table.names[at] for at in np.union1d(data[:TELLING_COLUMNS], data[-TELLING_COLUMNS:])]
    if (
        not could_be(shape, values.shape)
        and shape not in ("channels", "trials")
        and values.size > 1
    ):
        raise InputError(
            f"{table.label} has {plural(len(data), 'column')} of data in "
            f"{plural(len(values), 'row')}. Give {WANTED[shape]}: choose with --columns from "
            f"{list_columns(table.names)}."
        )

    hint = None
    if ids is not None:
        time_axis = 1 if time_axis is None else time_axis
    elif clock is not None and clock.seconds is not None:
        hint = 0
    elif row_names is None and values.shape[1] >= _FAR_WIDER * len(values):
        hint = 0 if clock and is_time_name(clock.name) else None
    elif clock is not None and row_names is None:
        hint = 0
    elif row_names is not None and 0 in table.texts and values.shape[1] > len(values):
        hint = 1
    elif row_names is None and any(name and not name.isdigit() for name in ends):
        hint = 0
    if find_time_axis(table.label, values, time_axis, hint, shape, notes) == 1:
        return _cells_in_rows(
            table.label, values, row_names, _header_clock(table, data, ends), notes
        )
    names = [table.names[column] for column in data.tolist()]
    marks = [[header[column].lower() for column in data] for header in table.headers[1:]]
    is_accepted = next((np.array(row) != "rejected" for row in marks if "rejected" in row), None)
    labels = [name or str(at) for at, name in enumerate(names)] if any(names) else None
    return TableSignals(values, 0, labels, notes, clock, is_accepted)


def _header_clock(table: Table, data: np.ndarray, ends: list[str]) -> Clock | None:
    """Where the columns are named by their times. The corner gives the unit, if anything does."""
    if not all(map(numbers.is_number, ends)):
        return None
    mark = numbers.evident_decimal(ends) or "."
    first, last = numbers.parse_cells([ends[0], ends[-1]], mark)[0]
    corner = table.names[0] if data[0] else ""
    if last - first == len(data) - 1 and not is_time_name(corner):
        return None
    if table.numeric_names is not None:
        return make_clock(corner, table.numeric_names[data])
    names = table.names[data[0] : data[-1] + 1]
    stamps = numbers.parse_line("\t".join(names), "\t", mark)[0]
    return make_clock(corner, stamps[data - data[0]]) if len(stamps) == len(names) else None


def _cells_in_rows(
    label: str,
    values: np.ndarray,
    row_names: pd.Series | None,
    clock: Clock | None,
    notes: list[str],
) -> TableSignals:
    """A row of times or frame numbers is no cell, whether or not it was taken for the header."""
    labels = [] if row_names is None else [str(name).strip() for name in row_names.fillna("")]
    cells, found, aside = split_columns(Table(label, [labels] * bool(labels), values.T, {}, []))
    if aside and len(cells):
        notes.append(f"Not taken as cells: {', '.join(aside).replace('column ', 'row ')}.")
        values, labels, clock = values[cells], labels and [labels[at] for at in cells], found
    return TableSignals(values, 1, labels or None, notes, clock)


def _identifiers(table: Table) -> tuple[int, pd.Series] | None:
    """A column such as `cell` or `roi_id`, which says that each row is a cell."""
    for column in table.examined:
        name, values = table.names[column], table.values[:, column]
        if not _IDENTIFIER.fullmatch(name):
            continue
        is_whole = column in table.texts or (values == values.round()).all()
        if is_whole and len(table.names) > 2:
            ids = table.texts[column] if column in table.texts else pd.Series(values.astype(int))
            if ids.is_unique:
                return column, ids
            if ids.nunique() > 1:
                raise InputError(
                    f"{table.label} has several rows for each `{name}`. Pivot it so that each "
                    "cell is one column and each frame one row."
                )
    return None


def _without_summaries(table: Table, data: np.ndarray, notes: list[str]) -> np.ndarray:
    """Columns such as ImageJ's Average and Err, if one of them does sum the others up."""
    found = {column for column in table.examined if _SUMMARY.fullmatch(table.names[column])}
    named = [column for column in sorted(found) if column in data]
    if not named or len(data) - len(named) < 2:
        return data
    others = data[~np.isin(data, named)]
    cells = table.values[:, others]
    is_whole = np.isfinite(cells).all(axis=1)
    total = cells[is_whole].sum(axis=1)
    if not any(
        np.allclose(
            column[is_whole], summary, rtol=0.01, atol=0.01 * np.abs(summary).max(initial=0)
        )
        for column in table.values[:, named].T
        for summary in (total, total / len(others))
    ):
        return data
    notes.append(f"Not taken as cells: {', '.join(table.names[at] for at in named)}.")
    return others


def _imagej_means(table: Table, data: np.ndarray, notes: list[str]) -> np.ndarray:
    if not all(_IMAGEJ.fullmatch(table.names[column]) for column in data):
        return data
    matches = [_IMAGEJ.fullmatch(table.names[column]) for column in data]
    means = [column for column, m in zip(data, matches, strict=True) if m and m[1] == "Mean"]
    if len(means) in (0, len(data)):
        return data
    notes.append("Of ImageJ's measurements, only each ROI's Mean is taken.")
    return np.array(means)
