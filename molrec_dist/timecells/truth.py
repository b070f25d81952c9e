"""How each method's calls compare with the truth of a simulation."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location

# The paper recommends that this many of its methods agree.
_CONCORDANT = 4


def true_labels(result: xr.Dataset, truth: Any) -> np.ndarray:
    """From booleans, a simulation or its path; or with None, from the result itself."""
    holder = result if truth is None else truth
    if isinstance(holder, str | os.PathLike | xr.Dataset):
        holder = as_dataset(holder).get("true_time_cell")
    if holder is None or np.shape(holder) != (result.sizes["cell"],):
        raise InputError(
            f"There is no truth for these {result.sizes['cell']:,} cells. Give the simulation that "
            "made them, or one true or false for each."
        )
    return np.asarray(holder, dtype=bool)


def calls(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The recommended call, each of the paper's, and their concordance."""
    found = {"recommended": result["is_time_cell"].to_numpy()}
    if "detected" in result:
        found |= dict(
            zip(result["method"].to_numpy(), result["detected"].to_numpy().T, strict=True)
        )
        found["concordance"] = result["concordance"].to_numpy() >= _CONCORDANT
    return found


def accuracy(result: xr.Dataset | Location, truth: Any = None) -> pd.DataFrame:
    """How well each call finds the true time cells.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    truth : array_like, xarray.Dataset, str or path, optional
        One boolean a cell, or the simulation. The result of a simulation already holds it.

    Returns
    -------
    pandas.DataFrame
        For each call: the four counts of its confusion matrix, and precision, recall and F1.

    Examples
    --------
    >>> made = mr.timecells.simulate(cells=6, trials=30, regime="canonical", seed=1)
    >>> result = mr.timecells.detect(made["trials"], rate=14.5, seed=1)
    >>> float(mr.timecells.accuracy(result, made)["recall"].max())
    1.0
    """
    dataset = as_dataset(result)
    real = true_labels(dataset, truth)
    table = pd.DataFrame(
        {
            name: [(a & b).sum() for a in (called, ~called) for b in (real, ~real)]
            for name, called in calls(dataset).items()
        },
        index=["true_positives", "false_positives", "false_negatives", "true_negatives"],
    ).T
    hits, called = table["true_positives"], table["true_positives"] + table["false_positives"]
    return table.assign(
        precision=hits / called, recall=hits / real.sum(), f1=2 * hits / (called + real.sum())
    )


def roc(
    result: xr.Dataset | Location, truth: Any = None, *, score: str = "scan_score"
) -> pd.DataFrame:
    """The ROC curve of a score against the true time cells.

    It gives the false and true positive rates as `score` is cut at each value, from the top.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    truth : array_like, xarray.Dataset, str or path, optional
        One boolean a cell, or the simulation. The result of a simulation already holds it.
    score : str
        The variable of the result that is cut.

    Returns
    -------
    pandas.DataFrame
        A row for each cut.

    Examples
    --------
    >>> made = mr.timecells.simulate(cells=6, trials=30, regime="canonical", seed=1)
    >>> result = mr.timecells.detect(made["trials"], rate=14.5, seed=1)
    >>> float(mr.timecells.roc(result, made)["true_positive_rate"].iloc[-1])
    1.0
    """
    dataset = as_dataset(result)
    real = true_labels(dataset, truth)
    if score not in dataset or dataset[score].dims != ("cell",):
        raise InputError(f"The result has no score `{score}`. Try scan_score or r2b_ratio.")
    values = np.nan_to_num(dataset[score].to_numpy().astype(float), nan=-np.inf)
    counts = pd.DataFrame({"false_positive_rate": ~real, "true_positive_rate": real})
    running = counts.groupby(values).sum()[::-1].cumsum()
    start = pd.DataFrame(0, index=[np.inf], columns=running.columns)
    return (pd.concat([start, running]) / counts.sum()).rename_axis("threshold")
