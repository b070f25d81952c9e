"""Small simulated experiments for the tests of the posterior method."""

import numpy as np

from molrec_dist.alignment.model.calcium import filter_calcium, standardise

RATE = 20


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
