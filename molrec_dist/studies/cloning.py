"""Figure 4 of Shuvaev et al. (2019): steps to convergence against f^1.5 N^3.5."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from molrec_dist.cloning.options import Dynamics
from molrec_dist.cloning.running import CloningRun, result_sizes
from molrec_dist.cloning.scaling import fit_scaling
from molrec_dist.cloning.targets import RandomTarget
from molrec_dist.studies.design import (
    Arrays,
    Chart,
    Claim,
    Condition,
    Design,
    Estimate,
    Study,
    StudyParameters,
    bootstrap,
)

_MEASURES = ("steps", "converged", "neurons", "density")
_DENSITIES = (0.05, 0.1, 0.2, 0.4, 0.8)
# The paper goes on to 10,000 neurons, which `molrec clone` does in a job of its own.
_SIZES = (10, 20, 40, 80, 160)


def design(options: StudyParameters, _inputs: Mapping[str, Any], _seed: int) -> Design:
    sizes, densities = options.by_size((_SIZES[:3], _DENSITIES[1:4:2]), (_SIZES, _DENSITIES))
    dense = [
        RandomTarget(model="erdos-renyi", neurons=n, density=f) for n in sizes for f in densities
    ]
    degrees = options.by_size((1, 3), (1, 2, 4, 8))
    free = [
        RandomTarget(model="barabasi-albert", neurons=3 * n, degree=k)
        for n in sizes
        for k in degrees
    ]
    panels = {
        "Erdos-Renyi": dense,
        "Barabasi-Albert": free,
        "turnover": [each for each in dense if each.neurons <= 80],
    }
    conditions = [
        Condition(
            panel=panel,
            x=target.connections**1.5 * target.neurons**0.5,
            settings={
                "target": target.model_dump(),
                "synapses": "turnover" if panel == "turnover" else "fixed",
            },
        )
        for panel, targets in panels.items()
        for target in targets
    ]
    return Design(sorted(conditions, key=lambda each: -(each.x or 0)), options.by_size(3, 15))


def run(condition: Condition, _arrays: Arrays, replicates: int, seed: int) -> Arrays:
    model, dynamics = (
        RandomTarget(**condition.settings["target"]),
        Dynamics(synapses=condition.settings["synapses"]),
    )
    sizes = result_sizes(model.neurons, model.connections)
    runs = [
        CloningRun(model.draw(seed, at), dynamics, sizes, seed=seed, run=at).finish()
        for at in range(replicates)
    ]
    return {name: np.concatenate([each[name] for each in runs]) for name in _MEASURES}


def charts(table: pd.DataFrame) -> list[Chart]:
    return [
        Chart(panel, ["steps"], np.median, "steps", "$f^{1.5} N^{3.5}$", is_log=True)
        for panel in table["panel"].unique()
    ]


def claims(table: pd.DataFrame) -> list[Claim]:
    found = []
    for panel, rows in table.groupby("panel", sort=False):
        runs = xr.Dataset({name: ("run", rows[name].to_numpy()) for name in _MEASURES})
        fit = fit_scaling(runs.assign(converged=runs["converged"] > 0)).drop("constant")
        found.append(
            Claim(
                f"% of runs that converge, {panel}", (100, 100), bootstrap(100 * rows["converged"])
            )
        )
        found += [
            Claim(f"{name.capitalize()}, {panel}", (paper, paper), Estimate(*estimate))
            for name, *estimate, paper in fit.itertuples()
        ]
    return found


CLONING = Study("Steps to clone a network", design, run, _MEASURES, charts, claims, 0.3)
