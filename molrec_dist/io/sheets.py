"""Delimited text and spreadsheets as rows of cells, before anything is known of their meaning."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.formats import open_file, reading
from molrec_dist.io.text import read_text

_HEAD_ROWS = 200
_HEAD_CHARACTERS = 2**21
_SEPARATORS = ("\t", ";", ",", "|")
_SPACES = " "
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """`head` is the first rows as text. `body(n, decimal)` is all rows from the nth on.

    Rows are counted from 0 with blank ones included, and the body is indexed by that count.
    """

    label: str
    head: list[list[str]]
    body: Callable[[int, numbers.Decimal], pd.DataFrame]
    # Which of the last so many rows hold nothing at all, not even a NaN.
    is_blank: Callable[[int], np.ndarray]
    # Every row as text, for tables of names, where 007 is not 7 and NA is a neuron.
    rows: Callable[[], Iterable[list[str]]]
    separator: str | None
    notes: list[str]

    @property
    def holds_numbers(self) -> bool:
        """More of them than a page of notes would."""
        return sum(any(map(numbers.is_number, row[:20])) for row in self.head) > len(self.head) / 2


def read_delimited(url: str, *, encoding: str | None, decimal: numbers.Decimal | None) -> Sheet:
    content, notes = read_text(url, encoding=encoding)
    if content.lstrip().startswith("```"):
        content = re.sub(r"(?m)^```.*$", "", content)
    if declared := _DECLARED_SEPARATOR.match(content):
        separator, content = declared[1], content[declared.end() - 1 :]
    else:
        separator = _find_separator(content, decimal)
    if separator == _SPACES:
        content = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", content).replace("\t", " ")
    with reading(url, "a table"):
        head = _split(content, separator)
    if not any(cell.strip() for row in head for cell in row):
        raise InputError(f"{url} holds no table. Check that it was saved or copied whole.")

    def body(first: int, decimal: numbers.Decimal) -> pd.DataFrame:
        width = max(map(len, head[first:]))
        with reading(url, "a table"), warnings.catch_warnings():
            # Columns that mix numbers and text are parsed again, cell by cell.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(content.encode()),
                sep=separator,
                header=None,
                names=range(width),
                skiprows=first,
                skipinitialspace=True,
                skip_blank_lines=False,
                decimal=decimal if decimal != separator else "\x01",
            )
        return frame.set_axis(range(first, first + len(frame)))

    def is_blank(count: int) -> np.ndarray:
        lines = content.removesuffix("\n").split("\n")[-count:]
        return np.array([not line.strip(f'{separator} \t"') for line in lines])

    def rows() -> Iterable[list[str]]:
        with reading(url, "a table"):
            yield from csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)

    return Sheet(url, head, body, is_blank, rows, separator, notes)


def _split(content: str, separator: str) -> list[list[str]]:
    end = content.find("\n", _HEAD_CHARACTERS)
    # However wide the table, a few rows are needed to see its layout.
    for _ in range(8):
        end = end if end < 0 else content.find("\n", end + 1)
    text = io.StringIO(content if end < 0 else content[:end])
    rows = csv.reader(text, delimiter=separator, skipinitialspace=True)
    return list(itertools.islice(rows, _HEAD_ROWS))


def _find_separator(content: str, decimal: numbers.Decimal | None) -> str:
    """The one that cuts most rows alike; among those, the one that leaves the most numbers."""
    best, best_share, best_width = "\t", -1.0, 0
    for separator in (*_SEPARATORS, _SPACES):
        try:
            rows = _split(content, separator)
        except csv.Error:
            continue
        if separator == _SPACES:
            rows = [[cell for cell in row if cell] for row in rows]
        rows = [row for row in rows if any(cell.strip() for cell in row)]
        # The later half, to be clear of titles and headers.
        rows = rows[len(rows) // 2 :]
        if not rows:
            continue
        width, count = Counter(map(len, rows)).most_common(1)[0]
        cells = [cell for row in rows[-20:] for cell in row[:50] if cell.strip()]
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

    def body(first: int, _decimal: numbers.Decimal) -> pd.DataFrame:
        rows = [[None if cell == "" else cell for cell in row] for row in grid[first:]]
        return pd.DataFrame(rows, index=range(first, len(grid))).fillna(np.nan).infer_objects()

    head = list(itertools.islice(rows(), _HEAD_ROWS))
    return Sheet(label, head, body, lambda count: np.ones(count, bool), rows, None, [])
