"""A sheet as a table of numbers: past its titles, under its headers, without its blank rows."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.headers import Layout, find_layout
from molrec_dist.io.rows import TELLING_COLUMNS
from molrec_dist.io.sheets import Sheet
from molrec_dist.io.table_cells import Cells, parse_cells

_MOST_TEXT_COLUMNS = 20_000
_LISTED_COLUMNS = 30
# In a wider table, times, indices and summaries are looked for only at its two ends.
_WIDEST_EXAMINED = 20_000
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
    # The columns' names as numbers, where a DataFrame has them so. NaN for those of its index.
    numeric_names: np.ndarray | None = None

    @functools.cached_property
    def names(self) -> list[str]:
        return self.headers[0] if self.headers else [""] * self.values.shape[1]

    @functools.cached_property
    def examined(self) -> list[int]:
        """The columns that could be other than data. Each of a million frames may be a column."""
        columns = range(self.values.shape[1])
        if len(columns) <= _WIDEST_EXAMINED:
            return list(columns)
        return sorted({*columns[:TELLING_COLUMNS], *columns[-TELLING_COLUMNS:], *self.texts})


class _Labels(Sequence[str]):
    """The names of a wide DataFrame's columns, of which only those asked for become text."""

    def __init__(self, first: list[str], others: pd.Index) -> None:
        self._first, self._others, self._places = first, others, range(len(first) + len(others))

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[str]:
        return itertools.chain(self._first, map(str, self._others))

    def __getitem__(self, where: Any) -> Any:
        if isinstance(where, slice):
            return [self[at] for at in self._places[where]]
        at = self._places[where] - len(self._first)
        return self._first[at] if at < 0 else str(self._others[at])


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
    cells = parse_cells(sheet, layout, mark, notes)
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
    stub = pd.DataFrame(index=frame.index).reset_index(drop=isinstance(frame.index, pd.RangeIndex))
    labels = _Labels(list(map(str, stub.columns)), frame.columns)
    names = cast(list[str], labels) if len(labels) > _WIDEST_EXAMINED else list(labels)
    values = np.full((len(frame), len(names)), np.nan, order="F")
    texts: dict[int, pd.Series] = {}
    for part, first in ((stub, 0), (frame, stub.shape[1])):
        block = values[:, first : first + part.shape[1]]
        # A table of numbers alone is copied at once, with no look at each column.
        if part.iloc[:0].to_numpy().dtype.kind in "biuf":
            block[:] = part.to_numpy(np.float64, na_value=np.nan)
            continue
        is_text = np.array([dtype.kind not in "biuf" for dtype in part.dtypes.tolist()], bool)
        _require_few_texts("The table", int(is_text.sum()))
        block[:, ~is_text] = part.iloc[:, ~is_text].to_numpy(np.float64, na_value=np.nan)
        for at in np.flatnonzero(is_text).tolist():
            texts[first + at] = part.iloc[:, at].reset_index(drop=True)
    numeric_names = None
    if frame.columns.dtype.kind in "iuf" and not columns:
        numeric_names = np.append(np.full(stub.shape[1], np.nan), frame.columns)
    if columns:
        chosen = choose_columns("The table", names, columns, also)
        names, values = [names[at] for at in chosen], values[:, chosen]
        texts = {place: texts[at] for place, at in enumerate(chosen) if at in texts}
    return Table("The table", [names], values, texts, [], bool(columns), numeric_names)


def _require_few_texts(label: str, count: int) -> None:
    if count > _MOST_TEXT_COLUMNS:
        raise InputError(
            f"{label} has {count:,} columns of text, and at most {_MOST_TEXT_COLUMNS:,} are read. "
            "Give numbers. If the text is a header, give its row with --header-row N."
        )


def _not_a_number(label: str, cells: Cells, column: int) -> InputError:
    at = int(cells.is_text[:, column].argmax())
    row = cells.rows[at] + 1
    return InputError(
        f"{label}, row {row}, column {column + 1}: {str(cells.column(column).iloc[at])[:60]!r} is "
        "not a number. Correct it, or leave the cell empty if it is missing. If that row is the "
        f"header, give --header-row {row}; to leave the column out, name the others with --columns."
    )


def _refuse_lone_decimal_commas(sheet: Sheet, layout: Layout) -> None:
    rows = [row for row in layout.sample if row]
    if all(len(row) <= 2 and all(cell.lstrip("-").isdigit() for cell in row) for row in rows) and (
        not any(row[-1].startswith("-") for row in rows if len(row) == 2)
    ):
        raise InputError(
            f"{sheet.label}: {','.join(rows[0])!r} may be two whole numbers or one with a decimal "
            "comma. Say which with --decimal . or --decimal ,"
        )
