"""Reading a few rows of a result that may have millions."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from molrec_dist.jobs import urls
from molrec_dist.jobs.datasets import require_attrs
from molrec_dist.jobs.urls import Location

_MOST_LABELS_READ = 10_000
_FEWEST_CHUNKS, _VALUES_A_READ = 8, 2**24
# To find the rows that are wanted, at most this many times as many are read.
_MOST_WASTE = 100


def open_lazily(result: xr.Dataset | Location) -> xr.Dataset:
    """As `mr.open`, but the names along a long dimension are read only where they are used."""
    if isinstance(result, xr.Dataset):
        return result
    require_attrs(url := urls.normalise(result))
    dataset = xr.open_zarr(
        urls.zarr_store(url, read_only=True),
        chunks=None,
        decode_timedelta=False,
        zarr_format=3,
        create_default_indexes=False,
    )
    for dim, size in dataset.sizes.items():
        if dim in dataset.coords and size <= _MOST_LABELS_READ:
            dataset = dataset.set_xindex(dim)
    return dataset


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
