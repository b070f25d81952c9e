"""Tuning read from strands, against that from the spikes; and the test of whether a cell is tuned.

Templates come from the panel's raw behaviour. For the false positives, behaviour is taken from
another time than the spikes.
"""

import argparse
from unittest import mock

import numpy as np
import scipy.io

import molrec_dist as mr
from benchmarks import panel, reach
from benchmarks.alignment_cells import describe, simulate
from benchmarks.measure import DATA, show
from molrec_dist.alignment.templates.refitting import refitted_components
from molrec_dist.alignment.templates.schema import REFITTED
from molrec_dist.alignment.templates.significance import ShiftTest

# The seconds over which strands start, and what the job is told of that.
CLOCKS = {"start window": (2, {"start_window": (0, 2)}), "behaviour alone": (65, {})}
_FIRST_SAMPLE, _GRATING_SECONDS, _PLACE_BINS, _ANGLE_BINS = 1000, 2, 20, 36
# Seconds: further than a cell could be moved, so that its own behaviour is out of reach.
_LEAST_SHIFT, _SHIFTS = 110, 30
_P_VALUE = ShiftTest.p_value


def behaviour(name):
    if name.startswith("M1"):
        return {"velocity": scipy.io.loadmat(reach.RECORDING)["handVel"][:2].T, "rate": 20.0}
    return dict(np.load(DATA / "populations" / f"{name}.npz"))


def samples(file, shift=0.0):
    rate = float(file["rate"])
    return _FIRST_SAMPLE + round(shift * rate) + np.arange(round(panel.SECONDS * rate))


def templates_of(name, file, shift=0.0):
    """From the panel's window, or one that is `shift` seconds later."""
    kept, rate = samples(file, shift), float(file["rate"])
    if name == "head_direction":
        return mr.alignment.angle_templates(file["angle"][kept], rate=rate)
    if name == "visual_gratings":
        onsets = file["event_times"] - kept[0] / rate
        return mr.alignment.event_templates(onsets, file["event_labels"], duration=panel.SECONDS)
    if name in ("place_cells", "calcium_events"):
        return mr.alignment.place_templates(file["position"][kept], rate=rate)
    if name == "motor_reaching":
        return mr.alignment.model_templates(file["velocity"][kept], rate=rate, lags=(-0.2, 0, 0.2))
    return mr.alignment.cosine_templates(file["velocity"][kept], rate=rate, differentiate=False)


def angle_errors(result, file, spikes):
    """Against the circular mean of the spikes' tuning curve, over the whole window."""
    bins = (file["angle"][samples(file)] * _ANGLE_BINS / (2 * np.pi)).astype(int)
    seen = np.unique(bins)
    curves = np.array([spikes[:, bins == each].mean(axis=1) for each in seen]).T
    true = np.angle(curves @ np.exp(2j * np.pi * (seen + 0.5) / _ANGLE_BINS))
    return _apart(result["preferred_angle"].values, true)


def listed_angle_errors(result, file, spikes):
    """Against the file's own preferred angles, which are from eight times as long a recording."""
    every = file["spikes"][:, samples(file)]
    rows = [np.flatnonzero((every == each).all(axis=1))[0] for each in spikes]
    return _apart(result["preferred_angle"].values, file["preferred"][rows])


def _apart(angles, others):
    return np.abs(np.angle(np.exp(1j * (angles - others))))


def field_correlations(result, file, spikes):
    """With the mean rate in each bin along the track, over the whole window."""
    position, points = file["position"][samples(file)], result["place"].values
    if position.ndim == 2:
        ends = np.column_stack([result["place_x"], result["place_y"]])[[0, -1]]
        position = (position - ends[0]) @ (ends[1] - ends[0]) / points[-1]
    edges = np.linspace(points[0], points[-1], _PLACE_BINS + 1)
    bins = np.digitize(position, edges[1:-1])
    seen = np.unique(bins)
    middles = [position[bins == each].mean() for each in seen]
    true = np.array([spikes[:, bins == each].mean(axis=1) for each in seen]).T
    return _correlations(
        [np.interp(middles, points, f) for f in result["place_field"].values], true
    )


