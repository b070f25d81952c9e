"""Small simulated experiments for the tests of the posterior method."""

from types import SimpleNamespace

import numpy as np

from molrec_dist.alignment.model.binning import BinnedStrands, bin_strand, knot_positions
from molrec_dist.alignment.model.calcium import filter_calcium, standardise
from molrec_dist.alignment.model.polymerase import PRESETS
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.method import PosteriorMethod

RATE = 20
STEADY = PRESETS["center-out-steady"]


def nucleotide_durations(polymerase, length, rng):
    pauses = rng.exponential(polymerase.pause_duration, length)
    steps = rng.gamma(polymerase.step_shape, polymerase.step_scale, length)
    return np.where(rng.random(length) < polymerase.pause_probability, pauses, steps)


def wandering(rng, shape, seconds=0.5):
    """Z-scored noise that is correlated over `seconds`."""
    return standardise(filter_calcium(rng.normal(size=shape), rate=RATE, decay=seconds))


def write_strand(calcium, polymerase, length, rng, start=None):
    """The errors and true times of a strand that fits in the window."""
    window = len(calcium) / RATE
    while True:
        times = nucleotide_durations(polymerase, length, rng).cumsum()
        times += (rng.uniform(0, window / 4) if start is None else start) - times[0]
        if times[-1] < window:
            rates = polymerase.error_rate(calcium[(times * RATE).astype(int)])
            return (rng.random(length) < rates).astype(np.int8), times


def method_for(templates, **options):
    return PosteriorMethod(templates, AlignmentOptions(**options))


def place(method, strand):
    return place_all(method, [strand])[0]


def place_all(method, strands):
    return place_binned(method, [bin_strand(strand, method.bin_size) for strand in strands])


def place_binned(method, strands):
    """Each strand's own row of the placements, or None if it cannot fit."""
    found, rows = method.place(BinnedStrands.of(strands)), []
    for row, strand in enumerate(strands):
        mine = {name: values[row] for name, values in vars(found).items()}
        for name in ("time", "time_low", "time_high", "covariates"):
            mine[name] = mine[name][: len(strand.errors)]
        mine["best_template"] = mine["score"].argmax()
        rows.append(SimpleNamespace(**mine) if found.is_placed[row] else None)
    return rows


def measure(method, strands):
    """Each strand's RMSD, coverage and confidence."""
    rows, placed = [], place_all(method, [strand for strand, _ in strands])
    for found, (_, times) in zip(placed, strands, strict=True):
        truth = times[knot_positions(len(times), method.bin_size)]
        assert ((found.time_low <= found.time) & (found.time <= found.time_high)).all()
        covered = (found.time_low <= truth) & (truth <= found.time_high)
        rows.append((np.sqrt(np.mean((found.time - truth) ** 2)), covered.mean(), found.confidence))
    return np.transpose(rows)
