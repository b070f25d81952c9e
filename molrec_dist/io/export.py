"""Results as CSV, NumPy and MATLAB files."""

import contextlib
import math
import os
import sys
import uuid
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.export_csv import write_csv
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.datasets import warn_if_unfinished
from molrec_dist.jobs.long_names import open_lazily
from molrec_dist.jobs.urls import Location

_BYTES_A_BLOCK = 2**27
_LARGEST_MATLAB_BYTES = 2**31 - 2**10


def export(
    result: xr.Dataset | Location,
    out: Location | None = None,
    *,
    variables: Sequence[str] | None = None,
    overwrite: bool = False,
) -> str:
    """Write a result as .csv, .npy or .mat.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    out : str or path, optional
        The file, or "-" for standard output. By default a CSV beside the result.
    variables : sequence of str, optional
        By default the last step of traces, a similarity, or else all that is known of each row
        alone.
    overwrite : bool
        Replace a file that is there.

    Returns
    -------
    str
        Where it was written.

    Examples
    --------
    >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr").wait()
    >>> np.load(mr.export("dff.zarr", "dff.npy")).shape
    (3, 200)
    """
    if not isinstance(result, xr.Dataset):
        warn_if_unfinished(urls.normalise(result), stacklevel=2)
    dataset = open_lazily(result)
    url = "-" if out == "-" else destination(result, dataset, out, ".csv")
    ending = url.lower().rpartition(".")[2]
    if ending not in ("-", "csv", "npy", "mat"):
        raise InputError(
            f"{url}: an export's format is told by its ending. Use .csv, .npy or .mat."
        )
    names = _choose(dataset, variables, ending)
    if ending == "-":
        write_csv(dataset, names, sys.stdout)
    elif ending == "csv":
        with replacing(url, overwrite=overwrite, mode="w", encoding="utf-8", newline="") as file:
            write_csv(dataset, names, file)
    else:
        with replacing(url, overwrite=overwrite, mode="wb") as file:
            (_write_npy if ending == "npy" else _write_matlab)(dataset, names, file)
    return url


def _choose(dataset: xr.Dataset, variables: Sequence[str] | None, ending: str) -> list[str]:
    names = [variables] if isinstance(variables, str) else list(variables or [])
    everything, main = [str(name) for name in dataset.data_vars], dataset.attrs.get("main_variable")
    if not names and ending == "mat":
        names = everything
    elif not names and main:
        names = ["neighbour", main] if "neighbour" in dataset and ending != "npy" else [main]
    elif not names and "status" in dataset:
        names = [name for name in everything if dataset[name].dims == dataset["status"].dims]
    choices = f"Choose with --variables from: {', '.join(everything)}."
    if not names or (ending == "npy" and len(names) > 1):
        problem = "A .npy file holds one variable." if names else "This store has no main variable."
        raise InputError(f"{problem} {choices}")
    for name in names:
        if name not in dataset.variables:
            raise InputError(f"The result has no variable `{name}`. {choices}")
    return names


def _write_npy(dataset: xr.Dataset, names: Sequence[str], file: IO[bytes]) -> None:
    array = dataset[names[0]].variable
    if array.dtype.kind not in "biuf" or not array.ndim:
        np.save(file, np.array(array.to_numpy().tolist()), allow_pickle=False)
        return
    header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    np.lib.format.write_array_header_1_0(file, header)
    row_bytes = max(1, array.dtype.itemsize * math.prod(array.shape[1:]))
    rows, chunk = max(1, _BYTES_A_BLOCK // row_bytes), array.encoding.get("chunks", (1,))[0]
    rows = rows - rows % chunk or rows
    for start in range(0, len(array), rows):
        file.write(np.ascontiguousarray(array[start : start + rows].to_numpy()).tobytes())


def _write_matlab(dataset: xr.Dataset, names: Sequence[str], file: IO[bytes]) -> None:
    """With their labels, the status and the rate. Text becomes cell arrays."""
    from scipy.io import savemat

    chosen = dataset[[*names, *(["status"] if "status" in dataset else [])]]
    if chosen.nbytes > _LARGEST_MATLAB_BYTES:
        raise InputError(
            f"That is {chosen.nbytes / 1e9:,.1f} GB, and the limit for .mat is 2 GB. Choose fewer "
            "--variables, or export to .npy."
        )
    arrays = {
        str(name): array.to_numpy().astype(array.dtype if array.dtype.kind in "biuf" else object)
        for name, array in chosen.variables.items()
    }
    rate = {"rate": dataset.attrs["rate"]} if dataset.attrs.get("rate") else {}
    savemat(file, arrays | rate, oned_as="column")


def destination(
    result: xr.Dataset | Location, dataset: xr.Dataset, out: Location | None, suffix: str
) -> str:
    """Where a file made from a result goes: `out`, or beside it. `dataset` is that result, open."""
    store = None if isinstance(result, xr.Dataset) else urls.normalise(result)
    if out is not None:
        url = urls.normalise(out)
    elif store is not None:
        url = store.removesuffix(".zarr") + suffix
    else:
        raise InputError("`out` is needed for a dataset in memory. Give a file name.")
    if store is not None and urls.contains(store, url):
        raise InputError(
            f"{url} is inside the result, where a job's --overwrite would remove it. "
            "Choose another --out."
        )
    for name, source in dataset.attrs.get("inputs", {}).items():
        if (
            source["url"]
            and urls.contains(source["url"], url)
            and urls.contains(url, source["url"])
        ):
            raise InputError(
                f"{url} is the job's {name}, and is never replaced. Choose another --out."
            )
    return url


def require_new(location: Location) -> None:
    fs, path = urls.filesystem(urls.normalise(location))
    if fs.exists(path):
        raise InputError(f"{location} already exists. Choose another name, or use --overwrite.")


@contextlib.contextmanager
def replacing(url: str, *, overwrite: bool, **open_options: Any) -> Iterator[IO[Any]]:
    """Open a file that appears whole or not at all."""
    fs, path = urls.filesystem(url)
    with layout.writing(url):
        if fs.isdir(path):
            raise InputError(f"{url} is a folder. Give a file name.")
        if not overwrite:
            require_new(url)
        partial = f"{path}.{uuid.uuid4().hex[:8]}.partial"
        try:
            urls.make_parent(url)
            with fs.open(partial, **open_options) as file:
                yield file
            # fsspec's `mv` would read brackets in a name as a pattern.
            (os.replace if urls.is_local(url) else fs.cp_file)(partial, path)
        finally:
            with contextlib.suppress(OSError):
                fs.rm_file(partial)
