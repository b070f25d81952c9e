"""How often a run calls any time cell when the events are unrelated, and what it finds when not.

`python -m benchmarks.timecells_null [RUNS [WORD]]`, for the rows whose name holds WORD. It runs the
job's own cutting, measuring and calling in one process, with no store.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import molrec_dist as mr
from benchmarks.measure import DATA, show
from molrec_dist.io.events import trial_frames
from molrec_dist.io.traces.cuts import Cut, baseline_frames
from molrec_dist.timecells.calling import make_calls
from molrec_dist.timecells.measuring import Measurer
from molrec_dist.timecells.options import DetectionOptions

CELLS, SECONDS = 30, 900


def call(rows, rate, events, window, *, as_array, seed, **options):
    """What the job gives for the recording and its events, or for the trials cut from it."""
    checked = DetectionOptions(methods="recommended", **options)
    starts, time = trial_frames(events, rate=rate, window=window)
    baseline = baseline_frames(checked.baseline, time, rate)
    whole = [(0, rows.shape[1])]
    cut = Cut(starts=starts.tolist(), frames=len(time), stretches=whole, baseline=baseline)
    if as_array:
        rows = cut.apply(rows).reshape(len(rows), -1)
        cut = Cut.end_to_end(len(starts), len(time), 0, len(time), baseline)
    sizes = {"length": rows.shape[1], "cells": len(rows)}
    measurer = Measurer(checked, time, rate, cut=cut, seed=seed, gpu=None, **sizes)
    measures = measurer.measure(rows, 0, [])
    return make_calls(measures.fields, measures.tallies, checked)[0]


def spikes(rng, rate, per_second):
    rows = (rng.random((CELLS, round(SECONDS * rate))) < per_second / rate).astype(float)
    rows[rows > 0] = rng.lognormal(0, 0.5, int(rows.sum()))
    return rows


def decayed(rows, rate, decay):
    return lfilter([1], [1, -np.exp(-1 / (rate * decay))], rows)


def synthetic(rate=10, decay=2.0, per_second=0.02, then=lambda rows, _rng: rows):
    return lambda rng: (then(decayed(spikes(rng, rate, per_second), rate, decay), rng), rate)


def scattered(rng, count, span):
    return rng.uniform(10, span - 10, count)


def spaced(gap):
    return lambda rng, count, span: (
        rng.uniform(10, span - 10 - gap * count) + gap * np.arange(count)
    )


def in_bouts(rng, count, span):
    firsts = rng.uniform(10, span - 15, (count // 5, 1))
    return (firsts + rng.uniform(0.1, 0.4, (count // 5, 5)).cumsum(axis=1)).ravel()


def noisy(rows, rng):
    return rows + rng.normal(0, 0.05, rows.shape)


def bleached(rows, rng):
    return (5 + noisy(rows, rng)) * np.exp(-np.arange(rows.shape[1]) / rows.shape[1])


def with_gaps(rows, rng):
    return np.where(rng.random(rows.shape[1] // 5).repeat(5) < 0.03, np.nan, rows)


def cases():
    """Each is a name, a maker of recordings, the counts of trials, and other settings."""
    table = pd.read_csv(DATA / "traces" / "inscopix.csv", skiprows=2, header=None)
    denoised = table.to_numpy()[:, 1:].T.copy()
    raw = np.load(DATA / "trials" / "ofc_fluorescence.npy")[0]
    sources = {
        "AR(1)": synthetic(),
        "Inscopix": lambda _rng: (denoised, 10),
        "OFC": lambda _rng: (raw, 5),
    }
    for name, source in sources.items():
        yield f"target: {name}", source, (20, 40), {}
    for name, source in sources.items():
        for label, settings in {
            "-2 to 5 s, baseline -2 to 0 s": {"window": (-2, 5), "baseline": (-2, 0)},
            "every 3 s": {"events": spaced(3)},
            "every 2 s": {"events": spaced(2)},
            "every 13 s": {"events": spaced(13), "baseline": (0, 0.6)},
            "in bouts": {"events": in_bouts},
            "dff": {"dff": True, "baseline": (0, 0.6)},
        }.items():
            yield f"design: {name}, {label}", source, (40,), settings
    for name, source in {
        "30 Hz, decay 0.5 s": synthetic(30, 0.5, 0.1),
        "5 Hz, decay 5 s": synthetic(5, 5.0, 0.05),
        "0.3 spikes a second": synthetic(per_second=0.3),
        "spike counts": synthetic(20, 1e-3, 0.3),
        "with noise": synthetic(then=noisy),
        "bleaching": synthetic(then=bleached),
        "missing frames": synthetic(then=with_gaps),
        "smoothed": synthetic(then=lambda rows, _rng: gaussian_filter1d(rows, 4)),
        "falling transients": synthetic(then=lambda rows, _rng: -rows),
        "random walk": lambda rng: (rng.normal(size=(CELLS, 10 * SECONDS)).cumsum(axis=1), 10),
    }.items():
        yield f"trace: {name}", source, (20,), {"baseline": (0, 0.6)}


def false_calls(runs, source, count, *, events=scattered, window=(0, 3), **options):
    """The share of runs with any call: (continuous, array) x (time cell, differs from baseline)."""
    found = np.zeros((2, 2))
    for seed in range(runs):
        rng = np.random.default_rng([seed, count])
        rows, rate = source(rng)
        times = events(rng, count, rows.shape[1] / rate)
        for as_array in (0, 1):
            result = call(rows, rate, times, window, as_array=as_array, seed=seed, **options)
            names = ("is_time_cell", "differs_from_baseline")
            found[as_array] += [np.any(result.get(name, False)) for name in names]
    return found / runs


def true_calls():
    for count in (20, 40):
        found = np.zeros(2)
        for seed in range(10):
            rng = np.random.default_rng(seed)
            events = 20 + 20 * np.arange(count) + rng.integers(5, size=count)
            rows = spikes(rng, 10, 0.05)
            for cell, row in enumerate(rows):
                hits = 10 * events[rng.random(count) < 0.5] + cell
                row[hits + rng.integers(-1, 2, len(hits))] += rng.lognormal(0, 0.5, len(hits))
            for as_array in (0, 1):
                result = call(
                    decayed(rows, 10, 2), 10, events, (0, 3), as_array=as_array, seed=seed
                )
                found[as_array] += result["is_time_cell"].mean() / 10
        show(f"power: AR(1), fields in half of {count} trials", "{:.0%}; {:.0%}".format(*found))
    rows = np.load(DATA / "trials" / "ofc_fluorescence.npy")[0]
    cues = pd.read_csv(DATA / "trials" / "ofc_events.csv").query("event == 'plus'")["time"]
    for window, options in (((0, 3), {}), ((-2, 5), {"baseline": (-2, 0)})):
        both = [call(rows, 5, cues, window, as_array=a, seed=1, **options) for a in (0, 1)]
        for name in filter(both[0].__contains__, ("is_time_cell", "differs_from_baseline")):
            counts = "; ".join(str(result[name].sum()) for result in both)
            show(f"power: OFC cues, {window}, {name} of {len(rows)}", counts)
    scores = []
    for seed in range(100, 110):
        made = mr.timecells.simulate(seed=seed)
        result = mr.timecells.detect(made.trials, rate=14.5, methods="recommended", seed=seed)
        scores.append(mr.timecells.accuracy(result, made).f1["recommended"])
    show("power: F1 on baseline physiology", f"{np.mean(scores):.3f}")


def main(runs="200", word=""):
    warnings.filterwarnings("ignore", message=".*created on Python 2")
    show("", "continuous; trial array")
    for name, source, counts, settings in cases():
        for count in counts if word in name else ():
            cells, changes = false_calls(int(runs), source, count, **settings).T
            text = "{:.1%}; {:.1%}".format(*cells)
            if "baseline" in settings:
                text += " (from baseline: {:.1%}; {:.1%})".format(*changes)
            show(f"{name}, {count} trials", text)
    if word in "power":
        true_calls()


if __name__ == "__main__":
    main(*sys.argv[1:])
