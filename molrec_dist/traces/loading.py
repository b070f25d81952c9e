"""A recording in memory, for the array functions."""

import tempfile
from typing import Any

import psutil
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.arrays import working_dtype
from molrec_dist.io.traces import TraceOptions, open_recording
from molrec_dist.jobs.urls import Location


def read(source: Location, **options: Any) -> xr.DataArray:
    """Load any recording that `molrec traces` reads, as cell x frame with the attribute `rate`.

    Options: `variable`, `rate`, `time_axis`, `encoding`, `decimal`, `header_row`, `columns`,
    `transpose`, `all_rois`, `neuropil` and `drop_discarded`. The attribute `notes` says what was
    read, left out and assumed.
    """
    with tempfile.TemporaryDirectory(prefix="molrec-") as staging:
        recording = open_recording(source, TraceOptions.checked(**options), staging=staging)
        stored, dtype = recording.source, working_dtype(recording.source.dtype)
        needed = stored.cells * stored.frames * dtype.itemsize
        if 2 * needed > psutil.virtual_memory().total:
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
