import numpy as np
import pytest
import xarray as xr

import molrec_dist as mr
from molrec_dist.alignment import Polymerase, load_polymerase, simulate_strands
from molrec_dist.alignment.templates.behaviour import kept_samples, read_signals
from molrec_dist.io.series import ReadOptions
from tests.seeds import seed_of

SHORT = Polymerase(length=400)
SPIKES = np.random.default_rng(0).poisson(2, (3, 400))


def test_kinetics_follow_the_polymerase():
    polymerase = Polymerase(length=5000, pause_probability=0.01, step_shape=4, step_scale=0.002)
    strands = simulate_strands(
        np.ones(40_000), rate=20, polymerase=polymerase, strands=60, seed=seed_of(1)
    )
    times = strands.true_time.values.astype(float)
    steps = np.diff(times).ravel()
    pauses = steps[steps > 0.1]
    assert len(pauses) / len(steps) == pytest.approx(0.01 * np.exp(-0.05), rel=0.06)
    assert pauses.mean() == pytest.approx(2.1, rel=0.06)
    assert steps[steps < 0.04].mean() == pytest.approx(0.008, rel=0.01)
    assert steps[steps < 0.04].std() == pytest.approx(0.004, rel=0.02)
    assert 0 <= times[:, 0].min() < 50 < 450 < times[:, 0].max() <= 500


def test_errors_rise_with_calcium():
    is_active = np.arange(4000) // 400 % 2
    strands = simulate_strands(is_active, rate=20, polymerase="center-out-steady", seed=seed_of(1))
    settled = strands.true_time % 20 > 2
    for level, z in enumerate((-1, 1)):
        rate = strands.errors.where(settled & (strands.true_time // 20 % 2 == level)).mean()
        assert rate == pytest.approx(0.5 / (1 + np.exp(-z)), abs=0.006)


def test_a_strand_that_cannot_fit_is_cut_and_flagged():
    strands = simulate_strands(SPIKES, rate=20, strands=2, seed=1)
    assert (strands.status == 1).all()
    assert ((strands.errors == -1) == strands.true_time.isnull()).all()
    assert 15 < strands.true_time.max() <= 20


@pytest.mark.parametrize("shard_size", [1, 5])
def test_the_job_equals_the_function(session, tmp_path, shard_size):
    velocity = np.random.default_rng(1).normal(size=(400, 2))
    options = {"rate": 20, "velocity": velocity, "polymerase": SHORT, "strands": 4, "seed": 3}
    job = session.simulate_strands(
        SPIKES, out=tmp_path / "s.zarr", shard_size=shard_size, **options
    )
    xr.testing.assert_equal(job.result().drop_vars("velocity"), simulate_strands(SPIKES, **options))


def test_synthetic_neurons_ignore_sharding(session, tmp_path):
    options = {"neurons": 3, "strands": 2, "polymerase": SHORT, "duration": 30, "seed": 1}
    first, second = (
        session.simulate_strands(out=tmp_path / f"{size}.zarr", shard_size=size, **options).result()
        for size in (1, 5)
    )
    xr.testing.assert_equal(first, second)
    assert len(np.unique(first.true_direction)) == 3


def test_the_papers_cut():
    velocity = np.array([[0.01, 0.1, 0.3, 0.3, np.nan, 0, 0.2], [0, 0, 0.3, 0, 0, -0.1, 0]])
    cut = {"rate": 2, "velocity": velocity, "speed_range": (0.05, 0.4)}
    assert list(kept_samples(7, **cut)) == [1, 3, 5, 6]
    assert list(kept_samples(7, duration=1.5, **cut)) == [1, 3, 5]
    with pytest.raises(mr.InputError, match="there are 2 s"):
        kept_samples(7, duration=3, **cut)


def test_velocity_columns_go_by_their_names(tmp_path):
    (tmp_path / "v.csv").write_text("velocity_y,time,velocity_x\n1,0,5\n0,0.5,4\n2,1.0,6\n")
    signals = read_signals(tmp_path / "v.csv", ReadOptions(), "velocity")
    assert (signals.values.tolist(), signals.rate) == ([[5, 4, 6], [1, 0, 2]], 2)


def test_a_polymerase_from_toml(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('preset = "base"\r\nsteepness = 2\r\n', encoding="utf-16")
    assert load_polymerase(path) == load_polymerase("base").model_copy(update={"steepness": 2})
    for content, message in [
        ("speed = 3", r"mine\.toml: There is no option `speed`"),
        ("pause_probability = 2", "less than 1"),
        ("steepness = 1,5", "not valid TOML"),
    ]:
        path.write_text(content)
        with pytest.raises(mr.InputError, match=message):
            load_polymerase(path)


def steady_cells(cells, **options):
    return mr.alignment.simulate_strands(np.ones((cells, 1200)), rate=20, **options)


def test_speeds_vary_between_cells_and_between_their_strands():
    varied = {"length": 500, "pause_probability": 0, "cell_speed_sd": 0.2, "strand_speed_sd": 0.1}
    strands = steady_cells(60, strands=10, polymerase=varied, seed=1)
    speeds = np.log(strands["true_speed"].values).reshape(60, 10)
    assert speeds.mean(axis=1).std() == pytest.approx(0.2, rel=0.25)
    assert speeds.std(axis=1, ddof=1).mean() == pytest.approx(0.1, rel=0.15)
    seconds = np.ptp(strands["true_time"].values, axis=1)
    assert np.std(seconds * strands["true_speed"].values / 5) < 0.06


def test_uneven_errors_and_pause_sites_are_shared_by_a_control():
    options = {"polymerase": {"length": 2000}, "strands": 200, "site_seed": 5}
    options |= {"uneven_errors": (0.7, 0.4), "pause_sites": 4}
    both = [steady_cells(1, seed=seed, **options) for seed in (1, 2)]
    rates = [each["errors"].values.mean(axis=0) for each in both]
    assert np.corrcoef(rates)[0, 1] > 0.9
    assert np.log(rates[0] / (1 - rates[0])).std() == pytest.approx(np.hypot(0.7, 0.4), rel=0.15)
    pauses = [(np.diff(each["true_time"].values) > 0.3).sum(axis=0) for each in both]
    sites = np.argsort(pauses[0])[-4:]
    assert pauses[1][sites].sum() / pauses[1].sum() == pytest.approx(0.9, abs=0.06)
