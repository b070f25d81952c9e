"""Cloning as a plain function."""

from typing import Any

import numpy as np
import xarray as xr

from molrec_dist.cloning.options import BARCODE, VARIABLES, CloneOptions
from molrec_dist.cloning.running import CloningRun, result_sizes
from molrec_dist.compute.streams import draw_seed
from molrec_dist.io.networks import open_network
from molrec_dist.jobs.schema import build_dataset


def clone(network: Any, *, seed: int | None = None, **options: Any) -> xr.Dataset:
    """Clone a file, matrix, edge list or networkx graph, on one core.

    The result is that of `Session.clone`. Options:

    - `runs` (1), and `max_steps`: by default 100 times the expected number.
    - `exponent` (2), `weight` (10) and `temperature` (1e-4): the paper's gamma, epsilon and T.
    - `moves`: "all" or "jumps". `engine`: "auto", "plain" or "rejection-free".
    - `synapses`: "fixed", or "turnover" with `excess` (0.3) and `turnover_steps`.
    - For reading: `weights`, `layout`, `transpose`, `header_row`, `columns`, `types`, `spacer`,
      `variable`, `encoding`, `decimal`.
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
