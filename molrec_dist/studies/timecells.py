"""Ananthamurthy and Bhalla (2023): three regimes, five confounds, and concordance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from molrec_dist import timecells
from molrec_dist.studies.design import (
    Arrays,
    Chart,
    Claim,
    Condition,
    Design,
    Study,
    StudyParameters,
    bootstrap,
)
from molrec_dist.timecells.options import METHODS
from molrec_dist.timecells.truth import calls

_CALLS = ("recommended", *METHODS, "concordance")
_REGIMES = ("unphysiological", "canonical", "physiological")
_CONFOUNDS = {
    "noise_percent": (10, 40, 70),
    "width_percentile": (30, 60, 90),
    "imprecision": (0, 0.5, 1.5),
    "max_hit_percent": (33, 66, 100),
    "background": (0.5, 1, 2),
}
_VOTES = range(1, len(METHODS) + 1)
_F1 = [f"F1 {name}" for name in _CALLS]
_BY_VOTES = [f"F1 of {votes} or more" for votes in _VOTES]
_SHOWN = [
    f"F1 {name}" for name in ("recommended", "concordance", "ti_mean", "ti_boot", "r2b_boot", "peq")
]


def design(options: StudyParameters, _inputs: Mapping[str, Any], _seed: int) -> Design:
    small = options.by_size({"cells": 30, "trials": 30, "frames": 120}, {})
    conditions = [
        Condition(panel="regime", label=name, settings=small | {"regime": name})
        for name in _REGIMES
    ]
    conditions += [
        Condition(panel=name, x=value, settings=small | {name: value})
        for name, values in _CONFOUNDS.items()
        for value in options.by_size(values[::2], values)
    ]
    return Design(
        conditions, options.by_size(2, 10), notes=["Events come from the built-in indicator."]
    )


def _f1(called: np.ndarray, real: np.ndarray) -> float:
    return 2 * np.sum(called & real) / (called.sum() + real.sum())


def run(condition: Condition, _arrays: Arrays, replicates: int, seed: int) -> Arrays:
    rows = []
    for own_seed in range(seed, seed + replicates):
        made = timecells.simulate(seed=own_seed, **condition.settings)
        result = timecells.detect(
            made["trials"], rate=made.attrs["rate"], seed=own_seed, device="cpu"
        )
        real, votes = made["true_time_cell"].to_numpy(), result["concordance"].to_numpy()
        row = {f"F1 {name}": _f1(called, real) for name, called in calls(result).items()}
        row |= {
            name: _f1(votes >= least, real) for name, least in zip(_BY_VOTES, _VOTES, strict=True)
        }
        row["precision"] = timecells.accuracy(result, made)["precision"][list(METHODS)].median()
        rows.append(row)
    return {str(name): column.to_numpy() for name, column in pd.DataFrame(rows).items()}


def charts(table: pd.DataFrame) -> list[Chart]:
    sweeps = [Chart(name, _SHOWN, np.mean, "F1", name.replace("_", " ")) for name in _CONFOUNDS]
    return [
        Chart("regime", _SHOWN, np.mean, "F1"),
        *sweeps,
        Chart("regime", _BY_VOTES[1::2], np.mean, "F1"),
    ]


def claims(table: pd.DataFrame) -> list[Claim]:
    found, ten = [], [f"F1 {name}" for name in METHODS]
    for regime, rows in table[table["panel"] == "regime"].groupby("label", sort=False):
        found += [
            Claim(
                f"F1 of the median method, {regime}",
                (0.75, 1),
                bootstrap(rows[ten].median(axis=1)),
                "higher",
            ),
            Claim(f"F1 of the recommended call, {regime}", None, bootstrap(rows["F1 recommended"])),
        ]
    found.append(
        Claim("Precision of the median method", (0.9, 1), bootstrap(table["precision"]), "higher")
    )
    for name, rows in table[table["panel"] != "regime"].groupby("panel", sort=False):
        low, high = rows["x"].min(), rows["x"].max()
        first, last = (rows[rows["x"] == x][ten].median(axis=1).to_numpy() for x in (low, high))
        # The paper finds that F1 falls with noise, and hardly changes with the rest.
        published = (-1, -0.05) if name == "noise_percent" else (-0.05, 0.05)
        found.append(
            Claim(
                f"Change in the median F1 as `{name}` goes from {low:g} to {high:g}",
                published,
                bootstrap(last - first),
            )
        )

    def best_votes(rows: np.ndarray, axis: int = 0) -> np.ndarray:
        return 1 + table[_BY_VOTES].to_numpy()[rows.astype(int)].mean(axis=axis).argmax(axis=-1)

    return [
        *found,
        Claim(
            "Methods that must agree, for the best F1",
            (4, 4),
            bootstrap(range(len(table)), best_votes),
        ),
    ]


TIMECELLS = Study(
    "Time-cell methods", design, run, (*_F1, *_BY_VOTES, "precision"), charts, claims, 0.9
)
