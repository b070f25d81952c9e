"""What every plot shares."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from molrec_dist.errors import InputError

ESTIMATE = "#1f63a8"
TRUTH = "#d1570f"
MUTED = "#8a93a3"

_LONGEST_LABEL = 28
_MOST_CHUNKS = 8


def axes_or_new(ax: Axes | None, **options: Any) -> Axes:
    if ax is None:
        # Only here, since importing pyplot chooses a window system.
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot(**options)
    if ax.name == "rectilinear":
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(text: object) -> str:
    """A user's name for something, shortened, and never read as mathematics."""
    name = str(text)
    if len(name) > _LONGEST_LABEL:
        name = f"{name[:10]}\N{HORIZONTAL ELLIPSIS}{name[11 - _LONGEST_LABEL :]}"
    return name.replace("$", r"\$")


def spread(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of `rows`, evenly spaced."""
    if len(rows) <= most:
        return rows
    return rows[np.linspace(0, len(rows) - 1, most).round().astype(int)]


def sample_rows(array: xr.DataArray, most: int) -> np.ndarray:
    """Rows from all over a stored array, but from few chunks, since each is read whole."""
    chunk = array.encoding.get("chunks", (len(array),))[0]
    starts = spread(np.arange(0, len(array), chunk), max(_MOST_CHUNKS, most // chunk))
    rows = np.concatenate([np.arange(start, min(start + chunk, len(array))) for start in starts])
    return spread(np.arange(len(array)) if len(array) <= most else rows, most)


def colour_limits(values: np.ndarray) -> tuple[float, float]:
    """Limits that a few outliers do not stretch, even where nearly all values are zero."""
    known = values[np.isfinite(values)]
    if not known.size:
        return 0.0, 1.0
    low, high = np.percentile(known, [0.5, 99.5])
    return float(low), float(high if high > low else max(known.max(), low + 1e-9))


def good_rows(result: xr.Dataset) -> np.ndarray:
    return np.flatnonzero(result["status"].to_numpy() == 0)


def find_row(result: xr.Dataset | xr.DataArray, dim: str, row: int | str) -> int:
    """The index of a row given by its index or its name."""
    if isinstance(row, str):
        matches = np.flatnonzero(result[dim].to_numpy() == row)
        if len(matches):
            return int(matches[0])
    elif 0 <= row < result.sizes[dim]:
        return int(row)
    raise InputError(
        f"The result has no {dim} {row!r}. Give a name, or a row from 0 to {result.sizes[dim] - 1}."
    )
