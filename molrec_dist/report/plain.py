"""The report of a job that has none of its own: what its variables are, and their ranges."""

import math

import numpy as np
import xarray as xr

from molrec_dist.report.findings.sentences import Finding
from molrec_dist.report.page import Section, Table
from molrec_dist.wording import plural

_MOST_VALUES = 2**22


def sections(result: xr.Dataset) -> list[Section]:
    rows = [
        (
            name,
            " x ".join(plural(n, str(dim)) for dim, n in array.sizes.items()),
            array.attrs.get("description", ""),
            array.attrs.get("units", ""),
            *_range(array, result["status"]),
        )
        for name, array in result.data_vars.items()
        if name != "status"
    ]
    header = ["variable", "size", "description", "units", "least", "median", "most"]
    text = f"Ranges are of good rows, among about the first {_MOST_VALUES:,} values of a variable."
    status = result["status"]
    good = f"{(status.to_numpy() == 0).sum():,} of {plural(status.size, str(status.dims[0]))}"
    findings = [Finding(f"There is a good result for {good}, in {plural(len(rows), 'variable')}.")]
    return [Section("Variables", text, tables=[Table(header, rows)], findings=findings)]


def _range(array: xr.DataArray, status: xr.DataArray) -> list[float]:
    if array.dtype.kind not in "biuf" or not array.ndim:
        return [math.nan] * 3
    first = slice(max(1, _MOST_VALUES // max(1, math.prod(array.shape[1:]))))
    values = array[first].to_numpy().astype(float)
    if array.dims[:1] == status.dims:
        values = values[status[first].to_numpy() == 0]
    values = values[np.isfinite(values)]
    return np.quantile(values, [0, 0.5, 1]).tolist() if values.size else [math.nan] * 3
