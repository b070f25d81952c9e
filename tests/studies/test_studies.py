import numpy as np
import pandas as pd
import pytest

import molrec_dist as mr
from molrec_dist.studies.design import Claim, Estimate, bootstrap
from molrec_dist.studies.summary import _verdict


def test_an_engineers_own_polymerase_and_stimulus(molrec, tmp_path):
    np.save(tmp_path / "light.npy", np.random.default_rng(0).random(100).repeat(20))
    (tmp_path / "mine.toml").write_text("length = 3000\nsteepness = 2")
    own = (
        "--polymerase",
        tmp_path / "mine.toml",
        "--stimulus",
        tmp_path / "light.npy",
        "--rate",
        10,
    )
    command = (
        "study",
        "polymerase",
        *own,
        "--out",
        tmp_path / "study",
        "--replicates",
        3,
        "--seed",
        1,
    )
    assert molrec(*command, "--sweep", "length=300,2500").returncode == 0
    errors = (
        mr.studies.measurements(tmp_path / "study" / "results.zarr")
        .groupby(["series", "x"])["rmsd"]
        .median()
    )
    assert errors["posterior", 2500] < min(2, errors["posterior", 300])
    assert len(pd.read_csv(tmp_path / "study" / "table.csv")) == 2
    assert "already done" in molrec(*command, "--sweep", "length=300,2500").stderr
    assert "Give a store in it: results.zarr" in molrec("status", tmp_path / "study").stderr
    twice = ("--sweep", "length=1000000", "--sweep", "length=300", "--overwrite", "--dry-run")
    assert "outlast the stimulus: length 1e+06." in molrec(*command, *twice).stderr
    for sweep, message in (
        ("speed=1", "no option `speed`"),
        ("length", "--sweep takes"),
        ("length=1000000", "too long for a stimulus"),
    ):
        assert message in molrec(*command, "--sweep", sweep, "--overwrite").stderr
    assert (
        "no use for `polymerase`"
        in molrec("study", "cloning", *own[:2], "--out", tmp_path / "other").stderr
    )


def test_bootstrap_intervals_cover_the_mean():
    random = np.random.default_rng(0)
    found = [bootstrap([*random.normal(size=40), np.nan]) for _ in range(200)]
    assert 0.88 < np.mean([low < 0 < high for _, low, high in found]) < 0.98


@pytest.mark.parametrize(
    ("published", "better", "verdict"),
    [
        ((1.5, 9), None, "agrees"),
        ((2.5, 2.5), None, "agrees"),
        ((-np.inf, 3.5), None, "agrees"),
        ((2.5, 9), None, "unclear"),
        ((-np.inf, 2.5), None, "unclear"),
        ((4, 9), None, "differs"),
        ((4, 9), "lower", "better"),
        ((4, 9), "higher", "worse"),
        (None, None, ""),
    ],
)
def test_verdicts(published, better, verdict):
    assert _verdict(Claim("", published, Estimate(2, 1, 3), better)) == verdict
