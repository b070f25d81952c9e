"""Delimited text and spreadsheets as rows of cells, before anything is known of their meaning."""

import csv
import functools
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.formats import open_file, reading
from molrec_dist.io.progress import Meter
from molrec_dist.io.rows import (
    COMMENT,
    HEAD_ROWS,
    SEPARATORS,
    SPACES,
    find_separator,
    offset_of_row,
    split_rows,
    split_rows_lazily,
)
from molrec_dist.io.text import read_text, split_lines
from molrec_dist.io.workbook_limits import require_readable_size

_HEAD_CELLS = 2**18
# However wide the table, a few rows are needed to see its layout.
_FEWEST_HEAD_ROWS = 9
# Short rows are padded, so a small file can make a large table.
_MOST_CELLS = 2**28
_HASHED_LINE = re.compile(r"^#.*", re.MULTILINE)
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """Rows are counted from 0, with blank ones included."""

    label: str
    # Given n, the decimal mark, the width and what begins a comment: the other rows from the nth
    # on, indexed by their count.
    body: Callable[[int, numbers.Decimal, int, re.Pattern[str]], pd.DataFrame]
    # Which of the given rows hold nothing at all, not even a NaN.
    is_blank: Callable[[np.ndarray], np.ndarray]
    # Every row as text, for tables of names, where 007 is not 7 and NA is a neuron.
    rows: Callable[[], Iterable[list[str]]]
    # The same rows, of which the long ones are split only as far as they are looked at.
    lazy_rows: Callable[[], Iterable[Sequence[str]]]
    separator: str | None
    notes: list[str]

    @functools.cached_property
    def head(self) -> list[list[str]]:
        """The first rows, as text."""
        return list(map(list, self.head_from(0)))

    @property
    def holds_numbers(self) -> bool:
        """More of them than a page of notes would."""
        head = self.head_from(0)
        return sum(any(map(numbers.is_number, row[:20])) for row in head) > len(head) / 2

    def head_from(self, first: int) -> list[Sequence[str]]:
        return _first_rows(itertools.islice(self.lazy_rows(), first, None))

    def require_room(self, rows: int, columns: int) -> None:
        _require_room(self.label, rows, columns)

    def transposed(self) -> "Sheet":
        rows = [row for row in self.rows() if any(row) and not COMMENT.match(row[0])]
        self.require_room(len(rows), max(map(len, rows), default=0))
        text = io.StringIO()
        columns = itertools.zip_longest(*rows, fillvalue="")
        separator = self.separator if self.separator in SEPARATORS else "\t"
        csv.writer(text, delimiter=separator, lineterminator="\n").writerows(columns)
        return _sheet_of_text(f"{self.label}, transposed", text.getvalue(), separator, self.notes)


def _require_room(label: str, rows: int, columns: int) -> None:
    if rows * columns > _MOST_CELLS:
        raise InputError(
            f"{label} spans {rows:,} rows and {columns:,} columns, and at most {_MOST_CELLS:,} "
            "cells are read. Remove stray cells, or save it as .npy, HDF5 or Zarr."
        )


def read_delimited(url: str, *, encoding: str | None, decimal: numbers.Decimal | None) -> Sheet:
    content, notes = read_text(url, encoding=encoding)
    if content.lstrip().startswith("```"):
        content = re.sub(r"(?m)^```.*$", "", content)
    if '"' in content and "#" in content:
        content = _HASHED_LINE.sub(_without_lone_quote, content)
    if declared := _DECLARED_SEPARATOR.match(content):
        separator, content = declared[1], content[declared.end() - 1 :]
    else:
        separator = find_separator(content, decimal)
    if separator == SPACES:
        content = _trimmed(content.replace("\t", " "))
    return _sheet_of_text(url, content, separator, notes)


def _without_lone_quote(line: re.Match[str]) -> str:
    """In a comment it would open a cell that swallows the rows below."""
    return line[0].replace('"', "") if line[0].count('"') % 2 else line[0]


def _trimmed(content: str) -> str:
    if content.startswith(" ") or content.endswith(" ") or "\n " in content or " \n" in content:
        return "\n".join(line.strip(" ") for line in content.split("\n"))
    return content


