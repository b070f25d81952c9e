"""Behaviour lands at its own time stamps, and is what it is given as."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.io

import molrec_dist as mr
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.alignment.simulation.recording import (
    RecordingOptions,
    read_recording,
    read_velocity_beside,
)
from molrec_dist.alignment.templates.behaviour import read_signals
from molrec_dist.alignment.templates.kinds import cosine_templates, linear_templates
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import BehaviourOptions
from molrec_dist.io.containers import open_arrays
from molrec_dist.io.series import ReadOptions

TIMES = np.arange(1200) / 30
JITTER = np.random.default_rng(0).uniform(-0.01, 0.01, 1200) * (TIMES > 0)
UNEVEN = {
    "changing rate": np.r_[np.arange(600) / 30, 20 + np.arange(400) / 20],
    "slowing threefold": np.r_[np.arange(450) / 30, 15 + np.arange(250) / 10],
    "drift": TIMES + 0.002 * TIMES**2,
    "jitter": TIMES + JITTER,
    "dropped rows": np.delete(TIMES, np.s_[5::7]),
    "repeats": np.sort(np.r_[TIMES, TIMES[:500:3]]),
    "swapped rows": TIMES[np.r_[:50, 51, 50, 52:1200]],
    "missing stamps": np.where(np.arange(1200) % 50 == 7, np.nan, TIMES),
}


def circle(times):
    return np.column_stack([np.cos(times), np.sin(times)])


def read(source, shape="single", rate=None, variable=None, **options):
    reading = ReadOptions(rate=rate, variable=variable)
    return read_signals(source, reading, shape, BehaviourOptions(**options))


def clock_of(signals):
    return np.arange(signals.values.shape[1]) / signals.rate


@pytest.fixture
def save(tmp_path):
    def write(name="b.csv", **columns):
        path = tmp_path / name
        if path.suffix == ".csv":
            pd.DataFrame(columns).to_csv(path, index=False)
        elif path.suffix == ".mat":
            scipy.io.savemat(path, columns)
        else:
            np.savez(path, **columns)
        return path

    return write


@pytest.fixture
def make(molrec, tmp_path):
    def run(*arguments):
        ended = molrec("templates", *arguments, "--out", tmp_path / "t.zarr", "--overwrite")
        return None if ended.returncode else mr.open(tmp_path / "t.zarr").load(), ended.stderr

    return run


@pytest.mark.parametrize("kind", UNEVEN)
@pytest.mark.parametrize(("name", "rate"), [("b.csv", None), ("b.npz", 30), ("b.mat", 10)])
def test_samples_land_at_their_stamps(kind, name, rate, save):
    times = UNEVEN[kind]
    signals = read(save(name, time=times + 7, stimulus=np.sin(times)), rate=rate)
    assert signals.start == 7
    np.testing.assert_allclose(signals.values[0], np.sin(clock_of(signals)), atol=0.05)
    assert clock_of(signals)[-1] == pytest.approx(times[-1], abs=0.1)
    assert bool(signals.gaps) == (kind in ("dropped rows", "missing stamps"))


def test_a_step_stamped_20_s_is_at_20_s_in_the_templates(save, make):
    times = np.r_[np.arange(200) / 20, 10 + np.arange(800) / 30].round(4)
    templates, said = make("linear", save(time=times, stimulus=1 * (times >= 20)), "--decay", 0.01)
    assert templates.sample_time[templates.calcium[0] > 0][0] == pytest.approx(20, abs=0.07)
    assert "uneven steps" in said
    direct = linear_templates(times >= 20, times=times + 5, rate=30, decay=0.01)
    assert direct.sample_time[direct.calcium[0] > 0][0] == pytest.approx(25, abs=0.07)


@pytest.mark.parametrize(
    ("name", "stamps"),
    [
        ("time", 1000 * UNEVEN["changing rate"]),
        ("timestamp", 1.7e9 + UNEVEN["changing rate"]),
        ("time", pd.Timestamp("2020-01-01") + pd.to_timedelta(UNEVEN["repeats"], "s")),
        ("frame", np.delete(np.arange(1200), np.s_[5::7])),
    ],
)
def test_stamps_of_other_kinds(name, stamps, save):
    times = {1000: "changing rate", 1367: "repeats", 1029: "dropped rows"}[len(stamps)]
    signals = read(save(**{name: stamps, "light": np.sin(UNEVEN[times])}), rate=30)
    # The last sample may begin after the last stamp.
    np.testing.assert_allclose(signals.values[0, :-1], np.sin(clock_of(signals)[:-1]), atol=0.01)


@pytest.mark.parametrize(("rate", "decimals"), [(29.97, 3), (30, 2), (60, 2), (250, 2), (0.2, 0)])
def test_rounded_stamps_are_not_resampled(rate, decimals, save):
    values = np.random.default_rng(0).normal(size=3000)
    path = save("b.npz", time_s=(np.arange(3000) / rate).round(decimals), stim=values)
    for given in (None, rate):
        signals = read(path, rate=given)
        np.testing.assert_array_equal(signals.values[0], values)
        assert signals.rate == pytest.approx(rate, rel=0 if given else 1e-3)


def test_a_rate_outranks_even_stamps_only(save):
    times, light = 7 + np.arange(3000) / 30, np.sin(np.arange(3000))
    signals = read(save(time=times, light=light), rate=20)
    assert (signals.rate, signals.start) == (20, None)
    np.testing.assert_allclose(signals.values[0], light)
    assert "The file's rate is 30 Hz; 20 Hz is used instead" in signals.notes[-1]
    path = save(time=np.delete(times, 9), light=np.delete(light, 9))
    assert read(path, rate=20).rate == pytest.approx(30)
    assert "--ignore-stamps" in " ".join(read(path, rate=20).notes)
    assert read(path, rate=20, ignore_stamps=True).rate == 20


def test_a_log_of_events_is_not_squeezed_to_the_rate(save):
    random = np.random.default_rng(0)
    path = save(time=np.cumsum(random.uniform(5, 15, 30)), volume=random.integers(1, 4, 30))
    with pytest.raises(InputError, match="If the rows are events"):
        read(path, rate=20)
    assert read(path, rate=20, ignore_stamps=True).values.shape == (1, 30)


def test_bare_x_and_y_may_be_a_position(save):
    x, y = circle(TIMES).T
    assert "may be a position" in read(save(time=TIMES, x=x, y=y), "velocity").notes[-1]
    assert "position" not in " ".join(read(save(time=TIMES, vx=x, vy=y), "velocity").notes)


def test_a_rate_outranks_the_one_that_a_file_states(save):
    signals = read(save("b.npz", stimulus=np.sin(TIMES), fs=30), rate=20)
    assert signals.rate == 20
    assert "The file's rate is 30 Hz" in signals.notes[-1]


def test_an_infinite_stamp_is_a_missing_one(save):
    signals = read(save(time=np.where(TIMES == 1, np.inf, TIMES), light=np.sin(TIMES)))
    assert [(gap.start, gap.samples) for gap in signals.gaps] == [(1, 1)]


def test_a_restarted_clock_is_refused(save):
    with pytest.raises(InputError, match=r"goes back from 9\.9.* to 0 at sample 300"):
        read(save(time=TIMES % 10, light=np.sin(TIMES)), rate=30)


def test_a_row_for_each_change_keeps_each_level(save):
    times = np.r_[0, np.random.default_rng(0).integers(4, 7, 29).cumsum()]
    signals = read(save(**{"time (s)": times, "light": np.arange(30) % 2}))
    changes = clock_of(signals)[1:][np.diff(signals.values[0]) != 0]
    np.testing.assert_allclose(changes, times[1:], atol=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_gaps_are_counted_and_filled_as_a_loop_would(seed):
    random = np.random.default_rng(seed)
    values, fate = random.normal(size=300), random.choice(3, 300, p=[0.9, 0.05, 0.05])
    fate[[0, -1]] = 0
    table = pd.DataFrame({"time": TIMES[:300], "level": np.where(fate == 1, np.nan, values)})
    signals = read(table[fate != 2].reset_index(drop=True))
    known, gaps = np.flatnonzero(fate == 0), []
    for before, after in itertools.pairwise(known):
        values[before : after + 1] = np.linspace(values[before], values[after], after - before + 1)
        gaps += [((before + 1) / 30, after - before - 1)] * int(after - before > 1)
    np.testing.assert_allclose(signals.values[0], values, atol=1e-6)
    np.testing.assert_allclose([(gap.start, gap.samples) for gap in signals.gaps], gaps)


def test_short_gaps_are_filled_and_long_ones_reported(save, make):
    times = np.delete(TIMES, np.r_[100, 600:660])
    path = save(time=times.round(4), vx=np.cos(times), vy=np.sin(times))
    refused, said = make("cosine", path)
    assert refused is None
    assert all(part in said for part in ("b.csv", "2 s at 20 s", "--max-gap 2", "--duration"))
    early, said = make("cosine", path, "--duration", 19)
    assert (early.gaps_filled, early.samples_filled) == (1, 1)
    assert "Filled 1 gap, 1 sample" in said
    cut, said = make("cosine", path, "--speed-range", 0, 2)
    assert cut.sizes["sample"] / cut.rate == pytest.approx(38, abs=0.01)
    assert "cut out" in said
    filled, _ = make("cosine", path, "--max-gap", 2.01, "--rate", 30)
    np.testing.assert_allclose(filled.gap_starts, [100 / 30, 20], atol=1e-3)
    whole = cosine_templates(circle(TIMES), rate=30)
    np.testing.assert_allclose(filled.covariates[-200:], whole.covariates[-200:], atol=0.15)


def test_gaps_in_arrays():
    velocity = circle(TIMES)
    velocity[[0, 40, -1], 1] = np.nan
    assert cosine_templates(velocity, rate=30).gaps_filled == 3
    with pytest.raises(InputError, match="3 gap"):
        cosine_templates(velocity, rate=30, max_gap=0)
    with pytest.raises(InputError, match="`times` must"):
        cosine_templates(velocity, rate=30, times=TIMES[1:])


@pytest.mark.parametrize(("names", "offset"), [(("pos_x", "pos_y"), 0), (("a", "b"), 300)])
def test_a_position_is_noticed_and_can_be_differentiated(names, offset, save, make):
    path = save(time=TIMES, **dict(zip(names, offset + 50 * circle(TIMES).T, strict=True)))
    refused, said = make("cosine", path)
    assert refused is None
    assert "looks like a position" in said
    velocity = read(path, "velocity", differentiate=True).values
    np.testing.assert_allclose(velocity.T, 50 * circle(TIMES + np.pi / 2), atol=1)
    assert make("cosine", path, "--differentiate")[0].parameters["differentiate"] is True
    assert make("cosine", path, "--is-velocity")[0].parameters["differentiate"] is False


def test_a_centred_position_that_rests_gets_a_warning():
    position = np.clip(2 * circle(TIMES / 2)[:, :1], -1, 1) * [1, 0.5]
    with pytest.warns(UserWarning, match="rest far from 0"):
        cosine_templates(position, rate=30, directions=2)


def test_velocities_raise_no_alarm():
    velocities = [synthetic.reaching_velocity(2000, rate=20, seed=seed) for seed in range(10)]
    for velocity in [*velocities, circle(TIMES), circle(TIMES[:300])]:
        assert len(read(velocity, "velocity", rate=20).notes) == 1
    treadmill = np.maximum(circle(TIMES)[:, :1], 0) * [20, 1]
    assert read(treadmill, "velocity", rate=20).values.max() == 20
    with pytest.raises(InputError, match="a velocity already"):
        read(pd.DataFrame(velocities[0], columns=["vx", "vy"]), "velocity", 20, differentiate=True)


@pytest.mark.parametrize(
    ("name", "kind", "velocity", "position"),
    [
        ("reach/m1_stevenson_2011.mat", "matlab", "handVel", "handPos"),
        ("populations/motor_reaching.npz", "npz", "velocity", "position"),
        ("populations/place_cells.npz", "npz", "velocity", "position"),
    ],
)
def test_real_movements_are_told_apart_by_their_numbers(
    shared_data, name, kind, velocity, position
):
    with open_arrays(str(shared_data / name), kind) as arrays:
        velocity, position = arrays[velocity][...], arrays[position][...]
    assert "position" not in " ".join(read(velocity, "velocity", rate=20).notes)
    try:
        said = " ".join(read(position, "velocity", rate=20).notes)
    except InputError as error:
        said = str(error)
    assert "a position" in said


ONSETS = np.random.default_rng(0).uniform(5, 15, 40).cumsum().round(1)


@pytest.mark.parametrize(
    "columns",
    [
        {"onset": ONSETS, "label": ["tone", "light"] * 20},
        {"onset": 10.0 * np.arange(40), "duration": 2.5},
        {"time": ONSETS, "label": "tone"},
        {"tone": ONSETS},
    ],
)
def test_events_are_no_stimulus(columns, save):
    with pytest.raises(InputError, match="times of events"):
        read(save(**columns), rate=20)


def test_events_in_an_array_can_be_insisted_on():
    with pytest.raises(InputError, match="times of events"):
        linear_templates(ONSETS, rate=20)
    assert linear_templates(ONSETS, rate=20, is_stimulus=True).sizes["sample"] == 40


@pytest.mark.parametrize(
    "levels", [TIMES, (TIMES / 7).round(3), TIMES**2, TIMES // 5, TIMES // 5 % 2, 1.0 * (TIMES > 9)]
)
def test_ramps_and_blocks_are_stimuli(levels, save):
    for source in (levels, save(time=TIMES, contrast=levels)):
        np.testing.assert_allclose(read(source, rate=30).values[0], levels)


def test_a_velocity_is_put_on_the_clock_of_the_recording(save, molrec, tmp_path):
    times, frames = UNEVEN["changing rate"], 5 + np.arange(300) / 10
    spikes = np.random.default_rng(0).poisson(2, (3, 300))
    activity = save("a.npz", spikes=spikes, time=frames)
    moving = save(time=times, vx=np.cos(times), vy=np.sin(times))
    flags = ("--velocity", moving, "--strands", 1, "--out", tmp_path / "s.zarr")
    ended = molrec("simulate", "strands", activity, *flags)
    assert ended.returncode == 0, ended.stderr
    np.testing.assert_allclose(mr.open(tmp_path / "s.zarr").velocity, circle(frames), atol=0.05)
    recording = read_recording(activity, RecordingOptions())
    faster = read_velocity_beside(circle(TIMES), recording, RecordingOptions(velocity_rate=30))
    np.testing.assert_allclose(faster.values.T, circle(frames - 5), atol=0.05)
    with pytest.raises(InputError, match="--velocity-rate"):
        read_velocity_beside(circle(TIMES), recording, RecordingOptions())
    early = save(time=TIMES[:600], vx=np.cos(TIMES[:600]), vy=np.sin(TIMES[:600]))
    with pytest.raises(InputError, match="runs from 0 to 20 s, but the activity from 5 to 35 s"):
        read_velocity_beside(early, recording, RecordingOptions())
