"""Reading a few rows of a result that may have millions."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

_FEWEST_CHUNKS, _VALUES_A_READ = 8, 2**24
# To find the rows that are wanted, at most this many times as many are read.
_MOST_WASTE = 100


def good_rows(result: xr.Dataset) -> np.ndarray:
    return np.flatnonzero(result["status"].to_numpy() == 0)


def spread(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of `rows`, evenly spaced."""
    if len(rows) <= most:
        return rows
    return rows[np.linspace(0, len(rows) - 1, most).round().astype(int)]


def sample_rows(array: xr.DataArray, most: int, among: np.ndarray | None = None) -> np.ndarray:
    """Rows from all over a stored array, but from few chunks, since each is read whole."""
    rows = np.arange(len(array)) if among is None else among
    if len(rows) <= most:
        return rows
    size = array.encoding.get("chunks", (len(array),))[0]
    chunks = np.flatnonzero(np.bincount(rows // size))
    wanted = min(-(-most * len(chunks) // len(rows)), _MOST_WASTE * most // size)
    chosen = spread(chunks, max(_FEWEST_CHUNKS, wanted))
    return spread(rows[np.isin(rows // size, chosen)], most)


def row_blocks(array: xr.DataArray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Those rows as floats, a few at a time, since one may hold hours."""
    step = max(1, _VALUES_A_READ // array.shape[1])
    for at in range(0, len(rows), step):
        yield array.variable[rows[at : at + step]].to_numpy().astype(np.float32)


def names_at(labelled: xr.Dataset | xr.DataArray, dim: str, rows: np.ndarray) -> list[str]:
    return [str(name) for name in labelled[dim].variable[rows].to_numpy()]
