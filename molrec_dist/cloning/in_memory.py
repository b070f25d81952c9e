"""Cloning as a plain function."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from molrec_dist import keywords
from molrec_dist.cloning.options import BARCODE, VARIABLES, CloneOptions
from molrec_dist.cloning.running import CloningRun, result_sizes
from molrec_dist.compute.streams import draw_seed
from molrec_dist.io.networks import open_network
from molrec_dist.jobs.schema import build_dataset
from molrec_dist.options import documented


@documented()
def clone(
    network: Any, *, seed: int | None = None, **options: Unpack[keywords.Cloning]
) -> xr.Dataset:
    """Clone a network by the one-barcode-one-cell rule, on one core.

    Parameters
    ----------
    network : str, path, array_like, pandas.DataFrame or networkx.Graph
        A file, matrix, edge list or graph.
    seed : int, optional
        The seed of the random numbers. By default one is drawn.
    **options
        Those of `keywords.Cloning`, which `help()` lists here.

    Returns
    -------
    xarray.Dataset
        The result of `Session.clone`, in memory.

    References
    ----------
    Shuvaev et al. (2019). Network cloning using DNA barcodes. PNAS.

    Examples
    --------
    >>> network = mr.cloning.simulate("erdos-renyi", neurons=8, degree=2, seed=1)
    >>> result = mr.cloning.clone(network, seed=1)
    >>> result["converged"].item()
    True
    """
    checked, seed = CloneOptions.checked(**options), draw_seed() if seed is None else seed
    target = open_network(network, checked)
    sizes = result_sizes(target.neurons, target.pairs)
    runs = [
        CloningRun(target, checked, sizes, seed=seed, run=run).finish()
        for run in range(checked.runs)
    ]
    values = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    attrs = {"kind": "clone", "seed": seed, "parameters": checked.model_dump()}
    return build_dataset(
        [*VARIABLES, BARCODE],
        values | {"barcode": target.labels()},
        attrs | {"notes": list(target.notes)},
    )
