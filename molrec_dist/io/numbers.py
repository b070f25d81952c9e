"""Numbers as people and spreadsheets spell them."""

import contextlib
import io
import itertools
import re
import string
import unicodedata
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

Decimal = Literal[".", ","]

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "#div/0!", "#num!", "#value!")

_PLAIN_BYTES = b"0123456789+-eE nNaA\0"
# No number or missing value begins so, which spares a column of names a closer look.
_WORD_INITIALS = frozenset(string.ascii_letters) - set("nNiI")
_NAME_CELLS = 3
_STRETCH = 2048
# For `read_csv`. Before 3.1, its usual parser drops digits past the 17th, leading zeros included.
EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"} if pd.__version__.startswith("3.0.") else {}
)
# Starting pandas costs as much as converting this much text does.
_SHORTEST_FOR_PANDAS = 2**16

# Typographic minus signs and apostrophes, which Unicode's normal form leaves.
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_SPACED = re.compile(r"(?<=\d)[ '](?=\d{3}(?!\d))")
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:[.,]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?|inf)", re.I
)
# Could be thousands or three decimals.
_EITHER = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}") for mark in ".,"}
_GROUPED = {mark: re.compile(rf"[+-]?\d{{1,3}}(?:\{mark}\d{{3}})+(?:[.,]\d*)?") for mark in ".,"}


def tidy(cell: str) -> str:
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    return _SPACED.sub("", plain.strip(" \t\"'\u200b"))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(tidy(cell)) is not None


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


def could_be_thousands(cell: str, mark: Decimal) -> bool:
    return _EITHER[mark].fullmatch(tidy(cell)) is not None


def evident_decimal(cells: Iterable[str]) -> Decimal | None:
    """The decimal mark, from the first number that can be read in only one way."""
    for cell in map(tidy, cells):
        if not ("." in cell or "," in cell) or not _NUMBER.fullmatch(cell):
            continue
        marks = [character for character in cell if character in ".,"]
        last: Decimal = "." if marks[-1] == "." else ","
        if marks.count(last) > 1:
            return "," if last == "." else "."
        if not _EITHER[last].fullmatch(cell):
            return last
    return None


def parse_column(column: pd.Series, decimal: Decimal) -> tuple[np.ndarray, np.ndarray]:
    """A column as floats, and which of its cells are text. Missing cells and text are NaN."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(np.float64), np.zeros(len(column), bool)
    return _parse_each(column.tolist(), decimal)


def parse_cells(cells: list[str], decimal: Decimal) -> tuple[np.ndarray, np.ndarray]:
    """As `parse_column`, for text. Stretches of plain numbers are converted at once."""
    values, is_text = np.empty(len(cells)), np.zeros(len(cells), bool)
    # A row's name is set apart, so that it does not slow the numbers after it.
    edges = [0, *range(min(_NAME_CELLS, len(cells)), len(cells), _STRETCH), len(cells)]
    for span in itertools.starmap(slice, itertools.pairwise(edges)):
        try:
            values[span] = _parse_plain(cells[span], decimal)
        except ValueError:
            values[span], is_text[span] = _parse_each(cells[span], decimal)
    return values, is_text


def parse_line(line: str, separator: str, decimal: Decimal) -> tuple[np.ndarray, np.ndarray]:
    """As `parse_cells`, for cells that are still joined and have no quotes."""
    if len(line) >= _SHORTEST_FOR_PANDAS and separator.isascii() and separator != decimal:
        data = (line + separator).encode()
        if not data.translate(None, _PLAIN_BYTES + (decimal + separator).encode()):
            with contextlib.suppress(ValueError):
                column = pd.read_csv(
                    io.BytesIO(data.replace(separator.encode(), b"\n")),
                    sep="\t",
                    names=[0],
                    dtype=np.float64,
                    decimal=decimal,
                    skip_blank_lines=False,
                    **EXACT_FLOATS,
                )[0].to_numpy()
                return column, np.zeros(len(column), bool)
    return parse_cells(line.split(separator), decimal)


def _parse_plain(cells: list[str], decimal: Decimal) -> np.ndarray:
    text = "\0".join(cells)
    if text.encode().translate(None, _PLAIN_BYTES + decimal.encode()):
        raise ValueError("Not plain numbers.")
    if decimal == ",":
        cells = text.replace(",", ".").split("\0")
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return np.array([np.nan if cell in ("", "NA") else float(cell) for cell in cells])


def _parse_each(cells: list[Any], decimal: Decimal) -> tuple[np.ndarray, np.ndarray]:
    known = {cell: _parse(cell, decimal) for cell in set(cells)}
    parsed = [known[cell] for cell in cells]
    return np.array(parsed, np.float64), np.array([value is None for value in parsed], bool)


def _parse(cell: object, decimal: Decimal) -> float | None:
    if isinstance(cell, int | float):
        return cell
    if isinstance(cell, str) and cell[:1] in _WORD_INITIALS:
        return None
    text, grouping = tidy(str(cell)), "." if decimal == "," else ","
    if text.lower() in MISSING:
        return np.nan
    if not _NUMBER.fullmatch(text) or (grouping in text and not _GROUPED[grouping].fullmatch(text)):
        return None
    try:
        return float(text.replace(grouping, "").replace(",", "."))
    except ValueError:
        return None
