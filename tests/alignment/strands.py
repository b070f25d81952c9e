"""Small simulated experiments for the tests of the posterior method."""

import numpy as np

from molrec_dist.alignment.model.binning import bin_strand, knot_positions
from molrec_dist.alignment.model.calcium import filter_calcium, standardise
from molrec_dist.alignment.model.polymerase import PRESETS
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.passes import answer_on_cpu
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
    return answer_on_cpu(method.place(bin_strand(strand, method.bin_size)))


def measure(method, strands):
    """Each strand's RMSD, coverage and confidence."""
    rows = []
    for strand, times in strands:
        found, truth = place(method, strand), times[knot_positions(len(times), method.bin_size)]
        assert ((found.time_low <= found.time) & (found.time <= found.time_high)).all()
        covered = (found.time_low <= truth) & (truth <= found.time_high)
        rows.append((np.sqrt(np.mean((found.time - truth) ** 2)), covered.mean(), found.confidence))
    return np.transpose(rows)
