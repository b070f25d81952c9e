"""Forward and backward passes over bins x samples, with time in the vector lanes.

Numerical limits. Probabilities are float32, rescaled at every bin, with denormals flushed:
- a state about 87 nats below its bin's total is lost, so evidence is a lower bound;
- one bin's log-likelihood ratio is clipped to 40 bits either way, and is good to 0.00011;
- the backward pass drops states whose posterior is below 1e-10.

Layout. Bin `n` may lie at samples `low[n]` to `high[n] - 1`. Its stored row starts at
`offsets[n]` and is padded with zeros to whole vectors. `row` carries the recursion from one call
to the next: it has `margin` zeros either side of the window, so no load needs a bounds check.
Traces and `features` have `LANES` spare values after the last sample.
"""

import numpy as np

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices, weigh
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.vectors import LANES

_NEGLIGIBLE = 1e-10
_LEAST_FLOAT = 1e-38
# A bin that keeps less than this of the previous bin's probability has no usable path.
EXTINCT = 1e-20
# Lifts products of forward and backward values clear of underflow.
_HEADROOM = 2.0**60
# Vectors convolved at once, to hide the latency of each sum.
_BLOCK = 4 * LANES
# Samples that a beam drops at once: the widest vector, so that it drops the same on every CPU.
TRIMMED = 16
# For `straddle`, which takes only constants.
_BACK_1, _BACK_2, _BACK_3, _BACK_4, _HALF = LANES - 1, LANES - 2, LANES - 3, LANES - 4, LANES // 2


