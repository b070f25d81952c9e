"""How close an alignment came to the truth of a simulation."""

import numpy as np
import pandas as pd
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.schema import Variable, build_dataset
from molrec_dist.jobs.urls import Location

_VALUES_A_BLOCK = 2**24

_VARIABLES = [
    Variable.of("rmsd", "strand", "float64", "root-mean-square error of the knots' times", "s"),
    Variable.of(
        "coverage", "strand", "float64", "share of true times inside the 90% intervals", "1"
    ),
    Variable.of(
        "direction_error",
        "strand",
        "float64",
        "estimated minus true direction, in [-pi, pi]",
        "rad",
    ),
]


def attach_truth(result: xr.Dataset, truth: xr.Dataset | Location) -> xr.Dataset:
    """Add a simulation's `true_time` at the knots, and `true_direction`, matched by name."""
    simulation = as_dataset(truth)
    label = "The truth" if isinstance(truth, xr.Dataset) else str(truth)
    if "true_time" not in simulation or "nucleotide" not in simulation.dims:
        raise InputError(f"{label} has no true times. Give the --out of `molrec simulate strands`.")
    names = result["strand"].to_numpy()
    rows = pd.Index(simulation["strand"].to_numpy()).get_indexer(names)
    if (rows < 0).any() or result["position"].max() >= simulation.sizes["nucleotide"]:
        raise InputError(
            f"{label} does not hold the strands of this result, such as "
            f"{str(names[rows.argmin()])!r}. Give the simulation that made them."
        )
    matched = simulation.isel(strand=rows, nucleotide=result["position"].to_numpy())
    known = {"true_time": matched["true_time"].variable.copy(deep=False)}
    known["true_time"].dims = ("strand", "knot")
    # Every simulation names its strands alike. Unfinished rows are NaN, and prove nothing.
    if (
        "true_time" in result
        and (abs(result["true_time"][0].variable - known["true_time"][0]) > 0.01).any()
    ):
        raise InputError(
            f"{label} is not the simulation that was aligned. Leave it out, since the result "
            "holds the true times."
        )
    if "true_direction" in matched:
        known["true_direction"] = matched["true_direction"].variable
    return result.assign(known)


def true_calcium(result: xr.Dataset, simulation: xr.Dataset) -> np.ndarray | None:
    """At a joint result's cells and samples. None if the simulation does not hold it."""
    if "true_calcium" not in simulation:
        return None
    rows = pd.Index(simulation["neuron"].to_numpy()).get_indexer(result["cell"].to_numpy())
    if (rows < 0).any():
        return None
    calcium = simulation["true_calcium"].isel(neuron=rows).to_numpy()
    times = (np.arange(calcium.shape[1]) + 0.5) / simulation.attrs["rate"]
    return np.array([np.interp(result["sample_time"], times, each) for each in calcium])


def accuracy(
    result: xr.Dataset | Location, truth: xr.Dataset | Location | None = None
) -> xr.Dataset:
    """How near an alignment of simulated strands came to the truth.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    truth : xarray.Dataset, str or path, optional
        The simulation that made the strands. A result of aligning that simulation itself, and not
        its FASTQ, already holds it.

    Returns
    -------
    xarray.Dataset
        Each strand's `rmsd` in seconds, interval `coverage`, and `direction_error` in radians. NaN
        where there is none.

    Examples
    --------
    >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
    >>> strands = job.result()
    >>> templates = mr.alignment.cosine_templates(strands["velocity"], rate=strands.attrs["rate"])
    >>> result = mr.alignment.align(strands, templates)
    >>> mr.alignment.accuracy(result)["rmsd"].shape
    (2,)
    """
    aligned = as_dataset(result)
    if truth is not None:
        aligned = attach_truth(aligned, truth)
    if "true_time" not in aligned:
        raise InputError("The result holds no true times. Give the simulation as `truth`.")
    count = aligned.sizes["strand"]
    values = {"rmsd": np.full(count, np.nan), "coverage": np.full(count, np.nan)}
    step = max(1, _VALUES_A_BLOCK // (int(aligned["position"].max()) + 1))
    for start in range(0, count, step):
        rows = slice(start, start + step)
        true, time, low, high = (
            aligned[name][rows].to_numpy().astype(np.float64)
            for name in ("true_time", "time", "time_low", "time_high")
        )
        values["rmsd"][rows] = np.sqrt(_mean_where((time - true) ** 2, np.isfinite(time - true)))
        inside = (low <= true) & (true <= high)
        values["coverage"][rows] = _mean_where(inside, np.isfinite(low - true))
    if "direction" in aligned and "true_direction" in aligned:
        turn = aligned["direction"].to_numpy() - aligned["true_direction"].to_numpy()
        values["direction_error"] = (turn + np.pi) % (2 * np.pi) - np.pi
    return build_dataset(_VARIABLES, values).assign_coords(strand=aligned["strand"].variable)


def _mean_where(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis=1) / known.sum(axis=1)