def _sheet_of_text(url: str, content: str, separator: str, notes: list[str]) -> Sheet:
    def rows() -> Iterator[list[str]]:
        with reading(url, "a table"):
            yield from split_rows(url, split_lines(content, f"Reading {url}"), separator)

    def lazy_rows() -> Iterator[Sequence[str]]:
        with reading(url, "a table"):
            yield from split_rows_lazily(url, split_lines(content, f"Reading {url}"), separator)

    if not any(cell.strip() for row in itertools.islice(lazy_rows(), HEAD_ROWS) for cell in row):
        raise InputError(f"{url} holds no table. Check that it was saved or copied whole.")

    def body(
        first: int, decimal: numbers.Decimal, width: int, comment: re.Pattern[str]
    ) -> pd.DataFrame:
        _require_room(url, content.count("\n"), width)
        # Rows are passed over here, where they are counted as they are in `head`.
        text = content[offset_of_row(content, separator, first) :]
        text, comments = _without_comments(text, comment)
        data = b"\n" * first + text.encode()
        del text
        with (
            reading(url, "a table"),
            Meter(f"Reading {url}", len(data)) as meter,
            warnings.catch_warnings(),
        ):
            # Columns that mix numbers and text are parsed again, cell by cell.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                _WatchedBytes(data, meter),
                sep=separator,
                header=None,
                names=range(width),
                skiprows=first,
                skipinitialspace=True,
                skip_blank_lines=False,
                decimal=decimal if decimal != separator else "\x01",
                **numbers.EXACT_FLOATS,
            )
        frame = frame.set_axis(range(first, first + len(frame)))
        # After a cell of several lines, lines are no longer rows. Only empty rows are dropped.
        blanked = frame.iloc[[line for line in comments if line < len(frame)]]
        return frame.drop(blanked.index[blanked.isna().all(axis=1)]) if comments else frame

    def is_blank(places: np.ndarray) -> np.ndarray:
        if '"' in content:
            flags = [not any(map(str.strip, row)) or row[0].startswith("#") for row in rows()]
        else:
            flags = [not line.strip(f"{separator} \t") for line in content.split("\n")]
        return np.array([*flags, True])[np.minimum(places, len(flags))]

    return Sheet(url, body, is_blank, rows, lazy_rows, separator, notes)


class _WatchedBytes(io.BytesIO):
    """Shows how far pandas has read."""

    def __init__(self, data: bytes, meter: Meter) -> None:
        super().__init__(data)
        self._meter = meter

    def read(self, size: int | None = -1) -> bytes:
        self._meter.update(self.tell())
        return super().read(size)

    read1 = read


def _without_comments(text: str, comment: re.Pattern[str]) -> tuple[str, list[int]]:
    """With such lines left empty, and which they are."""
    if "#" not in text:
        return text, []
    lines = text.split("\n")
    found = [at for at, line in enumerate(lines) if "#" in line and comment.match(line.lstrip())]
    for at in found:
        lines[at] = ""
    return "\n".join(lines), found


def _first_rows(rows: Iterable[Sequence[str]]) -> list[Sequence[str]]:
    head, cells = [], 0
    for row in itertools.islice(rows, HEAD_ROWS):
        head.append(row)
        cells += len(row)
        if cells > _HEAD_CELLS and len(head) >= _FEWEST_HEAD_ROWS:
            break
    return head


def read_workbook(url: str) -> dict[str, Sheet]:
    """Every sheet that holds anything, by name."""
    with open_file(url) as file, reading(url, "a spreadsheet"):
        require_readable_size(url, file)
        file.seek(0)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(file.read()))
        grids = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in workbook.sheet_names
        }
    return {
        name: sheet_of_grid(f"{url}, sheet {name}", grid) for name, grid in grids.items() if grid
    }


def sheet_of_grid(label: str, grid: list[list[Any]]) -> Sheet:
    def rows() -> Iterable[list[str]]:
        for row in grid:
            yield [str(int(c) if isinstance(c, float) and c.is_integer() else c) for c in row]

    def body(
        first: int, _decimal: numbers.Decimal, width: int, comment: re.Pattern[str]
    ) -> pd.DataFrame:
        kept = {
            at: [None if cell == "" else cell for cell in row[:width]]
            for at, row in enumerate(grid[first:], first)
            if not (row and isinstance(row[0], str) and comment.match(row[0].strip()))
        }
        return pd.DataFrame(list(kept.values()), list(kept)).fillna(np.nan).infer_objects()

    return Sheet(label, body, lambda places: np.ones(len(places), bool), rows, rows, None, [])
