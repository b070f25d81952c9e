"""Numbers as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

Decimal = Literal[".", ","]

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "#div/0!", "#num!", "#value!")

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
        marks = [character for character in cell if character in ".,"]
        if not marks or not _NUMBER.fullmatch(cell):
            continue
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
    parsed = [_parse(cell, decimal) for cell in column]
    return np.array(parsed, np.float64), np.array([value is None for value in parsed], bool)


def _parse(cell: object, decimal: Decimal) -> float | None:
    if isinstance(cell, int | float):
        return cell
    text, grouping = tidy(str(cell)), "." if decimal == "," else ","
    if text.lower() in MISSING:
        return np.nan
    if not _NUMBER.fullmatch(text) or (grouping in text and not _GROUPED[grouping].fullmatch(text)):
        return None
    try:
        return float(text.replace(grouping, "").replace(",", "."))
    except ValueError:
        return None
