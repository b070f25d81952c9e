"""Jobs on continuous recordings and spike times."""

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import molrec_dist as mr
from molrec_dist.io.traces.trials import TrialOptions, open_trials
from tests.timecells.test_nulls import denoised

EVENTS = 12.0 + 14 * np.arange(20)


def test_tails_are_not_time_cells_however_the_job_is_sharded(session, tmp_path):
    found = [
        session.timecells(
            denoised(6, cells=30, per_frame=0.002),
            events=EVENTS,
            window=(0, 3),
            baseline=(-2, 0),
            rate=10,
            seed=1,
            shuffles=100,
            shard_size=size,
            out=tmp_path / f"{size}.zarr",
        ).result()
        for size in (7, 30)
    ]
    xr.testing.assert_equal(*found)
    assert not found[0].is_time_cell.any()
    assert found[0].attrs["nulls"] == {"rotated_trials": 0, "moved_events": 30}


def test_a_baseline_before_the_window_by_command(molrec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.random.default_rng(0).normal(0, 0.1, (3, 3000))
    places = np.add.outer((10 * EVENTS).astype(int), np.arange(30))
    rows[0, places] += 1
    rows[1, places[:, 12:15]] += 1
    np.save("r.npy", rows)
    np.savetxt("e.txt", EVENTS)
    command = "timecells r.npy --rate 10 --events e.txt --window 0 3 --seed 1 --methods recommended"
    ended = molrec(*command.split(), "--baseline", -2, 0, "--out", "r.zarr")
    assert "2 are above it and 0 below; those include 1 time cell." in ended.stderr
    assert "moves each event" in ended.stderr
    assert_array_equal(mr.open("r.zarr").is_time_cell, [False, True, False])
    assert_allclose(mr.open("r.zarr").baseline_effect, [1, 0.1, 0], atol=0.02)
    assert molrec("report", "r.zarr").returncode == 0
    assert "Against the baseline" in (tmp_path / "r.html").read_text()
    refused = molrec(*command.split(), "--baseline", -280, -270, "--out", "x.zarr")
    assert (refused.returncode, "recorded in under 4 trials" in refused.stderr) == (2, True)


@pytest.mark.parametrize("between_trials", [True, False])
def test_events_move_along_spikes_only_where_they_were_recorded(session, tmp_path, between_trials):
    rng = np.random.default_rng(1)
    units = [rng.uniform(0, 300, 6000) for _ in range(6)]
    units[0] = np.append(units[0], np.add.outer(EVENTS, [0.01, 0.03, 0.06, 0.11, 0.12]))
    if not between_trials:
        units = [spikes[(spikes - 12) % 14 < 3] for spikes in units]
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.0"
        trials = file.create_group("intervals/trials")
        trials.update(id=np.arange(20), start_time=EVENTS, stop_time=EVENTS + 3)
        file.create_group("units").update(
            id=np.arange(6),
            spike_times=np.concatenate(units),
            spike_times_index=np.cumsum(list(map(len, units))),
        )
    result = session.timecells(tmp_path / "a.nwb", seed=1, out=tmp_path / "r.zarr").result()
    assert_array_equal(result.null_used, between_trials)
    assert_array_equal(result.is_time_cell, [between_trials, *[False] * 5])


@pytest.mark.parametrize(("gap", "overlaps"), [(12, True), (30, False)])
def test_an_array_of_overlapping_trials_is_noticed(tmp_path, gap, overlaps):
    rows = np.random.default_rng(0).random((2, 300))
    trials = rows[:, np.add.outer(gap * np.arange(6), np.arange(30))]
    opened = open_trials(trials, None, TrialOptions(rate=10), staging=str(tmp_path))
    assert any("share frames" in note for note in opened.describe()) == overlaps
