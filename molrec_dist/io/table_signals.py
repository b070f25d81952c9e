"""Which parts of a table are signals, and which way round they lie."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.clock import Clock, make_clock, split_columns
from molrec_dist.io.orientation import WANTED, Shape, could_be, find_time_axis
from molrec_dist.io.photometry import separate_leds
from molrec_dist.io.tables import Table, list_columns

_IDENTIFIER = re.compile(r"(cell|roi|neuron|unit)[ _.]?(id|no|number|name)?|id", re.IGNORECASE)
# ImageJ's Multi Measure writes each chosen measurement of each ROI: Area1, Mean1, Min1, Area2, ...
_IMAGEJ = re.compile(
    r"(Area|Mean|StdDev|Mode|Min|Max|X|Y|XM|YM|Perim\.|IntDen|RawIntDen|Median)(\d+|\(.*\))"
)
_SUMMARY = re.compile(r"average|avg|mean|total|sum|err|sem|sd|st(?:d|d?dev)", re.IGNORECASE)
_TELLING_NAMES = 200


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
        data = [other for other in data if other != column]
    if not table.is_chosen:
        data = _imagej_means(table, _without_summaries(table, data, notes), notes)
    if not data:
        raise InputError(f"{table.label} has no column of data, only {', '.join(aside)}.")
    values, names = table.values[:, data], [table.names[column] for column in data]
    if not could_be(shape, values.shape) and shape in ("single", "velocity") and values.size > 1:
        raise InputError(
            f"{table.label} has {len(data):,} column(s) of data in {len(values):,} row(s). Give "
            f"{WANTED[shape]}: choose with --columns from {list_columns(table.names)}."
        )

    hint = None
    if ids is not None:
        time_axis = 1 if time_axis is None else time_axis
    elif clock is not None and (clock.seconds is not None or row_names is None):
        hint = 0
    elif row_names is not None and 0 in table.texts and values.shape[1] > len(values):
        hint = 1
    elif row_names is None and any(name and not numbers.is_number(name) for name in _ends(names)):
        hint = 0
    if find_time_axis(table.label, values, time_axis, hint, shape, notes) == 1:
        return _cells_in_rows(table, values, names, row_names, notes)
    marks = [[header[column].lower() for column in data] for header in table.headers[1:]]
    is_accepted = next((np.array(row) != "rejected" for row in marks if "rejected" in row), None)
    labels = [name or str(at) for at, name in enumerate(names)] if any(names) else None
    return TableSignals(values, 0, labels, notes, clock, is_accepted)


def _ends(names: list[str]) -> list[str]:
    return names[:_TELLING_NAMES] + names[-_TELLING_NAMES:]


def _cells_in_rows(
    table: Table,
    values: np.ndarray,
    names: list[str],
    row_names: pd.Series | None,
    notes: list[str],
) -> TableSignals:
    """A row of times or frame numbers is no cell, whether or not it was taken for the header."""
    labels = None if row_names is None else [str(name).strip() for name in row_names.fillna("")]
    turned = Table(table.label, [labels] if labels else [], values.T, {}, [])
    cells, clock, aside = split_columns(turned)
    if aside and cells:
        notes.append(f"Not taken as cells: {', '.join(aside).replace('column ', 'row ')}.")
        values, labels = values[cells], labels and [labels[at] for at in cells]
    elif all(map(numbers.is_number, _ends(names))):
        mark = numbers.evident_decimal(_ends(names)) or "."
        corner = table.names[0] if len(table.names) > len(names) else ""
        clock = make_clock(corner, numbers.parse_cells(names, mark)[0])
    return TableSignals(values, 1, labels, notes, clock if cells else None)


def _identifiers(table: Table) -> tuple[int, pd.Series] | None:
    """A column such as `cell` or `roi_id`, which says that each row is a cell."""
    for column in table.plain_columns:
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


def _without_summaries(table: Table, data: list[int], notes: list[str]) -> list[int]:
    """Columns such as ImageJ's Average and Err, if one of them does sum the others up."""
    found = {column for column in table.plain_columns if _SUMMARY.fullmatch(table.names[column])}
    named = sorted(found.intersection(data)) if found else []
    if not named or len(data) - len(named) < 2:
        return data
    others = [column for column in data if column not in found]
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


def _imagej_means(table: Table, data: list[int], notes: list[str]) -> list[int]:
    if not all(_IMAGEJ.fullmatch(table.names[column]) for column in data):
        return data
    matches = [_IMAGEJ.fullmatch(table.names[column]) for column in data]
    means = [column for column, m in zip(data, matches, strict=True) if m and m[1] == "Mean"]
    if len(means) in (0, len(data)):
        return data
    notes.append("Of ImageJ's measurements, only each ROI's Mean is taken.")
    return means
