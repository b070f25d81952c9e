"""An angle is in radians and goes round the circle. A position stays where it was."""

import h5py
import numpy as np
import pandas as pd
import pytest

from molrec_dist.errors import InputError
from tests.alignment.trackers import TIMES, TURNING, X, Y, assert_same_angles, read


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


def test_x_and_y_may_be_apart_or_follow_their_stamps(tmp_path):
    np.savez(path := tmp_path / "b.npz", posx=X, posy=Y, pos=np.c_[TIMES + 3, X, Y], hd=TIMES % 6)
    np.testing.assert_array_equal(read(path, "position", variable="posx,posy").values, [X, Y])
    stamped = read(path, "position", rate=None)
    np.testing.assert_array_equal(stamped.values, [X, Y])
    assert (stamped.start, stamped.rate) == (3, 20)
    assert_same_angles(read(path, "angle"), TIMES % 6)
    assert "only rises" in " ".join(read(np.c_[TIMES, X], "position").notes)


@pytest.mark.parametrize(
    ("x", "y"),
    [("x", "y"), ("posX", "posY"), ("X center (cm)", "Y center (cm)"), ("xpos", "ypos")],
)
def test_a_wide_table_gives_the_columns_that_are_named_so(x, y, tmp_path):
    columns = {"speed": 1.0, y: Y, x: X, "zone": "open", "vy": X, "vx": Y, "time": TIMES}
    table = pd.DataFrame(columns | {"Head direction": np.degrees(TURNING) % 360})
    table.to_csv(path := tmp_path / "b.csv")
    for source in (table, path):
        np.testing.assert_allclose(read(source, "position", rate=None).values, [X, Y])
        np.testing.assert_allclose(read(source, "velocity").values, [Y, X])
        derived = read(source, "velocity", differentiate=True).values
        np.testing.assert_allclose(derived, 20 * np.gradient([X, Y], axis=1), atol=1e-6)
        assert_same_angles(read(source, "angle"), TURNING)
    np.testing.assert_allclose(read(table[["time", x, "speed"]], "position").values, [X])


def test_one_quantity_is_not_taken_for_another():
    for shape, names in [("position", ["vx", "vy"]), ("position", ["yaw"]), ("angle", ["pos"])]:
        table = pd.DataFrame(dict.fromkeys(names, TIMES % 6))
        with pytest.raises(InputError, match=f"`{names[0]}` is no {shape}"):
            read(table, shape)
        np.testing.assert_allclose(read(table, shape, columns=names).values[0], TIMES % 6)


def test_two_lights_in_a_table_are_body_parts():
    sure = np.where(np.arange(400) == 9, 0.1, 0.9)
    ahead = {"red_x": X + np.cos(TURNING) + 50 * (sure < 0.5), "red_y": Y + np.sin(TURNING)}
    table = pd.DataFrame({"green_x": X, "green_y": Y, **ahead, "red_p": sure})
    with pytest.raises(InputError, match="--body-part: green, red"):
        read(table, "position")
    assert_same_angles(read(table, "angle", body_part="green,red"), TURNING)


def test_rows_of_two_animals_are_not_averaged(tmp_path):
    one = pd.DataFrame({"frame": np.arange(400), "id": 1, "x": X, "y": Y})
    pd.concat([one, one.assign(id=2, x=Y)]).sort_values("frame").to_csv(path := tmp_path / "b.csv")
    for more in ({}, {"columns": "x,y"}, {"individual": "1+2"}):
        with pytest.raises(InputError, match="--individual: 1, 2"):
            read(path, "position", **more)
    np.testing.assert_allclose(read(path, "position", individual="2").values, [Y, Y])
    np.testing.assert_allclose(read(one.assign(id=one.frame // 99), "position").values, [X, Y])


def test_a_table_saved_by_pandas_keeps_its_names_and_dates(tmp_path):
    with h5py.File(path := tmp_path / "b.h5", "w") as file:
        group = file.create_group("run/track")
        group.attrs.update(pandas_type="frame", nblocks=2)
        group["axis1"] = 10**18 + np.arange(400) * 50_000_000
        group["axis1"].attrs.update(kind="datetime64[ns]", name="N.")
        group["block0_items"], group["block0_values"] = [b"y", b"speed", b"x"], np.c_[Y, X, X]
        group["block1_items"] = [b"zone"]
        group.create_dataset("block1_values", (1,), h5py.vlen_dtype(np.uint8))
    signals = read(path, "position", rate=None)
    np.testing.assert_array_equal(signals.values, [X, Y])
    assert signals.rate == 20
