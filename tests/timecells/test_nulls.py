"""The recommended test: against slow versions in NumPy, and on traces with unrelated events."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import chisquare

import molrec_dist as mr
from molrec_dist.io.traces.cuts import REACH, Cut, unbroken_stretches
from molrec_dist.timecells import nulls
from molrec_dist.timecells.calling import make_calls
from molrec_dist.timecells.cleaning import Cell, clean
from molrec_dist.timecells.measuring import Measurer
from molrec_dist.timecells.moving_kernels import draw_starts
from molrec_dist.timecells.options import DetectionOptions, Null
from molrec_dist.timecells.scan_kernels import EXCEEDANCES
from molrec_dist.timecells.shuffling import scan
from tests.timecells.test_methods import KEY, cells, counted, shuffled


def spans(bins, *, levels):
    """(Bins in the window, bins before it) of each contrast."""
    for size in (2**k for k in range(9) if 3 * 2**k <= bins):
        longest = max(2**k for k in range(9) if 3 * (size + 2**k) <= 2 * bins)
        yield from [(size, 0)] * levels
        yield from ((size, n) for n in sorted({min(size, longest), min(8 * size, longest)}))


def contrast(trace, width, size, before):
    """At every place that it fits."""
    binned = trace[: len(trace) // width * width].reshape(-1, width).sum(axis=1)
    runs = np.lib.stride_tricks.sliding_window_view(binned, before + size)
    other = runs[:, :before].mean(axis=1) if before else binned.mean()
    return size * (runs[:, before:].mean(axis=1) - other)


def sequential(scores):
    observed, *others = scores
    running = np.cumsum(np.array(others) >= observed - 1e-5)
    used = min(len(others), np.searchsorted(running, EXCEEDANCES) + 1)
    return observed, (1 + running[used - 1]) / (1 + used), used


@settings(max_examples=25)
@given(cells(), st.booleans())
def test_rises_under_rotation(trials, binned):
    check_rises(trials, binned)


@pytest.mark.parametrize(("count", "frames"), [(60, 200), (140, 32), (401, 13)])
def test_rounding_hides_no_shuffle_that_is_as_good_as_the_data(count, frames):
    check_rises(counted(count, frames), binned=True)


def check_rises(trials, binned):
    frames = trials.shape[1]
    width = 3 if binned and frames >= 24 else 1
    bins, deviations = frames // width, {}
    for span in spans(bins, levels=False):
        circling = [contrast(np.tile(trial, 3), width, *span)[:bins] for trial in trials]
        deviations[span] = np.sqrt(np.square(circling).mean(axis=1).sum())

    def score(rotated):
        found = [0]
        for (size, before), deviation in deviations.items():
            rises = contrast(rotated.sum(axis=0), width, size, before) / deviation
            found += list(rises[:-1] if size == 1 and bins >= 8 else rises)
        return max(found)

    found = scan([nulls.rotated(trials, np.arange(frames), width, KEY)], 40, None)[0]
    assert_allclose(found, sequential(map(score, [trials, *shuffled(trials, 40)])), atol=1e-4)


def drawn(moves, count):
    for shuffle in range(-1, count):
        starts = np.empty(len(moves.origins), np.intp)
        draw_starts(KEY, shuffle, moves, starts)
        yield starts


@pytest.mark.parametrize(("frames", "width"), [(6, 1), (23, 1), (31, 3), (110, 3)])
@pytest.mark.parametrize("dff", [False, True])
def test_levels_and_rises_of_moved_events(frames, width, dff):
    rng = np.random.default_rng(frames)
    row = 1 + rng.gamma(1, 0.3, 30 * frames)
    cut = Cut(starts=rng.integers(29 * frames, size=9), frames=frames, stretches=[(0, len(row))])
    cell = Cell(cut.apply(row[np.newaxis])[0], np.arange(frames))
    movable = nulls.Mover(cut, len(row), slice(0, frames) if dff else None).prepare(row, cell)

    def windows(starts):
        return clean(row[np.array(starts)[:, np.newaxis] + np.arange(frames)], dff=dff).trials

    nearby = {start + k * frames for start in cut.starts for k in range(-REACH, REACH + 1)}
    usual = windows([start for start in nearby if 0 <= start <= len(row) - frames])
    deviations = {
        span: np.sqrt(9 * np.square([contrast(each, width, *span) for each in usual]).mean())
        for span in spans(frames // width, levels=True)
    }
    scores = [
        max(contrast(total, width, *span).max() / sd for span, sd in deviations.items())
        for total in (windows(starts).sum(axis=0) for starts in drawn(movable.moves, 40))
    ]
    found = scan([nulls.moved(movable, cell, frames, width, KEY)], 40, None)[0]
    assert_allclose(found, sequential(scores), atol=1e-3)


def test_trials_move_evenly_to_known_frames_and_overlapping_ones_together():
    row = np.random.default_rng(0).random(600)
    row[320:325] = np.nan
    times = np.arange(600.0) + 50 * (np.arange(600) >= 480)
    stretches = unbroken_stretches(times, 1, 10)
    cut = Cut(starts=[300, 2, 104, 100, 460], frames=10, stretches=stretches)
    cell = clean(cut.apply(row[np.newaxis])[0], dff=False)
    moves = nulls.Mover(cut, 600, None).prepare(row, cell).moves
    first, pair, partner, by_gap, by_break = np.array(list(drawn(moves, 3000))[1:]).T
    assert_array_equal(partner - pair, 4)
    assert set(first) == set(range(43))
    assert set(by_gap) == {*range(260, 312), *range(324, 341)}
    assert set(by_break) == {*range(420, 471), *range(480, 501)}
    assert chisquare(np.bincount(pair - 60)).pvalue > 0.001


@pytest.mark.parametrize("gap", [30, 45, 70, 100, 125, 140, 200, 400])
def test_shuffles_visit_the_frames_of_evenly_spaced_trials_as_often_as_others(gap):
    row, starts = np.random.default_rng(0).random(20 * gap), np.arange(0, 20 * gap, gap)
    cut = Cut(starts=starts, frames=30, stretches=[(0, len(row))])
    cell = clean(cut.apply(row[np.newaxis])[0], dff=False)
    reach = nulls.Mover(cut, len(row), None).prepare(row, cell).moves.reach
    visits = (abs(np.arange(len(row))[:, np.newaxis] - starts) <= reach).sum(axis=1)
    assert reach >= min(0.45 * gap, 120)
    assert visits[starts].mean() >= 0.9 * np.average(visits, weights=visits)


def denoised(seed, cells=200, frames=3000, per_frame=0.003):
    rng = np.random.default_rng(seed)
    spikes = (rng.random((cells, frames)) < per_frame) * rng.lognormal(0, 0.5, (cells, frames))
    return lfilter([1], [1, -0.95], spikes)


def called(rows, starts, *, as_array=False, baseline=None, **options):
    """For trials of 3 s at 10 Hz."""
    checked = DetectionOptions(methods="recommended", baseline=baseline, **options)
    before = baseline and (round(10 * baseline[0]), round(10 * baseline[1]))
    cut = Cut(starts=starts, frames=30, stretches=[(0, rows.shape[1])], baseline=before)
    if as_array:
        return mr.timecells.detect(cut.apply(rows), rate=10, seed=1, **checked.model_dump())
    sizes = {"length": rows.shape[1], "cells": len(rows)}
    measurer = Measurer(checked, np.arange(30) / 10, 10, cut=cut, seed=1, gpu=None, **sizes)
    measures = measurer.measure(rows, 0, [])
    return make_calls(measures.fields, measures.tallies, checked)[0]


SPREAD = list(range(100, 2900, 140))


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize("kind", ["tails", "downward", "random walk", "dff", "blanked"])
def test_unrelated_events_give_valid_p_values(kind, as_array):
    rows = denoised(1) * (-1 if kind == "downward" else 1) + (kind == "dff")
    if kind in ("random walk", "blanked"):
        rows = np.random.default_rng(1).normal(size=rows.shape).cumsum(axis=1)
    if kind == "blanked":
        rows[:, np.add.outer(SPREAD, np.arange(9, 18))] = np.nan
    result = called(rows, SPREAD, as_array=as_array, dff=kind == "dff", baseline=(0, 0.6))
    for name in ("p_value", "baseline_p_value"):
        assert np.isfinite(result[name]).sum() > 190
        for level in (0.005, 0.05):
            assert (result[name] <= level).mean() <= level + 3 * np.sqrt(level / len(rows))
    assert result["is_time_cell"].sum() <= 1


def test_bouts_of_events_are_not_taken_for_many_trials():
    starts = np.add.outer([300, 900, 1500, 2400], [0, 1, 3, 4, 6]).ravel().tolist()
    assert (called(denoised(2, per_frame=0.02), starts)["p_value"] <= 0.01).sum() <= 6


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize("gap", [30, 140])
def test_fields_in_denoised_traces_are_found_with_evenly_spaced_events(gap, as_array):
    rows, starts = denoised(3, cells=16, frames=20 * gap), list(range(0, 20 * gap, gap))
    spikes = np.zeros_like(rows)
    for cell in range(8):
        spikes[cell, np.add(starts[cell % 2 :: 2], 3 + 3 * cell)] = 2
    result = called(rows + lfilter([1], [1, -0.95], spikes), starts, as_array=as_array)
    assert_array_equal(result["is_time_cell"], np.arange(16) < 8)
    assert_array_equal(
        result["null_used"][:8], Null.ROTATED_TRIALS if as_array else Null.MOVED_EVENTS
    )


def test_a_cell_known_only_within_trials_is_rotated():
    rows = np.random.default_rng(4).random((2, 3000))
    rows[1, (np.arange(3000) - 100) % 140 >= 30] = np.nan
    assert_array_equal(called(rows, SPREAD)["null_used"], [Null.MOVED_EVENTS, Null.ROTATED_TRIALS])
    assert_array_equal(called(rows, SPREAD, rotate=True)["null_used"], Null.ROTATED_TRIALS)


@pytest.mark.parametrize("as_array", [False, True])
def test_the_baseline_test_gives_the_signed_change(as_array):
    rows = np.random.default_rng(5).normal(5, 0.1, (3, 3000))
    places = np.add.outer(SPREAD, np.arange(30))
    rows[0, places[:, 10:]] += 0.5
    rows[1, places] -= 0.01 * np.arange(30)
    result = called(rows, SPREAD, as_array=as_array, baseline=(0, 1))
    expected = rows[:, places[:, 10:]].mean((1, 2)) - rows[:, places[:, :10]].mean((1, 2))
    assert_allclose(result["baseline_effect"], expected)
    assert_allclose(expected, [0.5, -0.15, 0], atol=0.02)
    assert_array_equal(result["differs_from_baseline"], [True, True, False])


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        ((-1, 1), "trials run from 0 to 3 s"),
        ((1, 1), "holds no frame"),
        ((0, 3), "leaves none"),
        ((-2000, 0), "100 windows"),
    ],
)
def test_an_unusable_baseline_is_refused(baseline, message):
    with pytest.raises(mr.InputError, match=message):
        mr.timecells.detect(np.ones((1, 5, 30)), rate=10, baseline=baseline)
