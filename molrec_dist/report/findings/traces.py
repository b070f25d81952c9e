"""The findings of the jobs on cells' traces."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from molrec_dist.report.findings.sentences import Finding, Reader, number
from molrec_dist.report.rows import good_rows
from molrec_dist.traces import checks
from molrec_dist.wording import plural

_NO_SIGNAL = {
    "empty": "no frame is known. Check those cells in the input.",
    "flat": "every frame is the same. Such an ROI is usually empty: drop it.",
}


def _good_of_all(result: xr.Dataset) -> str:
    return f"{len(good_rows(result)):,} of {plural(result.sizes['cell'], 'cell')}"


def _describe_traces(result: xr.Dataset) -> Iterator[Finding]:
    steps = ", then ".join(f"`{step['step']}`" for step in result.attrs["parameters"]["steps"])
    frames, rate = result.sizes["frame"], result.attrs.get("rate")
    length = plural(frames, "frame") + (f" ({number(frames / rate)} s)" if rate else "")
    yield Finding(
        f"Applied {steps} to {length}, with a usable result for {_good_of_all(result)}.",
        is_warning=not len(good_rows(result)),
    )
    if "decay" in result and np.isfinite(decays := result["decay"].to_numpy()).any():
        low, middle, high = map(number, np.nanpercentile(decays, [10, 50, 90]))
        among = f" In eight cells of ten it is {low} to {high} s." * (low != high)
        yield Finding(f"Deconvolution took calcium to decay in a median of {middle} s.{among}")


TRACES = Reader(
    _describe_traces,
    {**_NO_SIGNAL, "bad_baseline": checks.NOT_POSITIVE, "baseline_removed": checks.REMOVED},
)


def _describe_similarity(result: xr.Dataset) -> Iterator[Finding]:
    metric = result.attrs["parameters"]["metric"]
    measure = "Pearson's correlation" if metric == "pearson" else f"{metric} similarity"
    kept = ""
    if "rank" in result.dims:
        kept = f", and kept {plural(result.sizes['rank'], 'nearest neighbour')} for each"
    yield Finding(
        f"Compared {_good_of_all(result)} by {measure}{kept}.",
        is_warning=len(good_rows(result)) < 2,
    )


SIMILARITY = Reader(_describe_similarity, _NO_SIGNAL)

MAP = Reader(
    lambda _: [],
    {
        "raised": "the function raised an exception. Mend it, and run again with `overwrite=True`.",
        "wrong_output": "the function returned other names, shapes or types than for the first "
        "cells. Make it return the same for all.",
    },
    restated="^The function failed on",
)
