"""Joint alignment with no templates."""

import itertools

import hypothesis
import numpy as np
import pytest
import xarray as xr
from hypothesis import strategies as st

import molrec_dist as mr
from molrec_dist.alignment.joint.variables import Anchor, CellStatus
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.simulation.synthetic import untuned_neuron
from tests.alignment.strands import RATE
from tests.seeds import rng_of, seed_of

SECONDS = 110
TOGETHER = {"joint": True, "start_window": (0, 2), "duration": SECONDS}


def simulate(cells, strands=24, start_window=(0, 2), seconds=SECONDS, **polymerase):
    activity = [
        untuned_neuron(cell, seconds * RATE, rate=RATE, seed=seed_of(1)).activity
        for cell in range(cells)
    ]
    polymerase = {"length": 6000} | polymerase
    options = {"strands": strands, "start_window": start_window, "polymerase": polymerase}
    return mr.alignment.simulate_strands(activity, rate=RATE, seed=seed_of(2), **options)


def correlations(result, made):
    """At each cell's best lag, within a second."""
    found = result["calcium"].fillna(0).values[:, 40:1200]
    true = made["true_calcium"].values
    return [
        max(np.corrcoef(mine, real[40 + lag : 1200 + lag])[0, 1] for lag in range(-20, 21))
        for mine, real in zip(found, true, strict=True)
    ]


@pytest.fixture(scope="module")
def made():
    return simulate(16)


@pytest.fixture(scope="module")
def result(made):
    return mr.alignment.align(made, **TOGETHER)


def test_a_polymerase_that_pauses_much_widens_the_error_bars():
    polymerase = {"pause_probability": 0.003, "length": 9000}
    made = simulate(8, seconds=220, **polymerase)
    result = mr.alignment.align(made, polymerase=polymerase, **TOGETHER | {"duration": 220})
    has_trace = np.isfinite(result["clock_sd"].values)
    coverage = mr.alignment.accuracy(result)["coverage"].values.reshape(8, -1)
    assert has_trace.sum() >= 4
    assert coverage[has_trace].mean() > 0.8
    assert not result["on_clock"].any()


def test_untuned_cells_are_recorded_with_honest_error_bars(made, result):
    assert (result["cell_status"] == 0).sum() >= 15
    assert (result["cell_anchor"] == Anchor.START_WINDOW).all()
    errors = mr.alignment.accuracy(result)
    assert errors["rmsd"].median() < 1
    assert 0.83 < errors["coverage"].mean() < 0.98
    assert (errors["rmsd"][result["confidence"] >= 0.9] <= 5).mean() > 0.97
    assert (result["confidence"] >= 0.9).mean() > 0.9
    assert np.median(correlations(result, made)) > 0.8
    is_inside = abs(result["calcium"] - made["true_calcium"].values) < 1.645 * result["calcium_sd"]
    assert 0.8 < is_inside.values[np.isfinite(result["calcium"])].mean() < 0.98
    assert "score" not in result
    assert "of 16 cells on the clock" in result.attrs["findings"][0]


def test_intervals_without_the_clocks_doubt_would_be_noticed(made, monkeypatch):
    for name in ("pace_inflation", "clock_doubt_seconds", "slip_share"):
        monkeypatch.setitem(vars(CONSTANTS), name, 0.0)
    assert mr.alignment.accuracy(mr.alignment.align(made, **TOGETHER))["coverage"].mean() < 0.83


def test_independent_cells_come_out_as_unrelated_as_they_are(made, result):
    pairs = tuple(zip(*itertools.combinations(range(16), 2), strict=True))
    found, true = (
        np.corrcoef(each.values[:, 60:1200])[pairs]
        for each in (result["calcium"].fillna(0), made["true_calcium"])
    )
    assert abs(found.mean() - true.mean()) < 0.02
    assert found.std() < 1.3 * true.std()


