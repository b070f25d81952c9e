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
    Octet,
    ratios_at,
)
from molrec_dist.compute import octets as o
from molrec_dist.compute import pairs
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
    room = np.empty((LEVELS, LANES), np.float32)
    for position in range(0, stride, LANES):
        wrong = v.load(rows, ERRORS * stride + position)
        right, most = v.load(rows, TRIALS * stride + position) - wrong, v.broadcast(-1e30)
        for level in range(LEVELS):
            bits = wrong * v.broadcast(wrong_bits[level]) + right * v.broadcast(right_bits[level])
            v.store(room, level * LANES, bits)
            most = v.maximum(most, bits)
        mean = v.broadcast(0)
        for level in range(LEVELS):
            likelihood = v.exp2(v.maximum(v.load(room, level * LANES) - most, v.broadcast(-30)))
            v.store(room, level * LANES, likelihood)
            mean = v.fma(v.broadcast(prior[level]), likelihood, mean)
        scale = v.divide(v.broadcast(1), mean)
        for row in range(LEVELS // 2):
            first, second = v.load(room, 2 * row * LANES), v.load(room, (2 * row + 1) * LANES)
            v.store(rows, row * stride + position, pairs.pack(first * scale, second * scale))


@borrowing_helper
def normalised(weights: Octet) -> Octet:
    return weights / o.total(weights)


@kernel(fast_math=True)
def foresee(rows: Floats, units: int, chain: Chain) -> float:
    """Fill the row of how much likelier the strand's own past makes each step's errors.

    Returns the nats that the chain so explains of the strand, with no help from any other.
    """
    expected, stride = np.empty((units, LEVELS), np.float32), rows.shape[1]
    for phase in range(units):
        o.store(expected, phase * LEVELS, o.load(chain.prior, 0))
    phase, nats, ratios = 0, 0.0, np.empty((LEVELS, LANES), np.float32)
    for position in range(stride):
        if position % LANES == 0:
            for level, vector in enumerate(ratios_at(rows, position)):
                v.store(ratios, level * LANES, vector)
        belief = o.load(expected, phase * LEVELS) * o.gather(ratios, position % LANES, LANES)
        rows[FORESEEN, position] = o.item(o.total(belief), 0)
        o.store(expected, phase * LEVELS, o.times(normalised(belief), chain.transitions))
        phase = phase + 1 if phase + 1 < units else 0
    for position in range(0, stride, o.SIZE):
        nats += o.item(o.total(o.log(o.load(rows, FORESEEN * stride + position))), 0)
    return nats / units


@borrowing_helper
def likelihoods_from(logs: Octet) -> Octet:
    """The largest is 1."""
    return o.exp(o.maximum(logs - o.largest(logs), o.broadcast(-60)))


@kernel(fast_math=True)
def believe(total: Floats, own: Floats, chain: Chain, first: int, stop: int, out: Floats) -> None:
    """The posterior level from step `first` to `stop`, given all messages but a strand's `own`."""
    steps, backwards = stop - first, np.empty((LEVELS, LEVELS), np.float32)
    for level in range(LEVELS):
        o.store(backwards, level * LEVELS, o.gather(chain.transitions, level, LEVELS))
    likelihoods, futures = np.empty((stop, LEVELS), np.float32), np.empty_like(out)
    for at in range(first * LEVELS, stop * LEVELS, LEVELS):
        o.store(likelihoods, at, likelihoods_from(o.load(total, at) - o.load(own, at)))
    past, future = o.load(chain.prior, 0), o.broadcast(1)
    # Each recursion must wait for its own last step, so the two run side by side.
    for step in range(steps):
        early, late = (first + step) * LEVELS, (stop - 1 - step) * LEVELS
        past = past * o.load(likelihoods, early)
        o.store(out, early, past)
        past = o.times(past, chain.transitions) / o.total(past)
        o.store(futures, late, future)
        future = future * o.load(likelihoods, late)
        future = o.times(future, backwards) / o.total(future)
    for at in range(first * LEVELS, stop * LEVELS, LEVELS):
        o.store(out, at, normalised(o.load(out, at) * o.load(futures, at)))


@borrowing_helper
def expected_gain(belief: Octet, chain: Chain) -> float:
    """The nats that a rightly placed step earns under this belief, were counts normal."""
    mean = o.total(belief * o.load(chain.moments, 0))
    square = o.total(belief * o.load(chain.moments, LEVELS))
    return min(chain.credit * 0.5 * (o.item(square - o.log(square - mean * mean), 0) - 1), 2.0)
