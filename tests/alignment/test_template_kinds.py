"""Angle, place, event and model templates, from arrays and from files."""

import h5py
import hypothesis
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import strategies as st

import molrec_dist as mr
from molrec_dist.alignment.model.calcium import filter_calcium
from molrec_dist.alignment.templates import refitting
from molrec_dist.alignment.templates.schema import check_templates

RATE = 20
TIME = np.arange(1200) / RATE
HEADING = np.random.default_rng(0).normal(0, 0.25, len(TIME)).cumsum() % (2 * np.pi)
LAPS = 50 + np.clip(70 * np.sin(TIME / 2), -50, 50)
ONSETS = np.array([2.0, 7.5, 12.25, 19.0, 24.5, 31.0])
DIRECTIONS = np.array([90, 22.5, 90, 180, 22.5, 180])
# So brief that the features are the behaviour itself.
UNFILTERED = {"rate": RATE, "decay": 1e-4}


@pytest.fixture
def make(molrec, tmp_path):
    def run(kind, path, *flags):
        done = molrec("templates", kind, path, *flags, "--out", tmp_path / "t.zarr", "--overwrite")
        return mr.open(tmp_path / "t.zarr").load() if done.returncode == 0 else done.stderr

    return run


def assert_same(found, expected):
    xr.testing.assert_allclose(found["features"], expected["features"], atol=1e-4)
    xr.testing.assert_allclose(found["calcium"], expected["calcium"], atol=1e-3)


def test_the_features_of_an_angle_interpolate_round_the_circle():
    templates = mr.alignment.angle_templates(HEADING, **UNFILTERED)
    read = np.exp(1j * templates["angle"].values) @ templates["features"].values
    np.testing.assert_allclose(read, np.exp(1j * HEADING), atol=5e-3)
    peaks = HEADING[templates["calcium"].values.argmax(axis=1)]
    assert np.cos(peaks - templates["direction"]).min() > 0.98


def test_degrees_are_found_or_asked_for_and_never_taken_as_radians():
    expected = mr.alignment.angle_templates(HEADING, rate=RATE)
    assert_same(mr.alignment.angle_templates(np.degrees(HEADING) % 360, rate=RATE), expected)
    unwrapped = np.unwrap(HEADING) + 4 * np.pi
    with pytest.raises(mr.InputError, match="degrees=True or False"):
        mr.alignment.angle_templates(unwrapped, rate=RATE)
    assert_same(mr.alignment.angle_templates(unwrapped, rate=RATE, degrees=False), expected)


def test_an_orientation_has_a_period_of_pi_and_its_gaps_are_filled_the_short_way():
    options = {"orientation": True, "degrees": False, **UNFILTERED}
    templates = mr.alignment.angle_templates(HEADING, **options)
    assert_same(mr.alignment.angle_templates(HEADING % np.pi, **options), templates)
    assert templates["angle"].max() < np.pi
    angles = HEADING % np.pi
    angles[100:103] = np.pi - 0.05, np.nan, 0.05
    filled = mr.alignment.angle_templates(angles, **options)
    assert filled["features"][0, 101] == pytest.approx(1, abs=1e-3)


