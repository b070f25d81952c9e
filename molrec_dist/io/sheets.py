"""Delimited text and spreadsheets as rows of cells, before anything is known of their meaning."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.formats import open_file, reading
from molrec_dist.io.progress import Meter
from molrec_dist.io.text import read_text, split_lines
from molrec_dist.io.workbook_limits import require_readable_size

_HEAD_ROWS = 200
_HEAD_CELLS = 2**18
# However wide the table, a few rows are needed to see its layout.
_FEWEST_HEAD_ROWS = 9
# So much of a line shows its separator.
_TELLING_CHARACTERS = 8000
_TELLING_CELLS = 50
_SEPARATORS = ("\t", ";", ",", "|")
_SPACES = " "
# Short rows are padded, so a small file can make a large table.
_MOST_CELLS = 2**28
MOST_COLUMNS = 4_000_000
_COMMENT = re.compile(r"\s*#+(?!\S)")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """`head` is the first rows as text. `body(n, decimal, width, comment)` is all rows from the
    nth on, but those that begin with `comment`.

    Rows are counted from 0 with blank ones included, and the body is indexed by that count.
    """

    label: str
    head: list[list[str]]
    body: Callable[[int, numbers.Decimal, int, re.Pattern[str]], pd.DataFrame]
    # Which of the given rows hold nothing at all, not even a NaN.
    is_blank: Callable[[np.ndarray], np.ndarray]
    # Every row as text, for tables of names, where 007 is not 7 and NA is a neuron.
    rows: Callable[[], Iterable[list[str]]]
    separator: str | None
    notes: list[str]

    @property
    def holds_numbers(self) -> bool:
        """More of them than a page of notes would."""
        return sum(any(map(numbers.is_number, row[:20])) for row in self.head) > len(self.head) / 2

    def head_from(self, first: int) -> list[list[str]]:
        """As `head`, from a later row."""
        if first < len(self.head) / 2:
            return self.head[first:]
        return _first_rows(itertools.islice(self.rows(), first, None))

    def require_room(self, rows: int, columns: int) -> None:
        _require_room(self.label, rows, columns)

    def transposed(self) -> "Sheet":
        rows = [row for row in self.rows() if any(row) and not _COMMENT.match(row[0])]
        self.require_room(len(rows), max(map(len, rows), default=0))
        text = io.StringIO()
        columns = itertools.zip_longest(*rows, fillvalue="")
        separator = self.separator if self.separator in _SEPARATORS else "\t"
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
    if declared := _DECLARED_SEPARATOR.match(content):
        separator, content = declared[1], content[declared.end() - 1 :]
    else:
        separator = _find_separator(content, decimal)
    if separator == _SPACES:
        content = _trimmed(content.replace("\t", " "))
    return _sheet_of_text(url, content, separator, notes)


def _trimmed(content: str) -> str:
    if content.startswith(" ") or content.endswith(" ") or "\n " in content or " \n" in content:
        return "\n".join(line.strip(" ") for line in content.split("\n"))
    return content


def _sheet_of_text(url: str, content: str, separator: str, notes: list[str]) -> Sheet:
    def split(lines: Iterable[str]) -> Iterator[list[str]]:
        with reading(url, "a table"):
            yield from _split(_narrow(url, lines, separator), separator)

    head = _first_rows(split(split_lines(content)))
    if not any(cell.strip() for row in head for cell in row):
        raise InputError(f"{url} holds no table. Check that it was saved or copied whole.")

    def body(
        first: int, decimal: numbers.Decimal, width: int, comment: re.Pattern[str]
    ) -> pd.DataFrame:
        _require_room(url, content.count("\n"), width)
        # Rows are passed over here, where they are counted as they are in `head`.
        text = content[_offset_of_row(content, separator, first) :]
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
            )
        frame = frame.set_axis(range(first, first + len(frame)))
        # After a cell of several lines, lines are no longer rows. Only empty rows are dropped.
        blanked = frame.iloc[[line for line in comments if line < len(frame)]]
        return frame.drop(blanked.index[blanked.isna().all(axis=1)]) if comments else frame

    def is_blank(places: np.ndarray) -> np.ndarray:
        if '"' in content:
            rows = split(split_lines(content))
            flags = [not any(map(str.strip, row)) or row[0].startswith("#") for row in rows]
        else:
            flags = [not line.strip(f"{separator} \t") for line in content.split("\n")]
        return np.array([*flags, True])[np.minimum(places, len(flags))]

    def rows() -> Iterator[list[str]]:
        # Wide rows are slow to split, and the head may hold them all.
        yield from map(list, head)
        start = _offset_of_row(content, separator, len(head))
        yield from split(split_lines(content, start, f"Reading {url}"))

    return Sheet(url, head, body, is_blank, rows, separator, notes)


class _WatchedBytes(io.BytesIO):
    """Shows how far pandas has read."""

    def __init__(self, data: bytes, meter: Meter) -> None:
        super().__init__(data)
        self._meter = meter

    def read1(self, size: int | None = -1) -> bytes:
        self._meter.update(self.tell())
        return super().read1(size)


def _narrow(url: str, lines: Iterable[str], separator: str) -> Iterator[str]:
    """A cell costs far more memory than its characters do, so they are counted first."""
    for line in lines:
        if len(line) > MOST_COLUMNS and line.count(separator) >= MOST_COLUMNS:
            # Runs of spaces are one separator.
            is_mark = np.frombuffer(line.encode(), np.uint8) == ord(_SPACES)
            if separator != _SPACES or (is_mark[1:] > is_mark[:-1]).sum() >= MOST_COLUMNS:
                raise InputError(
                    f"{url} has a row of over {MOST_COLUMNS:,} cells, the most that is read. "
                    "Save it with a row for each frame, or as .npy, HDF5 or Zarr."
                )
        yield line


def _offset_of_row(content: str, separator: str, row: int) -> int:
    """A quoted cell may hold line breaks."""
    offset = 0

    def counted() -> Iterator[str]:
        nonlocal offset
        for line in split_lines(content):
            offset += len(line)
            yield line if '"' in line else "\n"

    deque(itertools.islice(_split(counted(), separator), row), maxlen=0)
    return offset


def _without_comments(text: str, comment: re.Pattern[str]) -> tuple[str, list[int]]:
    """With such lines left empty, and which they are."""
    if "#" not in text:
        return text, []
    lines = text.split("\n")
    found = [at for at, line in enumerate(lines) if "#" in line and comment.match(line.lstrip())]
    for at in found:
        lines[at] = ""
    return "\n".join(lines), found


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _first_rows(rows: Iterable[list[str]]) -> list[list[str]]:
    head, cells = [], 0
    for row in itertools.islice(rows, _HEAD_ROWS):
        head.append(row)
        cells += len(row)
        if cells > _HEAD_CELLS and len(head) >= _FEWEST_HEAD_ROWS:
            break
    return head


def _find_separator(content: str, decimal: numbers.Decimal | None) -> str:
    """The one that cuts most rows alike; among those, the one that leaves the most numbers."""
    best, best_share, best_width = "\t", -1.0, 0
    first_lines = itertools.islice(split_lines(content), _HEAD_ROWS)
    lines = [line[: _TELLING_CHARACTERS + 1] for line in first_lines]
    lines = [line for line in lines if not _COMMENT.match(line)] or lines
    is_cut = any(len(line) > _TELLING_CHARACTERS for line in lines)
    # A cut within quotes would join two lines.
    lines = [
        start + '"' * (start.count('"') % 2 and len(start) == _TELLING_CHARACTERS)
        for start in (line[:_TELLING_CHARACTERS] for line in lines)
    ]
    for separator in (*_SEPARATORS, _SPACES):
        try:
            rows = list(_split(lines, separator))
        except csv.Error:
            continue
        if separator == _SPACES:
            rows = [[cell for cell in row if cell] for row in rows]
        rows = [
            row[: _TELLING_CELLS if is_cut else None] for row in rows if any(map(str.strip, row))
        ]
        # The later half, to be clear of titles and headers.
        rows = rows[len(rows) // 2 :]
        if not rows:
            continue
        width, count = Counter(map(len, rows)).most_common(1)[0]
        cells = [cell for row in rows[-20:] for cell in row[:_TELLING_CELLS] if cell.strip()]
        share = sum(map(numbers.is_number, cells)) / len(cells) if cells else 0
        is_decimal_mark = separator == decimal and width == 2 and '"' not in content
        # Cutting `2,5;cue;on` at its decimal comma would leave a larger share of numbers.
        is_decimal_mark |= separator == "," and best_share > 0 and best_width >= width
        if width == 1 or count < len(rows) / 2 or is_decimal_mark:
            continue
        if share > best_share + 0.1 and (separator != _SPACES or best_share < 0 or share > 0.95):
            best, best_share, best_width = separator, share, width
    return best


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

    head = _first_rows(rows())
    return Sheet(label, head, body, lambda places: np.ones(len(places), bool), rows, None, [])
