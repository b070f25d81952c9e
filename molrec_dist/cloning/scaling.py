"""How the steps to convergence grow with size and density."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location

PAPER = {"constant": 1.0, "density exponent": 1.5, "size exponent": 3.5}
# Below this spread of logarithms, apart from what size explains, an exponent is not fitted.
_LEAST_SPREAD = 0.1


def papers_law(result: xr.Dataset) -> np.ndarray:
    return result["density"].to_numpy() ** 1.5 * np.abs(result["neurons"].to_numpy()) ** 3.5


def fit_scaling(result: xr.Dataset | Location) -> pd.DataFrame:
    """How the steps that cloning takes grow with a network's density f and its neurons N.

    It fits `steps = constant * f**a * N**b` to the converged runs, by least squares on logarithms.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.

    Returns
    -------
    pandas.DataFrame
        Estimates with 95% intervals, beside the paper's. Exponents that the runs cannot tell apart
        are NaN. The last row is the constant if the exponents are the paper's.

    References
    ----------
    Shuvaev et al. (2019). Network cloning using DNA barcodes. PNAS.

    Examples
    --------
    >>> job = session.clone("erdos-renyi", neurons=[8, 16], degree=[2, 3], seed=1, out="sizes.zarr")
    >>> result = job.result()
    >>> len(mr.cloning.fit_scaling(result))
    4
    """
    dataset = as_dataset(result)[["converged", "steps", "density", "neurons"]].compute()
    runs = dataset.isel(run=(dataset["converged"] & (dataset["steps"] > 0)).to_numpy())
    steps, density, size = (
        np.log(runs[name].to_numpy()) for name in ("steps", "density", "neurons")
    )
    terms = {"constant": np.ones_like(steps)}
    for name, values in (("size exponent", size), ("density exponent", density)):
        known = np.column_stack(list(terms.values()))
        if (
            len(steps)
            and np.std(values - known @ np.linalg.lstsq(known, values)[0]) > _LEAST_SPREAD
        ):
            terms[name] = values
    fitted = dict(zip(terms, _fit(np.column_stack(list(terms.values())), steps), strict=True))
    fitted["constant"] = np.exp(fitted["constant"]) if len(terms) == 3 else np.full(3, np.nan)
    # Where density follows size, as at a fixed degree, the slope on size is neither exponent.
    if len(terms) == 2 and "size exponent" in terms and np.std(density) > _LEAST_SPREAD:
        del fitted["size exponent"]
    rows = {name: [*fitted.get(name, np.full(3, np.nan)), paper] for name, paper in PAPER.items()}
    ratio = _fit(np.ones((len(steps), 1)), steps - np.log(papers_law(runs)))[0]
    rows["steps over the paper's law"] = [*np.exp(ratio), 1.0]
    return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "low", "high", "paper"])


def _fit(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each coefficient with its interval."""
    spare = len(values) - design.shape[1]
    if spare < 0:
        return np.full((design.shape[1], 3), np.nan)
    estimate = np.linalg.lstsq(design, values)[0]
    variance = np.sum((values - design @ estimate) ** 2) / spare if spare else np.nan
    margin = stdtrit(spare, 0.975) * np.sqrt(variance * np.diag(np.linalg.inv(design.T @ design)))
    return np.column_stack([estimate, estimate - margin, estimate + margin])
