"""An NWB file's position, direction and poses, in their units and at their times."""

import numpy as np
import pytest

from molrec_dist.errors import InputError
from tests.alignment.trackers import (
    PARTS,
    TIMES,
    TURNING,
    X,
    Y,
    add_series,
    assert_same_angles,
    read,
)

POSITION, COMPASS = ("Position", "SpatialSeries"), ("CompassDirection", "SpatialSeries")
POSE = ("PoseEstimation", "PoseEstimationSeries")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "session.nwb"


@pytest.mark.parametrize("timing", [{"stamps": TIMES + 12}, {"start": 12.0}])
def test_each_series_is_found_and_converted(timing, path):
    counts = np.round((np.c_[X, Y] - 100) * 100).astype(np.uint16)
    add_series(path, "Position/s", counts, POSITION, conversion=0.01, offset=100.0, **timing)
    # Too small a turn for the numbers to show their unit.
    nod = np.sin(TIMES)
    add_series(path, "Compass/s", nod, COMPASS, unit="degrees", conversion=np.nan, **timing)
    add_series(path, "Eye/position", np.c_[Y, X], ("EyeTracking", "SpatialSeries"))
    position = read(path, "position", rate=None)
    np.testing.assert_allclose(position.values, [X, Y], atol=0.01)
    assert (position.start, position.rate) == (12, 20)
    assert_same_angles(read(path, "angle", rate=None, variable="s"), np.radians(nod))
    np.testing.assert_allclose(
        read(path, "velocity").values, 20 * np.gradient([X, Y], axis=1), 0, 1
    )
    np.testing.assert_array_equal(read(path, "position", variable="Eye").values, [Y, X])


def test_a_stored_velocity_is_used_unless_one_is_to_be_derived(path):
    add_series(path, "Position/hand", np.c_[X, Y], POSITION, unit="cm")
    add_series(path, "Position/other", np.c_[Y, X] - 250, POSITION, unit="cm/s")
    np.testing.assert_array_equal(read(path, "velocity").values, [Y - 250, X - 250])
    derived = read(path, "velocity", differentiate=True).values
    np.testing.assert_allclose(derived, 20 * np.gradient([X, Y], axis=1))


def test_what_is_ambiguous_or_absent_is_said(path):
    add_series(path, "Position/head", np.c_[X, Y, TIMES], POSITION)
    add_series(path, "Position/body", np.c_[X, Y], POSITION, stamps=TIMES[1:])
    for shape, more, said in [
        ("position", {}, r"several series.*body \(400 x 2\).*head \(400 x 3\)"),
        ("angle", {}, "no direction series"),
        ("position", {"variable": "body"}, r"400 samples and 399 time stamp"),
        ("position", {"variable": "head"}, "three components"),
        ("angle", {"variable": "head"}, "one angle a sample"),
        ("position", {"variable": "paw"}, "no array named 'paw'"),
        ("position", {"variable": "head", "body_part": "nose"}, "Leave out --body-part"),
    ]:
        with pytest.raises(InputError, match=said):
            read(path, shape, **more)
    chosen = read(path, "position", variable="Position/head/data", columns="y,x")
    np.testing.assert_array_equal(chosen.values, [X, Y])


def test_a_rate_of_0_is_no_rate(path):
    add_series(path, "Position/s", X, POSITION, rate=0.0)
    with pytest.raises(InputError, match="--rate"):
        read(path, "position", rate=None)
    np.testing.assert_array_equal(read(path, "position").values, [X])


@pytest.mark.parametrize("stamps", [TIMES, np.arange(400.0)])
def test_body_parts_with_stamps_of_their_own_give_a_heading(stamps, path):
    for at, (part, places) in enumerate(PARTS.items()):
        seen = np.delete(np.arange(400), [20 + at, 90 + 9 * at])
        sure = np.where(seen == 200, 0.1, 0.9)
        wild = places[seen] + 99 * at * (sure < 0.5)[:, np.newaxis]
        for animal, data in (("a", wild), ("b", -wild)):
            name = f"track={animal}/{part}"
            add_series(path, name, data, POSE, stamps=stamps[seen], confidence=sure)
    choice = {"body_part": "tail,nose", "individual": "a"}
    assert_same_angles(read(path, "angle", **choice), TURNING)
    if stamps is TIMES:
        assert read(path, "angle", rate=None, **choice).rate == 20
    else:
        with pytest.raises(InputError, match="only count frames"):
            read(path, "angle", rate=None, **choice)
    with pytest.raises(InputError, match="--body-part: nose, tail; and with --individual: a, b"):
        read(path, "position")
