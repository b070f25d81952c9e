"""A connection matrix with its neurons' names, and which of its sides is presynaptic."""

import dataclasses
import re

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.clock import name_words
from molrec_dist.io.networks import ids
from molrec_dist.io.networks.edges import Edges
from molrec_dist.io.tables import Table

_PRE_WORD = re.compile("pre(?:syn(?:aptic)?)?|sources?|src|from|send(?:ers?|ing)|upstream")
_POST_WORD = re.compile(
    "post(?:syn(?:aptic)?)?|targets?|tgt|dst|dest(?:ination)?|to|receiv(?:ers?|ing)|downstream"
)
_AXES = {"row": 0, "rows": 0, "col": 1, "cols": 1, "column": 1, "columns": 1}
_MARGIN = re.compile(r"(?:grand |row |column )?(?:total|sum)s?:?|all", re.IGNORECASE)
# What R, pandas or people add to a neuron's name on one side.
_DECORATION = re.compile(r"^x(?=\d)|^(?:pre|post)[\W_]|[\W_](?:pre|post)$|[\W_]", re.IGNORECASE)


def is_corner(cell: str) -> bool:
    """Whether it names both sides, with a stroke between them."""
    words = name_words(cell) if re.search(r"[\\/]", cell) else []
    return any(map(_PRE_WORD.fullmatch, words)) and any(map(_POST_WORD.fullmatch, words))


def says_rows_are_post(corner: str) -> bool:
    r"""As `post\pre`, `to/from` and `columns: pre` do: the rows are named first, unless it says."""
    if "\N{DOWNWARDS ARROW}" in corner:
        corner = corner.replace("\N{DOWNWARDS ARROW}", " rows ")
        corner = corner.replace("\N{RIGHTWARDS ARROW}", " columns ")
    words = name_words(corner)
    sides = [word for word in words if _PRE_WORD.fullmatch(word) or _POST_WORD.fullmatch(word)]
    # In `connects to`, it is the columns that follow.
    if not sides or sides == ["to"] != [word for word in words if word not in _AXES]:
        return False
    is_of_columns = next((_AXES[word] for word in words if word in _AXES), 0)
    return bool(_POST_WORD.fullmatch(sides[0])) != is_of_columns


def labelled_matrix(table: Table, *, label: str | None = None, corner: str = "") -> Edges:
    """With names on both sides it need not be square: rows and columns are matched by name."""
    table = dataclasses.replace(table, label=label or table.label)
    has_corner = 0 in table.texts or table.values.shape[1] == len(table.values) + 1
    corner = corner or (table.names[0] if has_corner else "")
    return dataclasses.replace(_match_names(table), rows_are_post=says_rows_are_post(corner))


def _match_names(table: Table) -> Edges:
    values, across, down = table.values, [ids.tidy(name) for name in table.names], None
    if 0 in table.texts:
        down = [ids.tidy(str(name).strip()) for name in table.texts[0]]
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
        ids.require_all_digits(table.label, names)
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{table.label} names {twice!r} twice. Give each neuron one name.")
    if down is None or not table.headers or _are_same_neurons(down, across):
        labels = down or (across if table.headers else None)
        return Edges.of_matrix(table.label, values, labels, notes)
    rows, columns = np.nonzero(np.nan_to_num(values))
    notes.append("Rows and columns were matched by name.")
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
