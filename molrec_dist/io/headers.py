"""Where a sheet's data begin, and which rows above them name its columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.clock import is_time_name, seconds_a_unit
from molrec_dist.io.rows import TELLING_COLUMNS, LongRow, count_filled
from molrec_dist.io.sheets import Sheet

_DIGIT = re.compile(r"\d")
_NEAR_NUMBER = re.compile(r"[\W\d]*\d[\W\d]*(?:[^\W\d][\W\d]*)?")
_LONGEST_NEAR_NUMBER = 30

Rows = list[list[str]]


class Layout(NamedTuple):
    # The first row of data, counted from 0.
    first: int
    width: int
    # Each cut or padded to the width.
    headers: Rows
    # Rows that begin with this are comments.
    comment: re.Pattern[str]
    # The first rows and columns of the data.
    sample: Rows


def find_layout(sheet: Sheet, header_row: int | None) -> Layout:
    """`header_row` is counted from 1, and 0 says that there is none."""
    start = header_row or 0
    head = sheet.head_from(start)
    rows = [[cell.strip() for cell in row[:TELLING_COLUMNS]] for row in head]
    comment = _comment_mark(rows)
    plain = [[] if row and comment.match(row[0]) else row for row in rows]
    if not any(numbers.is_number(cell) for row in plain for cell in row):
        where = f"under row {start}" if start else f"in its first {len(rows)} rows"
        raise InputError(
            f"{sheet.label} holds no numbers {where}. If its table begins elsewhere, give the "
            "row of the header with --header-row N."
        )
    if header_row is None:
        first = _first_data_row(plain)
    else:
        first = next(at for at, row in enumerate(plain) if filled(row))
        # Units, or Inscopix's marks, may stand under the header.
        names = list(sheet.head_from(start - 1)[0][:TELLING_COLUMNS]) if start else []
        while start and _is_second_header(plain, first, names):
            first += 1
    data = [row for row, cut in zip(head[first:], plain[first:], strict=True) if cut]
    width = max(map(len, data))
    data_width = max(map(count_filled, data[:10]))
    if header_row is None:
        headers = _header_rows(sheet, head, rows, plain, first, width, data_width)
    elif header_row:
        under = [row for row, cut in zip(head[:first], plain, strict=False) if filled(cut)]
        named = [_names(sheet, row) for row in (sheet.head_from(start - 1)[0], *under)]
        if not any(named[0]):
            raise InputError(f"{sheet.label}: row {header_row} is empty. Correct --header-row.")
        headers = [_fitted(cells, width, data_width) for cells in named]
    else:
        headers = []
    return Layout(start + first, width, headers, comment, plain[first:])


def filled(row: list[str]) -> list[str]:
    return list(filter(str.strip, row))


def _comment_mark(rows: Rows) -> re.Pattern[str]:
    """`#3` may be the name of a row, unless rows begin with numbers. `#N/A` is a value."""
    stubs = [row[0] for row in rows if row and row[0] and not row[0].startswith("#")]
    if 2 * sum(map(numbers.is_number, stubs)) > len(stubs):
        return re.compile(r"#(?!(?i:n/a|div/0!|num!|value!|ref!|name\?))")
    return re.compile(r"#+(?!\S)")


def _is_word(cell: str) -> bool:
    return not (numbers.is_number(cell) or numbers.is_missing(cell))


def _count_words(row: list[str]) -> int:
    return sum(map(_is_word, row))


def _has_number(row: list[str]) -> bool:
    return any(numbers.is_number(cell) or cell.lower() == "nan" for cell in row)


def _first_data_row(rows: Rows) -> int:
    """The first row with no more text than the later rows have, that is no title or setting."""
    start = _end_of_settings(rows)
    numeric = [at for at in range(start, len(rows)) if _has_number(rows[at])]
    later = [rows[at] for at in numeric[len(numeric) // 2 :][:10]]
    usual_text = np.median([_count_words(row) for row in later])
    usual_width = np.median([len(row) for row in later])
    first = next(
        (
            at
            for at in numeric
            if len(rows[at]) >= usual_width / 2 and _count_words(rows[at]) <= usual_text
        ),
        numeric[0],
    )
    # A row with a slip in it is still data, so that the slip is reported.
    above = [at for at in range(start, first) if filled(rows[at])]
    while above:
        at = above.pop()
        if not _is_mistyped(rows[at], rows[above[-1]] if above else [], later):
            break
        first = at
    has_header = first > 0 and len(filled(rows[first - 1])) > max(1, usual_width / 2)
    return first + (not has_header and _is_numbered_header(rows[first:]))


def _end_of_settings(rows: Rows) -> int:
    """The row of a header that has settings such as `Offset, 0.5` above it, or else 0.

    Settings are narrower than the table, or end where its time column is first named.
    """
    widest, has_numbers, timed = 0, False, set[int]()
    for at, row in enumerate(rows):
        width, is_numeric = len(filled(row)), _has_number(row)
        if is_numeric or not width:
            widest, has_numbers = max(widest, width), has_numbers or is_numeric
            continue
        times = {column for column, cell in enumerate(row) if is_time_name(cell)}
        below = next(filter(_has_number, rows[at + 1 : at + 4]), None)
        if has_numbers and below and width >= len(filled(below)):
            is_timed = any(column < len(below) and not _is_word(below[column]) for column in times)
            if widest < len(filled(below)) or (is_timed and not times & timed):
                return at
        widest, timed = max(widest, width), timed | times
    return 0


def _is_mistyped(row: list[str], above: list[str], later: Rows) -> bool:
    """Whether a row with words where `later` rows have numbers is one of them, and no header."""
    columns = [[each[at] for each in later if at < len(each)] for at in range(len(row))]
    is_numeric = [_has_number(cells) and 2 * _count_words(cells) < len(cells) for cells in columns]
    slips = [at for at, cell in enumerate(row) if is_numeric[at] and _is_word(cell)]
    count, width = sum(map(numbers.is_number, row)), min(len(filled(each)) for each in later)
    if len(filled(row)) < width or any(is_time_name(row[at]) for at in slips):
        return False
    has_label = any(
        cell in cells and _is_word(cell) for cell, cells in zip(row, columns, strict=True)
    )
    has_digits = all(_DIGIT.search(row[at]) for at in slips)
    if len(filled(above)) >= max(width - 1, min(width, 2)) and not _has_number(above):
        is_under_time = any(
            at < len(above) and is_time_name(above[at]) and not seconds_a_unit(row[at])
            for at in slips
        )
        if count >= max(len(slips), 1) or has_label:
            return True
        if is_under_time and (has_digits or sum(is_numeric) == 1):
            return True
    if not slips:
        return False
    if has_digits and (has_label or all(_is_near_number(row[at]) for at in slips)):
        return True
    # Names that are numbers are whole, or are times that follow a corner.
    has_fraction = any(numbers.is_number(cell) and not cell.isdigit() for cell in row)
    return has_fraction and count >= len(slips) and (slips[0] > 0 or has_digits)


def _is_near_number(cell: str) -> bool:
    """Such as `1O`, `12..5` or `~10`, but not `C1` or `#1`."""
    is_short = len(cell) <= _LONGEST_NEAR_NUMBER
    return is_short and cell[0] not in "#([" and _NEAR_NUMBER.fullmatch(cell) is not None


def _is_second_header(rows: Rows, at: int, names: list[str]) -> bool:
    later = list(filter(_has_number, rows[at:]))[:10]
    return not _has_number(rows[at]) and not _is_mistyped(rows[at], names, later)


def _is_numbered_header(rows: list[list[str]]) -> bool:
    """Whether the first row names the columns by numbers: a count, ROIs' ids, or times."""
    row = [cell.strip() for cell in rows[0]]
    has_corner = len(rows) > 1 and row[0] == "" and all(below and below[0] for below in rows[1:5])
    counted = filled(row)
    for start in (0, 1):
        if counted == [str(number) for number in range(start, start + len(counted))]:
            is_unlike_data = not all(
                cell.strip().isdigit() for r in rows[1:5] for cell in filled(r)
            )
            return has_corner or (len(counted) > 2 and is_unlike_data) or len(counted) > 7
    if len(set(counted)) < len(counted) or len(counted) < 3:
        return False
    stubs = [below[0].strip() for below in rows[1:5] if below]
    if has_corner and not any(map(numbers.is_number, stubs)):
        return True
    # Two or three rows of data could look so by chance, unless they are long.
    if len(rows) < 2 or (len(rows) < 4 and len(counted) < TELLING_COLUMNS // 2):
        return False
    if has_corner and _counts_up(stubs):
        return True
    later = [cell.strip() for below in rows[1:5] for cell in filled(below)]
    is_fraction = [numbers.is_number(cell) and not cell.lstrip("-").isdigit() for cell in later]
    return all(map(str.isdigit, counted)) and sum(is_fraction) > 0.9 * len(later) > 0


def _counts_up(cells: list[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 19 for cell in cells) and bool(
        (np.diff([int(cell) for cell in cells]) == 1).all()
    )


def _header_rows(
    sheet: Sheet,
    head: list[Sequence[str]],
    rows: Rows,
    plain: Rows,
    first: int,
    width: int,
    data_width: int,
) -> Rows:
    """The rows above the data that span it. Narrower ones are titles or comments."""
    above = [at for at in range(first) if filled(rows[at])]
    # NumPy writes its header behind a hash, but under a header a hash begins a comment.
    bare = [at for at in above if plain[at]]
    if bare and not _has_number(rows[bare[-1]]) and count_filled(head[bare[-1]]) >= data_width:
        above = bare
    headers: Rows = []
    has_passed_units = False
    for at in reversed(above):
        cells = _names(sheet, head[at])
        count = len(cells) - cells.count("")
        spans = count >= data_width - (not cells[0]) if data_width <= 2 else count > data_width / 2
        # A row of units may leave most columns empty.
        if not (spans or headers or has_passed_units) and len(cells) == width:
            has_passed_units = True
            continue
        if not spans or any(cells[width:]) or (headers and data_width == 1):
            break
        # Over a header of words, a row such as `Subject, 3` is a setting.
        if headers and _has_number(rows[at]) and _count_words(rows[at]) and len(cells) <= 3:
            break
        headers.insert(0, _fitted(cells, width, data_width))
    return headers


def _names(sheet: Sheet, row: Sequence[str]) -> list[str]:
    if isinstance(row, LongRow) and " " not in row.rest and "\t" not in row.rest:
        cells = row.rest.split(row.separator)
        cells[:0] = map(str.strip, row.start)
    else:
        cells = list(map(str.strip, row)) or [""]
    cells[0] = cells[0].removeprefix("#").strip()
    return cells[1:] or [""] if sheet.separator == " " and not cells[0] else cells


def _fitted(cells: list[str], width: int, data_width: int) -> list[str]:
    if len(cells) == width:
        return cells
    # R writes no name over its column of row names.
    lacks_corner = len(cells) == width - 1 == data_width - 1
    return ([""] * lacks_corner + cells + [""] * (width - len(cells)))[:width]
