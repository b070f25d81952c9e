"""What a strand's last, fine pass needs, and what becomes of its times.

Time counts *ticks*: a step has as many as it usually has units.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.joint.walk_kernels import FRONT, Doubles, Floats, Indices
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.vectors import LANES

UNITS_A_BIN = 2


@borrowing_helper
def _between(values: Doubles, place: float) -> float:
    """As `np.interp` over the indices of `values`."""
    place = min(max(place, 0.0), len(values) - 1.0)
    before = int(place)
    after = min(before + 1, len(values) - 1)
    return values[before] + (place - before) * (values[after] - values[before])


@kernel
def bin_weights(errors: NDArray[np.int32], trials: NDArray[np.int32], power: float) -> Floats:
    """Each whole bin's errors and right bases, from those of its units, times a `power`."""
    weights = np.zeros((len(errors) // UNITS_A_BIN, 2), np.float32)
    for unit in range(len(weights) * UNITS_A_BIN):
        weights[unit // UNITS_A_BIN, 0] += power * errors[unit]
        weights[unit // UNITS_A_BIN, 1] += power * (trials[unit] - errors[unit])
    return weights


@kernel
def bound_bins(steps: Floats, units: int, margin: int, ticks: int, bounds: Indices) -> bool:
    """Fill each bin's first tick and the one after its last, neither of which ever falls.

    `steps` are the first and last that may end at each position: infinite for one that no step
    does. False if all are.
    """
    bins, size = bounds.shape[1], steps.shape[1]
    for side in range(2):
        # A gap takes its first step from the position before, and its last from the one after.
        way, found = 1 - 2 * side, np.inf
        for at in range(size):
            position = at if way > 0 else size - 1 - at
            if found == np.inf:
                found = steps[side, position]
        if found == np.inf:
            return False
        for at in range(size):
            position = at if way > 0 else size - 1 - at
            if steps[side, position] < np.inf:
                found = steps[side, position]
            n, rest = divmod(position - FRONT - UNITS_A_BIN // 2, UNITS_A_BIN)
            if 0 <= n < bins and not rest:
                bounds[side, n] = min(max(units * (int(found) + 1) - way * margin, 0), ticks)
    for n in range(1, bins):
        bounds[0, bins - 1 - n] = min(bounds[0, bins - 1 - n], bounds[0, bins - n])
        bounds[1, n] = max(bounds[1, n], bounds[1, n - 1])
    return True


@kernel(fast_math=True)
def update_by_counts(
    rough: Doubles, counts: Doubles, taps: Doubles, breadth: float, detail: float
) -> None:
    """Update the mean and variance of an error rate by the errors and trials at the same times.

    Counts are smoothed by `taps`, and each then stands for `breadth` of precision. Within what
    `rough` could not see, the rate has the further variance `detail`.
    """
    size, reach = rough.shape[1], len(taps) // 2
    wide, smooth = np.empty((2, size + 2 * reach)), np.zeros((2, size))
    for at in range(size + 2 * reach):
        t = min(max(at - reach, 0), size - 1)
        wide[0, at], wide[1, at] = counts[0, t] - counts[1, t] * rough[0, t], counts[1, t]
    for row in range(2):
        for tap in range(len(taps)):
            source, target = wide[row, tap:], smooth[row]
            for t in range(size):
                target[t] += taps[tap] * source[t]
    for t in range(size):
        prior = detail + max(rough[1, t], 0.0)
        rough[1, t] = prior / (1 + prior * breadth * max(smooth[1, t], 0.0))
        rough[0, t] += rough[1, t] * breadth * smooth[0, t]


@kernel
def at_ticks(levels: Doubles, units: int, first: int, out: Doubles) -> None:
    """Each row of `levels`, which are by step, at the ticks from `first` on."""
    for row in range(len(levels)):
        by_step = levels[row]
        for t in range(out.shape[1]):
            out[row, t] = _between(by_step, (first + t + 0.5) * (1 / units) - 0.5)


@kernel(fast_math=True)
def bits_at(rates: Doubles, least: float, most: float, mean: float) -> Floats:
    """The bits that an error, and a right base, earn in a bin about each tick; then spare ones."""
    size, stride = len(rates), len(rates) + LANES
    bits = np.ones((2, stride), np.float32)
    for t in range(size):
        beside = rates[max(t - 1, 0)] + rates[min(t + 1, size - 1)]
        rate = min(max(0.5 * rates[t] + 0.25 * beside, least), most)
        bits[0, t], bits[1, t] = rate / mean, (1 - rate) / (1 - mean)
    for row in range(2):
        for at in range(row * stride, row * stride + size, LANES):
            v.store(bits, at, v.log2(v.load(bits, at)))
    return bits


@kernel
def at_knots(
    quantiles: Doubles, means: Doubles, places: Doubles, first: int, units: int, out: Doubles
) -> None:
    """From each bin's ticks, the low, mean and high step of knots that are so many units along."""
    for knot in range(len(places)):
        place = places[knot] / UNITS_A_BIN - 0.5
        beyond = first + UNITS_A_BIN * (place - min(max(place, 0.0), len(means) - 1.0))
        out[0, knot] = (beyond + _between(quantiles[:, 0], place)) / units
        out[1, knot] = (beyond + _between(means[:, 0], place)) / units
        out[2, knot] = (beyond + _between(quantiles[:, 1], place)) / units
