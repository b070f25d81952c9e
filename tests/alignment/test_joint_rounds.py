"""The kernels between a cell's rounds, and of its last pass, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from molrec_dist.alignment.joint import polishing_kernels as polishing
from molrec_dist.alignment.joint.blur import blur, gaussian_taps
from molrec_dist.alignment.joint.round_kernels import move_steps, smoothed_power, survey_strands
from molrec_dist.alignment.joint.smoothing_kernels import ENDED, EXPECTATIONS, RAN, STARTED
from molrec_dist.alignment.joint.walk_kernels import FRONT, LEVELS

SIZES = [2, 9, 77]


@pytest.mark.parametrize("steps", SIZES)
def test_smoothing_equals_scipys(steps):
    rows, taps = np.random.default_rng(steps).normal(size=(3, steps)), gaussian_taps(2.7, 3)
    smooth = gaussian_filter1d(rows, 2.7, mode="constant", truncate=3)
    np.testing.assert_allclose(blur(rows[0], taps), smooth[0], atol=1e-12)
    power = smoothed_power(rows.astype("f4"), taps.astype("f4"))
    np.testing.assert_allclose(power, (smooth**2).sum(axis=0), atol=1e-6)


def test_a_survey_finds_each_strands_ends_and_its_longest_idleness():
    expected = np.zeros((2, EXPECTATIONS, 60), "f4")
    expected[:, STARTED, [4, 7]], expected[:, ENDED, [50, 52]] = 0.5, 0.5
    expected[:, RAN, :] = np.cumsum(expected[:, STARTED] - expected[:, ENDED], axis=1)
    expected[1, RAN, 20:26] = 0
    spans, idlest = survey_strands(expected, 10)
    assert spans.tolist() == [[4, 7, 52]] * 2
    np.testing.assert_allclose(idlest, [0, 0.6])


@pytest.mark.parametrize("steps", SIZES)
def test_moved_steps_are_interpolated_and_their_corridors_widened(steps):
    rng, every = np.random.default_rng(steps), np.arange(steps)
    messages = rng.normal(size=(2, steps, LEVELS)).astype("f4")
    corridors = np.tile(every[:, np.newaxis], (2, 1, 2))
    sources = np.r_[np.sort(rng.uniform(0, steps - 1, steps - 1)), steps - 1]
    expected = np.apply_along_axis(lambda row: np.interp(sources, every, row), 1, messages)
    move_steps(messages, corridors, sources, 3)
    np.testing.assert_allclose(messages, expected, atol=1e-5)
    before = np.minimum(sources.astype(int), steps - 2)
    np.testing.assert_array_equal(corridors[1].T, np.clip([before - 3, before + 4], 0, steps - 1))


def test_bins_are_bounded_by_their_neighbours_across_a_gap():
    steps, bounds = np.full((2, 64), np.inf, "f4"), np.empty((2, 5), np.int64)
    assert not polishing.bound_bins(steps, 5, 2, 100, bounds)
    # The bins' middles are at 1, 3, 5, 7 and 9 units.
    steps[:, FRONT + np.array([2, 3, 6, 7])] = [[1, 2, 9, 8], [3, 12, 11, 30]]
    assert polishing.bound_bins(steps, 5, 2, 100, bounds)
    assert bounds.tolist() == [[8, 13, 13, 43, 43], [22, 67, 67, 100, 100]]


@pytest.mark.parametrize("ticks", SIZES)
def test_the_fine_pass_is_prepared_and_read_as_numpy_would(ticks):
    rng = np.random.default_rng(ticks)
    levels, rate = rng.uniform(0.01, 0.5, (2, 12)), np.empty((2, ticks))
    polishing.at_ticks(levels, 5, 1, rate)
    places = (np.arange(ticks) + 1.5) / 5 - 0.5
    mean, doubt = (np.interp(places, np.arange(12), each) for each in levels)
    np.testing.assert_allclose(rate, [mean, doubt])

    errors, trials = counts = rng.random((2, ticks)) * [[3], [9]]
    polishing.update_by_counts(rate, counts, gaussian_taps(1.0, 4), 7.0, 0.002)
    excess, counted = gaussian_filter1d([errors - trials * mean, trials], 1.0, mode="nearest")
    variance = 1 / (1 / (0.002 + doubt) + 7 * counted)
    np.testing.assert_allclose(rate, [mean + 7 * variance * excess, variance])

    rates = np.convolve(np.pad(rate[0], 1, "edge"), [0.25, 0.5, 0.25], "valid").clip(0.2, 0.4)
    bits = polishing.bits_at(rate[0], 0.2, 0.4, 0.3)
    np.testing.assert_allclose(
        bits[:, :ticks], np.log2([rates / 0.3, (1 - rates) / 0.7]), atol=1e-6
    )

    wrong, known = rng.integers(0, 5, (2, ticks), np.int32).cumsum(axis=0, dtype=np.int32)
    pairs = np.array([wrong, known - wrong])[:, : ticks // 2 * 2].reshape(2, -1, 2).sum(axis=2)
    np.testing.assert_allclose(polishing.bin_weights(wrong, known, 0.5), pairs.T / 2)

    quantiles, means, found = rng.random((ticks, 2)), rng.random((ticks, 1)), np.empty((3, 20))
    knots, middles = np.linspace(0, 2 * ticks + 3, 20), 2 * np.arange(ticks) + 1
    polishing.at_knots(quantiles, means, knots, 40, 5, found)
    columns = [
        np.interp(knots, middles, x) for x in (quantiles[:, 0], means[:, 0], quantiles[:, 1])
    ]
    np.testing.assert_allclose(found, (40 + knots - knots.clip(1, middles[-1]) + columns) / 5)
