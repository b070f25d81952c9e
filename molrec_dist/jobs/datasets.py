"""Open any store that this package made, and save small datasets in the same format."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr
from zarr.abc.store import Store

from molrec_dist.errors import InputError, MisfitWarning, UnfinishedWarning
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.chunks import create_array
from molrec_dist.jobs.fingerprint import locate_inputs, record_inputs
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.urls import Location

# xarray reads a dimension's labels on opening, and 30 million strands have gigabytes of names.
STRAND_NAMES = ("strand",)


def require_attrs(url: str) -> dict[str, Any]:
    """The root attributes of a store, or a message about what is there instead."""
    try:
        attrs = layout.read_attrs(url)
        owner = "molrec" if attrs else layout.find_owner(url)
    except OSError as error:
        raise InputError(f"{url} cannot be read: {error}. Check its permissions.") from None
    if attrs is not None:
        return attrs
    if owner == "nobody":
        raise InputError(f"{url} does not exist, or is empty. Check the path.")
    if owner == "someone else":
        if inside := sorted(name for name in urls.list_names(url) if name.endswith(".zarr")):
            raise InputError(f"{url} is a folder. Give a store in it: {', '.join(inside[:5])}.")
        raise InputError(f"{url} was not made by molrec. Give the --out of a molrec command.")
    raise InputError(
        f"{url} holds no result yet: its job is still reading the input, or was stopped while it "
        "did. Wait, or run the same command again."
    )


def open_dataset(result: Location) -> xr.Dataset:
    """Open a result lazily. Rows of an unfinished one have the status `not_computed`.

    Parameters
    ----------
    result : str or path
        The path or URL of a job's store.

    Returns
    -------
    xarray.Dataset
        Its variables, which are read only when they are used.

    Examples
    --------
    >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr").wait()
    >>> mr.open("dff.zarr")["dff"].shape
    (3, 200)
    """
    return open_result(urls.normalise(result))


def open_result(url: str, without: Collection[str] = ()) -> xr.Dataset:
    warn_if_unfinished(url, stacklevel=3)
    return open_store(urls.zarr_store(url, read_only=True), without)


def warn_if_unfinished(url: str, *, stacklevel: int) -> None:
    if require_attrs(url)["state"] != "done":
        warnings.warn(
            f"{url} is unfinished: rows whose status is `not_computed` hold no result. "
            f"`molrec status` says how far it is, and `molrec resume` finishes it.",
            UnfinishedWarning,
            stacklevel=stacklevel + 1,
        )


def open_store(store: Store, without: Collection[str] = ()) -> xr.Dataset:
    # Without Dask chunks, reading a slice never goes through whichever cluster is the default.
    return xr.open_zarr(
        store, chunks=None, decode_timedelta=False, zarr_format=3, drop_variables=list(without)
    )


# The public name: `molrec_dist.open`.
open = open_dataset


def as_dataset(result: xr.Dataset | Location) -> xr.Dataset:
    return result if isinstance(result, xr.Dataset) else open_dataset(result)


def save_dataset(
    dataset: xr.Dataset,
    location: Location,
    *,
    kind: str,
    overwrite: bool = False,
    parameters: Mapping[str, Any] | None = None,
    inputs: Mapping[str, Any] | None = None,
) -> None:
    """Write a dataset that fits in memory. Saving the same again changes nothing."""
    url, sources = urls.normalise(location), locate_inputs(inputs or {})
    if layout.check_destination(url, sources) == "molrec" and not overwrite:
        if require_attrs(url)["state"] == "done" and open_dataset(url).equals(dataset):
            return
        raise InputError(f"{url} holds something else. Choose another output, or use --overwrite.")
    attrs = dataset.attrs | layout.provenance(
        kind, parameters=parameters or {}, seed=None, inputs=record_inputs(sources)
    )
    variables = [_describe(dataset, str(name)) for name in dataset.variables]
    layout.claim(url)
    with layout.writing(url):
        layout.clear(url)
        for variable in variables:
            values = dataset[variable.name].to_numpy()
            chunks = tuple(max(1, length) for length in values.shape)
            create_array(url, variable, shape=values.shape, chunks=chunks, values=values)
        layout.write_root(url, variables, attrs | {"state": "done"})


def _describe(dataset: xr.Dataset, name: str) -> Variable:
    array = dataset[name]
    attrs = dict(array.attrs)
    return Variable(
        name=name,
        dims=tuple(map(str, array.dims)),
        dtype=str(array.dtype) if array.dtype.kind in "biuf" else "str",
        description=attrs.pop("description", name),
        units=attrs.pop("units", "1"),
        attrs=attrs,
        coordinate=name in dataset.coords,
    )


def warn_of_misfits(result: xr.Dataset) -> xr.Dataset:
    """For those who get a result in Python, and so see no command's summary."""
    for misfit in result.attrs.get("misfits", ()):
        warnings.warn(misfit, MisfitWarning, stacklevel=3)
    return result
