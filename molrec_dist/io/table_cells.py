"""The rows of a sheet's data as numbers, without blank rows, comments and summaries."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.headers import Layout
from molrec_dist.io.progress import Meter
from molrec_dist.io.rows import LongRow
from molrec_dist.io.sheets import Sheet
from molrec_dist.wording import plural

_SUMMARY_ROWS = {"mean", "average", "sd", "std", "min", "max", "sum", "total", "totals", "median"}
# pandas spends about as long on a column as on a thousand cells, and does so again for every
# million cells. So a table goes row by row if it is wide and short, or very wide.
_WIDEST_BY_COLUMN = 500
_WIDEST_BY_COLUMN_IF_LONG = 10_000
_LONG_ROWS = 500
_MOST_FOOTERS = 1000
_BLOCK_ROWS = 2**17


class Cells(NamedTuple):
    # The row of the sheet that each row here is, counted from 0.
    rows: np.ndarray
    values: np.ndarray
    is_text: np.ndarray
    # The cells of a column as they are written.
    column: Callable[[int], pd.Series]


def parse_cells(
    sheet: Sheet, layout: Layout, mark: numbers.Decimal | None, notes: list[str]
) -> Cells:
    is_wide = layout.width > _WIDEST_BY_COLUMN
    if is_wide and layout.width <= _WIDEST_BY_COLUMN_IF_LONG:
        is_wide = not any(itertools.islice(sheet.lazy_rows(), _LONG_ROWS, None))
    return (_parse_rows if is_wide else _parse_columns)(sheet, layout, mark, notes)


def _parse_columns(
    sheet: Sheet, layout: Layout, mark: numbers.Decimal | None, notes: list[str]
) -> Cells:
    frame = sheet.body(layout.first, mark or ".", layout.width, layout.comment)
    worded = [column for column, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    is_blank = frame.isna()
    for column in worded:
        is_blank[column] |= frame[column].astype(str).str.strip() == ""
    is_empty = is_blank.all(axis=1).to_numpy()
    if is_empty.any():
        is_empty = is_empty & sheet.is_blank(frame.index.to_numpy())
    frame = frame[~is_empty]
    frame = frame.iloc[: _end_of_data(is_empty, lambda at: frame.iloc[at].tolist(), notes)]
    mark = mark or _infer_decimal((frame[column] for column in worded), sheet, notes)
    values, is_text = np.empty(frame.shape, order="F"), np.empty(frame.shape, bool, order="F")
    with Meter(f"Converting {sheet.label}", values.size) as meter:
        for column, start in itertools.product(frame.columns, range(0, len(frame), _BLOCK_ROWS)):
            block = slice(start, start + _BLOCK_ROWS), column
            values[block], is_text[block] = numbers.parse_column(frame[column].iloc[block[0]], mark)
            meter.update(column * len(frame) + start)
    return Cells(frame.index.to_numpy(), values, is_text, lambda column: frame[column])


def _parse_rows(
    sheet: Sheet, layout: Layout, mark: numbers.Decimal | None, notes: list[str]
) -> Cells:
    def data_rows() -> Iterable[tuple[int, Sequence[str]]]:
        for at, row in itertools.islice(enumerate(sheet.lazy_rows()), layout.first, None):
            if not (row and layout.comment.match(row[0].strip())):
                yield at, row

    width = layout.width
    if mark is None:
        with_commas = [row for _, row in data_rows() if _has_comma(row)]
        columns = itertools.zip_longest(*with_commas)
        cells = itertools.chain.from_iterable(row for _, row in data_rows())
        mark = "." if not with_commas else numbers.evident_decimal(cells)
        mark = mark or _infer_decimal(columns, sheet, notes)
    places, is_empty, parsed, stubs = [], [], [], []
    words: list[dict[int, str]] = []
    for at, row in data_rows():
        is_empty.append(not any(map(str.strip, row)))
        if is_empty[-1]:
            continue
        if any(map(str.strip, row[width:])):
            raise InputError(
                f"{sheet.label}, row {at + 1}, has more than the {width:,} cells of the rows above."
            )
        places.append(at)
        sheet.require_room(len(places), width)
        parsed.append(_parse_row(row, width, mark))
        words.append({column: row[column] for column in np.flatnonzero(parsed[-1][1]).tolist()})
        # Names such as 007 keep their spelling. A fourth cell shows that a row is no remark.
        stubs.append(
            [*row[:3], *itertools.islice(filter(str.strip, itertools.islice(row, 3, None)), 1)]
        )
    end = _end_of_data(np.array(is_empty), lambda at: [c or None for c in stubs[at]], notes)
    values, is_text = np.full((end, width), np.nan), np.zeros((end, width), bool)
    for at, (found, flags) in enumerate(parsed[:end]):
        values[at, : len(found)], is_text[at, : len(found)] = found, flags

    def column(place: int) -> pd.Series:
        cells = [words[at].get(place, values[at, place]) for at in range(end)]
        if place == 0:
            cells = [stub[0] or np.nan for stub in stubs[:end]]
        return pd.Series(cells, places[:end], dtype=object)

    return Cells(np.array(places[:end]), values, is_text, column)


def _has_comma(row: Sequence[str]) -> bool:
    if isinstance(row, LongRow):
        return _has_comma(row.start) or (row.separator != "," and "," in row.rest)
    return "," in "".join(row)


def _parse_row(
    row: Sequence[str], width: int, mark: numbers.Decimal
) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(row, LongRow):
        return numbers.parse_cells(list(row[:width]), mark)
    start = numbers.parse_cells(row.start, mark)
    rest = numbers.parse_line(row.rest, row.separator, mark)
    return np.append(start[0], rest[0])[:width], np.append(start[1], rest[1])[:width]


def _end_of_data(is_empty: np.ndarray, row: Callable[[int], list[Any]], notes: list[str]) -> int:
    """How many of the filled rows precede the summaries that ImageJ and people put under data."""
    count = end = int((~is_empty).sum())
    if inner := np.trim_zeros(~is_empty).size - count:
        notes.append(f"Skipped {plural(inner, 'empty row')} among the data.")
    while end > max(1, count - _MOST_FOOTERS) and _is_footer(row(end - 1), row(0)):
        end -= 1
    if end < count:
        notes.append(f"Skipped {plural(count - end, 'row')} of summary under the data.")
    return end


def _is_footer(row: list[Any], first_row: list[Any]) -> bool:
    def words(cells: list[Any]) -> list[str]:
        text = [cell for cell in cells[:3] if isinstance(cell, str)]
        return [c for c in text if not numbers.is_number(c) and not numbers.is_missing(c)]

    found = words(row)
    is_remark = len(found) == sum(map(pd.notna, row)) == 1 and not words(first_row)
    return (is_remark and len(first_row) > 1) or any(
        word.strip(" :").lower() in _SUMMARY_ROWS for word in found
    )


def _infer_decimal(
    worded: Iterable[Iterable[Any]], sheet: Sheet, notes: list[str]
) -> numbers.Decimal:
    """For tables whose first rows leave it open."""
    columns = [
        [cell for cell in column if isinstance(cell, str) and numbers.is_number(cell)]
        for column in worded
    ]
    if mark := numbers.evident_decimal(cell for cells in columns for cell in cells):
        return mark
    doubtful = [[numbers.could_be_thousands(cell, ",") for cell in cells] for cells in columns]
    for cells, flags in zip(columns, doubtful, strict=True):
        if any(flags) and not all(flags) and sheet.separator != ";":
            raise InputError(
                f"{sheet.label}: the comma in {cells[flags.index(True)]!r} may mark decimals or "
                "thousands. Say which with --decimal , or --decimal ."
            )
    if not any(map(any, doubtful)):
        return "."
    notes.append("Commas were read as decimal marks; if they mark thousands, give --decimal .")
    return ","
