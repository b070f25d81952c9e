"""Simulation and detection as jobs, from each kind of input."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import molrec_dist as mr
from molrec_dist.timecells import job

SMALL = {"cells": 9, "trials": 11, "frames": 60, "seed": 1}


@pytest.fixture(scope="module")
def simulation():
    return mr.timecells.simulate(**SMALL)


@pytest.mark.parametrize(("shard_size", "split"), [(2, False), (None, False), (4, True)])
def test_any_sharding_gives_the_functions_result(
    session, simulation, tmp_path, monkeypatch, shard_size, split
):
    if split:
        monkeypatch.setattr(job, "_LONGEST_CELL_SECONDS", 1e-6)
    made = session.simulate_timecells(out=tmp_path / "s.zarr", shard_size=shard_size, **SMALL)
    xr.testing.assert_equal(made.result(), simulation)
    options = {"shuffles": 5000, "seed": 2}
    found = session.timecells(made.url, out=tmp_path / "r.zarr", shard_size=shard_size, **options)
    expected = mr.timecells.detect(simulation.trials, rate=14.5, **options)
    xr.testing.assert_equal(found.result().drop_vars("true_time_cell"), expected)
    assert_array_equal(found.result().true_time_cell, simulation.true_time_cell)
    assert not split or found.status().shards_total == 3 + 3 * 3 + 1


def test_the_authors_batch_layout_and_a_window(session, simulation, tmp_path):
    path = tmp_path / "batch.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        batch = file.create_group("sdo_batch")
        batch.attrs["MATLAB_class"] = np.bytes_("struct")
        fields = {"syntheticDATA": simulation.trials.values.T, "ptcList": [[2.0], [9.0]]}
        for name, second in fields.items():
            stored = [
                file.create_dataset(f"#refs#/{name}{at}", data=values).ref
                for at, values in enumerate((np.ones_like(second), second))
            ]
            batch.create_dataset(name, data=np.array(stored)[:, None], dtype=h5py.ref_dtype)
    options = {"rate": 10, "seed": 1, "out": tmp_path / "r.zarr", "shard_size": 2}
    with pytest.raises(mr.InputError, match="sdo_batch/syntheticDATA/2"):
        session.timecells(path, **options)
    options["variable"] = "syntheticDATA/2"
    with pytest.raises(mr.InputError, match="from 0 to 6 s"):
        session.timecells(path, window=(1, 7), **options)
    result = session.timecells(path, window=(1, 5), **options).result()
    expected = mr.timecells.detect(simulation.trials[..., 10:50], rate=10, start=1, seed=1)
    xr.testing.assert_allclose(result.drop_vars("true_time_cell"), expected)
    assert list(np.flatnonzero(result.true_time_cell)) == [1, 8]


def test_spikes_are_binned_around_times_that_count_from_the_trial(session, tmp_path):
    starts = 100 + 5.0 * np.arange(12)
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.0"
        trials, units = file.create_group("intervals/trials"), file.create_group("units")
        trials.update(
            id=np.arange(12), start_time=starts, stop_time=starts + 4, cue_time=np.ones(12)
        )
        units.update(id=[7, 9], spike_times=starts[::-1] + 1.52, spike_times_index=[12, 12])
    done = session.timecells(tmp_path / "a.nwb", event="cue_time", out=tmp_path / "r.zarr")
    result = done.result()
    assert (list(result.cell.values), list(result.status.values)) == (["7", "9"], [0, 2])
    assert result.sizes["frame"] == 60
    assert_allclose([result.peak_time[0], result.even_mean[0].max()], [0.5, 20])


def test_real_recordings_by_one_command(molrec, shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(shared_data / "trials")
    ofc = "ofc_fluorescence.npy --rate 5 --events ofc_events.csv --event plus --window -2 8.2 --dff"
    for name, arguments in (("ofc", ofc), ("alm", "alm_units.nwb")):
        ended = molrec("timecells", *arguments.split(), "--seed", 1, "--out", tmp_path / name)
        assert ended.returncode == 0, ended.stderr
        assert mr.open(tmp_path / name).is_time_cell.sum() > 20
    uncut = molrec("timecells", *ofc.split()[:3], "--out", tmp_path / "x")
    assert "give --events" in uncut.stderr
    assert "66 cells x 254 trials" in ended.stderr
    expected = np.load(shared_data / "expected" / "ofc_trials.npy")[:, ::2].mean(axis=1)
    assert_allclose(mr.open(tmp_path / "ofc").even_mean, expected, atol=1e-5)
    assert (
        "give --events"
        in molrec("timecells", "../traces/cal590.npy", "--out", tmp_path / "x").stderr
    )


def test_commands_and_the_report(molrec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in (
        "simulate timecells --cells 20 --frames 80 --regime canonical --seed 1 --out s.zarr",
        "timecells s.zarr --seed 1 --out r.zarr",
        "report r.zarr",
        "export r.zarr",
    ):
        ended = molrec(*command.split())
        assert ended.returncode == 0, ended.stderr
    assert mr.timecells.accuracy("r.zarr").recall["recommended"] == 1
    assert all(
        f"<h2>{title}<" in Path("r.html").read_text()
        for title in ("The sequence", "Scores", "Agreement between methods", "Against the truth")
    )
    assert Path("r.csv").read_text().count("\n") == 21


def test_the_simulators_controls():
    clean = {"regime": "unphysiological", "cells": 8, "trials": 200, "seed": 1}
    made = mr.timecells.simulate(max_hit_percent=30, trial_order="basic", sequence=(2, 8), **clean)
    assert_array_equal(made.true_time_cell, np.arange(8) < 4)
    assert_array_equal(
        made.trials.max("frame") > 0, np.outer(made.true_time_cell, np.arange(200) < 60)
    )
    assert_allclose(made.trials[:4, 0].argmax("frame") / 14.5, [2, 4, 6, 8])
    assert_allclose(made.reference_quality[:4], 0.3, atol=0.03)
    for kind, deviation in (("uniform", 12**-0.5), ("normal", 1 / 2.355)):
        made = mr.timecells.simulate(imprecision=2, imprecision_type=kind, **clean)
        assert_allclose(made.trials[:4].argmax("frame").std("trial") / 29, deviation, rtol=0.15)
    quiet, noisy = (mr.timecells.simulate(noise_percent=n, **clean).trials[0] for n in (0, 40))
    assert (noisy - quiet).std() / quiet.max() == pytest.approx(0.4, rel=0.02)
    made = mr.timecells.simulate(
        background=2, background_in="time_cells", cell_order="random", **clean
    )
    assert_array_equal(made.trials.any(["trial", "frame"]), made.true_time_cell)
    assert made.true_time_cell.sum() == 4


def test_events_come_from_a_recording():
    trace = np.zeros(900)
    trace[100:106], trace[300:304] = [5, 9, 8, 7, 6, 5], 9
    made = mr.timecells.simulate(trace, regime="unphysiological", cells=2, amplification=2, seed=1)
    assert np.trim_zeros(made.trials.values[0, 0]).tolist() == [10, 18, 16, 14, 12, 10]
    with pytest.raises(mr.InputError, match="no events"):
        mr.timecells.simulate(trace[200:])