def test_blanks_are_no_angle_and_must_be_declared(make, tmp_path):
    shown = np.where(TIME % 3 < 2, 45.0 * (TIME // 3 * 3 % 8), np.nan)
    np.save(tmp_path / "a.npy", shown)
    assert "--blanks" in make("angle", tmp_path / "a.npy", "--rate", RATE)
    templates = make("angle", tmp_path / "a.npy", "--rate", RATE, "--blanks", "--decay", 1e-4)
    np.testing.assert_allclose(templates["features"].sum("angle"), np.isfinite(shown), atol=1e-4)


def test_a_slanting_track_is_straightened_and_split_by_travel():
    along = mr.alignment.place_templates(LAPS, **UNFILTERED)
    slanting = np.column_stack([10 + 0.8 * LAPS, 90 - 0.6 * LAPS])
    templates = mr.alignment.place_templates(slanting, **UNFILTERED)
    np.testing.assert_allclose(templates["features"], along["features"], atol=1e-4)
    np.testing.assert_allclose(templates["place_y"], 90 - 0.6 * along["place"], atol=1e-6)
    np.testing.assert_allclose(
        xr.dot(along["features"], along["place"]).sum("travel"), LAPS, atol=1e-3
    )
    ways, velocity = along["features"].sum("place"), np.gradient(LAPS) * RATE
    assert ways.sel(travel="increasing")[velocity > 20].min() > 0.99
    assert ways.sel(travel="decreasing")[velocity < -20].min() > 0.99
    assert ways.sel(travel="still")[velocity == 0].mean() > 0.8


def test_a_virtual_tracks_jump_to_its_start_is_no_travel():
    features = mr.alignment.place_templates(10 * TIME % 100, **UNFILTERED)["features"]
    assert features.sel(travel="decreasing").max() < 1e-4


def test_an_arena_has_square_bins_over_x_and_y():
    path = np.column_stack([LAPS, 30 + 30 * np.sin(TIME / 1.3)])
    templates = mr.alignment.place_templates(path, **UNFILTERED)
    assert templates["features"].dims == ("place_y", "place_x", "sample")
    for axis, true in zip(("place_x", "place_y"), path.T, strict=True):
        read = (templates["features"] * templates[axis]).sum(["place_x", "place_y"])
        np.testing.assert_allclose(read, true, atol=0.05)
    ways = mr.alignment.place_templates(path, by_direction=True, **UNFILTERED)["features"]
    is_northward = np.gradient(path[:, 1]) > np.abs(np.gradient(path[:, 0])) + 0.8
    assert ways.sel(travel="+y").sum(["place_x", "place_y"])[is_northward].mean() > 0.9


@hypothesis.settings(max_examples=10)
@hypothesis.given(st.lists(st.integers(0, 18_000), min_size=1, max_size=8, unique=True))
def test_event_features_are_the_share_of_each_sample_at_each_lag(milliseconds):
    onsets = np.array(milliseconds) / 1000
    templates = mr.alignment.event_templates(onsets + 100, window=(-0.5, 1), start=100, duration=20)
    since = (np.arange(20_000) + 0.5) / 1000 - onsets[:, np.newaxis]
    fine = [(np.abs(since - lag) < 0.125).sum(axis=0) for lag in templates["lag"].values]
    expected = filter_calcium(np.reshape(fine, (6, -1, 50)).mean(axis=2), rate=RATE)
    np.testing.assert_allclose(templates["features"][0], expected, atol=1e-4)


def write_nwb(path):
    with h5py.File(path, "w") as file:
        file.attrs.update(nwb_version="2.6.0", neurodata_type="NWBFile")
        columns = {"id": range(6), "start_time": ONSETS, "stop_time": ONSETS + 2}
        for name, values in (columns | {"direction": DIRECTIONS}).items():
            file[f"intervals/trials/{name}"] = values


def table(**columns):
    return lambda path: pd.DataFrame(columns).to_csv(path, index=False)


TEXT = [f"{each:g}" for each in DIRECTIONS]
EVENT_FILES = {
    "numbers.csv": table(trial=range(1, 7), onset=ONSETS, direction=DIRECTIONS, duration=2.0),
    "milliseconds.csv": table(**{"Stimulus": DIRECTIONS, "time (ms)": 1000 * ONSETS}),
    "one_animal.csv": table(animal="m1", time=ONSETS, orientation=DIRECTIONS),
    "columns.csv": table(**{f"{each:g} ": ONSETS[each == DIRECTIONS] for each in (22.5, 90, 180)}),
    "numbers.npz": lambda path: np.savez(path, event_times=ONSETS, event_labels=DIRECTIONS, x=LAPS),
    "text.npz": lambda path: np.savez(path, onsets=ONSETS, shown=TEXT),
    "cells.mat": lambda path: scipy.io.savemat(
        path, {"onset": ONSETS, "c": np.array(TEXT, object)}
    ),
    "trials.nwb": write_nwb,
}


@pytest.mark.parametrize("name", EVENT_FILES)
def test_events_and_their_labels_are_found_in_any_file(name, make, tmp_path):
    EVENT_FILES[name](tmp_path / name)
    flags = ["--event-header-row", 1] * (name == "columns.csv")
    found = make("events", tmp_path / name, *flags)
    assert found["event"].values.tolist() == ["22.5", "90", "180"]
    assert_same(found, mr.alignment.event_templates(ONSETS, DIRECTIONS))


def test_labels_are_chosen_where_several_columns_could_be(make, tmp_path):
    path, contrast = tmp_path / "e.csv", [0.5, 1, 1, 0.5, 0.5, 1]
    table(time=ONSETS, direction=DIRECTIONS, contrast=contrast)(path)
    assert "--labels: direction, contrast" in make("events", path)
    expected = mr.alignment.event_templates(ONSETS, contrast)
    assert_same(make("events", path, "--labels", "contrast"), expected)
    table(time=ONSETS, outcome=list("hmhhmm"), contrast=contrast)(path)
    assert_same(make("events", path, "--labels", "contrast"), expected)
    assert make("events", path)["event"].values.tolist() == ["h", "m"]
    assert make("events", path, "--event", "m").attrs["events"] == 3


def test_a_table_of_covariates_keeps_its_names_its_clock_and_its_categories(make, tmp_path):
    zone = np.where(LAPS > 50, "far", "near")
    frame = pd.DataFrame({"time since cue": TIME % 7, "time": TIME, "x": LAPS, "zone": zone})
    frame.assign(animal="m1").drop(index=[300, 301]).to_csv(tmp_path / "c.csv")
    found = make("model", tmp_path / "c.csv", "--lags", "0.5,-0.25", "--decay", 1e-4)
    names = ["time since cue", "x", "zone = far", "zone = near"]
    assert found["covariate"].values.tolist() == names
    later = found["features"].sel(covariate="x", lag=0.5).values[10:] - LAPS[:-10]
    assert np.ptp(later) < 0.2
    whole = mr.alignment.model_templates(frame, lags=[-0.25, 0.5], **UNFILTERED)
    np.testing.assert_allclose(found["features"], whole["features"], atol=0.2)


def test_spikes_beside_covariates_are_never_taken_for_them(make, tmp_path):
    path = tmp_path / "c.npz"
    np.savez(path, spikes=np.ones((3, 1200)), rate=RATE, xy=np.c_[LAPS, HEADING], pupil=TIME % 3)
    assert "--variable A,B" in make("model", path)
    found = make("model", path, "--variable", "xy,pupil")
    assert found["covariate"].values.tolist() == ["xy 1", "xy 2", "pupil"]


@pytest.mark.parametrize(
    ("kind", "arguments", "options", "message"),
    [
        ("angle", [np.ones(500)], {}, "hardly changes"),
        ("angle", [np.ones((500, 2))], {}, "one angle a sample"),
        ("angle", [HEADING], {"bins": 2}, "`bins` is 2"),
        ("place", [np.ones(500)], {}, "does not change"),
        ("place", [LAPS], {"dimensions": 2}, "one coordinate"),
        ("place", [LAPS], {"min_speed": 900}, "reaches only"),
        ("place", [np.where(abs(TIME - 9) < 2, np.nan, LAPS)], {}, "too long to fill"),
        ("place", [np.c_[LAPS, 15 * HEADING]], {"bins": 200}, "fewer `bins`"),
        ("event", [ONSETS, ["a", "b"]], {}, "2 labels for 6"),
        ("event", [ONSETS, [1, 2, np.nan, 1, 2, 1]], {}, "12.25 s has no label"),
        ("event", [ONSETS], {"start": 500, "duration": 60}, "none is within"),
        ("event", [ONSETS + 1.7e9], {}, "limits"),
        ("event", [ONSETS], {"window": (2, 1)}, "`window` must end"),
        ("event", [np.arange(400), np.arange(400)], {}, "400 labels"),
        ("model", [np.c_[LAPS, 0 * LAPS]], {}, "'column 2' does not change"),
        ("model", [np.c_[LAPS, TIME]], {"names": ["a", "a"]}, "named 'a'"),
        ("model", [LAPS], {"lags": [250]}, "in seconds"),
        ("model", [{"a": LAPS, "b": LAPS[1:]}], {}, "one value for each sample"),
    ],
)
def test_bad_input_is_named(kind, arguments, options, message):
    with pytest.raises(mr.InputError, match=message):
        getattr(mr.alignment, f"{kind}_templates")(*arguments, rate=RATE, **options)


def test_templates_that_lost_their_features_are_refused():
    templates = mr.alignment.place_templates(LAPS, rate=RATE)
    with pytest.raises(mr.InputError, match="holds no `features"):
        check_templates(templates.drop_vars("features"), "It")


def test_the_components_of_many_rows_are_those_of_a_full_decomposition(monkeypatch):
    rows = np.random.default_rng(0).normal(size=(60, 300)).cumsum(axis=1)
    full = refitting.leading_components(rows)
    monkeypatch.setattr(refitting, "_MOST_ROWS_IN_FULL", 50)
    leading = refitting.leading_components(rows)
    np.testing.assert_allclose(leading.T @ leading, full.T @ full, atol=1e-8)
    assert full.var(axis=1).sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "name", "flags", "axis", "size"),
    [
        ("angle", "head_direction", ["--ignore-stamps"], "angle", 36),
        ("place", "place_cells", [], "place", 25),
        ("place", "calcium_events", [], "travel", 3),
        ("events", "visual_gratings", [], "event", 16),
        ("model", "motor_reaching", ["--variable", "velocity"], "covariate", 2),
    ],
)
def test_real_behaviour_takes_one_command(kind, name, flags, axis, size, make, shared_data):
    found = make(kind, shared_data / "populations" / f"{name}.npz", *flags, "--duration", 260)
    assert found.sizes[axis] == size
    assert found.sizes["sample"] == 260 * found.attrs["rate"]