def test_any_sharding_and_a_report(session, made, result, tmp_path):
    few = made.isel(strand=slice(72))
    job = session.align(few, **TOGETHER, shard_size=2, out=tmp_path / "r.zarr")
    xr.testing.assert_equal(job.result(), result.isel(strand=slice(72), cell=slice(3)))
    page = (tmp_path / mr.report.write_report(job.url, truth=few)).read_text()
    assert page.index("Recorded 3 of 3 cells") < page.index("The population")
    assert "correlation with the true calcium" in page


def test_an_end_window_ties_a_cell_too():
    made = simulate(2, pause_probability=0, start_window=(19, 20))
    ends = made["true_time"][:, -1]
    window = {"end_window": (float(ends.min()), float(ends.max())), "duration": SECONDS}
    result = mr.alignment.align(made, joint=True, polymerase={"pause_probability": 0}, **window)
    assert result["cell_anchor"].values.tolist() == [Anchor.END_WINDOW] * 2
    assert mr.alignment.accuracy(result)["rmsd"].median() < 1


@pytest.mark.parametrize(
    "polymerase",
    [
        {"step_scale": 0.002, "pause_probability": 0.0002, "length": 30_000, "max_error_rate": 0.2},
        {"step_scale": 0.02, "length": 3000, "max_error_rate": 0.9, "steepness": -1.5},
        {"response": "hill", "baseline_error_rate": 0.05, "hill_coefficient": 4},
    ],
)
def test_other_polymerases(polymerase):
    made = simulate(8, strands=30, **polymerase)
    result = mr.alignment.align(made, polymerase=polymerase, **TOGETHER)
    assert (result["cell_status"] == 0).all()
    assert mr.alignment.accuracy(result)["rmsd"].median() < 1.3
    assert np.median(correlations(result, made)) > 0.75


def test_each_failure_is_named(made):
    noise = (rng_of(0).random((24, 6000)) < 0.25).astype(np.int8)
    errors = made["errors"].values
    cells = {"noise": noise, "mixed": errors[::16], "three": errors[:3], "few": errors[::48]}
    names = np.repeat(list(cells), [len(each) for each in cells.values()])
    strands = xr.Dataset(
        {"errors": (("strand", "nucleotide"), np.vstack(list(cells.values())))},
        {"cell": ("strand", names)},
    )
    result = mr.alignment.align(strands, **TOGETHER)
    assert [CellStatus(each).name for each in result["cell_status"].values] == [
        *("TOO_FAINT", "STRANDS_DISAGREE", "TOO_FEW_STRANDS", "TOO_FEW_STRANDS")
    ]
    assert result["calcium"].isnull().all()
    assert (result["confidence"] == 0).all()
    assert (result["time_high"] - result["time_low"])[:, -1].min() > 10
    assert len(result.attrs["findings"]) == 4


def test_a_stray_strand_is_not_timed_by_a_cell_that_it_is_not_from(made):
    mixed = made.isel(strand=slice(25)).copy(deep=True)
    mixed["cell"].values[-1] = "0"
    confidence = mr.alignment.align(mixed, **TOGETHER)["confidence"].values
    assert confidence[-1] == 0 < 0.9 < np.median(confidence)


@pytest.fixture(scope="module")
def astray(session, tmp_path_factory):
    """Strands of the first cell start all through the window, and those of the rest at once."""
    wide = {"seconds": 200, "strands": 40}
    made = simulate(3, start_window=(20, 22), **wide)
    spread = simulate(1, start_window=(0, 40), **wide)
    made = xr.concat(
        [spread, made.isel(strand=slice(40, None), neuron=[0])],
        "strand",
        "minimal",
        "minimal",
        "override",
    )
    out = tmp_path_factory.mktemp("astray") / "r.zarr"
    return session.align(
        made, joint=True, start_window=(0, 40), duration=200, out=out
    ).result(), out


def test_a_cell_that_is_not_anchored_keeps_its_trace(astray):
    result, _ = astray
    assert result["cell_status"].values.tolist()[1:] == [CellStatus.UNANCHORED] * 2
    assert (result["cell_anchor"][1:] == Anchor.NONE).all()
    assert (result["clock_sd"][1:] > 5).all()
    assert (result["calcium"][1:].notnull().sum("sample") > 60 * RATE).all()
    assert mr.alignment.accuracy(result)["coverage"][40:].mean() > 0.9
    assert (result["confidence"][40:] < 0.5).all()


