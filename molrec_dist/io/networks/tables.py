"""Tell an edge list from a connection matrix."""

import re

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.networks.edge_lists import has_edge_header, read_edge_list
from molrec_dist.io.networks.edges import Edges, NetworkOptions
from molrec_dist.io.networks.matrices import is_corner, labelled_matrix
from molrec_dist.io.networks.named_blocks import find_block, read_block
from molrec_dist.io.sheets import Sheet, sheet_of_grid
from molrec_dist.io.tables import read_table

# An edge list with no header has two neurons and a weight.
WIDEST_BARE_EDGE_LIST = 3
_TRUTH = {"true": 1, "false": 0}


def read_sheet(sheet: Sheet, options: NetworkOptions) -> Edges:
    if options.layout != "edges" and not options.columns and _holds_truth_values(sheet):
        grid = [[_TRUTH.get(cell.strip().lower(), cell) for cell in row] for row in sheet.rows()]
        sheet = sheet_of_grid(sheet.label, grid)
    layout: str | None = options.layout or ("edges" if options.columns else None)
    decimal = options.decimal or ("." if sheet.separator == "," else None)
    if layout != "edges" and (corner := find_block(sheet.head, options.header_row)):
        return labelled_matrix(read_block(sheet, *corner, decimal))
    layout = layout or _find_layout(
        sheet.label, sheet.head[max((options.header_row or 0) - 1, 0) :]
    )
    if layout == "edges":
        return read_edge_list(sheet.label, sheet.rows(), options, sheet.notes)
    try:
        table = read_table(sheet, decimal=decimal, header_row=options.header_row)
    except InputError as error:
        # Here --columns would say that the matrix is an edge list.
        raise InputError(re.sub(r";[^;.]*--columns\.", ".", str(error))) from None
    return labelled_matrix(table)


def _holds_truth_values(sheet: Sheet) -> bool:
    rows = [[cell.strip().lower() for cell in row[1:] if cell.strip()] for row in sheet.head]
    last = next((row for row in reversed(rows) if row), [])
    return bool(last) and set(last) <= set(_TRUTH)


def _find_layout(label: str, head: list[list[str]]) -> str:
    if has_edge_header(head):
        return "edges"
    rows = [row for row in head if sum(bool(cell.strip()) for cell in row) > 1]
    if not rows:
        return "edges"
    if len(rows[0]) > WIDEST_BARE_EDGE_LIST and (
        corner := next(filter(is_corner, rows[0][1:]), "")
    ):
        raise InputError(
            f"{label} has its corner, {corner}, among its columns. Move it to the left."
        )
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
        raise ambiguous(label, width)
    return "edges"


def ambiguous(label: str, size: int) -> InputError:
    return InputError(
        f"{label} is {size} x {size}, so may be a matrix or an edge list. "
        "Say which with --layout matrix or --layout edges."
    )
