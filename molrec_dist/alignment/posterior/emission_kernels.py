"""Fitting and filtering misfit that is made of a fast and a slow first-order process.

Each kernel takes strand x bin arrays. A bin with no trials has no say, so padding needs no care.
"""

import math

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.vectors import LANES

Doubles = NDArray[np.float64]
Floats = NDArray[np.float32]
Pair = tuple[float, float]

_BITS = 1 / math.log(2)


@kernel
def remove_skew(fractions: Doubles, trials: Doubles, explained: Pair, most: Pair) -> None:
    """Bend `fractions` to bring their third moment near that range. Mean and variance are kept.

    Bins count in proportion to their trials. `most` limits the bend, and its exponent.
    """
    for row in range(len(trials)):
        _bend(fractions[row], trials[row], explained, most)


@borrowing_helper
def _bend(fractions: Doubles, trials: Doubles, explained: Pair, most: Pair) -> None:
    total = mean = variance = third = 0.0
    for n in range(len(trials)):
        total += trials[n]
        mean += trials[n] * fractions[n]
    total = max(total, 1.0)
    mean /= total
    for n in range(len(trials)):
        off = fractions[n] - mean
        variance += trials[n] * off * off
        third += trials[n] * off * off * off
    variance, third = variance / total, third / total
    excess = third - min(max(third, explained[0]), explained[1])
    if not abs(excess) > 1e-3 * variance**1.5 > 1e-18:
        return
    # To first order, `z - b * z**2 / 2` lowers the skewness of a normal `z` by `3 * b`.
    bend = min(max(excess / variance**1.5 / 3, -most[0]), most[0]) / np.sqrt(variance)
    centre = squares = 0.0
    for n in range(len(trials)):
        # An exponential, unlike that parabola, keeps the order of the bins.
        power = min(-bend * (fractions[n] - mean), most[1]) if trials[n] else 0.0
        fractions[n] = (1 - np.exp(power)) / bend
        centre += trials[n] * fractions[n]
        squares += trials[n] * fractions[n] * fractions[n]
    centre /= total
    scale = np.sqrt(variance / (squares / total - centre * centre))
    for n in range(len(trials)):
        fractions[n] = mean + scale * (fractions[n] - centre)


@kernel
def likeliest_spectra(
    spectra: Floats,
    costs: Floats,
    shared: Doubles,
    power: Doubles,
    frequencies: Doubles,
    best: NDArray[np.int64],
) -> None:
    """For each strand, the candidate with the best Whittle likelihood less its cost.

    `spectra` is band x candidate, in whole vectors. A strand's `shared` spectrum is added to each.
    """
    bands, candidates = spectra.shape
    totals = np.empty(candidates, np.float32)
    for row in range(len(best)):
        for at in range(0, candidates, LANES):
            total = v.load(costs, at)
            for band in range(bands):
                level = v.load(spectra, band * candidates + at) + v.broadcast(shared[row, band])
                total = v.fma(v.broadcast(frequencies[row, band] / _BITS), v.log2(level), total)
                total = total + v.divide(v.broadcast(power[row, band]), level)
            v.store(totals, at, total)
        chosen = 0
        for at in range(candidates):
            if totals[at] < totals[chosen]:
                chosen = at
        best[row] = chosen


@kernel
def whiten_strands(
    fractions: Doubles,
    trials: Doubles,
    binomials: Doubles,
    centres: Doubles,
    misfits: Doubles,
    weights: Floats,
    found: Doubles,
) -> None:
    """A Kalman filter over bins, each sampled with the variance `binomial / trials`.

    `misfits` is strand x (variance, memory) x (fast, slow). A row of `found` becomes the
    log-likelihood with no template, and the filter's mean fast and slow gains.

    Zeroed `weights`, strand x segment x term, become the coefficients in bits of each bin's
    prediction, and then of its square. Those hardly differ from bin to bin, so a segment's bins
    share their mean.
    """
    length = weights.shape[2] - 1
    for row in range(len(trials)):
        fast_variance, slow_variance = misfits[row, 0, 0], misfits[row, 0, 1]
        fast_memory, slow_memory = misfits[row, 1, 0], misfits[row, 1, 1]
        fast = slow = shared = misses = fast_gains = slow_gains = known = 0.0
        fast_doubt, slow_doubt, variances = fast_variance, slow_variance, 1.0
        segment = part = 0
        for n in range(trials.shape[1]):
            if trials[row, n] > 0:
                variance = fast_doubt + slow_doubt + 2 * shared + binomials[row] / trials[row, n]
                surprise, precision = fractions[row, n] - centres[row] - fast - slow, 1 / variance
                weights[row, segment, part] = _BITS * surprise * precision
                weights[row, segment, length] -= 0.5 * _BITS / length * precision
                misses += surprise * surprise * precision
                # A logarithm for every bin would double the work.
                variances *= variance
                if not 1e-200 < variances < 1e200:
                    misses, variances = misses + np.log(variances), 1.0
                fast_link, slow_link = fast_doubt + shared, slow_doubt + shared
                fast_gain, slow_gain = fast_link * precision, slow_link * precision
                fast += fast_gain * surprise
                slow += slow_gain * surprise
                fast_doubt -= fast_link * fast_link * precision
                slow_doubt -= slow_link * slow_link * precision
                shared -= fast_link * slow_link * precision
                fast_gains += fast_gain
                slow_gains += slow_gain
                known += 1
            fast, slow = fast * fast_memory, slow * slow_memory
            fast_doubt = fast_variance + fast_memory * fast_memory * (fast_doubt - fast_variance)
            slow_doubt = slow_variance + slow_memory * slow_memory * (slow_doubt - slow_variance)
            shared *= fast_memory * slow_memory
            segment, part = (segment, part + 1) if part + 1 < length else (segment + 1, 0)
        found[row, 0] = -0.5 * (misses + np.log(variances))
        found[row, 1], found[row, 2] = fast_gains / max(known, 1.0), slow_gains / max(known, 1.0)
