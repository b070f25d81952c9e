"""Alignment from end to end, as a job and as a function."""

import numpy as np
import pytest
import xarray as xr

import molrec_dist as mr
from molrec_dist.jobs.schema import status_names

METHODS = ["posterior", "paper"]


def meanings(result):
    return [status_names(result.status)[value] for value in result.status.values]


@pytest.mark.parametrize("method", METHODS)
def test_reads_are_placed_in_time_and_tuned(session, experiment, tmp_path, method):
    result = session.align(
        experiment.reads,
        experiment.templates_store,
        reference=experiment.reference,
        method=method,
        out=tmp_path / "r.zarr",
    ).result()
    assert list(result.strand.values) == list(experiment.strands.strand.values)
    assert list(result.cell_of_strand.values) == list(experiment.strands.cell.values)
    assert (result.best_template == result.score.argmax("template")).all()
    errors = mr.alignment.accuracy(result, experiment.simulation_store)
    assert errors.rmsd.median() < 1
    assert abs(errors.direction_error).median() < 0.3
    if method == "posterior":
        assert errors.coverage.mean() > 0.75
        assert ((result.time_low <= result.time) & (result.time <= result.time_high)).all()


@pytest.mark.parametrize("method", METHODS)
def test_workers_and_shards_change_no_bit(session, experiment, tmp_path, method):
    inputs = (experiment.reads, experiment.templates)
    options = {"reference": experiment.reference, "method": method, "matrices": [7, 2]}
    expected = mr.alignment.align(*inputs, **options)
    with mr.connect(workers=1) as alone:
        jobs = [
            alone.align(*inputs, out=tmp_path / "a.zarr", shard_size=5, **options),
            session.align(*inputs, out=tmp_path / "b.zarr", shard_size=1, **options),
        ]
    for job in jobs:
        xr.testing.assert_equal(job.result(), expected)


@pytest.mark.parametrize("method", METHODS)
def test_bad_strands_get_a_status_and_the_rest_finish(session, experiment, tmp_path, method):
    good = experiment.strands.errors.values[0]
    strands = [good, good[:0], np.full(500, -1), good[:2], np.tile(good, 12), good[:1500]]
    result = session.align(
        strands, experiment.templates, method=method, bin_size=25, out=tmp_path / "r.zarr"
    ).result()
    assert meanings(result) == ["ok", "empty", "empty", "too_short", "too_long", "ok"]
    assert list(result.length.values) == [3000, 0, 0, 2, 36_000, 1500]
    placed = (result.position < result.length) & (result.status == 0)
    assert (result.time.notnull() == placed).all()
    assert list(result.best_template.values[1:5]) == [-1] * 4
    assert result.direction[1:5].isnull().all()


def test_matrices_agree_with_the_times(experiment):
    strands = [experiment.strands.errors.values[0], np.full(10, -1)]
    result = mr.alignment.align(strands, experiment.templates, matrices=[0, 1])
    posterior = result.posterior.sel(chosen=0)
    np.testing.assert_allclose(posterior.sum("sample"), 1, atol=1e-3)
    mean_time = (posterior * result.sample_time).sum("sample")
    assert abs(mean_time - result.time[0]).median() < 0.2
    assert result.similarity.sel(chosen=0).notnull().all()
    assert result.similarity.sel(chosen=1).isnull().all()


def test_one_nucleotide_a_bin(experiment):
    strands = experiment.strands.isel(strand=[0, 5, 10])
    result = mr.alignment.align(strands, experiment.templates, bin_size=1)
    assert list(result.position.values) == list(range(3000))
    assert mr.alignment.accuracy(result).rmsd.median() < 1.5


@pytest.mark.parametrize("method", METHODS)
def test_a_start_window_is_obeyed_even_when_wrong(experiment, method):
    result = mr.alignment.align(
        experiment.strands, experiment.templates, method=method, start_window=(20, 22)
    )
    assert ((result.time[:, 0] > 19.9) & (result.time[:, 0] < 22.5)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_window": (70, 80)}, "templates cover 0 to 60 s"),
        ({"start_window": (5, 1)}, "runs backwards"),
        ({"start_window": (30, 40), "end_window": (1, 2)}, "Swap them"),
        ({"matrices": [12]}, "there are 12 strands"),
        ({"polymerase": "taq"}, "neither a preset"),
        ({"method": "dtw"}, "'posterior' or 'paper'"),
        ({"bins": 3}, "no option `bins`"),
    ],
)
def test_bad_options_are_refused_before_work(session, experiment, tmp_path, options, message):
    with pytest.raises(mr.InputError, match=message):
        session.align(experiment.strands, experiment.templates, out=tmp_path / "r.zarr", **options)
    assert not list(tmp_path.iterdir())


def test_accuracy_matches_strands_by_name():
    truth = xr.Dataset(
        {
            "true_time": (("strand", "nucleotide"), [[9, 9, 9, 9], [0, 1, 2, 3.0]]),
            "true_direction": ("strand", [0, 0.1]),
        },
        {"strand": ["other", "mine"]},
    )
    time = xr.DataArray([[4, 6, np.nan]], dims=("strand", "knot"))
    result = xr.Dataset(
        {"time": time, "time_low": time - 3.5, "time_high": time, "direction": ("strand", [6.2])},
        {"strand": ["mine"], "position": ("knot", [1, 2, 3])},
    )
    errors = mr.alignment.accuracy(result, truth)
    assert errors.rmsd.item() == pytest.approx(np.sqrt((9 + 16) / 2))
    assert errors.coverage.item() == 0.5
    assert errors.direction_error.item() == pytest.approx(6.1 - 2 * np.pi)
    with pytest.raises(mr.InputError, match="such as 'mine'"):
        mr.alignment.accuracy(result, truth.isel(strand=[0]))
