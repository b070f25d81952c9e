"""The findings of cloning runs."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from molrec_dist.report.findings.sentences import Finding, Reader, number, share
from molrec_dist.report.rows import sample_rows
from molrec_dist.wording import plural

_SAMPLED_RUNS = 200


def _span(values: np.ndarray, noun: str) -> str:
    least, most = int(values.min()), int(values.max())
    return f"{least:,} to " * (least < most) + plural(most, noun)


def _describe(result: xr.Dataset) -> Iterator[Finding]:
    steps, is_copy = result["steps"].to_numpy(), result["converged"].to_numpy()
    has_ended = steps >= 0
    neurons, connections = (
        _span(result[f"{noun}s"].to_numpy()[has_ended], noun) for noun in ("neuron", "connection")
    )
    target = (
        "networks" if result.attrs["parameters"].get("model") and len(steps) > 1 else "a network"
    )
    yield Finding(
        f"{is_copy.sum():,} of {plural(has_ended.sum(), 'run')} ended in an exact copy, checked "
        f"against the target: {target} of {neurons} and {connections}.",
        is_warning=not is_copy.any(),
    )
    if is_copy.any():
        median = f", with a median of {number(np.median(steps[is_copy]))}" * int(is_copy.sum() > 2)
        yield Finding(f"A copy took {_span(steps[is_copy], 'step')}{median}.")
    if len(stuck := np.flatnonzero(has_ended & ~is_copy)):
        rows = sample_rows(result["copied"], _SAMPLED_RUNS, stuck)
        last = (result["sample_step"].variable[rows].to_numpy() >= 0).sum(axis=1) - 1
        copied = result["copied"].variable[rows].to_numpy()[np.arange(len(rows)), last]
        yield Finding(
            f"Where there was no copy, a median of {share(np.median(copied), 1)} of the barcode "
            "pairs had reached their right synapse."
        )


CLONING = Reader(
    _describe,
    {
        "not_converged": "the steps ran out first, so the network is no copy. Raise --max-steps. "
        "If the cost had stopped falling, go back to the default dynamics."
    },
)
