"""The shuffle kernels against rolling each trial in NumPy, and the statistics that follow."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare, false_discovery_control

import molrec_dist as mr
from molrec_dist.timecells import field_kernels, paper_kernels
from molrec_dist.timecells.calling import benjamini_hochberg, otsu_threshold
from molrec_dist.timecells.rotation_kernels import draw_offsets

KEY = np.uint64(7)


@st.composite
def cells(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    trials = rng.gamma(1, 0.1, (draw(st.integers(4, 11)), draw(st.integers(6, 110))))
    trials[:, draw(st.integers(0, 109)) % trials.shape[1]] += draw(st.sampled_from([0, 0.2]))
    return trials


def shuffled(trials, count):
    offsets = np.empty((1, len(trials) + len(trials) % 2), np.uint32)
    for shuffle in range(count):
        draw_offsets(KEY, shuffle, trials.shape[1], offsets)
        yield np.array(
            [np.roll(t, -by) for t, by in zip(trials, offsets[0].tolist(), strict=False)]
        )


def naive_bins(trials):
    return trials.sum(axis=0)[: trials.shape[1] // 3 * 3].reshape(-1, 3).sum(axis=1)


def naive_information(trials):
    above = trials > trials.mean() + 2 * trials.std()
    onsets = (above & ~np.roll(above, 1, axis=1)).sum(axis=0)
    bins = [onsets[at : at + 3] for at in range(0, len(onsets), 3)]
    rates = [(len(b) / len(onsets), b.mean() / onsets.mean()) for b in bins if b.any()]
    return sum(share * rate * np.log2(rate) for share, rate in rates)


def naive_ratio(trials, ridge):
    peak, odd = trials[0::2].sum(axis=0).argmax(), trials[1::2].sum(axis=0)
    on_ridge = odd.take(peak - ridge // 2 + np.arange(ridge), mode="clip").sum()
    return on_ridge / (odd.sum() - on_ridge)


@given(cells(), st.sampled_from([3, 4]))
def test_the_papers_shuffles(trials, ridge):
    ridge = min(ridge, trials.shape[1] // 2)
    others, bins = list(shuffled(trials, 45))[5:], naive_bins(trials)
    peak = bins.argmax()
    pair = [peak, max((b for b in (peak - 1, peak + 1) if 0 <= b < len(bins)), key=bins.item)]
    ratios = np.array([naive_ratio(other, ridge) for other in others])
    expected = (
        naive_information(trials),
        sum((bins[pair] > naive_bins(other)[pair] + 1e-5).all() for other in others),
        sum(naive_information(trials) > naive_information(other) + 1e-9 for other in others),
        (naive_ratio(trials, ridge) > ratios + 1e-5 * abs(ratios)).sum(),
        ratios.sum(),
    )
    assert_allclose(
        paper_kernels.shuffle_scores(trials, ridge, KEY, 5, 45, 99), expected, 1e-4, 1e-9
    )


def counted(trials, frames):
    """Spike counts, whose sums often tie, with a few values that dwarf the rest."""
    rng = np.random.default_rng(trials)
    counts = rng.poisson(0.2 + (np.arange(frames) == 4) / trials**0.5, (trials, frames))
    return (counts + 300 * (rng.random(counts.shape) < 0.001)) / 512


@pytest.mark.parametrize(("count", "frames"), [(60, 65), (140, 32), (401, 13), (8200, 7)])
def test_many_trials_overflow_no_whole_number(count, frames):
    trials = counted(count, frames) + np.random.default_rng(0).random((count, frames)) / 2000
    trials[:, 4] += 0.3 * (count > 1000)
    others = list(shuffled(trials, 2 if count > 1000 else 20))
    information, _, by_information, _, ratios = paper_kernels.shuffle_scores(
        trials, 3, KEY, 0, len(others), 99
    )
    assert information == pytest.approx(naive_information(trials))
    assert by_information == sum(information > naive_information(each) + 1e-9 for each in others)
    assert ratios == pytest.approx(sum(naive_ratio(each, 3) for each in others), 1e-5)


@given(cells(), st.integers(1, 60))
def test_a_count_stops_short_only_once_it_is_hopeless(trials, hopeless):
    whole, short = (
        np.array(paper_kernels.shuffle_scores(trials, 3, KEY, 0, 150, each))
        for each in (151, hopeless)
    )
    is_lost = np.array([False, *(150 - whole[1:3] >= hopeless), False, False])
    assert_array_equal(short[~is_lost], whole[~is_lost])
    assert (short[is_lost] <= whole[is_lost]).all()


@given(st.lists(st.integers(-4, 4), min_size=6, max_size=40))
def test_a_field_is_as_wide_as_it_stays_above_half_its_height(numbers):
    average = np.array(numbers, float)
    smooth = np.convolve(np.pad(average, 1, "edge"), [1, 2, 1], "valid")
    is_low = smooth < (smooth.max() + np.sort(smooth)[len(smooth) // 2]) / 2
    runs, peak = np.cumsum(is_low), smooth.argmax()
    assert field_kernels.find_field(average) == (peak, np.sum(~is_low & (runs == runs[peak])))
    assert field_kernels.value_range(average) == np.ptp(average)
    for unknown in (np.nan, -np.nan, np.inf, -np.inf):
        assert not np.isfinite(field_kernels.value_range(np.append(average, unknown)))


def test_offsets_are_uniform_and_independent():
    offsets, counts = np.empty((5000, 4), np.uint32), np.zeros((5, 5, 5))
    draw_offsets(KEY, 0, 5, offsets)
    np.add.at(counts, tuple(offsets.T[:3]), 1)
    assert chisquare(counts.ravel()).pvalue > 0.01


@given(st.lists(st.integers(1, 50), min_size=2, max_size=30).filter(lambda v: len(set(v)) > 1))
def test_q_values_and_otsu(numbers):
    values = np.array(numbers) / 50
    q_values = benjamini_hochberg(np.append(values, np.nan))
    assert_allclose(q_values, [*false_discovery_control(values), np.nan])

    def within(cut):
        return sum(side.var() * len(side) for side in (values[values <= cut], values[values > cut]))

    best = min(map(within, np.unique(values)[:-1]))
    assert within(otsu_threshold(np.append(values, np.inf))) == pytest.approx(best, abs=1e-12)


def test_the_peers_results(shared_data):
    expected = pd.read_csv(shared_data / "expected" / "ofc_timecells.csv")
    trials = np.load(shared_data / "expected" / "ofc_trials.npy")
    result = mr.timecells.detect(trials, rate=5, shuffles=10_000, seed=1)
    for name in ("r2b_ratio", "r2b_peak_frame", "ti_peak_bin", "active_trial_fraction"):
        assert_allclose(result[name], expected[name], rtol=1e-12)
    for method in ("ti_mean", "ti_boot", "r2b_boot"):
        assert np.mean(result.detected.loc[:, method].values == expected[method]) >= 0.85


def test_the_estimates_of_equation_6():
    trials = np.zeros((1, 10, 100))
    for trial, (start, width) in enumerate([(40, 2), (40, 4), (42, 2), (42, 4), (80, 3)]):
        trials[0, trial, start : start + width] = 5
    cell = mr.timecells.detect(trials, rate=10, seed=1).isel(cell=0)
    found = [cell.active_trial_fraction, cell.hit_ratio, cell.event_width, cell.imprecision]
    assert_allclose(found, [0.5, 0.4, 0.3, 0.1])
    assert_allclose(cell.peq_score, 0.4 * np.exp(-(10 * cell.noise + 1 / 3 + 10 * 1 / 100)))


@pytest.mark.parametrize("gaps", [False, True])
def test_p_values_are_valid_with_no_time_cells(gaps):
    trials = mr.timecells.simulate(
        cells=1500, trials=9, frames=50, time_cell_percent=0, seed=1
    ).trials
    trials = trials.values + 5
    if gaps:
        trials[:, :, 10:25] = np.nan
        trials[:, ::2, 30:33] = np.nan
    result = mr.timecells.detect(trials, rate=14.5, methods="recommended", seed=1)
    for level in (0.01, 0.1, 0.5):
        assert 0.4 * level < (result.p_value <= level).mean() < level + 3 * np.sqrt(level / 1500)
    assert result.is_time_cell.sum() <= 1


def test_baseline_physiology_is_recovered():
    simulation = mr.timecells.simulate(seed=2)
    result = mr.timecells.detect(simulation.trials, rate=14.5, seed=1)
    assert mr.timecells.accuracy(result, simulation).f1["recommended"] >= 0.98
    assert abs(result.peak_time.values - simulation.true_peak_time).median() < 0.15
    assert 0.3 < result.field_width[:67].median() < 0.9
    assert (result.concordance == result.detected.sum("method")).all()


def test_awkward_cells_are_handled_or_flagged():
    good = mr.timecells.simulate(cells=2, trials=21, regime="canonical", seed=1).trials.values[0]
    trials = np.tile(good + 5, (7, 1, 1))
    trials[1], trials[2], trials[3] = np.nan, 3, trials[3] - 50
    trials[4, 3:], trials[5, 4, :100], trials[6, :, :7] = np.nan, np.inf, np.nan
    result = mr.timecells.detect(trials, rate=14.5, dff=True, seed=1)
    assert_array_equal(result.status, [0, 1, 2, 3, 4, 0, 0])
    assert_array_equal(result.trials_used, [21, -1, -1, -1, -1, 20, 21])
    assert_array_equal(result.is_time_cell, result.status == 0)
    assert_array_equal(result.p_value.isnull(), result.status != 0)
    assert result.peak_time[6] == result.peak_time[0]
    with pytest.raises(mr.InputError, match="3 trial"):
        mr.timecells.detect(trials[:, :3], rate=10)


def test_confusion_and_roc():
    result = mr.timecells.detect(np.ones((5, 4, 9)), rate=1, methods="recommended").assign(
        is_time_cell=("cell", np.array([1, 1, 1, 0, 0], bool)),
        scan_score=("cell", [9, 8, 8, 2, np.nan]),
    )
    truth = [1, 1, 0, 0, 0]
    assert_allclose(mr.timecells.accuracy(result, truth).iloc[0], [2, 1, 0, 2, 2 / 3, 1, 0.8])
    assert_allclose(mr.timecells.roc(result, truth).T, [[0, 0, 1 / 3, 2 / 3, 1], [0, 0.5, 1, 1, 1]])
