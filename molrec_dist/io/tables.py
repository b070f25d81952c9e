"""A sheet as a table of numbers: past its titles, under its headers, without its blank rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.sheets import Sheet

_SUMMARY_ROWS = {"mean", "average", "sd", "std", "min", "max", "sum", "total", "totals", "median"}


@dataclass(frozen=True)
class Table:
    label: str
    # Each header row, cut to the columns. Often one, but Inscopix writes two.
    headers: list[list[str]]
    # Row x column. A column of text is NaN here, and is in `texts` by its index.
    values: np.ndarray
    texts: dict[int, pd.Series]
    notes: list[str]

    @property
    def names(self) -> list[str]:
        return self.headers[0] if self.headers else [""] * self.values.shape[1]


def read_table(sheet: Sheet, *, decimal: numbers.Decimal | None = None) -> Table:
    first = _first_data_row(sheet)
    sample = [cell for row in sheet.head[first:] for cell in row[:100]]
    # Numbers that a spreadsheet holds as numbers say nothing about those it holds as text.
    mark = decimal or (numbers.evident_decimal(sample) if sheet.separator else None)
    frame, notes = _drop_other_rows(sheet.body(first, mark or "."), sheet)
    mark = mark or _infer_decimal(frame, sheet, notes)

    values, texts = np.empty(frame.shape, order="F"), {}
    for column in range(frame.shape[1]):
        values[:, column], is_text = numbers.parse_column(frame[column], mark)
        if is_text.sum() > np.isfinite(values[:, column]).sum():
            values[:, column], texts[column] = np.nan, frame[column]
        elif is_text.any():
            row = frame.index[is_text.argmax()]
            raise InputError(
                f"{sheet.label}, row {row + 1}, column {column + 1}: {frame[column][row]!r} is not "
                "a number. Correct it, or leave the cell empty if it is missing."
            )
    headers = _header_rows(sheet, first, frame.shape[1])
    if decimal is None and sheet.separator == "," and not headers:
        _refuse_lone_decimal_commas(sheet, first)
    # Spreadsheets leave columns with no name and nothing in them.
    kept = [
        column
        for column in range(frame.shape[1])
        if column in texts
        or any(header[column] for header in headers)
        or not np.isnan(values[:, column]).all()
    ]
    return Table(
        sheet.label,
        [[header[column] for column in kept] for header in headers],
        values if len(kept) == values.shape[1] else values[:, kept],
        {place: texts[column] for place, column in enumerate(kept) if column in texts},
        [*sheet.notes, *notes],
    )


def table_of_frame(frame: pd.DataFrame) -> Table:
    """A table that is already in memory. An index that only counts its rows is left out."""
    frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index()
    columns = [frame.iloc[:, at] for at in range(frame.shape[1])]
    texts = {at: column for at, column in enumerate(columns) if column.dtype.kind not in "biuf"}
    values = np.full(frame.shape, np.nan, order="F")
    for at in set(range(len(columns))) - set(texts):
        values[:, at] = columns[at].to_numpy(np.float64, na_value=np.nan)
    return Table("The table", [[str(name) for name in frame.columns]], values, texts, [])


def _filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell.strip()]


def _count_numbers(row: list[str]) -> int:
    return sum(numbers.is_number(cell) or numbers.is_missing(cell) for cell in _filled(row))


def _first_data_row(sheet: Sheet) -> int:
    """The first row with no more text than the later rows have, that is no title."""
    numeric = [at for at, row in enumerate(sheet.head) if any(map(numbers.is_number, row))]
    if not numeric:
        raise InputError(f"{sheet.label} holds no numbers in its first {len(sheet.head)} rows.")
    later = [sheet.head[at] for at in numeric[len(numeric) // 2 :][:10]]
    usual_text = np.median([len(_filled(row)) - _count_numbers(row) for row in later])
    usual_width = np.median([len(row) for row in later])

    def is_data(row: list[str], above: list[str]) -> bool:
        count, filled = _count_numbers(row), len(_filled(row))
        if not any(numbers.is_number(cell) or cell.strip().lower() == "nan" for cell in row):
            return False
        # Under a header, a row with one stray word is data with a fault, and no second header.
        is_under_header = len(_filled(above)) >= max(filled - 1, 2) and not _count_numbers(above)
        return filled - count <= usual_text + (is_under_header and count >= filled / 2)

    first = next(
        at
        for at, row in enumerate(sheet.head)
        if len(row) >= usual_width / 2 and is_data(row, sheet.head[at - 1] if at else [])
    )
    has_header = first > 0 and len(_filled(sheet.head[first - 1])) > max(1, usual_width / 2)
    return first + (not has_header and _is_numbered_header(sheet.head[first:]))


def _is_numbered_header(rows: list[list[str]]) -> bool:
    """Whether the first row names the columns by numbers: a count, ROIs' ids, or times."""
    row = [cell.strip() for cell in rows[0]]
    has_corner = len(rows) > 1 and row[0] == "" and all(below and below[0] for below in rows[1:5])
    counted = _filled(row)
    for start in (0, 1):
        if counted == [str(number) for number in range(start, start + len(counted))]:
            is_unlike_data = not all(
                cell.strip().isdigit() for r in rows[1:5] for cell in _filled(r)
            )
            return has_corner or (len(counted) > 2 and is_unlike_data) or len(counted) > 7
    if len(set(counted)) < len(counted) or len(counted) < 3 or len(rows) < 4:
        return False
    stubs = [below[0].strip() for below in rows[1:5] if below]
    if has_corner and (_counts_up(stubs) or not any(map(numbers.is_number, stubs))):
        return True
    later = [cell.strip() for below in rows[1:5] for cell in _filled(below)]
    is_fraction = [numbers.is_number(cell) and not cell.lstrip("-").isdigit() for cell in later]
    return all(map(str.isdigit, counted)) and sum(is_fraction) > 0.9 * len(later) > 0


