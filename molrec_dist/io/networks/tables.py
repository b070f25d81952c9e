"""Tell an edge list from a connection matrix, and read the matrix with its labels."""

import re

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.networks.edge_lists import has_edge_header, read_edge_list
from molrec_dist.io.networks.edges import Edges, NetworkOptions
from molrec_dist.io.sheets import Sheet, sheet_of_grid
from molrec_dist.io.tables import Table, read_table

# An edge list with no header has two neurons and a weight.
WIDEST_BARE_EDGE_LIST = 3
_TRUTH = {"true": 1, "false": 0}
_MARGIN = re.compile(r"(?:grand |row |column )?(?:total|sum)s?:?|all", re.IGNORECASE)
# What R, pandas or people add to a neuron's name on one side.
_DECORATION = re.compile(r"^x(?=\d)|^(?:pre|post)[\W_]|[\W_](?:pre|post)$|[\W_]", re.IGNORECASE)


def read_sheet(sheet: Sheet, options: NetworkOptions) -> Edges:
    if options.layout != "edges" and not options.columns and _holds_truth_values(sheet):
        grid = [[_TRUTH.get(cell.strip().lower(), cell) for cell in row] for row in sheet.rows()]
        sheet = sheet_of_grid(sheet.label, grid)
    layout = options.layout or ("edges" if options.columns else _find_layout(sheet))
    if layout == "edges":
        return read_edge_list(sheet.label, sheet.rows(), options, sheet.notes)
    decimal = options.decimal or ("." if sheet.separator == "," else None)
    return labelled_matrix(read_table(sheet, decimal=decimal))


def _holds_truth_values(sheet: Sheet) -> bool:
    rows = [[cell.strip().lower() for cell in row[1:] if cell.strip()] for row in sheet.head]
    last = next((row for row in reversed(rows) if row), [])
    return bool(last) and set(last) <= set(_TRUTH)


def _find_layout(sheet: Sheet) -> str:
    if has_edge_header(sheet.head):
        return "edges"
    rows = [row for row in sheet.head if sum(bool(cell.strip()) for cell in row) > 1]
    if not rows:
        return "edges"
    last = [cell for cell in rows[-1][1:] if cell.strip()]
    words = sum(not (numbers.is_number(cell) or numbers.is_missing(cell)) for cell in last)
    # A matrix with a stray column of text gets the matrix's message.
    if words > len(last) // 5:
        return "edges"
    width = max(sum(bool(cell.strip()) for cell in row) for row in rows[len(rows) // 2 :])
    labels = [row[0].strip() for row in rows[1:]]
    is_labelled = set(labels) <= {cell.strip() for cell in rows[0]} and len(set(labels)) == len(
        labels
    )
    if is_labelled and not numbers.is_number(rows[0][0]):
        return "matrix"
    has_index = not rows[0][0].strip()
    if width - has_index > WIDEST_BARE_EDGE_LIST:
        return "matrix"
    if len(rows) == width and all(numbers.is_number(row[0]) for row in rows):
        raise ambiguous(sheet.label, width)
    return "edges"


def ambiguous(label: str, size: int) -> InputError:
    return InputError(
        f"{label} is {size} x {size}, so may be a matrix or an edge list. "
        "Say which with --layout matrix or --layout edges."
    )


def labelled_matrix(table: Table) -> Edges:
    """With names on both sides it need not be square: rows and columns are matched by name."""
    values, across, down = table.values, table.names, None
    if 0 in table.texts:
        down = [str(name).strip() for name in table.texts[0]]
    elif table.headers and (not across[0] or values.shape[1] == len(values) + 1):
        down = [f"{name:.0f}" for name in values[:, 0]]
    elif np.isnan(values[0, 0]) and np.array_equal(values[0, 1:], values[1:, 0]):
        # Numbers as names, under an empty corner.
        names = [f"{name:.0f}" for name in values[0, 1:]]
        return Edges.of_matrix(table.label, values[1:, 1:], names, table.notes)
    if set(table.texts) - {0}:
        raise InputError(
            f"{table.label}: column {max(table.texts) + 1} holds text, which a connection matrix "
            "cannot. If it lists connections, one a row, give --columns PRE,POST."
        )
    if down is not None:
        values, across = values[:, 1:], across[1:]
    notes = list(table.notes)
    if down and _is_margin(down[-1], values.T):
        notes.append(f"Skipped the row {down[-1]!r}, a total.")
        values, down = values[:-1], down[:-1]
    if across and _is_margin(across[-1], values):
        notes.append(f"Skipped the column {across[-1]!r}, a total.")
        values, across = values[:, :-1], across[:-1]
    for names in (down or [], across if table.headers else []):
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{table.label} names {twice!r} twice. Give each neuron one name.")
    if down is None or not table.headers or _are_same_neurons(down, across):
        labels = down or (across if table.headers else None)
        return Edges.of_matrix(table.label, values, labels, notes)
    rows, columns = np.nonzero(np.nan_to_num(values))
    notes.append("It is a matrix; rows were taken as presynaptic, and matched by name.")
    if not set(down) & set(across):
        notes.append("No row has a column's name, so they were taken as different neurons.")
    pre, post = [down[row] for row in rows], [across[column] for column in columns]
    return Edges.between(table.label, pre, post, values[rows, columns], notes, [*down, *across])


def _is_margin(name: str, values: np.ndarray) -> bool:
    """Whether the last column, so named, sums the others."""
    if not _MARGIN.fullmatch(name):
        return False
    return np.allclose(np.nansum(values[:, :-1], axis=1), np.nan_to_num(values[:, -1]), rtol=0.01)


def _are_same_neurons(down: list[str], across: list[str]) -> bool:
    """In the same order, though one side's names may be mere numbering, or slightly altered."""
    if _plain(down) == _plain(across):
        # Names that differ only in their punctuation may also be two neurons, in another order.
        return down == across or set(down) != set(across)
    if len(down) != len(across) or set(down) & set(across):
        return False
    numberings = [
        [f"{prefix}{first + at}" for at in range(len(down))]
        for prefix in ("", "V", "X", "Var")
        for first in (0, 1)
    ]
    return down in numberings or across in numberings


def _plain(names: list[str]) -> list[str]:
    return [_DECORATION.sub("", name).casefold() for name in names]
