"""Reading a few rows of a result that may have millions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends import BackendArray
from xarray.core import indexing

from molrec_dist.jobs import urls
from molrec_dist.jobs.datasets import open_store, require_attrs
from molrec_dist.jobs.urls import Location

_MOST_LABELS_READ = 10_000
_FEWEST_CHUNKS, _VALUES_A_READ = 8, 2**24
# To find the rows that are wanted, at most this many times as many are read.
_MOST_WASTE = 100


class _Names(BackendArray):
    """Text that stays in its store. Left to itself, xarray would read all of it on opening."""

    def __init__(self, array: zarr.Array) -> None:
        self.array, self.shape, self.dtype = array, array.shape, np.dtype(object)

    def __getitem__(self, key: Any) -> np.ndarray:
        def read(rows: tuple[Any, ...]) -> np.ndarray:
            return np.asarray(self.array.oindex[rows]).astype(object)

        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, read)


def open_lazily(result: xr.Dataset | Location) -> xr.Dataset:
    """As `mr.open`, but long lists of names are read only where they are used."""
    if isinstance(result, xr.Dataset):
        return result
    require_attrs(url := urls.normalise(result))
    store = urls.zarr_store(url, read_only=True)
    names = {
        name: xr.Variable(
            getattr(array.metadata, "dimension_names", ()),
            indexing.LazilyIndexedArray(_Names(array)),
            dict(array.attrs),
        )
        for name, array in zarr.open_group(store, mode="r", zarr_format=3).arrays()
        if array.dtype.kind in "OTU" and array.size > _MOST_LABELS_READ
    }
    labels = {name: each for name, each in names.items() if each.dims == (name,)}
    dataset = open_store(store, without=names).assign_coords(xr.Coordinates(labels, indexes={}))
    return dataset.assign({name: each for name, each in names.items() if name not in labels})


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
