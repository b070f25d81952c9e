"""The network that a run made."""

import numpy as np
import pandas as pd
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.export import destination
from molrec_dist.io.networks import Network, write_network
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location


def _copy(result: xr.Dataset | Location, run: int) -> Network:
    dataset = as_dataset(result)
    if "cell_of_barcode" not in dataset:
        raise InputError("This is no cloning result. Give the --out of `molrec clone`.")
    if not 0 <= run < dataset.sizes["run"]:
        raise InputError(f"There is no run {run}. Give one from 0 to {dataset.sizes['run'] - 1}.")
    row = dataset.isel(run=run)
    if not row["converged"] and dataset.attrs.get("state") == "unfinished":
        raise InputError(f"Run {run} has no copy yet. Finish the job first, with `molrec resume`.")
    if not row["converged"]:
        raise InputError(
            f"Run {run} has not converged, so there is no copy. Choose another, or raise "
            "--max-steps. Where its pairs ended is in `pre_cell` and `post_cell`."
        )
    neurons = int(row["neurons"])
    barcode_of_cell = np.argsort(row["cell_of_barcode"].to_numpy()[:neurons])
    pre, post = (row[name].to_numpy() for name in ("pre_cell", "post_cell"))
    names = (
        row["barcode"]
        .to_numpy()[barcode_of_cell]
        .astype(object if "barcode" in row.coords else str)
    )
    return Network(neurons, pre[pre >= 0], post[pre >= 0], names)


def cloned_network(result: xr.Dataset | Location, *, run: int = 0) -> pd.DataFrame:
    """A run's synapses as an edge list, each cell named after the barcode that it came to hold.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    run : int
        Which run, from 0.

    Returns
    -------
    pandas.DataFrame
        A row for each connection, with the columns `pre` and `post`.

    Examples
    --------
    >>> network = mr.cloning.simulate("erdos-renyi", neurons=8, degree=2, seed=1)
    >>> result = mr.cloning.clone(network, seed=1)
    >>> len(mr.cloning.cloned_network(result).dropna())
    16
    """
    return _copy(result, run).to_edge_list()


def export_network(
    result: xr.Dataset | Location,
    out: Location | None = None,
    *,
    run: int = 0,
    overwrite: bool = False,
) -> str:
    """Save the network that a run made, as `cloned_network` gives it.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    out : str or path, optional
        A .csv or .graphml file. By default it is beside the result.
    run : int
        Which run, from 0.
    overwrite : bool
        Replace a file that is there.

    Returns
    -------
    str
        Where it was written.

    Examples
    --------
    >>> network = mr.cloning.simulate("erdos-renyi", neurons=8, degree=2, seed=1)
    >>> result = mr.cloning.clone(network, seed=1)
    >>> mr.cloning.export_network(result, "copy.graphml").endswith("copy.graphml")
    True
    """
    dataset = as_dataset(result)
    url = destination(result, dataset, out, f"-run{run}.csv")
    return write_network(_copy(dataset, run), url, overwrite=overwrite)
