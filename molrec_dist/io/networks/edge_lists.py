"""Edge lists as people save them: with or without a header, with titles, types and weights."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.networks import ids
from molrec_dist.io.networks.edges import Edges, NetworkOptions

_THING = "(?:neuron|node|cell|barcode|vertex|body|root|pt|skid|id|name|label|index)*"
_PRE = re.compile(
    f"{_THING}(?:pre(?:syn(?:aptic)?)?|source|src|from|origin|send(?:er|ing)|upstream){_THING}"
    "|(?:neuron|node|cell|barcode|id)[1a]"
)
_POST = re.compile(
    f"{_THING}(?:post(?:syn(?:aptic)?)?|target|tgt|dst|dest(?:ination)?|to|receiv(?:er|ing)"
    f"|downstream){_THING}|(?:neuron|node|cell|barcode|id)[2b]"
)
_WEIGHT = re.compile(
    "(?:n|num|numberof)?(?:weights?|syn(?:apses?)?(?:count)?|counts?|connections)|nbr|w|n"
)
_TYPE = re.compile("(?:edge|synapse|connection)?(?:type|kind)")
_SUMMARY = re.compile(r"(?:grand )?(?:total|sum)s?:?", re.IGNORECASE)
_DNA = re.compile("[ACGTacgt]{6,}")
_LINES_ABOVE_A_HEADER = 20

Line = tuple[int, list[str]]


class _Columns(NamedTuple):
    # The first of the lines that hold connections.
    start: int
    pre: int
    post: int
    weight: int | None = None
    kind: int | None = None


def _plain(cell: str) -> str:
    return re.sub(r"\(.*\)|[\W_]", "", cell.casefold())


def _find(pattern: re.Pattern[str], row: list[str]) -> int | None:
    return next((at for at, cell in enumerate(row) if pattern.fullmatch(_plain(cell))), None)


def _named_columns(row: list[str], start: int) -> _Columns | None:
    pre, post = _find(_PRE, row), _find(_POST, row)
    if pre is None or post is None:
        return None
    return _Columns(start, pre, post, _find(_WEIGHT, row), _find(_TYPE, row))


def is_weight_name(name: str) -> bool:
    return _find(_WEIGHT, [name]) is not None


def named_ends(header: list[str]) -> tuple[int, int] | None:
    columns = _named_columns(header, 0)
    return columns and (columns.pre, columns.post)


def has_edge_header(rows: list[list[str]]) -> bool:
    return any(_named_columns(row, 0) for row in rows[:_LINES_ABOVE_A_HEADER])


def read_edge_list(
    label: str, rows: Iterable[list[str]], options: NetworkOptions, notes: Iterable[str] = ()
) -> Edges:
    lines = _filled_lines(rows, options.header_row or 0)
    if not lines:
        raise InputError(f"{label} holds no connection. Check that it was saved whole.")
    columns, told = _find_columns(label, lines, options), list(notes)
    header = lines[columns.start - 1][1] if columns.start else []
    # What this package writes for a neuron with no connection.
    allows_lone = header[:2] == ["pre", "post"]
    body = [line for line in lines[columns.start :] if not _is_aside(line[1], header, columns)]
    while len(body) > 1 and not allows_lone and sum(map(bool, body[-1][1])) == 1 < len(body[0][1]):
        told.append(f"Skipped row {body[-1][0]}, {max(body.pop()[1])!r}, as a remark.")
    if not (columns.start or options.columns):
        _refuse_other_layouts(label, body, columns)
    body = _choose_types(label, body, columns.kind, options.types, told)
    pre, post = (_names(body, column) for column in (columns.pre, columns.post))
    is_whole = (pre != "") & (post != "")
    if (is_broken := ~is_whole & ~((pre != "") & allows_lone)).any():
        raise InputError(
            f"{label}, row {body[is_broken.argmax()][0]}: a connection needs two neurons, in "
            f"columns {columns.pre + 1} and {columns.post + 1}. Fill in the row, or remove it. "
            "If the table is a matrix, give --layout matrix."
        )
    body = [line for line, is_kept in zip(body, is_whole, strict=True) if is_kept]
    if options.weights and columns.weight is None and body and not options.columns:
        _refuse_unnamed_weights(label, body[0][1], columns)
    weight = _weights(label, body, columns.weight, options)
    if all(_DNA.fullmatch(name) for names in (pre, post) for name in names[is_whole]):
        pre, post = (np.array([name.upper() for name in names], object) for names in (pre, post))
    told.append(f"It is an edge list, from column {columns.pre + 1} to column {columns.post + 1}.")
    return Edges.between(label, pre[is_whole], post[is_whole], weight, told, pre[~is_whole])


def _filled_lines(rows: Iterable[list[str]], header_row: int) -> list[Line]:
    lines: list[Line] = []
    for number, row in enumerate(rows, start=1):
        cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
        if cells and cells[0].startswith(("#", "%")) and not numbers.is_missing(cells[0]):
            # NumPy and SNAP write their header behind a hash.
            cells = [cell for cell in (cells[0][1:].strip(), *cells[1:]) if cell]
            is_early = len(lines) <= _LINES_ABOVE_A_HEADER
            if number != header_row and not (is_early and _named_columns(cells, 0)):
                continue
        if any(cells) and number >= header_row:
            lines.append((number, cells))
    return lines


def _is_aside(row: list[str], header: list[str], columns: _Columns) -> bool:
    """A header repeated where files were joined, or a total."""
    has_both = all(_cell(row, column) for column in (columns.pre, columns.post))
    return row == header or (not has_both and any(map(_SUMMARY.fullmatch, row)))


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _names(body: list[Line], column: int) -> np.ndarray:
    names = [_cell(row, column) for _, row in body]
    tidied = {name: ids.tidy(name) for name in set(names)}
    # NA may be a neuron among names, but among long numbers it is a missing id.
    words = [name for name, tidy in tidied.items() if not (tidy.isdigit() and len(tidy) > 4)]
    if len(words) < len(tidied) and all(map(numbers.is_missing, words)):
        tidied |= dict.fromkeys(words, "")
    return np.array([tidied[name] for name in names], object)


def _find_columns(label: str, lines: list[Line], options: NetworkOptions) -> _Columns:
    chosen, header_row = options.columns, options.header_row
    if header_row and lines[0][0] != header_row:
        raise InputError(f"{label}: row {header_row} is empty. Check --header-row.")
    searched = _LINES_ABOVE_A_HEADER if header_row is None else min(header_row, 1)
    for at, (_, row) in enumerate(lines[:searched]):
        named, titles = _named_columns(row, at + 1), [cell.casefold() for cell in row]
        if chosen and all(name.casefold() in titles for name in chosen) and not chosen[0].isdigit():
            pre, post, *more = (titles.index(name.casefold()) for name in chosen)
            weight = more[0] if more else _find(_WEIGHT, row)
            return _Columns(at + 1, pre, post, weight, _find(_TYPE, row))
        if named and not chosen:
            return named
    if chosen and not all(name.isdigit() and int(name) for name in chosen):
        raise InputError(
            f"{label} has no header with the columns {', '.join(chosen)}. Its first row is: "
            f"{', '.join(lines[0][1][:12])}. Give those names, or numbers from 1."
        )
    width = Counter(sum(map(bool, row)) for _, row in lines[:200]).most_common(1)[0][0]
    if width < 2:
        raise InputError(
            f"{label} has one column, but a connection needs two. If each line is a DNA sequence "
            "with two barcodes, give the --spacer between them."
        )
    # Titles are narrower than the table; split at spaces, they may be wider.
    start = next(
        at for at, (_, row) in enumerate(lines) if 0 <= width - sum(map(bool, row)) <= (width > 2)
    )
    start = start if header_row is None else 0
    usual = next(row for _, row in reversed(lines[:200]) if sum(map(bool, row)) == width)
    filled = [at for at, cell in enumerate(usual) if cell]
    # pandas writes an index that has no name.
    filled = filled[1:] if len(filled) > 2 and not _cell(lines[start][1], filled[0]) else filled
    places = [int(name) - 1 for name in chosen] if chosen else filled[:3]
    if header_row is None:
        rows = [row for _, row in lines[start:]]
        start += _is_header(label, rows, places, is_chosen=bool(chosen))
    else:
        start = min(header_row, 1)
    has_weight = len(places) > 2 and start < len(lines)
    has_weight = has_weight and bool(chosen or numbers.is_number(_cell(lines[start][1], places[2])))
    kind = _find(_TYPE, lines[start - 1][1]) if start else None
    return _Columns(start, places[0], places[1], places[2] if has_weight else None, kind)


def _is_header(label: str, rows: list[list[str]], places: list[int], *, is_chosen: bool) -> bool:
    """For a first row with no telling names: whether it is unlike the others."""
    first, later = rows[0], rows[1:]
    is_of_pandas = first[places[0] - 1 :][:4] in (["", "0", "1"], ["", "0", "1", "2"])
    if _named_columns(first, 0) or (later and is_of_pandas):
        return True
    for column in places:
        for fits in (numbers.is_number, _DNA.fullmatch):
            if later and all(fits(_cell(row, column)) for row in later[:50]):
                return not fits(_cell(first, column))
    seen = Counter(_cell(row, column) for row in rows for column in places[:2])
    is_apart = [all(seen[_cell(row, column)] == 1 for column in places[:2]) for row in rows]
    if is_apart[0] and len(rows) > 3 and np.mean(is_apart[1:]) < 0.1 and not is_chosen:
        pair = ",".join(_cell(first, column) for column in places[:2])
        raise InputError(
            f"{label}: the first row, {pair}, may be a header or a connection. If it is a header, "
            f"give --columns {pair} or its --header-row; if not, give --header-row 0."
        )
    return False


def _refuse_other_layouts(label: str, body: list[Line], columns: _Columns) -> None:
    """With no header, the first two columns are only a guess at where the neurons are."""
    rows = [row[columns.pre :] for _, row in body[:1000]]
    neurons = {cell for row in rows for cell in row[:2] if cell and not numbers.is_number(cell)}
    widths = {sum(map(bool, row)) for row in rows}
    if len(widths) > 2 or (len(widths) > 1 and neurons & {c for row in rows for c in row[2:]}):
        problem = "its rows differ in length, as an adjacency list's do"
    elif len(rows) > 3 and min(widths) > 2 and _counts_rows([row[0] for row in rows]):
        problem = "its first column may only number the rows"
    elif neurons & {_cell(row, 2) for row in rows}:
        problem = "its third column names neurons too"
    else:
        return
    raise InputError(
        f"{label} has no header, and {problem}. With one connection a row, say where its two "
        "neurons are, as in --columns 1,2."
    )


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def _choose_types(
    label: str, body: list[Line], column: int | None, types: list[str] | None, told: list[str]
) -> list[Line]:
    if column is None:
        if types:
            raise InputError(f"{label} has no column named `type`. Leave out --types.")
        return body
    found = Counter(_cell(row, column) for _, row in body)
    listing = ", ".join(f"{kind} ({count:,})" for kind, count in found.most_common(12))
    if not types:
        if len(found) > 1:
            told.append(f"Every type of row was taken: {listing}. --types chooses among them.")
        return body
    wanted = {kind.casefold() for kind in types}
    if missing := wanted - {kind.casefold() for kind in found}:
        raise InputError(f"{label} has no row of the type {min(missing)}. Choose from: {listing}.")
    return [line for line in body if _cell(line[1], column).casefold() in wanted]


def _refuse_unnamed_weights(label: str, row: list[str], columns: _Columns) -> None:
    for at, cell in enumerate(row):
        if at > max(columns.pre, columns.post) and numbers.is_number(cell):
            raise InputError(
                f"{label} has no column named as weights. If they are in column {at + 1}, give "
                f"--columns {columns.pre + 1},{columns.post + 1},{at + 1}. If each row is one "
                f"synapse, give --columns {columns.pre + 1},{columns.post + 1}."
            )


def _weights(
    label: str, body: list[Line], column: int | None, options: NetworkOptions
) -> np.ndarray:
    """Without `weights` they only tell which rows are zero, so text among them is harmless."""
    if column is None:
        return np.ones(len(body))
    codes, cells = pd.factorize(np.array([_cell(row, column) for _, row in body], object))
    decimal = options.decimal or numbers.evident_decimal(cells)
    for cell in cells if options.weights and not decimal else ():
        if numbers.could_be_thousands(cell, ",") or numbers.could_be_thousands(cell, "."):
            raise InputError(f"{label}: the weight {cell!r} is ambiguous. Give --decimal . or ,")
    weight = numbers.parse_column(pd.Series(cells, dtype=object), decimal or ".")[0][codes]
    if options.weights and np.isnan(weight).any():
        number, row = body[np.isnan(weight).argmax()]
        raise InputError(
            f"{label}, row {number}: the weight {_cell(row, column)!r} is not a number. "
            "Correct it, or leave out --weights."
        )
    return weight
