"""Cut delimited text into rows and cells."""

import csv
import functools
import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.text import split_lines

HEAD_ROWS = 200
MOST_COLUMNS = 4_000_000
# So many columns show a table's layout, however wide it is.
TELLING_COLUMNS = 200
SEPARATORS = ("\t", ";", ",", "|")
SPACES = " "
COMMENT = re.compile(r"\s*#+(?!\S)")

# So much of a line shows its separator.
_TELLING_CHARACTERS = 8000
_TELLING_CELLS = 50


class LongRow(Sequence[str]):
    """A row whose later cells stay one string: making a string of each costs more than parsing."""

    def __init__(self, start: list[str], rest: str, separator: str) -> None:
        self.start, self.rest, self.separator = start, rest, separator
        self._length = len(start) + rest.count(separator) + 1

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self._parts())

    def _parts(self) -> Iterator[list[str]]:
        yield self.start
        cells = self.rest.split(self.separator)
        yield [cell.lstrip(" ") for cell in cells] if " " in self.rest else cells

    def __getitem__(self, where: Any) -> Any:
        wanted = range(self._length)[where]
        ends = [wanted] if isinstance(wanted, int) else [*wanted[:1], *wanted[-1:]]
        if all(at < len(self.start) for at in ends):
            return (
                self.start[wanted] if isinstance(wanted, int) else [self.start[i] for i in wanted]
            )
        return self._cells[where]

    @functools.cached_property
    def _cells(self) -> list[str]:
        return list(self)

    def count_filled(self) -> int:
        is_padded = self.separator != SPACES and " " in self.rest
        if is_padded or 2 * self.separator in self.rest:
            return sum(map(bool, map(str.strip, self)))
        empty = self.rest.startswith(self.separator) + self.rest.endswith(self.separator)
        return self._length - sum(not cell.strip() for cell in self.start) - empty - (not self.rest)


def count_filled(row: Sequence[str]) -> int:
    return row.count_filled() if isinstance(row, LongRow) else sum(map(bool, map(str.strip, row)))


def split_rows(url: str, lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return _split(_narrow(url, lines, separator), separator)


def split_rows_lazily(url: str, lines: Iterable[str], separator: str) -> Iterator[Sequence[str]]:
    remaining = _narrow(url, lines, separator)
    for line in remaining:
        yield _long_row(line, separator) or next(
            _split(itertools.chain([line], remaining), separator)
        )


def _long_row(line: str, separator: str) -> LongRow | None:
    if len(line) < _TELLING_CHARACTERS:
        return None
    if separator == SPACES and "  " in line and '"' not in line:
        line = " ".join(filter(None, line.split(" ")))
    *start, rest = line.removesuffix("\n").split(separator, TELLING_COLUMNS)
    if '"' in rest or len(start) < TELLING_COLUMNS or (separator == SPACES and "  " in line):
        return None
    text = separator.join(start)
    cells = next(_split([text], separator))
    # Otherwise a quoted cell holds a separator.
    is_plain = len(cells) == len(start) and text.count('"') % 2 == 0
    return LongRow(cells, rest, separator) if is_plain else None


def _narrow(url: str, lines: Iterable[str], separator: str) -> Iterator[str]:
    """A cell costs far more memory than its characters do, so they are counted first."""
    for line in lines:
        if len(line) > MOST_COLUMNS and line.count(separator) >= MOST_COLUMNS:
            # Runs of spaces are one separator.
            is_mark = np.frombuffer(line.encode(), np.uint8) == ord(SPACES)
            if separator != SPACES or (is_mark[1:] > is_mark[:-1]).sum() >= MOST_COLUMNS:
                raise InputError(
                    f"{url} has a row of over {MOST_COLUMNS:,} cells, the most that is read. "
                    "Save it with a row for each frame, or as .npy, HDF5 or Zarr."
                )
        yield line


def offset_of_row(content: str, separator: str, row: int) -> int:
    """A quoted cell may hold line breaks."""
    offset = 0

    def counted() -> Iterator[str]:
        nonlocal offset
        for line in split_lines(content):
            offset += len(line)
            yield line if '"' in line else "\n"

    deque(itertools.islice(_split(counted(), separator), row), maxlen=0)
    return offset


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_separator(content: str, decimal: numbers.Decimal | None) -> str:
    """The one that cuts most rows alike; among those, the one that leaves the most numbers."""
    best, best_share, best_width = "\t", -1.0, 0
    first_lines = itertools.islice(split_lines(content), HEAD_ROWS)
    lines = [line[: _TELLING_CHARACTERS + 1] for line in first_lines]
    lines = [line for line in lines if not COMMENT.match(line)] or lines
    is_cut = any(len(line) > _TELLING_CHARACTERS for line in lines)
    # A cut within quotes would join two lines.
    lines = [
        start + '"' * (start.count('"') % 2 and len(start) == _TELLING_CHARACTERS)
        for start in (line[:_TELLING_CHARACTERS] for line in lines)
    ]
    for separator in (*SEPARATORS, SPACES):
        try:
            rows = list(_split(lines, separator))
        except csv.Error:
            continue
        if separator == SPACES:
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
        if share > best_share + 0.1 and (separator != SPACES or best_share < 0 or share > 0.95):
            best, best_share, best_width = separator, share, width
    return best
