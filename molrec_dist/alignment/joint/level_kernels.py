"""What counts of errors say about a cell's level, and the Markov chain that links its steps."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.joint.walk_kernels import (
    ERRORS,
    FORESEEN,
    FRONT,
    LEVELS,
    TRIALS,
    Chain,
    Doubles,
    Floats,
)
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.vectors import LANES


@kernel
def sum_steps(
    errors: NDArray[np.int32], trials: NDArray[np.int32], units: int, rows: Floats
) -> None:
    """Fill a strand's rows of errors and trials from those of its units."""
    wrong = known = 0
    for unit in range(len(errors) - 1):
        wrong, known = wrong + errors[unit], known + trials[unit]
        if unit >= units:
            wrong, known = wrong - errors[unit - units], known - trials[unit - units]
        rows[ERRORS, FRONT + unit + 1], rows[TRIALS, FRONT + unit + 1] = wrong, known


@kernel
def fill_ratios(rows: Floats, rates: Doubles, prior: Floats) -> None:
    """Each level's binomial likelihood, over their mean by the `prior`."""
    stride, wrong_bits, right_bits = rows.shape[1], np.log2(rates), np.log2(1 - rates)
    for position in range(0, stride, LANES):
        wrong = v.load(rows, ERRORS * stride + position)
        right, most = v.load(rows, TRIALS * stride + position) - wrong, v.broadcast(-1e30)
        for level in range(LEVELS):
            bits = wrong * v.broadcast(wrong_bits[level]) + right * v.broadcast(right_bits[level])
            v.store(rows, level * stride + position, bits)
            most = v.maximum(most, bits)
        mean = v.broadcast(0)
        for level in range(LEVELS):
            at = level * stride + position
            likelihood = v.exp2(v.maximum(v.load(rows, at) - most, v.broadcast(-30)))
            v.store(rows, at, likelihood)
            mean = v.fma(v.broadcast(prior[level]), likelihood, mean)
        for level in range(LEVELS):
            at = level * stride + position
            v.store(rows, at, v.divide(v.load(rows, at), mean))


@borrowing_helper
def predict_level(belief: Floats, transitions: Floats, out: Floats) -> None:
    for after in range(LEVELS):
        total = np.float32(0)
        for level in range(LEVELS):
            total += belief[level] * transitions[level, after]
        out[after] = total


@borrowing_helper
def normalise(belief: Floats) -> float:
    total = np.float32(0)
    for level in range(LEVELS):
        total += belief[level]
    inverse = np.float32(1) / total
    for level in range(LEVELS):
        belief[level] *= inverse
    return float(total)


@kernel(fast_math=True)
def foresee(rows: Floats, units: int, chain: Chain) -> float:
    """Fill the row of how much likelier the strand's own past makes each step's errors.

    Returns the nats that the chain so explains of the strand, with no help from any other.
    """
    expected, belief = np.empty((units, LEVELS), np.float32), np.empty(LEVELS, np.float32)
    for phase in range(units):
        for level in range(LEVELS):
            expected[phase, level] = chain.prior[level]
    nats, phase = 0.0, 0
    for position in range(rows.shape[1]):
        for level in range(LEVELS):
            belief[level] = expected[phase, level] * rows[level, position]
        rows[FORESEEN, position] = normalise(belief)
        nats += np.log(rows[FORESEEN, position])
        predict_level(belief, chain.transitions, expected[phase])
        phase = phase + 1 if phase + 1 < units else 0
    return nats / units


@borrowing_helper
def likelihoods_without(total: Floats, own: Floats, out: Floats) -> None:
    """From the sum of all log messages about one step, those of the others. The largest is 1."""
    most = np.float32(-1e30)
    for level in range(LEVELS):
        most = max(most, total[level] - own[level])
    for level in range(LEVELS):
        out[level] = np.exp(max(total[level] - own[level] - most, np.float32(-60)))


@kernel(fast_math=True)
def believe(total: Floats, own: Floats, chain: Chain, first: int, stop: int, out: Floats) -> None:
    """The posterior level from step `first` to `stop`, given all messages but a strand's `own`."""
    likelihoods = np.empty((stop - first, LEVELS), np.float32)
    carried, backwards = chain.prior.copy(), chain.transitions.T.copy()
    product = np.empty(LEVELS, np.float32)
    for t in range(first, stop):
        likelihoods_without(total[t], own[t], likelihoods[t - first])
        for level in range(LEVELS):
            out[t, level] = carried[level] * likelihoods[t - first, level]
        normalise(out[t])
        predict_level(out[t], chain.transitions, carried)
    for level in range(LEVELS):
        carried[level] = 1
    for t in range(stop - 1, first - 1, -1):
        for level in range(LEVELS):
            out[t, level] *= carried[level]
            product[level] = carried[level] * likelihoods[t - first, level]
        normalise(out[t])
        normalise(product)
        predict_level(product, backwards, carried)


@borrowing_helper
def expected_gain(belief: Floats, chain: Chain) -> float:
    """The nats that a rightly placed step earns under this belief, were counts normal."""
    mean = square = 0.0
    for level in range(LEVELS):
        mean += belief[level] * chain.moments[0, level]
        square += belief[level] * chain.moments[1, level]
    return min(chain.credit * 0.5 * (square - 1 - np.log(square - mean * mean)), 2.0)
