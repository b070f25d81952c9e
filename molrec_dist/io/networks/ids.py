"""Neurons' ids, which are text: rounded as numbers, different neurons become one."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from unicodedata import normalize

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from molrec_dist.errors import InputError

_EXCEL_DIGITS = 15
_LONG = re.compile(r"[1-9][0-9]{15,19}")
_GROUPED = re.compile(r"[0-9]{1,3}(?:[,.'\s][0-9]{3}){5,6}")
_WHOLE_WITH_ZEROS = re.compile(r"(\d+)[.,]0{1,2}")
# `1E5`, with neither a point nor a sign, may be a well or a hexadecimal name.
_SCIENTIFIC = re.compile(r"([0-9](?:[.,][0-9]+(?=[eE])|(?=[eE]\+)))[eE]\+?([0-9]{1,2})")
_LONG_WITH_ZEROS = re.compile(r"[0-9]{17,}[.,]0+")
# How seldom exact ids may look rounded by chance: all of a column's, and some of them.
_CHANCE_OF_ALL, _CHANCE_OF_SOME = 1.5e-3, 1e-9


def tidy(name: str) -> str:
    """A table that went through floating point has 29.0 for 29, and macOS takes accents apart."""
    return found[1] if (found := _WHOLE_WITH_ZEROS.fullmatch(name)) else normalize("NFC", name)


def as_text(column: pd.Series | pd.Index) -> list[str]:
    """Floats that are too large to be exact are spelt with only the digits that they have."""
    if column.dtype == object:
        return [str(cell) for cell in pd.Series(column).where(column.notna(), "")]
    codes, values = pd.factorize(column)
    texts = [str(value) for value in values.tolist()]
    if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) < 8:
        texts = [f"{v:.6e}" if abs(v) >= 2**24 else t for v, t in zip(values, texts, strict=True)]
    return np.array([*texts, ""], object)[codes].tolist()


def require_all_digits(label: str, names: Iterable[str]) -> None:
    """`names` are one side's, since a table may have one column of floats and one of integers."""
    distinct = list(dict.fromkeys(names))
    has_plain = any(map(str.isdigit, distinct))
    rounded = next((name for name in distinct if _is_spelt_as_float(name, has_plain)), None)
    plain = (re.sub(r"\D", "", name) if _GROUPED.fullmatch(name) else name for name in distinct)
    long = [int(name) for name in plain if _LONG.fullmatch(name)]
    for is_round, spacing in _ROUNDINGS:
        rounded = rounded or _unlikely_round(long, is_round, spacing)
    if rounded:
        raise InputError(
            f"{label}: the ids have lost digits, as in {rounded}, so different neurons may look "
            "like one. Excel keeps 15 digits, and floating point about 16. Export them again from "
            "their source, as text or 64-bit integers. If they are exact, put a letter before each."
        )


def _is_spelt_as_float(name: str, has_plain: bool) -> bool:
    if not (found := _SCIENTIFIC.fullmatch(name)):
        return _LONG_WITH_ZEROS.fullmatch(name) is not None
    given, needed = sum(map(str.isdigit, found[1])), int(found[2]) + 1
    # Among ids written in full, R writes 100000 as 1e+05.
    is_abbreviated = has_plain and given <= 3 and needed <= 11
    return float(name.replace(",", ".")) >= 2**53 or (given < needed and not is_abbreviated)


def _float_spacing(number: int) -> int:
    return 2 ** max(number.bit_length() - 53, 0)


# Whether a number is one that a rounding leaves, and how far apart such numbers are.
_ROUNDINGS: list[tuple[Callable[[int], bool], Callable[[int], int]]] = [
    (lambda n: not str(n)[_EXCEL_DIGITS:].strip("0"), lambda n: 10 ** len(str(n)[_EXCEL_DIGITS:])),
    (lambda n: float(n) == n, _float_spacing),
    # JavaScript writes a float's shortest digits, and then zeros.
    (lambda n: Decimal(repr(float(n))) == n, _float_spacing),
]


def _unlikely_round(
    ids: list[int], is_round: Callable[[int], bool], spacing: Callable[[int], int]
) -> str | None:
    """An example, if more of the ids are round than chance explains."""
    found = [number for number in ids if is_round(number)]
    if not found:
        return None
    chance = bdtrc(len(found) - 1, len(ids), np.mean([1 / spacing(number) for number in ids]))
    limit = _CHANCE_OF_ALL if len(found) == len(ids) else _CHANCE_OF_SOME
    return str(found[0]) if chance < limit else None
