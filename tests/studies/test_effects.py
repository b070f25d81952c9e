"""Each study finds an effect of known size, and would not if its experiment were broken."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import molrec_dist as mr
from molrec_dist.studies.design import StudyParameters
from molrec_dist.studies.job import FACTORS, STUDIES
from tests.seeds import rng_of, seed_of

SHORT = {"duration": 60, "polymerase": {"length": 2000}}
STEADY = {"duration": 60, "polymerase": {"length": 4000, "pause_probability": 0}}


def circling():
    """A later time looks just like another direction, until shuffling breaks up the circles.

    So the mean direction error falls from that of a guess, pi / 2, to nearly nothing.
    """
    rng = rng_of(0)
    angle = 2 * np.pi * np.arange(1200) / 54
    velocity = np.column_stack([np.cos(angle), np.sin(angle)]) + rng.normal(0, 0.01, (1200, 2))
    spikes = rng.poisson(20 + 15 * np.cos(angle - rng.uniform(0, 2 * np.pi, (2, 1))))
    return {"recording": spikes, "velocity": velocity}


class Effect(NamedTuple):
    options: dict
    replicates: int
    figure: str
    bounds: tuple[float, float]
    # From a condition's settings to those that break the experiment.
    spoil: Callable
    inputs: Callable = dict


EFFECTS = {
    "reaching": Effect(
        SHORT,
        8,
        "Median RMSD (s), steady: posterior",
        (0.05, 0.3),
        lambda given: {"polymerase": given["polymerase"] | {"pause_probability": 0.01}},
    ),
    "population": Effect(
        STEADY,
        6,
        "% of strands of pure noise (6) called confident",
        (0, 0),
        lambda _: {"is_noise": False},
    ),
    "patches": Effect(
        {"polymerase": STEADY["polymerase"], "rate": 20},
        30,
        "Change by shuffling in mean direction error (rad): posterior",
        (-2, -1),
        lambda _: {"is_shuffled": False},
        circling,
    ),
    "timecells": Effect(
        {},
        2,
        "F1 of the recommended call, unphysiological",
        (0.95, 1),
        lambda _: {"max_hit_percent": 5},
    ),
    "cloning": Effect(
        {},
        4,
        "Size exponent, Erdos-Renyi",
        (3, 4.2),
        lambda _: {},
    ),
}


@pytest.mark.parametrize("name", EFFECTS)
def test_a_study_finds_its_effect(session, tmp_path, name):
    options, replicates, figure, (least, most), _, inputs = EFFECTS[name]
    given = {"replicates": replicates, "seed": seed_of(1), **options, **inputs()}
    job = session.study(name, out=tmp_path / "r.zarr", **given)
    table = mr.studies.compare(job.result()).set_index("figure")
    assert least <= table["found"][figure] <= most
    mr.report.write_report(job.url)
    assert "<img" in (tmp_path / "r.html").read_text()


def run_spoiled(name, is_needed):
    """The study's table of measurements, made in this process."""
    study, effect, tables = STUDIES[name], EFFECTS[name], []
    options = StudyParameters(study=name, **effect.options)
    design = study.design(options, effect.inputs(), seed_of(1))
    for at, condition in enumerate(filter(is_needed, design.conditions)):
        settings = condition.settings | effect.spoil(condition.settings)
        spoiled = condition.model_copy(update={"settings": settings})
        found = study.run(spoiled, design.arrays, effect.replicates, seed_of(10 * at))
        factors = {factor: getattr(condition, factor) for factor in FACTORS}
        tables.append(pd.DataFrame({**factors, "replicate": range(effect.replicates), **found}))
    return pd.concat(tables, ignore_index=True)


def figures(name, table):
    return {claim.text: claim.found.value for claim in STUDIES[name].claims(table)}


@pytest.mark.parametrize(
    ("name", "is_needed"),
    [
        ("reaching", lambda each: (each.panel, each.series) == ("steady", "posterior")),
        ("population", lambda each: each.series == "posterior"),
        ("patches", lambda each: each.series == "posterior"),
        ("timecells", lambda each: each.label == "unphysiological"),
    ],
)
def test_a_broken_experiment_would_be_noticed(name, is_needed):
    found = figures(name, run_spoiled(name, is_needed))[EFFECTS[name].figure]
    least, most = EFFECTS[name].bounds
    assert found < least or found > most


@pytest.mark.parametrize("power", [-1, 1])
def test_steps_off_by_a_power_of_the_size_would_be_noticed(power):
    table = run_spoiled("cloning", lambda each: each.panel == "Erdos-Renyi")
    table["steps"] *= table["neurons"] ** float(power)
    least, most = EFFECTS["cloning"].bounds
    found = figures("cloning", table)[EFFECTS["cloning"].figure]
    assert found < least or found > most


def test_a_small_change_by_shuffling_keeps_its_size_and_sign():
    errors = rng_of(2).uniform(0, 2, 50)
    table = pd.concat(
        pd.DataFrame({"panel": panel, "replicate": range(50), "direction_error": errors + change})
        for panel, change in (("shuffled", 0.04), ("original", 0))
    ).assign(series="posterior", label="unit 0")
    assert figures("patches", table)[EFFECTS["patches"].figure] == pytest.approx(0.04)
