"""Each cell's tuning curve, and the test of whether it is tuned."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from matplotlib.figure import Figure

import molrec_dist as mr
from molrec_dist.alignment.joint import regression
from molrec_dist.alignment.joint import tuning as joint_tuning
from molrec_dist.alignment.model.calcium import filter_calcium
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.templates.curves import CurveFit, curve_variables
from molrec_dist.alignment.templates.refitting import refitted_components
from molrec_dist.alignment.templates.significance import (
    BlindTrace,
    ShiftTest,
    rank_of_best,
    seamless_length,
)
from molrec_dist.report.tuning import tuning_section
from tests.alignment.strands import RATE, wandering
from tests.seeds import rng_of, seed_of

SECONDS = 120
TIME = (np.arange(SECONDS * RATE) + 0.5) / RATE


def heading(rng):
    return rng.normal(0, 0.25, len(TIME)).cumsum() % (2 * np.pi)


def laps(rng):
    phase = (1 + 0.2 * wandering(rng, len(TIME), 5)).cumsum() / RATE / 2.5 + rng.uniform(0, 7)
    return 50 + np.clip(70 * np.sin(phase), -50, 50)


def trials(rng, jitter=0.3):
    onsets = np.arange(rng.uniform(0, 4), SECONDS, 4)
    return onsets + rng.uniform(0, jitter, len(onsets)), rng.permutation(len(onsets)) % 4


def bump(values, centre, width):
    return np.exp(-(((values - centre) / width) ** 2) / 2)


def during(onsets, heights):
    since = TIME - onsets[:, np.newaxis]
    return heights @ ((since > 0) & (since < 1))


def fitted(templates, activity, noise=0.05):
    """Of calcium that is known for all but its last 20 s."""
    calcium = filter_calcium(activity, rate=RATE) + noise * wandering(rng_of(1), len(TIME))
    found = CurveFit(templates).of(np.where(TIME < SECONDS - 20, calcium, np.nan))
    declared = {variable.name: variable.dims[1:] for variable in curve_variables(templates)}
    assert set(found) == set(declared)
    coordinates = templates["features"].drop_vars("sample_time").coords
    return xr.Dataset({name: (dims, found[name]) for name, dims in declared.items()}, coordinates)


def test_an_orientation_curve_is_recovered_across_its_wrap():
    angles = heading(rng_of(2))
    templates = mr.alignment.angle_templates(angles, rate=RATE, orientation=True)
    found = fitted(templates, 2 + np.cos(2 * (angles - 3.1)))
    true = 2 + np.cos(2 * (found["angle"] - 3.1))
    np.testing.assert_allclose(found["tuning_curve"], true, atol=0.1)
    assert 0.3 < ((found["tuning_curve"] - true) / found["tuning_curve_sd"]).std() < 2
    assert np.cos(2 * (found["preferred_angle"] - 3.1)) > 0.998
    assert 0 <= found["preferred_angle"] < np.pi


def test_a_field_is_recovered_for_each_way_of_travel():
    place = laps(rng_of(3))
    activity = bump(place, 40, 10) * (np.gradient(place) < 0)
    found = fitted(mr.alignment.place_templates(place, rate=RATE), activity)
    by_travel, true = found["place_field_by_travel"], bump(found["place"], 40, 10)
    assert np.abs(by_travel.sel(travel="decreasing") - true).max() < 0.2
    assert np.abs(by_travel.sel(travel="increasing")).max() < 0.2
    assert np.abs(found["place_field"] - true / 2).max() < 0.15
    assert by_travel.sel(travel="still")[5:-5].isnull().all()
    assert found["preferred_place"] == pytest.approx(40, abs=5)


def test_a_field_in_an_arena_peaks_at_its_x_and_y():
    x, y = 50 + 45 * np.sin(TIME / 1.1), 30 + 28 * np.sin(TIME / 1.73)
    templates = mr.alignment.place_templates(np.c_[x, y], rate=RATE)
    found = fitted(templates, bump(x, 75, 12) * bump(y, 20, 12))
    assert np.hypot(found["preferred_x"] - 75, found["preferred_y"] - 20) < 8


def test_responses_have_their_size_and_time_course_and_an_unseen_label_has_none():
    onsets, labels = trials(rng_of(4))
    heights = np.array([2, -1, 0, 0.5])
    names = np.where(onsets > SECONDS - 10, "late", labels)
    templates = mr.alignment.event_templates(onsets, names, duration=SECONDS)
    found = fitted(templates, 3 + during(onsets, heights[labels]))
    np.testing.assert_allclose(found["event_response"], [*heights / 2, np.nan], atol=0.08)
    np.testing.assert_allclose(found["event_time_course"][0], [2] * 4 + [0] * 4, atol=0.4)


def test_coefficients_are_in_each_covariates_unit_and_at_its_lag():
    speed, pupil = wandering(rng_of(5), (2, len(TIME))) * [[100], [0.01]] + [[5000], [0]]
    templates = mr.alignment.model_templates({"v": speed, "d": pupil}, rate=RATE, lags=[0, 1])
    found = fitted(templates, 0.01 * speed - 50 * np.roll(pupil, RATE))
    scaled = found["coefficient"] * [[100], [0.01]]
    np.testing.assert_allclose(scaled, [[1, 0], [0, -0.5]], atol=0.04)


def test_the_rank_is_the_share_of_ranges_that_fit_as_well():
    fits = rng_of(6).normal(size=(2, 300))
    fits[1, 100] = 9
    for width in (1, 6, 7, 300):
        best = np.array([np.roll(fits, -at, axis=1)[:, :width].max(axis=1) for at in range(300)])
        assert rank_of_best(fits, width, 0.25) == np.mean(best >= best[0, 0])


def test_a_trace_wraps_after_a_whole_number_of_regular_trials():
    phases = np.arange(1000) % 37
    assert seamless_length(np.array([phases < 9, phases > 30], float), 600) % 37 == 0


def _angle_cell(rng):
    angles = heading(rng)
    return mr.alignment.angle_templates(angles, rate=RATE), np.exp(2 * np.cos(angles - 1))


def _place_cell(rng):
    place = laps(rng)
    return mr.alignment.place_templates(place, rate=RATE), bump(place, rng.uniform(0, 100), 10)


def _trial_cell(rng):
    onsets, labels = trials(rng)
    templates = mr.alignment.event_templates(onsets, labels, duration=SECONDS)
    return templates, during(onsets, 1 + 2 * (labels == 0))


def test_cells_with_the_rhythm_of_behaviour_and_a_drift_are_not_called_tuned():
    """Each is tuned to its own behaviour, and is tested against that of others of its kind."""
    rng, kept, others = rng_of(7), slice(10 * RATE, 100 * RATE, 5), []
    for cell in (_angle_cell, _place_cell, _trial_cell):
        tests, traces = [], []
        for _ in range(12):
            templates, activity = cell(rng)
            tests.append(ShiftTest(refitted_components(templates), (0, SECONDS)))
            noise = 0.4 * wandering(rng, len(TIME), 0.3) + wandering(rng, len(TIME), 60)
            traces.append((filter_calcium(activity, rate=RATE) / activity.std() + noise)[kept])
        for offsets, power in (((-1, 1), 0.75), ((-10, 20), 0.5)):
            blind = [BlindTrace(TIME[kept] + 0.4, trace, offsets, 0.5) for trace in traces]
            p_values = np.array([[test.p_value(trace) for trace in blind] for test in tests])
            assert np.mean(np.diag(p_values) <= 0.05) >= power
            others.append(p_values[~np.eye(len(tests), dtype=bool)])
    assert 0.02 < np.mean(np.array(others) <= 0.05) < 0.08
    assert 0.4 < np.median(others) < 0.6


def test_a_cell_is_not_tested_where_nothing_happened():
    templates = mr.alignment.event_templates([2, 9, 13], duration=400)
    test, values = ShiftTest(refitted_components(templates), (0, 400)), rng_of(8).random(400)
    assert np.isnan(test.p_value(BlindTrace(200 + np.arange(400) / 4, values, (-1, 1), 0.5)))
    assert np.isfinite(test.p_value(BlindTrace(np.arange(400) / 4, values, (-1, 1), 0.5)))


PREFERRED = np.array([0.1, 2, 4.5])


@pytest.fixture(scope="module")
def cells():
    """Three follow the heading, and two follow another."""
    rng = rng_of(9)
    angles, other = heading(rng), heading(rng)
    activity = np.exp(2 * np.cos([*(angles - PREFERRED[:, np.newaxis]), other, other - 3]))
    options = {"strands": 20, "start_window": (0, 2), "polymerase": {"length": 5000}}
    return angles, mr.alignment.simulate_strands(activity, rate=RATE, seed=seed_of(10), **options)


@pytest.fixture(scope="module")
def result(cells):
    templates = mr.alignment.angle_templates(np.degrees(cells[0]), rate=RATE)
    return mr.alignment.align(cells[1], templates, joint=True, start_window=(0, 2))


def test_strands_give_each_cells_preferred_angle_and_tell_the_untuned(result):
    assert result["on_clock"].all()
    assert result["is_tuned"][:3].all()
    assert result["tuning_p_value"][:3].median() < 0.01 < result["tuning_p_value"][3:].max()
    assert np.cos(result["preferred_angle"][:3] - PREFERRED).min() > np.cos(0.2)
    assert (
        np.cos(result["template_direction"][result["cell_template"][:3]].values - PREFERRED).min()
        > 0.8
    )
    assert result["preferred_angle"][3:].isnull().any()
    assert result["variance_explained"][:3].min() > 0.7 > result["variance_explained"][3:].max()
    assert 0.8 < mr.alignment.accuracy(result)["coverage"].mean() < 0.995
    assert "Of 5 tested cells, " in result.attrs["findings"][-1]


def test_no_template_touches_the_trace_that_is_tested(cells, monkeypatch):
    tested = []
    monkeypatch.setattr(joint_tuning.ShiftTest, "p_value", lambda _, t: tested.append(t) or 1.0)
    # So that any template guides the assembly, and its consensus is kept.
    monkeypatch.setitem(vars(CONSTANTS), "least_cell_score", -np.inf)
    for angles in (cells[0], cells[0][::-1]):
        templates = mr.alignment.angle_templates(angles, rate=RATE)
        mr.alignment.align(cells[1].isel(strand=slice(12)), templates, joint=True)
    np.testing.assert_equal(*tested)


def test_a_clock_that_rests_on_a_broad_hump_of_evidence_is_given_its_breadth(cells, monkeypatch):
    humps = np.array([9.0, -1, 1, 6, 1, 0, 9])
    assert regression._breadth(humps, 3) == pytest.approx(0.5)
    templates, one = (
        mr.alignment.angle_templates(cells[0], rate=RATE),
        cells[1].isel(strand=slice(20)),
    )

    def fit(breadth, **options):
        monkeypatch.setattr(regression, "_breadth", lambda *_: breadth / 0.125)
        return mr.alignment.align(one, templates, joint=True, **options).isel(cell=0)

    assert fit(1.5)["clock_sd"] < 1
    assert fit(3, start_window=(0, 2))["clock_sd"] < 1
    broad = fit(3)
    assert broad["clock_sd"] == pytest.approx(3, abs=0.2)
    assert not broad["on_clock"]


def test_no_place_field_anchors_a_cell_that_fails_the_test_of_tuning(monkeypatch):
    place = 50 + 50 * np.cos(heading(rng_of(11)))
    activity = bump(place, 20, 25)
    options = {"strands": 20, "start_window": (0, 2), "polymerase": {"length": 5000}}
    made = mr.alignment.simulate_strands(activity[np.newaxis], rate=RATE, seed=1, **options)
    templates = mr.alignment.place_templates(place, rate=RATE)
    # So that the cell's certainty is not what stops it.
    monkeypatch.setitem(vars(CONSTANTS), "wary_certainty", 0.0)

    def is_timed(p_value, **window):
        monkeypatch.setattr(joint_tuning.ShiftTest, "p_value", lambda *_: p_value)
        return mr.alignment.align(made, templates, joint=True, **window)["on_clock"].item()

    assert is_timed(0.01)
    assert is_timed(0.5, start_window=(0, 2))
    assert not is_timed(0.5)


def test_an_untuned_cells_strands_have_no_direction(cells):
    velocity = np.c_[np.cos(cells[0]), np.sin(cells[0])]
    templates = mr.alignment.cosine_templates(velocity, rate=RATE, lead=0, differentiate=False)
    found = mr.alignment.align(
        cells[1].isel(strand=slice(40, 100)), templates, joint=True, start_window=(0, 2)
    )
    assert found["is_tuned"][0]
    assert found["cell_direction"][1:].isnull().any()
    belongs = found["confidence"] > 0.9
    expected = found["cell_direction"].sel(cell=found["cell_of_strand"])
    np.testing.assert_array_equal(found["direction"][belongs], expected[belongs])
    drawn = mr.report.plot_tuning(found, ax=Figure().add_subplot()).lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, found["cell_direction"])


def test_curves_are_drawn_listed_and_exported(result, tmp_path):
    ax = mr.report.plot_tuning_curve(result, "1", ax=Figure().add_subplot())
    np.testing.assert_array_equal(ax.lines[0].get_ydata()[:-1], result["tuning_curve"][1])
    (table,) = tuning_section(result).tables
    assert table.header[2:4] == ["p-value", "preferred angle (rad)"]
    assert {row[0] for row in table.rows[:3]} == {"0", "1", "2"}
    lines = pd.read_csv(
        mr.export(result, tmp_path / "c.csv", variables=["tuning_curve", "is_tuned"])
    )
    curves = lines.pivot(index="cell", columns="angle", values="tuning_curve")
    np.testing.assert_allclose(curves, result["tuning_curve"], rtol=1e-6)
    saved = scipy.io.loadmat(mr.export(result, tmp_path / "c.mat"))
    np.testing.assert_array_equal(saved["angle"].ravel(), result["angle"])
    with pytest.raises(mr.InputError, match="no tuning curves"):
        mr.report.plot_tuning_curve(result.drop_vars("tuning_curve"))


def test_a_stored_result_holds_its_fields_and_goes_on_to_a_report(molrec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    place = laps(rng_of(11))
    activity = np.array([bump(place, 30, 10), bump(place, 70, 10)]) + 0.1
    np.savez("rig.npz", spikes=activity, position=np.c_[place, 20 - place / 2], rate=RATE)
    Path("short.toml").write_text("length = 5000")
    short = "--polymerase short.toml --start-window 0 2"
    for line in (
        f"simulate strands rig.npz --strands 16 --seed {seed_of(12)} {short} --out s.zarr",
        "templates place rig.npz --out t.zarr",
        "align s.zarr t.zarr --joint --start-window 0 2 --out r.zarr",
        "report r.zarr",
        "export r.zarr --variables place_field_by_travel --out f.csv",
    ):
        done = molrec(*line.split())
        assert done.returncode == 0, done.stderr
    found = mr.open("r.zarr").load()
    peaks = np.interp(found["preferred_place"], found["place"], found["place_x"])
    np.testing.assert_allclose(peaks, [30, 70], atol=15)
    assert "preferred place" in Path("r.html").read_text("utf-8")
    assert set(pd.read_csv("f.csv")["travel"]) == {"increasing", "decreasing", "still"}
