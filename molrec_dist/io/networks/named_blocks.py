"""A matrix that is found by its names: the same neurons head its columns and its rows.

Cook et al. (2019) put groups' labels outside the names, and repeat the names after the numbers.
Names that are long ids must also be taken from the text, before anything reads them as numbers.
"""

import itertools

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.networks.edge_lists import has_edge_header
from molrec_dist.io.networks.matrices import is_corner
from molrec_dist.io.sheets import Sheet
from molrec_dist.io.tables import Table
from molrec_dist.wording import plural

_ROWS_ABOVE, _COLUMNS_BESIDE = 20, 8
_SAMPLED_COLUMNS = 500


def find_block(head: list[list[str]], header_row: int | None) -> tuple[int, int] | None:
    """The row and the column of the names. None of an edge list, or a matrix that is plain."""
    rows = [[cell.strip() for cell in row] for row in head]
    tops = range(min(len(rows), _ROWS_ABOVE)) if header_row is None else [header_row - 1]
    if not rows or not 0 <= tops[0] < len(rows):
        return None
    for top, side in itertools.product(tops, range(_COLUMNS_BESIDE)):
        if is_corner(_cell(rows[top], side)) and sum(map(bool, rows[top][side + 1 :])) > 1:
            first = [cell for row in rows[top + 1 :][:1] for cell in row[side + 1 :]]
            if sum(map(_is_name, first)) <= len(first) / 5:
                return top, side
    # There are more neurons than groups, even if each row has its group's label.
    top = max(tops, key=lambda at: len(_names(rows[at][1:_SAMPLED_COLUMNS])))
    header, below = rows[top], [row for row in rows[top + 1 :] if any(row)]
    sides = [_names([_cell(row, at) for row in below]) for at in range(_COLUMNS_BESIDE)]
    side = max(range(_COLUMNS_BESIDE), key=lambda at: len(sides[at]))
    across, down = _names(header[side + 1 :]), sides[side]
    body = [row for row in below if row[side + 1 :] != header[side + 1 :]]
    named = [at for at, cell in enumerate(header[:_SAMPLED_COLUMNS]) if at > side and cell]
    listed = [row for row in body if _cell(row, side)][:20]
    cells = [cell for row in listed for at in named if (cell := _cell(row, at))]
    has_long_ids = any(map(_is_long_number, across | down))
    # The rows and columns of a matrix of long ids may be different neurons.
    is_shared = len(across & down) >= 2 or (has_long_ids and len(across) > 1 and len(down) > 1)
    is_worded = sum(map(_is_name, cells)) > max(1, len(cells) / 5)
    if not is_shared or is_worded or _cell(header, side) in down:
        return None
    is_framed = (
        any(sides[:side])
        or any(cell for row in rows[:top] for cell in row[side + 1 :])
        or len(body) < len(below)
        or any(row[side] in row[side + 1 :] for row in listed)
    )
    is_numbered = all(map(numbers.is_number, across))
    if has_long_ids and not across & down and not is_numbered:
        return None
    # Neurons may be named as an edge list's columns are: cell1 and cell2.
    return (top, side) if is_framed or has_long_ids or has_edge_header([header]) else None


def read_block(sheet: Sheet, top: int, side: int, decimal: numbers.Decimal | None) -> Table:
    rows = enumerate(itertools.islice(sheet.rows(), top, None), start=top + 1)
    header = [cell.strip() for cell in next(rows)[1]]
    columns = [at for at, name in enumerate(header) if at > side and name]
    across = [header[at] for at in columns]
    codes: dict[str, int] = {}
    kept: list[tuple[int, str, np.ndarray]] = []
    unnamed = 0
    for number, row in rows:
        name, cells = _cell(row, side).strip(), [_cell(row, at) for at in columns]
        is_repeat = all(cell.strip() == above for cell, above in zip(cells, across, strict=True))
        is_repeat &= name in ("", header[side])
        has_numbers = not is_repeat and any(map(numbers.is_number, cells))
        if name and not is_repeat and (has_numbers or name in across or not kept):
            coded = np.array([codes.setdefault(cell, len(codes)) for cell in cells], np.int32)
            kept.append((number, name, coded))
        else:
            unnamed += has_numbers
    mark = decimal or numbers.evident_decimal(codes) or "."
    parsed, is_text = numbers.parse_column(pd.Series(list(codes), dtype=object), mark)
    coded = np.array([each for *_, each in kept], np.int32).reshape(len(kept), len(columns))
    down = [name for _, name, _ in kept]
    # The names that are repeated on the right may have a heading too.
    repeats = np.array([codes.get(name, -1) for name in down])
    is_data = (coded != repeats[:, np.newaxis]).any(axis=0) | np.isin(across, down)
    for at, column in np.argwhere(is_text[coded] & is_data)[:1]:
        raise InputError(
            f"{sheet.label}, row {kept[at][0]}, column {columns[column] + 1}: "
            f"{list(codes)[coded[at, column]]!r} is not a number. Correct it, or leave it empty."
        )
    notes = [f"The names are those in row {top + 1} and column {side + 1}."]
    notes += [f"Skipped {plural(unnamed, 'row')} of numbers with no name."] * bool(unnamed)
    corner = " ".join(cell for cell in header[: side + 1] if cell)
    return Table(
        sheet.label,
        [[corner, *itertools.compress(across, is_data)]],
        np.column_stack([np.full(len(kept), np.nan), parsed[coded[:, is_data]]]),
        {0: pd.Series(down, dtype=object)},
        [*sheet.notes, *notes],
    )


def _cell(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def _is_long_number(cell: str) -> bool:
    """No weight is so large. Rounded ids count, so that they are refused as such."""
    if len(cell) < 6 or not numbers.is_number(cell):
        return False
    try:
        return 1e15 <= float(cell.replace(",", ".")) < 2e19
    except ValueError:
        return False


def _is_name(cell: str) -> bool:
    return _is_long_number(cell) or not (numbers.is_number(cell) or numbers.is_missing(cell))


def _names(cells: list[str]) -> set[str]:
    return set(filter(_is_name, set(cells)))
