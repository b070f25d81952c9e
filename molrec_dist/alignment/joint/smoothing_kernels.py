"""Place each of a cell's strands, forward and backward, on the level that the others give."""

from typing import NamedTuple

import numpy as np

from molrec_dist.alignment.joint import walk_kernels as walking
from molrec_dist.alignment.joint.level_kernels import believe, expected_gain
from molrec_dist.alignment.joint.walk_kernels import (
    BLOCK,
    ERRORS,
    FRONT,
    LEAST_MESSAGE,
    LEVELS,
    TRIALS,
    Chain,
    Doubles,
    Floats,
    Indices,
    Walk,
)
from molrec_dist.compute import octets as o
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.memory import aligned_empty
from molrec_dist.compute.vectors import LANES
from molrec_dist.compute.words import prefetch

# A strand's expectations at each step: that it ran all through it; by how many units it then
# outran the usual pace; that it started, or ended, in it; and the errors and trials that it wrote.
RAN, OUTRAN, STARTED, ENDED, WRONG, WRITTEN, EXPECTATIONS = range(7)
# A strand whose beam would keep more states than this is left unplaced.
MOST_STATES = 2**26
_LARGEST = 1e25
# Of a long run, relative to the usual speed without pauses.
_FASTEST = 1.05
# The backward pass drops unlikely positions at every so many steps.
_PRUNING_STEPS = 4


class Pass(NamedTuple):
    """Room for one strand's pass. Step `t` has a position at `kept[bands[t, 2] + position]`."""

    kept: Floats
    # Each step's low, high and shift; and, where it is pruned, the shift of all its forward mass.
    bands: Indices
    # Each step's sum before rescaling, and its expected gain.
    steps: Doubles
    beliefs: Floats
    # Four rows for the recursions.
    spare: Floats

    @classmethod
    def of(cls, steps: int, stride: int) -> "Pass":
        return cls(
            aligned_empty(min(2 * steps * stride, MOST_STATES)),
            np.zeros((steps, 4), np.int64),
            np.zeros((steps, 2)),
            np.empty((steps, LEVELS), np.float32),
            aligned_empty(4, stride),
        )


class Bounds(NamedTuple):
    """Where one strand is sought."""

    # The first step, the one after the last in which it may start, and the one after its last.
    span: Indices
    # Each step's low and high, which never fall.
    corridor: Indices
    # Positions are dropped whose share of a step is less: given the past, and given everything.
    beam: float
    least_posterior: float


