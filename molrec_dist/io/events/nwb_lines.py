"""A trigger line that an NWB file holds as a time series."""

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.events import lines
from molrec_dist.io.events.kinds import Kind
from molrec_dist.io.events.options import EventOptions
from molrec_dist.io.formats import reading

_FOLDERS = ("acquisition/", "stimulus/presentation/", "")


def read_line(url: str, options: EventOptions) -> Kind | None:
    """None unless `options.event` names a series, and no column of the trials."""
    with reading(url, "NWB"), containers.open_hdf5(url) as file:
        paths = [f"{folder}{options.event}" for folder in _FOLDERS]
        found = [file[path] for path in paths if f"{path}/data" in file]
        if not found or f"intervals/trials/{options.event}" in file:
            return None
        series, label = found[0], f"{url}, {options.event}"
        data = series["data"]
        if data.dtype.kind not in "biuf" or not data.shape or data.size != len(data):
            raise InputError(f"{label} is not one trigger line. Give a series of one channel.")
        lines.require_few_samples(label, data.size)
        values = data[...].astype(np.float64).ravel() * data.attrs.get("conversion", 1.0)
        values += data.attrs.get("offset", 0.0)
        if "timestamps" in series:
            times = series["timestamps"][...].astype(np.float64)
        else:
            start = series["starting_time"]
            times = start[()] + np.arange(len(values)) / float(start.attrs["rate"])
        is_log = series.attrs.get("neurodata_type") in ("IntervalSeries", b"IntervalSeries")
    if len(times) != len(values):
        raise InputError(f"{label} has {len(values):,} samples but {len(times):,} time stamps.")
    return lines.line_kind(values, times, "", options, is_log=is_log)