def row_margin(steps: Steps) -> int:
    """Whole vectors, so that sample 0 of an aligned row starts a cache line."""
    return ((steps.shortest + len(steps.taps)) // LANES + 1) * LANES + 2 * _BLOCK


@kernel
def row_offsets(low: Indices, high: Indices, samples: int) -> Indices:
    """Empty if any bin's range is empty, or leaves the window."""
    offsets = np.zeros(len(low) + 1, np.int64)
    for n in range(len(low)):
        if not 0 <= low[n] < high[n] <= samples:
            return offsets[:0]
        offsets[n + 1] = offsets[n] + (high[n] - low[n] + LANES - 1) // LANES * LANES
    return offsets


@borrowing_helper
def _convolve(row: Floats, out: Floats, start: int, stop: int, way: np.int64, steps: Steps) -> None:
    """As `_spread`, but unscaled, and of all the taps before the last four."""
    shortest, taps, _, _ = steps
    for t in range(start, stop, _BLOCK):
        a = b = c = d = v.broadcast(0)
        source = t - way * shortest
        for tap in range(len(taps) - 4):
            weight = v.broadcast(taps[tap])
            a = v.fma(weight, v.load(row, source), a)
            b = v.fma(weight, v.load(row, source + LANES), b)
            c = v.fma(weight, v.load(row, source + 2 * LANES), c)
            d = v.fma(weight, v.load(row, source + 3 * LANES), d)
            source -= way
        v.store(out, t, a)
        v.store(out, t + LANES, b)
        v.store(out, t + 2 * LANES, c)
        v.store(out, t + 3 * LANES, d)


@borrowing_helper
def _chance(steps: Steps, beyond_shortest: int) -> float:
    if beyond_shortest < len(steps.taps):
        return float(steps.taps[beyond_shortest])
    chance = steps.tail
    for _ in range(len(steps.taps), beyond_shortest):
        chance *= steps.pole
    return chance


@borrowing_helper
def _spread(
    row: Floats, out: Floats, start: int, stop: int, way: np.int64, scale: float, steps: Steps
) -> None:
    """`out[t] = scale * sum(q[d] * row[t - way * d])` from `start` to at least `stop`.

    `way` is 1 or -1, typed so that Numba does not compile a copy for each literal.
    The range must reach back to the first `t` that any step can land on.

    The last four taps and the tail take one load a vector. Its neighbours are made in registers,
    and the tail's one-pole recursion is unrolled LANES times, so that each lane feeds only itself.
    """
    start, early = start // LANES * LANES, max(len(steps.taps) - 4, 0)
    if early:
        _convolve(row, out, start, stop, way, steps)
    first = v.broadcast(scale * _chance(steps, early))
    second = v.broadcast(scale * _chance(steps, early + 1))
    third = v.broadcast(scale * _chance(steps, early + 2))
    fourth = v.broadcast(scale * _chance(steps, early + 3))
    pausing, factor = v.broadcast(scale * _chance(steps, early + 4)), v.broadcast(scale)
    pole = v.broadcast(steps.pole)
    pole_2 = pole * pole
    pole_4 = pole_2 * pole_2
    pole_8 = pole_4 * pole_4
    decay = pole_4 if LANES == 4 else pole_8 if LANES == 8 else pole_8 * pole_8
    vectors, reach = (stop - start + LANES - 1) // LANES, way * (steps.shortest + early)
    t = start if way > 0 else start + (vectors - 1) * LANES
    # Of the vector before: its sources, their sums of 4 and of 8, and the whole recursion.
    last = last_four = last_eight = paused = v.broadcast(0)
    for _ in range(vectors):
        now = v.load(row, t - reach)
        one = v.straddle(last, now, _BACK_1) if way > 0 else v.straddle(now, last, 1)
        two = v.straddle(last, now, _BACK_2) if way > 0 else v.straddle(now, last, 2)
        three = v.straddle(last, now, _BACK_3) if way > 0 else v.straddle(now, last, 3)
        last, sums = now, v.fma(pole_2, v.fma(pole, three, two), v.fma(pole, one, now))
        value = v.fma(first, now, v.fma(second, one, v.fma(third, two, fourth * three)))
        if LANES > 4:
            far = (
                v.straddle(last_four, sums, _BACK_4) if way > 0 else v.straddle(sums, last_four, 4)
            )
            last_four, sums = sums, v.fma(pole_4, far, sums)
        if LANES > 8:
            far = (
                v.straddle(last_eight, sums, _HALF)
                if way > 0
                else v.straddle(sums, last_eight, _HALF)
            )
            last_eight, sums = sums, v.fma(pole_8, far, sums)
        sums = v.fma(decay, paused, sums)
        far = v.straddle(paused, sums, _BACK_4) if way > 0 else v.straddle(sums, paused, 4)
        paused, value = sums, v.fma(pausing, far, value)
        v.store(out, t, v.fma(factor, v.load(out, t), value) if early else value)
        t += LANES if way > 0 else -LANES


@borrowing_helper
def _fill(values: Floats, start: int, stop: int, value: float) -> None:
    for index in range(start, stop):
        values[np.uint64(index)] = value


@borrowing_helper
def _drop_if_faint(row: Floats, start: int, least: float) -> bool:
    largest = zero = v.broadcast(0)
    for lane in range(0, TRIMMED, LANES):
        largest = v.maximum(largest, v.load(row, start + lane))
    if not v.lane_max(largest) < least:
        return False
    for lane in range(0, TRIMMED, LANES):
        v.store(row, start + lane, zero)
    return True


@borrowing_helper
def _trim(row: Floats, left: int, right: int, least: float, margin: int) -> tuple[int, int]:
    while right - left > 2 * TRIMMED and _drop_if_faint(row, left, least):
        left += TRIMMED
    while right - left > 2 * TRIMMED and _drop_if_faint(row, right - TRIMMED, least):
        right -= TRIMMED
    return left - margin, right - margin


@kernel(borrows=True)
def forward(
    scratch: Floats,
    margin: int,
    steps: Steps,
    traces: Floats,
    weights: Floats,
    low: Indices,
    high: Indices,
    offsets: Indices,
    row: Floats,
    total: float,
    start: int,
    stop: int,
    kept: Floats,
    beam: float,
) -> tuple[float, float]:
    """Advance `row`, whose sum is `total`, over bins `start` to `stop`.

    Returns the log of the probability gained (-inf if no path is left) and the new sum. Each
    bin's row is stored in `kept`, unless that is empty.

    With a `beam` above 0, the ends of each row where every state has less than that share of it
    are dropped, and `low`, `high` and `offsets` are rewritten to match. Rows then start on a
    multiple of `TRIMMED`, so `kept` needs room for so many more in each.
    """
    furthest = steps.shortest + len(steps.taps)
    if steps.tail > beam > 0 and steps.pole:
        furthest += int(np.log(beam / steps.tail) / np.log(steps.pole)) + 1
    mode = v.flush_denormals()
    gained = 0.0
    for n in range(start, stop):
        if n == 0:
            _fill(scratch, margin + low[0], margin + high[0], 1.0)
        else:
            if beam:
                low[n] = max(low[n], low[n - 1] + steps.shortest)
                high[n] = max(min(high[n], high[n - 1] + furthest), low[n])
            first = min(low[n], low[n - 1] + steps.shortest)
            _spread(row, scratch, margin + first, margin + high[n], np.int64(1), 1 / total, steps)
            _fill(row, margin + low[n - 1], margin + low[n], 0.0)
            _fill(row, margin + high[n], margin + high[n - 1], 0.0)
        total = weigh(scratch, row, margin, traces, weights, n, low[n], high[n])
        if not total > EXTINCT:
            gained = -np.inf
            break
        gained += np.log(total)
        if beam:
            left = margin + low[n] // TRIMMED * TRIMMED
            low[n], high[n] = _trim(row, left, margin + high[n], beam * total, margin)
            offsets[n + 1] = offsets[n] + (high[n] - low[n] + LANES - 1) // LANES * LANES
        if len(kept):
            shift = offsets[n] - offsets[start] - low[n]
            for t in range(low[n], high[n], LANES):
                v.store(kept, shift + t, v.load(row, margin + t))
    v.restore_denormals(mode)
    return gained, total


@kernel(borrows=True)
def backward(
    scratch: Floats,
    margin: int,
    steps: Steps,
    traces: Floats,
    weights: Floats,
    low: Indices,
    high: Indices,
    offsets: Indices,
    row: Floats,
    total: float,
    start: int,
    stop: int,
    kept: Floats,
) -> float:
    """Take `row` back over bins `stop - 1` to `start`, turning their `kept` rows into posteriors.

    Returns the new sum of `row`, or 0 on underflow.
    """
    mode = v.flush_denormals()
    zero, headroom = v.broadcast(0), v.broadcast(_HEADROOM)
    # The samples outside which `row` is zero.
    left, right = (low[stop], high[stop]) if stop < len(low) else (0, 0)
    for n in range(stop - 1, start - 1, -1):
        end = high[n]
        if n == len(low) - 1:
            _fill(scratch, margin + low[n], margin + end, 1.0)
        else:
            end = min(end, right - steps.shortest)
            last = max(end, right - steps.shortest)
            _spread(row, scratch, margin + low[n], margin + last, np.int64(-1), 1 / total, steps)
            _fill(row, margin + left, margin + right, 0.0)
        v.store(scratch, margin + end, zero)
        shift = offsets[n] - offsets[start] - low[n]
        sums = zero
        for t in range(low[n], end, LANES):
            sums = v.fma(v.load(kept, shift + t), headroom * v.load(scratch, margin + t), sums)
        mass = v.lane_sum(sums)
        if not mass > 1e-30:
            total = 0.0
            break
        cut, factor = v.broadcast(_NEGLIGIBLE * mass), v.broadcast(1 / mass)
        _fill(kept, shift + end, shift + high[n], 0.0)
        for t in range(low[n], end, LANES):
            future = v.load(scratch, margin + t)
            joint = v.load(kept, shift + t) * (headroom * future)
            v.store(kept, shift + t, v.where_greater(joint, cut, factor * joint, zero))
            v.store(scratch, margin + t, v.where_greater(joint, cut, future, zero))
        left, right = _trim(scratch, margin + low[n], margin + end, _LEAST_FLOAT, margin)
        total = weigh(scratch, row, margin, traces, weights, n, left, right)
        if not total > 1e-36:
            total = 0.0
            break
    v.restore_denormals(mode)
    return total