@kernel(borrows=True)
def _forward(
    rows: Floats,
    end: int,
    walk: Walk,
    chain: Chain,
    windows: Doubles,
    bounds: Bounds,
    room: Pass,
    expected: Floats,
) -> tuple[float, float]:
    """Returns the log evidence, and the rescaled mass that finished, which is 0 if none did."""
    (kept, bands, steps, beliefs, spare), (span, corridor, beam, _) = room, bounds
    first, last_start, stop = span[0], span[1], span[2]
    running, paused, last_block = spare[0], spare[1], end // BLOCK * BLOCK
    walking.clear(spare, 0, spare.size)
    low = high = used = 0
    waiting = scale = 1.0
    finished = evidence = unstarted = 0.0
    product, pausing = 1.0, v.broadcast(walk.pausing)
    for t in range(first, last_start):
        unstarted += windows[0, t]
    for t in range(first, stop):
        # From further back than this, the strand could not finish in time.
        hindmost = (end - int(_FASTEST * walk.units * (stop - t))) // BLOCK * BLOCK - 3 * BLOCK
        hindmost = max(hindmost, corridor[t, 0])
        if hindmost > FRONT:
            last_start, dropped = min(last_start, t), min(hindmost, high)
            walking.clear(running, low, dropped)
            walking.clear(paused, low, dropped)
            if low < dropped:
                # Else the backward pass would count paths that are not in the evidence.
                low, bands[t - 1, 0] = dropped, max(bands[t - 1, 0], min(dropped, last_block))
        chance = windows[0, t] if t < last_start else 0.0
        waiting, finished = min(waiting * scale, _LARGEST), finished * scale
        unstarted = max(unstarted - chance, 0.0) if t + 1 < last_start else 0.0
        entering = waiting * chance if waiting * chance >= beam and corridor[t, 1] > FRONT else 0.0
        low, high = walking.widen(low, high, end, entering > 0)
        low, high = band = low, min(high, corridor[t, 1])
        shift, used = used - low, used + high - low
        if used + high - low > len(kept):
            return -np.inf, 0.0
        belief, sums = o.load(beliefs, t * LEVELS), v.broadcast(0)
        gain = expected_gain(belief, chain) if low < high else 0.0
        taps, chances = walking.weighted_taps(walk, scale, gain), walking.spread_out(belief)
        for position in range(high - LANES, low - LANES, -LANES):
            ran, resumed, stayed = walking.arrivals(running, paused, position, walk.units, taps)
            now = v.fma(ran, walking.mix(walking.ratios_at(rows, position), chances), resumed)
            v.store(kept, shift + position, ran)
            # A wide pass outgrows the cache, in jumps that no CPU foresees.
            prefetch(kept, shift + position + 2 * (high - low))
            v.store(running, position, now)
            v.store(paused, position, v.fma(pausing, now, stayed))
            sums = sums + (now + stayed)
        walking.enter(running, paused, walk, entering, walk.pausing)
        mass = v.lane_sum(sums) + entering
        ending = walking.take_finished(running, paused, end, high)
        mass = max(mass - ending, 0.0) + waiting * unstarted
        finished += ending * windows[1, t]
        mass = max(mass + finished, 1e-30)
        expected[STARTED, t], expected[ENDED, t] = entering, ending * windows[1, t]
        scale, product = 1 / mass, product * mass
        if not 1e-100 < product < 1e100:
            evidence, product = evidence + np.log(product), 1.0
        low, high = walking.trim(running, paused, low, high, beam * mass)
        # The backward pass keeps to what the beam kept, and to where the strand may end.
        bands[t, 0] = max(min(low, last_block), band[0])
        bands[t, 1], bands[t, 2] = band[1] if band[1] > end else high, shift
        steps[t, 0], steps[t, 1] = mass, gain
        if t % _PRUNING_STEPS == 0:
            bands[t, 3] = used - bands[t, 0]
            for position in range(bands[t, 0], bands[t, 1], LANES):
                v.store(kept, used, v.load(running, position) + v.load(paused, position))
                used += LANES
    return evidence + np.log(product) + np.log(finished * scale), finished


@borrowing_helper
def _is_unlikely(room: Pass, t: int, start: int, least: float) -> bool:
    """Whether a block's posterior is surely less, once the backward pass has reached step `t`."""
    for position in range(start, start + BLOCK, LANES):
        worth = v.maximum(v.load(room.spare[0], position), v.load(room.spare[1], position))
        if v.lane_max(worth * v.load(room.kept, room.bands[t, 3] + position)) >= least:
            return False
    return True


