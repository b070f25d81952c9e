"""A recording in memory, for the array functions."""

import tempfile
from typing import Any, Unpack

import xarray as xr

from molrec_dist import keywords
from molrec_dist.compute.memory_limit import memory_limit
from molrec_dist.errors import InputError
from molrec_dist.io.arrays import working_dtype
from molrec_dist.io.traces import TraceOptions, open_recording
from molrec_dist.jobs.urls import Location
from molrec_dist.options import documented


@documented()
def read(source: Location, **options: Unpack[keywords.Trace]) -> xr.DataArray:
    """Load any recording that `molrec traces` reads.

    Parameters
    ----------
    source : str or path
        A Suite2p folder, or NWB, MATLAB, HDF5, NumPy, Zarr, CSV or Excel.
    **options
        Those of `keywords.Trace`, which `help()` lists here.

    Returns
    -------
    xarray.DataArray
        Cell x frame, with the attribute `rate`. The attribute `notes` says what was read, left out
        and assumed.

    Examples
    --------
    >>> np.save("recording.npy", np.random.default_rng(0).random((3, 200)))
    >>> mr.traces.read("recording.npy", rate=20).shape
    (3, 200)
    """
    with tempfile.TemporaryDirectory(prefix="molrec-") as staging:
        recording = open_recording(source, TraceOptions.checked(**options), staging=staging)
        stored, dtype = recording.source, working_dtype(recording.source.dtype)
        needed = stored.cells * stored.frames * dtype.itemsize
        if 2 * needed > memory_limit():
            raise InputError(
                f"{recording.label} needs {needed / 1e9:,.1f} GB, over half of this machine's "
                "memory. Run it as a job, which streams: `session.traces`."
            )
        values = stored.read(slice(0, stored.cells), dtype)
    coordinates: dict[str, Any] = {name: ("cell", each) for name, each in recording.labels.items()}
    if recording.rate is not None:
        coordinates["time"] = ("frame", recording.frame_times())
    attrs = {"rate": recording.rate, "notes": recording.describe()}
    return xr.DataArray(values, coordinates, ("cell", "frame"), attrs=attrs)
