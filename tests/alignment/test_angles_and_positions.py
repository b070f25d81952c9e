"""An angle is in radians and goes round the circle. A position stays where it was."""

import numpy as np
import pandas as pd
import pytest

from molrec_dist.alignment.templates.behaviour import read_signals
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import AngleBehaviourOptions
from molrec_dist.io.series import ReadOptions

TIMES = np.arange(400) / 20
TURNING = 2.5 * TIMES
X, Y = 300 + 50 * np.cos(TIMES), 200 + 30 * np.sin(TIMES)


def read(source, shape, *, rate=20, columns=None, variable=None, **options):
    reading = ReadOptions(rate=rate, columns=columns, variable=variable)
    return read_signals(source, reading, shape, AngleBehaviourOptions(**options))


def assert_same_angles(signals, expected, atol=1e-6):
    (angles,) = signals.values
    assert ((angles >= 0) & (angles < 2 * np.pi)).all()
    np.testing.assert_allclose(np.exp(1j * angles), np.exp(1j * expected), atol=atol)


@pytest.mark.parametrize(
    ("name", "angles"),
    [
        ("a", TURNING % (2 * np.pi)),
        ("a", np.angle(np.exp(1j * TURNING))),
        ("a", np.degrees(TURNING) % 360),
        ("a", (np.degrees(TURNING) + 180) % 360 - 180),
        ("yaw (rad)", TURNING),
        ("yaw (\N{DEGREE SIGN})", np.degrees(TURNING)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_lost_frames_are_filled_around_the_circle(name, angles, seed):
    fate = np.random.default_rng(seed).choice(3, 400, p=[0.8, 0.1, 0.1])
    # The angle passes a whole turn between frames 50 and 51.
    fate[[0, -1]], fate[49:53] = 0, 1
    table = pd.DataFrame({"time": TIMES, name: np.where(fate == 1, np.nan, angles)})
    assert_same_angles(read(table[fate != 2].reset_index(drop=True), "angle"), TURNING)


def test_a_unit_that_is_in_doubt_is_asked_for():
    wrapped = TURNING % (2 * np.pi)
    for angles, name, degrees in [
        (TURNING, "a", False),
        (np.degrees(TURNING), "a", True),
        (wrapped, "a_deg", False),
        (np.degrees(wrapped), "a_rad", True),
    ]:
        table = pd.DataFrame({name: angles})
        with pytest.raises(InputError, match="--degrees or --radians"):
            read(table, "angle")
        assert_same_angles(read(table, "angle", degrees=degrees), TURNING)


def test_minus_one_is_a_lost_angle_only_among_angles_from_0():
    angles = TURNING % (2 * np.pi)
    angles[[7, 90]] = -1
    assert_same_angles(read(angles, "angle"), TURNING)
    for levels in (np.arange(400) // 50 % 3 - 1.0, np.round(2 * np.sin(TIMES), 1)):
        assert_same_angles(read(levels, "angle"), levels)


def test_a_position_has_one_component_or_two():
    np.testing.assert_array_equal(read(X, "position").values, [X])
    np.testing.assert_array_equal(read(np.c_[X, Y], "position").values, [X, Y])
    swapped = pd.DataFrame({"y": Y, "x": X, "z": 0.0})
    np.testing.assert_array_equal(read(swapped, "position").values, [X, Y])


def test_a_leap_to_the_origin_and_back_is_a_lost_frame():
    places = np.c_[X, Y]
    places[[5, 6, 200]] = 0
    np.testing.assert_allclose(read(places, "position").values, [X, Y], atol=0.2)
    assert np.abs(read(places, "velocity", differentiate=True).values).max() < 51
    reaches = np.arange(400.0)[:, np.newaxis] % 40 * [1, 2]
    np.testing.assert_array_equal(read(reaches, "position").values.T, reaches)