def test_it_enters_no_time_locked_analysis_unnoticed(session, astray, tmp_path):
    result, out = astray
    result = result.assign_coords(on_clock=("cell", [True, False, False]))
    smooth = session.traces(result, steps="ewma", out=tmp_path / "t.zarr")
    assert smooth.result()["ewma"][1:].notnull().any("frame").all()
    cut = {"events": 25 + 3.0 * np.arange(15), "window": (0, 2), "methods": "recommended"}
    for source, job in itertools.product((result, smooth.url), ("similarity", "timecells")):
        for keep in (False, True):
            options = (cut if job == "timecells" else {}) | {"all_rois": keep, "overwrite": True}
            ran = getattr(session, job)(source, **options, out=tmp_path / "r.zarr")
            assert (ran.result()["status"][1:] == 0).values.tolist() == [keep] * 2
            assert "2 cells are not on the clock" in " ".join(ran.notes)
    assert not mr.traces.read(out)["on_clock"][1:].any()
    with pytest.raises(mr.InputError, match="no cell whose trace is tied to the clock"):
        session.similarity(result.isel(cell=[1, 2]), out=tmp_path / "s.zarr")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"joint": True, "duration": 99}, "nothing ties the strands to the clock"),
        ({"start_window": (0, 2), "duration": 99}, "Add --joint"),
        ({"joint": True, "start_window": (0, 2)}, "give --duration"),
        (TOGETHER | {"estimate_kinetics": True}, "need templates"),
        (TOGETHER | {"start_window": (200, 202)}, "`duration` covers 0 to 110 s"),
        (TOGETHER | {"duration": 1e9}, "Give 0.5 to 100,000 seconds"),
    ],
)
def test_what_cannot_be_timed_is_refused(made, options, message):
    with pytest.raises(mr.InputError, match=message):
        mr.alignment.align(made, **options)


def test_templates_carry_their_own_duration(experiment):
    with pytest.raises(mr.InputError, match="Leave out --duration"):
        mr.alignment.align(experiment.strands, experiment.templates, duration=60)


@hypothesis.given(st.integers(0, 2**32 - 1))
def test_odd_cells_get_a_status_and_no_impossible_time(seed):
    """Ragged, gappy, saturated or identical strands, in a recording that may barely hold them."""
    rng = np.random.default_rng(seed)
    count, length = rng.integers(4, 9), rng.choice([13, 40, 300, 1500])
    rates = np.repeat(
        rng.choice([[0.1, 0.5], [0.25] * 2, [1, 1], [0, 1]])[rng.integers(2, size=50)], 30
    )
    errors = (rng.random((rng.choice([1, count]), length)) < rates[:length]).repeat(count, axis=0)[
        ::-1
    ][:count]
    errors = np.where(rng.random(errors.shape) < rng.choice([0, 0.3, 0.98]), -1, errors)
    errors[
        np.arange(length) >= rng.integers(length // rng.choice([1, 9]), length + 1, (count, 1))
    ] = -1
    strands = xr.Dataset(
        {"errors": (("strand", "nucleotide"), errors)}, {"cell": ("strand", ["a"] * count)}
    )
    duration, width = 1 + length * rng.choice([0.01, 0.03]), rng.choice([0, 1, 30])
    window = {rng.choice(["start_window", "end_window"]): (0, width)}
    window = window if "start_window" in window else {"end_window": (duration - width, duration)}
    speeds = {name: rng.choice([0, 0, 0.2]) for name in ("strand_speed_sd", "cell_speed_sd")}
    result = mr.alignment.align(strands, joint=True, duration=duration, polymerase=speeds, **window)
    assert result["cell_status"].item() in list(CellStatus)
    low, time, high = (result[name].values for name in ("time_low", "time", "time_high"))
    known = np.isfinite(time)
    assert known.any(axis=1).tolist() == (result["status"] == 0).values.tolist()
    assert ((low >= 0) & (low <= time) & (time <= high) & (high <= duration + 0.05))[known].all()
