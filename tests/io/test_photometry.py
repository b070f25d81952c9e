"""Photometry in which LEDs take turns."""

import numpy as np
import pandas as pd
import pytest

from molrec_dist.errors import InputError
from tests.io.test_series import read

CYCLES, CAMERA_RATE = 200, 60
NAMES = {1: "415nm", 2: "470nm", 4: "560nm"}


def recording(leds, layout="LedState"):
    """Each value spells its LED, region and cycle. The first row is the rig starting up."""
    rng = np.random.default_rng(0)
    state = np.r_[7 if layout == "LedState" else 0, np.tile(leds, CYCLES)]
    frame = np.arange(len(state))
    level = 1000 * state + (frame - 1) // len(leds)
    table = {"FrameCounter": frame, "Timestamp": 5000 + frame / CAMERA_RATE}
    if layout == "Flags":
        table["Flags"] = state + rng.choice([16, 272, 528], len(state))
    else:
        table["LedState"] = state
        for line in ("Stimulation", "Output0", "Input1"):
            table[line] = rng.integers(2, size=len(state))
    return pd.DataFrame(table | {"Region0G": level + 0.25, "Region1R": level + 0.5})


def expected(leds):
    cycles = np.arange(CYCLES)
    return np.array([1000 * led + cycles + part for part in (0.25, 0.5) for led in sorted(leds)])


@pytest.mark.parametrize("layout", ["LedState", "Flags"])
@pytest.mark.parametrize("leds", [(1, 2), (2, 1), (2, 4, 1)])
def test_each_region_and_led_is_a_channel(tmp_path, leds, layout):
    recording(leds, layout).to_csv(tmp_path / "a.csv", index=False)
    series, values = read(tmp_path / "a.csv")
    regions = ("Region0G", "Region1R")
    assert series.names == [f"{region}_{NAMES[led]}" for region in regions for led in sorted(leds)]
    assert series.rate == pytest.approx(CAMERA_RATE / len(leds))
    assert f"{len(leds)} LEDs in turn" in series.notes[0]
    np.testing.assert_array_equal(values, expected(leds))
    chosen = read(tmp_path / "a.csv", columns="Region1R")[1]
    np.testing.assert_array_equal(chosen, values[len(leds) :])


@pytest.mark.parametrize("without", [[], ["FrameCounter"]])
@pytest.mark.parametrize("leds", [(1, 2), (1, 2, 4)])
def test_dropped_frames_shift_nothing(leds, without):
    dropped = np.array([9, 30, 31, 32, 33, 34, 35, 100, 101])
    series, values = read(
        recording(leds).drop(dropped).drop(columns=without).reset_index(drop=True)
    )
    wanted = expected(leds)
    cycle, turn = np.divmod(dropped - 1, len(leds))
    wanted[turn, cycle] = wanted[turn + len(leds), cycle] = np.nan
    np.testing.assert_array_equal(values, wanted)
    np.testing.assert_allclose(np.diff(series.clock.seconds), len(leds) / CAMERA_RATE)
    assert "9 dropped frames are NaN." in series.notes


def test_a_missing_first_stamp_leaves_the_rate():
    table = recording((1, 2))
    table.loc[1, "Timestamp"] = np.nan
    assert read(table)[0].rate == pytest.approx(CAMERA_RATE / 2)


def test_one_led_loses_only_its_state_and_first_row():
    series, values = read(recording((2,)))
    assert (series.names, series.rate) == (["Region0G", "Region1R"], pytest.approx(CAMERA_RATE))
    np.testing.assert_array_equal(values, expected((2,)))


def test_unequal_turns_are_refused():
    with pytest.raises(InputError, match="not as LEDs that each take one turn"):
        read(recording((2, 1, 2, 4)))