def _counts_up(cells: list[str]) -> bool:
    return all(map(str.isdigit, cells)) and bool(
        (np.diff([int(cell) for cell in cells]) == 1).all()
    )


def _header_rows(sheet: Sheet, first: int, width: int) -> list[list[str]]:
    """The rows above the data that span it. Narrower ones are titles or comments."""
    data_width = max(len(_filled(row)) for row in sheet.head[first : first + 10])
    headers: list[list[str]] = []
    has_passed_units = False
    for row in reversed(sheet.head[:first]):
        cells = [cell.strip() for cell in row]
        if not _filled(cells):
            continue
        # NumPy writes its header behind a hash.
        cells[0] = cells[0].removeprefix("#").strip()
        if sheet.separator == " " and not cells[0]:
            del cells[0]
        filled = len(_filled(cells))
        spans = (
            filled >= data_width - (not cells[0]) if data_width <= 2 else filled > data_width / 2
        )
        # A row of units may leave most columns empty.
        if not (spans or headers or has_passed_units) and len(cells) == width:
            has_passed_units = True
            continue
        if not spans or _filled(cells[width:]) or (headers and data_width == 1):
            break
        # R writes no name over its column of row names.
        lacks_corner = len(cells) == width - 1 == data_width - 1
        headers.insert(0, ([""] * lacks_corner + cells + [""] * width)[:width])
    return headers


def _drop_other_rows(frame: pd.DataFrame, sheet: Sheet) -> tuple[pd.DataFrame, list[str]]:
    """Blank rows, comments, and the summaries that ImageJ and people put under the data."""
    is_blank = frame.isna()
    for column in frame.columns[[dtype.kind not in "biuf" for dtype in frame.dtypes]]:
        is_blank[column] |= frame[column].astype(str).str.strip() == ""
    is_empty = is_blank.all(axis=1).to_numpy()
    if is_empty.any():
        is_empty = is_empty & sheet.is_blank(len(frame))
    notes = []
    if inner := int(np.trim_zeros(~is_empty).size - (~is_empty).sum()):
        notes.append(f"Skipped {inner:,} empty row(s) among the data.")
    frame = frame[~is_empty]
    if frame[0].dtype.kind not in "biuf":
        frame = frame[~frame[0].astype(str).str.match(r"\s*#(\s|$)", na=False)]
    end = len(frame)
    while end > 1 and _is_footer(frame.iloc[end - 1], frame.iloc[0]):
        end -= 1
    if end < len(frame):
        notes.append(f"Skipped {len(frame) - end} row(s) of summary under the data.")
    return frame.iloc[:end], notes


def _is_footer(row: pd.Series, first_row: pd.Series) -> bool:
    def words(cells: pd.Series) -> list[str]:
        text = [cell for cell in cells.iloc[:3] if isinstance(cell, str)]
        return [c for c in text if not numbers.is_number(c) and not numbers.is_missing(c)]

    found = words(row)
    is_remark = len(found) == row.notna().sum() == 1 and not words(first_row) and len(row) > 1
    return is_remark or any(word.strip(" :").lower() in _SUMMARY_ROWS for word in found)


def _infer_decimal(frame: pd.DataFrame, sheet: Sheet, notes: list[str]) -> numbers.Decimal:
    """For tables whose first rows leave it open."""
    columns = [
        [cell for cell in frame[column] if isinstance(cell, str) and numbers.is_number(cell)]
        for column in frame.columns
        if frame[column].dtype.kind not in "biuf"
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


def _refuse_lone_decimal_commas(sheet: Sheet, first: int) -> None:
    rows = [row for row in sheet.head[first:] if row]
    if all(len(row) <= 2 and all(cell.lstrip("-").isdigit() for cell in row) for row in rows) and (
        not any(row[-1].startswith("-") for row in rows if len(row) == 2)
    ):
        raise InputError(
            f"{sheet.label}: {','.join(rows[0])!r} may be two whole numbers or one with a decimal "
            "comma. Say which with --decimal . or --decimal ,"
        )
