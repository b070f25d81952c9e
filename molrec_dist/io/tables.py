"""A sheet as a table of numbers: past its titles, under its headers, without its blank rows."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.headers import Layout, find_layout
from molrec_dist.io.progress import Meter
from molrec_dist.io.sheets import Sheet

_SUMMARY_ROWS = {"mean", "average", "sd", "std", "min", "max", "sum", "total", "totals", "median"}
# pandas spends about as long on a column as on a thousand cells, so wider tables go row by row.
_WIDEST_BY_COLUMN = 500
_MOST_FOOTERS = 1000
_MOST_TEXT_COLUMNS = 20_000
_BLOCK_ROWS = 2**17
_LISTED_COLUMNS = 30
_DIGITS = "0123456789"
_NUMBERED = re.compile(f"[{_DIGITS}]")
_RANGE = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")


@dataclass(frozen=True)
class Table:
    label: str
    # Each header row, cut to the columns. Often one, but Inscopix writes two.
    headers: list[list[str]]
    # Row x column. A column of text is NaN here, and is in `texts` by its index.
    values: np.ndarray
    texts: dict[int, pd.Series]
    notes: list[str]
    # Whether the user picked the columns.
    is_chosen: bool = False

    @functools.cached_property
    def names(self) -> list[str]:
        return self.headers[0] if self.headers else [""] * self.values.shape[1]

    @functools.cached_property
    def plain_columns(self) -> list[int]:
        """Those that may be named for a role, such as time. A name with a digit in it is not.

        Only these need a closer look, which matters where each of a million frames is a column.
        """
        found: set[int] = set()
        for header in self.headers:
            unnumbered = (at for at, name in enumerate(header) if name and name[-1] not in _DIGITS)
            found.update(at for at in unnumbered if not _NUMBERED.search(header[at]))
        return sorted(found)


class _Cells(NamedTuple):
    # The row of the sheet that each row here is, counted from 0.
    rows: np.ndarray
    values: np.ndarray
    is_text: np.ndarray
    # The cells of a column as they are written.
    column: Callable[[int], pd.Series]


def read_table(
    sheet: Sheet,
    *,
    decimal: numbers.Decimal | None = None,
    header_row: int | None = None,
    columns: Sequence[str] | None = None,
    also: Callable[[str], bool] | None = None,
) -> Table:
    """`header_row` counts from 1, and 0 is no header. See `choose_columns` for the rest."""
    layout = find_layout(sheet, header_row)
    headers, notes = layout.headers, list(sheet.notes)
    names = headers[0] if headers else [""] * layout.width
    chosen = choose_columns(sheet.label, names, columns, also) if columns else None
    # Numbers that a spreadsheet holds as numbers say nothing about those it holds as text.
    sample = itertools.chain.from_iterable(layout.sample if sheet.separator else [])
    mark = decimal or numbers.evident_decimal(sample)
    parse = _parse_rows if layout.width > _WIDEST_BY_COLUMN else _parse_columns
    cells = parse(sheet, layout, mark, notes)
    if decimal is None and sheet.separator == "," and not headers and not columns:
        _refuse_lone_decimal_commas(sheet, layout)

    values, words = cells.values, cells.is_text.sum(axis=0)
    is_text = words > np.isfinite(values).sum(axis=0)
    # Spreadsheets leave columns with no name and nothing in them.
    is_kept = is_text | ~np.isnan(values).all(axis=0)
    for column in np.flatnonzero(~is_kept).tolist():
        is_kept[column] = any(header[column] for header in headers)
    kept = np.flatnonzero(is_kept) if chosen is None else np.array(chosen)
    if (is_faulty := (words > 0)[kept] & ~is_text[kept]).any():
        raise _not_a_number(sheet.label, cells, int(kept[is_faulty.argmax()]))
    _require_few_texts(sheet.label, int(is_text[kept].sum()))
    texts = {at: cells.column(int(kept[at])) for at in np.flatnonzero(is_text[kept]).tolist()}
    values[:, is_text] = np.nan
    if chosen is not None or not is_kept.all():
        headers, values = [[row[at] for at in kept.tolist()] for row in headers], values[:, kept]
    return Table(sheet.label, headers, values, texts, notes, is_chosen=chosen is not None)


def choose_columns(
    label: str, names: list[str], wanted: Sequence[str], also: Callable[[str], bool] | None = None
) -> list[int]:
    """By name, else by number from 1 or a range such as `2-5`, in the order given.

    Columns whose names pass `also` follow them unasked.
    """
    places: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        places.setdefault(name.casefold(), []).append(at)
    chosen: list[int] = []
    for each in wanted:
        found = places.get(each.casefold(), [])
        found = [at for at in found if names[at] == each] or found
        if not found and (span := _RANGE.fullmatch(each)):
            low, high = int(span[1]), int(span[2] or span[1])
            if 1 <= low <= high <= len(names):
                chosen += range(low - 1, high)
                continue
        if len(found) != 1:
            problem = "several columns named" if found else "no column"
            raise InputError(
                f"{label} has {problem} {each!r}. Give --columns names or numbers from: "
                f"{list_columns(names)}. If those are not its names, give --header-row N."
            )
        chosen += found
    unasked = [at for at, name in enumerate(names) if also(name)] if also else []
    return list(dict.fromkeys(chosen + unasked))


def list_columns(names: list[str]) -> str:
    listed = [f"{at} {name[:40]}".strip() for at, name in enumerate(names[:_LISTED_COLUMNS], 1)]
    return ", ".join(listed) + f", ... {len(names)}" * (len(names) > _LISTED_COLUMNS)


def table_of_frame(
    frame: pd.DataFrame,
    columns: Sequence[str] | None = None,
    also: Callable[[str], bool] | None = None,
) -> Table:
    """A table that is already in memory. An index that only counts its rows is left out."""
    frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index()
    names = list(map(str, frame.columns.tolist()))
    if columns:
        chosen = choose_columns("The table", names, columns, also)
        frame, names = frame.iloc[:, chosen], [names[at] for at in chosen]
    is_text = np.array([dtype.kind not in "biuf" for dtype in frame.dtypes.tolist()], bool)
    _require_few_texts("The table", int(is_text.sum()))
    values = np.full(frame.shape, np.nan, order="F")
    values[:, ~is_text] = frame.iloc[:, ~is_text].to_numpy(np.float64, na_value=np.nan)
    texts = {at: frame.iloc[:, at] for at in np.flatnonzero(is_text).tolist()}
    return Table("The table", [names], values, texts, [], is_chosen=bool(columns))


def _require_few_texts(label: str, count: int) -> None:
    if count > _MOST_TEXT_COLUMNS:
        raise InputError(
            f"{label} has {count:,} columns of text, and at most {_MOST_TEXT_COLUMNS:,} are read. "
            "Give numbers. If the text is a header, give its row with --header-row N."
        )


def _not_a_number(label: str, cells: _Cells, column: int) -> InputError:
    at = int(cells.is_text[:, column].argmax())
    row = cells.rows[at] + 1
    return InputError(
        f"{label}, row {row}, column {column + 1}: {str(cells.column(column).iloc[at])[:60]!r} is "
        "not a number. Correct it, or leave the cell empty if it is missing. If that row is the "
        f"header, give --header-row {row}; to leave the column out, name the others with --columns."
    )


def _parse_columns(
    sheet: Sheet, layout: Layout, mark: numbers.Decimal | None, notes: list[str]
) -> _Cells:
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
    return _Cells(frame.index.to_numpy(), values, is_text, lambda column: frame[column])


def _parse_rows(
    sheet: Sheet, layout: Layout, mark: numbers.Decimal | None, notes: list[str]
) -> _Cells:
    def data_rows() -> Iterable[tuple[int, list[str]]]:
        for at, row in itertools.islice(enumerate(sheet.rows()), layout.first, None):
            if not (row and layout.comment.match(row[0].strip())):
                yield at, row

    width = layout.width
    if mark is None:
        with_commas = [row for _, row in data_rows() if "," in "".join(row)]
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
        parsed.append(numbers.parse_cells(row[:width], mark))
        words.append({column: row[column] for column in np.flatnonzero(parsed[-1][1]).tolist()})
        # Names such as 007 keep their spelling. A fourth cell shows that a row is no remark.
        stubs.append(row[:3] + list(itertools.islice(filter(str.strip, row[3:]), 1)))
    end = _end_of_data(np.array(is_empty), lambda at: [c or None for c in stubs[at]], notes)
    values, is_text = np.full((end, width), np.nan), np.zeros((end, width), bool)
    for at, (found, flags) in enumerate(parsed[:end]):
        values[at, : len(found)], is_text[at, : len(found)] = found, flags

    def column(place: int) -> pd.Series:
        cells = [words[at].get(place, values[at, place]) for at in range(end)]
        if place == 0:
            cells = [stub[0] or np.nan for stub in stubs[:end]]
        return pd.Series(cells, places[:end], dtype=object)

    return _Cells(np.array(places[:end]), values, is_text, column)


def _end_of_data(is_empty: np.ndarray, row: Callable[[int], list[Any]], notes: list[str]) -> int:
    """How many of the filled rows precede the summaries that ImageJ and people put under data."""
    count = end = int((~is_empty).sum())
    if inner := np.trim_zeros(~is_empty).size - count:
        notes.append(f"Skipped {inner:,} empty row(s) among the data.")
    while end > max(1, count - _MOST_FOOTERS) and _is_footer(row(end - 1), row(0)):
        end -= 1
    if end < count:
        notes.append(f"Skipped {count - end} row(s) of summary under the data.")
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


def _refuse_lone_decimal_commas(sheet: Sheet, layout: Layout) -> None:
    rows = [row for row in layout.sample if row]
    if all(len(row) <= 2 and all(cell.lstrip("-").isdigit() for cell in row) for row in rows) and (
        not any(row[-1].startswith("-") for row in rows if len(row) == 2)
    ):
        raise InputError(
            f"{sheet.label}: {','.join(rows[0])!r} may be two whole numbers or one with a decimal "
            "comma. Say which with --decimal . or --decimal ,"
        )
