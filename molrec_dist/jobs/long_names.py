"""Opening a result without reading its millions of names."""

from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends import BackendArray
from xarray.core import indexing

from molrec_dist.jobs import urls
from molrec_dist.jobs.datasets import open_store, require_attrs
from molrec_dist.jobs.urls import Location

_MOST_NAMES_READ = 10_000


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
    """As `mr.open`, but long lists of names are read only where they are used, and not indexed."""
    if isinstance(result, xr.Dataset):
        return result
    require_attrs(url := urls.normalise(result))
    store = urls.zarr_store(url, read_only=True)
    group = zarr.open_group(store, mode="r", zarr_format=3)
    arrays = dict(group.arrays())
    names = {
        name: xr.Variable(
            getattr(array.metadata, "dimension_names", ()),
            indexing.LazilyIndexedArray(_Names(array)),
            dict(array.attrs),
        )
        for name, array in arrays.items()
        if array.dtype.kind in "OTU" and array.size > _MOST_NAMES_READ
    }
    rest = open_store(store, without=names)
    # In the store's order, which is that of an export's columns.
    variables = {name: names[name] if name in names else rest.variables[name] for name in arrays}
    listed = str(group.attrs.get("coordinates", "")).split()
    labels = {
        name: variables.pop(name)
        for name in arrays
        if name in listed or variables[name].dims == (name,)
    }
    return xr.Dataset(variables, xr.Coordinates(labels, indexes=rest.xindexes), rest.attrs)
