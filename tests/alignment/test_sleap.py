"""Each of SLEAP's files gives the same animal at the same times."""

import functools

import numpy as np
import pandas as pd
import pytest

import molrec_dist as mr
from molrec_dist.errors import InputError
from tests.alignment import trackers
from tests.alignment.trackers import TURNING, X, Y, assert_same_angles, instances, read

LISTS = [trackers.write_export, trackers.write_points, trackers.write_project]
GRIDS = [trackers.write_analysis, functools.partial(trackers.write_analysis, frames_first=True)]


@pytest.mark.parametrize("write", LISTS + GRIDS)
@pytest.mark.parametrize("track", ["", "b"])
def test_lost_frames_and_corrections_shift_nothing(write, track, tmp_path):
    seen = np.delete(np.arange(400), [0, 1, 50, 51, 99])
    rows = [instances(track, seen), instances(track, [99], 70), instances(track, [99], 0, np.nan)]
    write(pd.concat(rows + [instances("a", shift=200)] * bool(track)), path := tmp_path / "poses")
    who = {"individual": track or None}
    signals = read(path, "position", body_part="tail", **who)
    np.testing.assert_allclose(signals.values[:, 2:], [X[2:], Y[2:]], atol=0.2)
    assert [(gap.start, gap.samples) for gap in signals.gaps] == [(0, 2), (2.5, 2)]
    heading = read(path, "angle", body_part="tail,nose", **who)
    assert_same_angles(heading, np.maximum(TURNING, TURNING[2]))
    sure = read(path, "position", body_part="nose", min_likelihood=0.3, **who)
    assert "Dropped 0 of 400" in " ".join(sure.notes)
    with pytest.raises(InputError, match="fewer than two samples"):
        read(path, "position", body_part="nose", min_likelihood=0.5, **who)


@pytest.mark.parametrize("write", [*LISTS, trackers.write_analysis])
def test_tracks_are_joined_only_if_they_follow_one_another(write, tmp_path):
    rows = [instances("a", range(200)), instances("b", range(200, 400)), instances("c", shift=9)]
    write(pd.concat(rows), path := tmp_path / "poses")
    joined = read(path, "position", body_part="tail", individual="a+b")
    np.testing.assert_allclose(joined.values, [X, Y])
    with pytest.raises(InputError, match="--individual: a, "):
        read(path, "position", body_part="tail")
    with pytest.raises(InputError, match=r"200 frames at once"):
        read(path, "position", body_part="tail", individual="a+c")


@pytest.mark.parametrize("write", LISTS)
def test_animals_with_no_tracks_are_not_mixed(write, tmp_path):
    write(pd.concat([instances(), instances(frames=[7], shift=99)]), path := tmp_path / "poses")
    np.testing.assert_allclose(read(path, "position", body_part="tail").values, [X, Y], atol=0.2)
    write(pd.concat([instances(), instances(shift=99)]), path)
    with pytest.raises(InputError, match="Run SLEAP's tracker"):
        read(path, "position", body_part="tail")


def test_a_project_of_several_videos_needs_one_chosen(tmp_path):
    trackers.write_project(instances(), path := tmp_path / "p.slp", videos=2)
    with pytest.raises(InputError, match=r"--variable: 1 day0\.mp4, 2 day1\.mp4"):
        read(path, "position", body_part="tail")
    for video in ("2", "day1.mp4"):
        signals = read(path, "position", body_part="tail", variable=video, rate=None)
        np.testing.assert_allclose(signals.values, [X + 1000, Y])
        assert signals.rate == 20


@pytest.mark.parametrize(("frame", "said"), [(10**12, "at most"), (-1, "not always a frame")])
def test_impossible_frames_are_refused(frame, said):
    with pytest.raises(InputError, match=said):
        read(instances().replace({"frame_idx": {5: frame}}), "position", body_part="tail")


def test_a_file_that_is_cut_short_is_reported(tmp_path):
    trackers.write_analysis(instances(), path := tmp_path / "poses.h5")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="cut short"):
        read(path, "position", body_part="tail")


def test_the_commands_make_the_templates_of_the_tracked_animal(molrec, tmp_path):
    trackers.write_export(instances(), path := tmp_path / "poses.csv")
    given = (path, "--rate", 20, "--out", out := tmp_path / "t.zarr", "--overwrite")
    for kind, parts, expected in [
        ("cosine", "tail", mr.alignment.cosine_templates(np.c_[X, Y], rate=20, differentiate=True)),
        ("place", "tail", mr.alignment.place_templates(np.c_[X, Y], rate=20)),
        ("angle", "tail,nose", mr.alignment.angle_templates(TURNING % (2 * np.pi), rate=20)),
    ]:
        assert molrec("templates", kind, *given, "--body-part", parts).returncode == 0
        np.testing.assert_allclose(mr.open(out).calcium, expected.calcium, atol=1e-4)
    assert "a row for each instance" in molrec("templates", "model", *given).stderr
