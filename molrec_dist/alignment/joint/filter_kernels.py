"""Filter all of a cell's strands forward together, to find a first consensus.

At each step every strand sends a message about the level, and is then weighed against the level
that the others give. Strands that run in step hold the consensus, and one that pauses is found
again a few seconds after it resumes.
"""

import numpy as np

from molrec_dist.alignment.joint import walk_kernels as walking
from molrec_dist.alignment.joint.level_kernels import likelihoods_from, normalised
from molrec_dist.alignment.joint.walk_kernels import (
    FORESEEN,
    LEAST_MESSAGE,
    LEVELS,
    Chain,
    Doubles,
    Floats,
    Indices,
    Octet,
    Walk,
)
from molrec_dist.compute import octets as o
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.memory_kernels import aligned_zeros
from molrec_dist.compute.vectors import LANES

# Of a walker's state. `_RAN` is what ran all through this step, until it has been weighed.
_RUNNING, _PAUSED, _RAN, _DISCOUNTS, _STATE_ROWS = range(5)


@borrowing_helper
def _advance(
    states: Floats,
    every: Floats,
    w: int,
    band: tuple[int, int],
    walk: Walk,
    scale: float,
    entering: float,
) -> tuple[Octet, float]:
    """Move on by a step. Returns each level's likelihood from what ran, and the sum of the rest."""
    state, rows = states[w], every[w]
    running, paused, stride = state[_RUNNING], state[_PAUSED], state.shape[1]
    taps, rest = walking.weighted_taps(walk, scale, 0.0), v.broadcast(0)
    likelihoods = rest, rest, rest, rest, rest, rest, rest, rest
    for position in range(band[1] - LANES, band[0] - LANES, -LANES):
        ran, resumed, stayed = walking.arrivals(running, paused, position, walk.units, taps)
        ran = ran * v.load(state, _DISCOUNTS * stride + position)
        v.store(state, _RAN * stride + position, ran)
        v.store(running, position, resumed)
        v.store(paused, position, stayed)
        rest = rest + (resumed + stayed)
        likelihoods = walking.weigh(likelihoods, walking.ratios_at(rows, position), ran)
    walking.enter(running, paused, walk, entering, 0.0)
    return o.lane_sums(likelihoods), v.lane_sum(rest) + entering


@borrowing_helper
def _observe(
    states: Floats,
    every: Floats,
    w: int,
    band: tuple[int, int],
    ends: Indices,
    walk: Walk,
    belief: Octet,
) -> tuple[float, float]:
    """Weigh what ran by its errors, and add it to the rest. Returns its sum, and what ended."""
    running, paused, ran, rows = states[w, _RUNNING], states[w, _PAUSED], states[w, _RAN], every[w]
    total, pausing, chances = v.broadcast(0), v.broadcast(walk.pausing), walking.spread_out(belief)
    for position in range(band[0], band[1], LANES):
        weighed = v.load(ran, position) * walking.mix(walking.ratios_at(rows, position), chances)
        total, now = total + weighed, weighed + v.load(running, position)
        v.store(running, position, now)
        v.store(paused, position, v.fma(pausing, now, v.load(paused, position)))
    return v.lane_sum(total), walking.take_finished(running, paused, ends[w], band[1])


@borrowing_helper
def _trim(states: Floats, w: int, low: int, high: int, least: float) -> tuple[int, int]:
    return walking.trim(states[w, _RUNNING], states[w, _PAUSED], low, high, least)


@kernel(fast_math=True)
def filter_together(
    rows: Floats,
    ends: Indices,
    walk: Walk,
    chain: Chain,
    starts: Doubles,
    guidance: Floats,
    settings: tuple[float, float, float],
    messages: Floats,
    shares: Doubles,
) -> None:
    """Fill `messages`, strand x step x level, with log likelihoods.

    Each strand has successive `rows` and `ends` for the speeds that it may have. `shares`, strand x
    speed, holds their prior, and gets the posterior that each has finished.
    `starts` is each strand's chance of starting in each step, and `guidance` one more message.
    `settings` are the power of each message, the beam, and the power to which what a strand's own
    past foresees is discounted: else a long burst rewards whichever position reaches it first.
    """
    (walkers, _, stride), (power, beam, discount) = rows.shape, settings
    (count, speeds), steps = shares.shape, len(guidance)
    states = aligned_zeros(walkers * _STATE_ROWS * stride).reshape(walkers, _STATE_ROWS, stride)
    for w in range(walkers):
        for at in range(0, stride, o.SIZE):
            foreseen = o.log(o.load(rows[w], FORESEEN * stride + at))
            o.store(states[w], _DISCOUNTS * stride + at, o.exp(o.broadcast(-discount) * foreseen))
    expected = np.empty((count, LEVELS), np.float32)
    for s in range(count):
        o.store(expected, s * LEVELS, o.load(chain.prior, 0))
    low, high = np.zeros(walkers, np.int64), np.zeros(walkers, np.int64)
    waiting, scales, unstarted = np.ones(count), np.ones(count), np.ones(count)
    silent, finished, is_writing = np.zeros(count), np.zeros(walkers), np.zeros(count, np.bool_)
    mode = v.flush_denormals()
    for t in range(steps):
        total = o.load(guidance, t * LEVELS)
        for s in range(count):
            waiting[s] = min(waiting[s] * scales[s], 1e30)
            unstarted[s] = max(unstarted[s] - starts[s, t], 0.0)
            silent[s], is_writing[s], said = waiting[s] * unstarted[s], False, o.broadcast(0)
            for w in range(s * speeds, (s + 1) * speeds):
                entering = waiting[s] * starts[s, t] * shares[s, w - s * speeds]
                entering *= entering >= beam
                low[w], high[w] = band = walking.widen(low[w], high[w], ends[w], entering > 0)
                finished[w] *= scales[s]
                silent[s] += finished[w]
                if low[w] < high[w]:
                    ran, rest = _advance(states, rows, w, band, walk, scales[s], entering)
                    said, silent[s], is_writing[s] = said + ran, silent[s] + rest, True
            if is_writing[s]:
                said = o.broadcast(power) * o.log(said + o.broadcast(silent[s] + LEAST_MESSAGE))
            total = total + said
            o.store(messages, (s * steps + t) * LEVELS, said)
        for s in range(count):
            mass = silent[s]
            if is_writing[s]:
                others = likelihoods_from(total - o.load(messages, (s * steps + t) * LEVELS))
                belief = normalised(others * o.load(expected, s * LEVELS))
                o.store(expected, s * LEVELS, o.times(belief, chain.transitions))
                for w in range(s * speeds, (s + 1) * speeds):
                    ran_on, done = _observe(states, rows, w, (low[w], high[w]), ends, walk, belief)
                    mass, finished[w] = mass + ran_on, finished[w] + done
                for w in range(s * speeds, (s + 1) * speeds):
                    low[w], high[w] = _trim(states, w, low[w], high[w], beam * mass)
            scales[s] = 1 / max(mass, 1e-30)
    for w in range(walkers):
        shares[w // speeds, w % speeds] = finished[w] * scales[w // speeds]
    v.restore_denormals(mode)
