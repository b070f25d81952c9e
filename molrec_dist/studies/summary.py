"""A study's measurements, and its figures beside the paper's."""

import numpy as np
import pandas as pd
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location
from molrec_dist.studies.design import Claim, Study
from molrec_dist.studies.job import FACTORS, STUDIES


def study_of(result: xr.Dataset) -> Study:
    if result.attrs.get("kind") != "study":
        raise InputError("This is no study. Give the results.zarr that `molrec study` wrote.")
    return STUDIES[result.attrs["parameters"]["study"]]


def measurements(result: xr.Dataset | Location) -> pd.DataFrame:
    """All that a study measured.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.

    Returns
    -------
    pandas.DataFrame
        A row for each replicate of each condition, and a column for each measure.

    Examples
    --------
    >>> sweep = {"length": [1000]}
    >>> job = session.study("polymerase", sweep=sweep, replicates=2, seed=1, out="study.zarr")
    >>> mr.studies.measurements(job.result()).empty
    False
    """
    dataset = as_dataset(result)
    study_of(dataset)
    conditions, replicates, measures = dataset["value"].shape
    factors = {name: np.repeat(dataset[name].to_numpy().tolist(), replicates) for name in FACTORS}
    values = dataset["value"].to_numpy().reshape(-1, measures).T
    named = dict(zip(dataset["measure"].to_numpy().tolist(), values, strict=True))
    return pd.DataFrame(factors | {"replicate": np.tile(np.arange(replicates), conditions)} | named)


def compare(result: xr.Dataset | Location) -> pd.DataFrame:
    """Set a study's figures beside the published ones.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.

    Returns
    -------
    pandas.DataFrame
        Each figure with its 95% interval, the published one, and whether they agree.

    Examples
    --------
    >>> sweep = {"length": [1000]}
    >>> job = session.study("polymerase", sweep=sweep, replicates=2, seed=1, out="study.zarr")
    >>> "published" in mr.studies.compare(job.result())
    True
    """
    dataset = as_dataset(result)
    rows = [
        (claim.text, _published(claim), *claim.found, _verdict(claim))
        for claim in study_of(dataset).claims(measurements(dataset))
    ]
    return pd.DataFrame(rows, columns=["figure", "published", "found", "low", "high", "verdict"])


def _published(claim: Claim) -> str:
    if claim.published is None:
        return ""
    low, high = claim.published
    return (
        f"{low:g}"
        if low == high
        else f"below {high:g}"
        if np.isinf(low)
        else f"{low:g} to {high:g}"
    )


def _verdict(claim: Claim) -> str:
    if claim.published is None or np.isnan(claim.found.value):
        return ""
    (least, most), (value, low, high) = claim.published, claim.found
    if low <= most and high >= least:
        # "It falls" is shown only by an interval that stays below the bound.
        is_inside = least <= value <= most if np.isfinite(least) else high <= most
        return "agrees" if is_inside or least == most else "unclear"
    if claim.better is None:
        return "differs"
    return "better" if (high < least) == (claim.better == "lower") else "worse"