@kernel(borrows=True)
def _backward(
    rows: Floats,
    end: int,
    walk: Walk,
    windows: Doubles,
    bounds: Bounds,
    finished: float,
    room: Pass,
    expected: Floats,
    message: Floats,
) -> None:
    """Turn `kept` into the posterior of running through each step, and fill the likelihoods.

    `bands` are narrowed to where the posterior lies.
    """
    (kept, bands, steps, beliefs, spare), (span, _, _, least) = room, bounds
    stride, units = rows.shape[1], walk.units
    # What unit mass is worth after a step: running, paused, and running before it is weighed.
    running, paused, weighed, is_over = spare[0], spare[1], spare[2], spare[3]
    walking.clear(spare, 0, spare.size)
    for position in range(end, stride):
        is_over[position] = 1
    zero, pausing = v.broadcast(0), v.broadcast(walk.pausing)
    short, long = walking.after_a_pause(units)
    largest, worth, scale, gain = v.broadcast(_LARGEST), 1 / finished, 1.0, 0.0
    last_low = last_high = 0
    # Between these lie all the positions that the strand is likely to have at the next step.
    lowest, highest = stride, 0
    for t in range(span[2] - 1, span[0] - 1, -1):
        if t < span[2] - 1:
            scale, gain = 1 / steps[t, 0], steps[t + 1, 1]
        worth = min(worth * scale, _LARGEST)
        may_end = expected[ENDED, t] * worth > least
        if lowest < highest:
            lowest -= units + 2
        if may_end:
            lowest, highest = min(lowest, end), stride
        low, shift = max(bands[t, 0], lowest // BLOCK * BLOCK), bands[t, 2]
        high = max(min(bands[t, 1], highest), low)
        t0, t1, t2, t3, t4, resuming, staying = walking.weighted_taps(walk, scale, gain)
        earlier = bands[max(t - 2, 0), 2] - 2 * units
        outran = ran = wrong = written = zero
        chances = walking.spread_out(o.load(beliefs, t * LEVELS))
        for position in range(low, high, LANES):
            at = position + units - 2
            a, b = t0 * v.load(weighed, at), t1 * v.load(weighed, at + 1)
            d, e = t3 * v.load(weighed, at + 3), t4 * v.load(weighed, at + 4)
            onward = v.fma(t2, v.load(weighed, at + 2), (a + b) + (d + e))
            resumed = v.load(running, position + short) + v.load(running, position + long)
            held = v.minimum(v.fma(resuming, resumed, staying * v.load(paused, position)), largest)
            value = v.minimum(v.fma(pausing, held, onward), largest)
            furthest = e - a
            haste = furthest + furthest + d - b
            if position + LANES > end:
                over, ending = v.load(is_over, position), v.broadcast(worth * windows[1, t])
                value = v.where_greater(over, zero, ending, value)
                held = v.where_greater(over, zero, zero, held)
                haste = v.where_greater(over, zero, zero, haste)
            ratio = walking.mix(walking.ratios_at(rows, position), chances)
            before = v.load(kept, shift + position)
            prefetch(kept, earlier + position)
            v.store(paused, position, held)
            v.store(running, position, value)
            v.store(weighed, position, value * ratio)
            v.store(kept, shift + position, before * value)
            after = before * ratio
            outran, after = v.fma(after, haste, outran), after * value
            ran = ran + after
            wrong = v.fma(after, v.load(rows, ERRORS * stride + position), wrong)
            written = v.fma(after, v.load(rows, TRIALS * stride + position), written)
        for row in range(3):
            walking.clear(spare[row], max(high, last_low), last_high)
            walking.clear(spare[row], last_low, min(low, last_high))
        last_low, last_high = low, high
        if t % _PRUNING_STEPS == 0:
            while low < high and low + BLOCK <= end and _is_unlikely(room, t, low, least):
                low += BLOCK
            while low < high and not may_end and _is_unlikely(room, t, high - BLOCK, least):
                high -= BLOCK
        lowest, highest = (max(lowest, low), high) if low < high else (stride, 0)
        bands[t, 0], bands[t, 1] = low, high
        started = 0.0
        for first in range(units + 1 if expected[STARTED, t] > 0 else 0):
            started += walking.first_advance(walk, first) * running[FRONT + first]
        expected[STARTED, t] *= started
        expected[ENDED, t] *= worth
        if low < high:
            sums = o.lane_sums((ran, outran, wrong, written, zero, zero, zero, zero))
            expected[RAN, t], expected[OUTRAN, t] = o.item(sums, 0), o.item(sums, 1)
            expected[WRONG, t], expected[WRITTEN, t] = o.item(sums, 2), o.item(sums, 3)
            # In the loop above, these would not fit in registers.
            likelihoods = zero, zero, zero, zero, zero, zero, zero, zero
            for position in range(low, high, LANES):
                ratios, weight = walking.ratios_at(rows, position), v.load(kept, shift + position)
                likelihoods = walking.weigh(likelihoods, ratios, weight)
            silent = o.broadcast(max(1 - expected[RAN, t], 0.0))
            o.store(message, t * LEVELS, o.lane_sums(likelihoods) + silent)


@kernel
def place(
    rows: Floats,
    end: int,
    walk: Walk,
    chain: Chain,
    windows: Doubles,
    bounds: Bounds,
    room: Pass,
    expected: Floats,
    message: Floats,
) -> float:
    """One strand on `room.beliefs`. Returns its log evidence, or -inf if it has no path.

    `windows` holds the chance of starting in each step, and the weight of ending in it.
    `message` gets the likelihood of each level, and stays 0 where the strand says nothing.
    """
    expected.fill(0)
    message.fill(0)
    mode = v.flush_denormals()
    evidence, finished = _forward(rows, end, walk, chain, windows, bounds, room, expected)
    if finished > 1e-30:
        _backward(rows, end, walk, windows, bounds, finished, room, expected, message)
    else:
        evidence = -np.inf
        expected.fill(0)
    v.restore_denormals(mode)
    return evidence


@kernel
def weigh_paths(
    rows: Floats,
    end: int,
    walk: Walk,
    chain: Chain,
    windows: Doubles,
    bounds: Bounds,
    room: Pass,
    expected: Floats,
) -> float:
    """What `place` returns, by the forward pass alone. `expected` is only room."""
    mode = v.flush_denormals()
    evidence, finished = _forward(rows, end, walk, chain, windows, bounds, room, expected)
    v.restore_denormals(mode)
    return evidence if finished > 1e-30 else -np.inf


@borrowing_helper
def _note_corridor(bands: Indices, span: Indices, stride: int, corridor: Indices) -> None:
    low, high = stride, FRONT
    for t in range(len(corridor)):
        if span[0] <= t < span[2] and bands[t, 0] < bands[t, 1]:
            high = max(high, bands[t, 1])
        corridor[t, 1] = high
    for t in range(len(corridor) - 1, -1, -1):
        if span[0] <= t < span[2] and bands[t, 0] < bands[t, 1]:
            low = min(low, bands[t, 0])
        corridor[t, 0] = low


@kernel
def place_each(
    rows: Floats,
    ends: Indices,
    chosen: Indices,
    walk: Walk,
    chain: Chain,
    windows: Doubles,
    limits: tuple[Indices, Indices, Doubles, float],
    power: float,
    room: Pass,
    total: Floats,
    messages: Floats,
    expected: Floats,
    evidence: Doubles,
) -> None:
    """`place` the chosen strands in turn, renewing their log `messages` and the `total` of all.

    `limits` are their `Bounds`, a field at a time. Corridors shrink to where the strands are found.
    """
    (spans, corridors, beams, least), fresh = limits, np.empty_like(total)
    for s in chosen:
        believe(total, messages[s], chain, spans[s, 0], spans[s, 2], room.beliefs)
        bounds = Bounds(spans[s], corridors[s], beams[s], least)
        evidence[s] = place(
            rows[s], ends[s], walk, chain, windows, bounds, room, expected[s], fresh
        )
        _note_corridor(room.bands, spans[s], rows.shape[2], corridors[s])
        for at in range(0, total.size, LEVELS):
            said, own = o.load(fresh, at), s * total.size + at
            if o.item(said, 0):
                said = o.broadcast(power) * o.log(said + o.broadcast(LEAST_MESSAGE))
            o.store(total, at, o.load(total, at) + (said - o.load(messages, own)))
            o.store(messages, own, said)
