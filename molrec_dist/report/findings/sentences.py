"""What findings are made of."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import xarray as xr


class Finding(NamedTuple):
    text: str
    is_warning: bool = False


def warning(text: str) -> Finding:
    return Finding(text, is_warning=True)


class Reader(NamedTuple):
    """How one kind of result is put into words.

    A job stores some sentences of its own, about what only it could see. The patterns sort those.
    """

    # What was found, and how sure that is. It is called only if some row was computed.
    describe: Callable[[xr.Dataset], Iterable[Finding]]
    # For each status: how "In 3 of 9 cells (status), " goes on, with what to do.
    advice: Mapping[str, str] = {}
    # Stored sentences that `describe` or `advice` says again.
    restated: str | None = None
    # Stored sentences that are no cause for concern. The others are warnings.
    harmless: str | None = None


def share(part: float, whole: float) -> str:
    """As a percentage, which is 0% or 100% only if that is exact."""
    percent = 100 * part / whole
    if 0 < percent < 1:
        return "under 1%"
    return "over 99%" if 99 < percent < 100 else f"{percent:.0f}%"


def number(value: float) -> str:
    """To three figures or so, with no exponent."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
