"""Prediction filters for misfit made of a fast and a slow first-order process."""

import math

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.model.curve_kernels import to_heights
from molrec_dist.compute.jit import kernel

Doubles = NDArray[np.float64]
Pair = tuple[float, float]

_BITS = 1 / math.log(2)
# More than twice the thirds of an octave that a float32 spans.
_PRECISIONS = 2048
_NO_TRIALS = _PRECISIONS // 2


@kernel
def remove_skew(fractions: Doubles, trials: Doubles, explained: Pair, most: Pair) -> None:
    """Bend `fractions` to bring their third moment near that range. Mean and variance are kept.

    Bins count in proportion to their trials. `most` limits the bend, and its exponent.
    """
    total, mean, variance, third = max(trials.sum(), 1.0), 0.0, 0.0, 0.0
    for n in range(len(trials)):
        mean += trials[n] * fractions[n] / total
    for n in range(len(trials)):
        variance += trials[n] * (fractions[n] - mean) ** 2 / total
        third += trials[n] * (fractions[n] - mean) ** 3 / total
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
        centre += trials[n] * fractions[n] / total
        squares += trials[n] * fractions[n] ** 2 / total
    scale = np.sqrt(variance / (squares - centre**2))
    for n in range(len(trials)):
        fractions[n] = mean + scale * (fractions[n] - centre)


@kernel
def whiten_strand(
    fractions: Doubles,
    trials: Doubles,
    binomial: float,
    centre: float,
    variances: Pair,
    memories: Pair,
    weights: NDArray[np.float32],
) -> tuple[float, float, float]:
    """A Kalman filter over bins, each sampled with the variance `binomial / trials`.

    Sets `weights` to each bin's coefficients, in bits, of a prediction and of its square.
    Returns the log-likelihood with no template, and the filter's mean fast and slow gains.
    """
    (fast_variance, slow_variance), (fast_memory, slow_memory) = variances, memories
    fast = slow = shared = likelihood = fast_gains = slow_gains = known = 0.0
    fast_doubt, slow_doubt = variances
    for n in range(len(fractions)):
        variance = fast_doubt + slow_doubt + 2 * shared + binomial / trials[n]
        surprise = fractions[n] - centre - fast - slow
        weights[n, 0], weights[n, 1] = _BITS * surprise / variance, -0.5 * _BITS / variance
        if trials[n] > 0:
            likelihood -= 0.5 * (surprise * surprise / variance + np.log(variance))
            fast_gain = (fast_doubt + shared) / variance
            slow_gain = (slow_doubt + shared) / variance
            fast += fast_gain * surprise
            slow += slow_gain * surprise
            fast_doubt -= fast_gain * fast_gain * variance
            slow_doubt -= slow_gain * slow_gain * variance
            shared -= fast_gain * slow_gain * variance
            fast_gains, slow_gains, known = (
                fast_gains + fast_gain,
                slow_gains + slow_gain,
                known + 1,
            )
        fast, slow = fast * fast_memory, slow * slow_memory
        fast_doubt = fast_variance + fast_memory * fast_memory * (fast_doubt - fast_variance)
        slow_doubt = slow_variance + slow_memory * slow_memory * (slow_doubt - slow_variance)
        shared *= fast_memory * slow_memory
    return likelihood, fast_gains / max(known, 1.0), slow_gains / max(known, 1.0)


@kernel
def pool_weights(weights: NDArray[np.float32], step: float) -> None:
    """Give bins whose weights nearly agree their mean, so that they can share likelihood ratios.

    Surprises are pooled in a `step` of standard deviations. One of 0.2 adds 0.3% to their variance.
    """
    keys, pools = np.empty(len(weights), np.int64), np.empty(len(weights), np.int64)
    sums, count = np.zeros((len(weights), 3)), 0
    usual = weights[:, 1].min()
    for n in range(len(weights)):
        first, second = weights[n, 0], weights[n, 1]
        key = _NO_TRIALS
        if second < 0:
            surprise = first / np.sqrt(-2 * _BITS * second)
            precision = round(3 * np.log2(second / usual))
            key = _PRECISIONS * round(surprise / step) + precision
        pool = count
        for known in range(count):
            pool = known if keys[known] == key else pool
        keys[pool], pools[n], count = key, pool, max(count, pool + 1)
        sums[pool, 0] += first
        sums[pool, 1] += second
        sums[pool, 2] += 1
    for n in range(len(weights)):
        for term in range(2):
            weights[n, term] = sums[pools[n], term] / sums[pools[n], 2]


@kernel
def predict(
    basis: NDArray[np.float32],
    first: int,
    weights: Doubles,
    response: tuple[float, float, float],
    gains: Pair,
    memories: Pair,
    lags: Pair,
    table: Doubles,
    out: NDArray[np.float32],
) -> None:
    """Fill zeroed `out` with the surprises that a shape would give that filter, and their squares.

    `response` is the slope and intercept of the drive, and the span of the `Curve` with `table`.
    The fast and slow states come from `lags` samples earlier: where the previous bin lay. Bins
    shorter than a sample update the filter several times in each. `out` is padded by a vector.
    """
    samples = basis.shape[1]
    for row in range(len(weights)):
        weight = np.float32(response[0] * weights[row])
        for t in range(samples):
            out[0, t] += weight * basis[first + row, t]
    to_heights(out[0], response[1], response[2], table, samples)
    centre = 0.0
    for t in range(samples):
        centre += out[0, t]
    centre /= samples
    state = np.empty((2, samples))
    updates = max(1, int(1 / lags[0] + 0.5))
    fast_lag, slow_lag = max(lags[0], 1.0), max(lags[1] * updates, 1.0)
    fast_back, slow_back = int(fast_lag), int(slow_lag)
    fast_part, slow_part = fast_lag - fast_back, slow_lag - slow_back
    for t in range(samples):
        fast = slow = total = 0.0
        if t > fast_back:
            later, earlier = state[0, t - fast_back], state[0, t - fast_back - 1]
            fast = later + fast_part * (earlier - later)
        if t > slow_back:
            later, earlier = state[1, t - slow_back], state[1, t - slow_back - 1]
            slow = later + slow_part * (earlier - later)
        for _ in range(updates):
            surprise = out[0, t] - centre - fast - slow
            fast = memories[0] * (fast + gains[0] * surprise)
            slow = memories[1] * (slow + gains[1] * surprise)
            total += surprise
        state[0, t], state[1, t] = fast, slow
        mean = total * (1 / updates)
        out[0, t], out[1, t] = mean, mean * mean