def response_correlations(result, file, spikes):
    """With the mean count during the gratings of each direction, over the whole window."""
    rate = float(file["rate"])
    onsets = np.rint(file["event_times"] * rate).astype(int) - _FIRST_SAMPLE
    during = np.arange(round(_GRATING_SECONDS * rate))
    is_inside = (onsets >= 0) & (onsets + len(during) <= spikes.shape[1])
    counts = spikes[:, onsets[is_inside, np.newaxis] + during].sum(axis=2)
    labels = file["event_labels"][is_inside]
    true = [counts[:, labels == float(each)].mean(axis=1) for each in result["event"].values]
    return _correlations(result["event_response"].values, np.transpose(true))


def _correlations(found, true):
    pairs = [(a[np.isfinite(a)], b[np.isfinite(a)]) for a, b in zip(found, true, strict=True)]
    return np.array([np.corrcoef(*pair)[0, 1] if len(pair[0]) else np.nan for pair in pairs])


AGREEMENT = {
    "head_direction": {
        "error of the preferred angle (rad)": angle_errors,
        "the same, against the file's": listed_angle_errors,
    },
    "place_cells": {"correlation of the field": field_correlations},
    "visual_gratings": {"correlation of the responses": response_correlations},
    "calcium_events": {"correlation of the field": field_correlations},
}
NAMES = (*AGREEMENT, "motor_reaching", "M1 uncut")


def accuracy(name, cells, seed):
    recording, file = panel.load(name), behaviour(name)
    spikes = recording.held_out(cells)
    for clock, (starts, told) in CLOCKS.items():
        made = simulate(spikes, recording.rate, seed, starts=starts)
        with mock.patch.object(ShiftTest, "p_value", autospec=True, side_effect=_P_VALUE) as test:
            result = mr.alignment.align(made, templates_of(name, file), joint=True, **told)
        show(f"{name}, {clock}", describe(result))
        is_tuned = result["is_tuned"].values
        counted = is_tuned & result["on_clock"].values
        show("  tuned; of those, ok", f"{is_tuned.sum()}; {counted.sum()}")
        for what, measure in AGREEMENT.get(name, {}).items() if counted.any() else ():
            low, median, high = np.percentile(measure(result, file, spikes)[counted], [0, 50, 100])
            show(f"  {what}", f"median {median:.2f}, from {low:.2f} to {high:.2f}")
        if result.attrs["tuning"] in REFITTED:
            traces = [call.args[1] for call in test.call_args_list]
            share = np.mean(at_many_shifts(name, file, traces) <= 0.05)
            show(f"  tuned, of these cells at {_SHIFTS} shifts each", f"{share:.1%}")


def at_many_shifts(name, file, traces):
    """No template touches the trace that is tested, so one alignment serves for every shift."""
    last = file["spikes"].shape[1] - samples(file)[-1] - 1
    p_values = []
    for shift in np.linspace(_LEAST_SHIFT, last / float(file["rate"]), _SHIFTS):
        components = refitted_components(templates_of(name, file, shift))
        test = ShiftTest(components, (0, panel.SECONDS))
        p_values += [test.p_value(trace) for trace in traces]
    return np.array(p_values)


def shifted(name, cells, seed, groups=5):
    """Each group of cells has a shift of its own, since cells of one recording err together."""
    recording, file = panel.load(name), behaviour(name)
    random = np.random.default_rng(seed)
    spikes = random.permutation(recording.held_out(cells))
    for clock, (starts, told) in CLOCKS.items():
        results = []
        for group in np.array_split(spikes, groups):
            made = simulate(group, recording.rate, int(random.integers(2**32)), starts=starts)
            templates = templates_of(name, file, shift=random.uniform(_LEAST_SHIFT, 290))
            results.append(mr.alignment.align(made, templates, joint=True, **told))
        is_tuned, is_ok = (
            np.concatenate([each[key] for each in results]) for key in ("is_tuned", "on_clock")
        )
        show(
            f"{name}, {clock}, behaviour shifted",
            f"{is_tuned.sum()} of {len(is_tuned)} tuned; "
            f"{is_tuned[is_ok].sum()} of {is_ok.sum()} ok",
        )


PARTS = {"accuracy": accuracy, "shifted": shifted}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of: {', '.join(PARTS)}. Default: both.")
    parser.add_argument("--recordings", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--cells", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        for name in arguments.recordings:
            PARTS[part](name, arguments.cells, arguments.seed)
