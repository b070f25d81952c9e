"""Filter all of a cell's strands forward together, to find a first consensus.

At each step every strand sends a message about the level, and is then weighed against the level
that the others give. Strands that run in step hold the consensus, and one that pauses is found
again a few seconds after it resumes.
"""

import numpy as np

from molrec_dist.alignment.joint import walk_kernels as walking
from molrec_dist.alignment.joint.level_kernels import likelihoods_without, normalise, predict_level
from molrec_dist.alignment.joint.walk_kernels import (
    FORESEEN,
    LEAST_MESSAGE,
    LEVELS,
    Chain,
    Doubles,
    Floats,
    Indices,
    Walk,
)
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES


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
    (count, speeds), shape = shares.shape, (walkers, stride)
    running, paused = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    ran, discounts = np.zeros(shape, np.float32), np.empty(shape, np.float32)
    expected = np.empty((count, LEVELS), np.float32)
    for w in range(walkers):
        for position in range(stride):
            discounts[w, position] = rows[w, FORESEEN, position] ** np.float32(-discount)
    for s in range(count):
        for level in range(LEVELS):
            expected[s, level] = chain.prior[level]
    low, high = np.zeros(walkers, np.int64), np.zeros(walkers, np.int64)
    waiting, scales, silent = np.ones(count), np.ones(count), np.zeros(count)
    finished, is_writing = np.zeros(walkers), np.zeros(count, np.bool_)
    total, sums = np.empty(LEVELS, np.float32), np.empty(LEVELS, np.float32)
    belief, unstarted, origin = np.empty(LEVELS, np.float32), np.ones(count), low[0]
    mode = v.flush_denormals()
    for t in range(len(guidance)):
        for level in range(LEVELS):
            total[level] = guidance[t, level]
        for s in range(count):
            waiting[s] = min(waiting[s] * scales[s], 1e30)
            unstarted[s] = max(unstarted[s] - starts[s, t], 0.0)
            silent[s], is_writing[s] = waiting[s] * unstarted[s], False
            for level in range(LEVELS):
                messages[s, t, level] = 0
            for w in range(s * speeds, (s + 1) * speeds):
                entering = waiting[s] * starts[s, t] * shares[s, w - s * speeds]
                entering *= entering >= beam
                low[w], high[w] = band = walking.widen(low[w], high[w], ends[w], entering > 0)
                finished[w] *= scales[s]
                silent[s] += finished[w]
                if low[w] == high[w]:
                    continue
                is_writing[s] = True
                silent[s] += walking.advance(
                    running[w], paused[w], ran[w], origin, band, walk, scales[s], 0.0, entering
                )
                for at in range(w * stride + low[w], w * stride + high[w], LANES):
                    v.store(ran, at, v.load(ran, at) * v.load(discounts, at))
                walking.weigh(rows[w], ran[w], origin, low[w], high[w], sums)
                for level in range(LEVELS):
                    messages[s, t, level] += sums[level]
            for level in range(LEVELS * is_writing[s]):
                likelihood = np.float32(messages[s, t, level] + silent[s] + LEAST_MESSAGE)
                messages[s, t, level] = power * np.log(likelihood)
                total[level] += messages[s, t, level]
        for s in range(count):
            mass = silent[s]
            if is_writing[s]:
                likelihoods_without(total, messages[s, t], belief)
                for level in range(LEVELS):
                    belief[level] *= expected[s, level]
                normalise(belief)
                predict_level(belief, chain.transitions, expected[s])
                for w in range(s * speeds, (s + 1) * speeds):
                    band = low[w], high[w]
                    mass += walking.observe(
                        running[w], paused[w], ran[w], origin, band, walk, rows[w], belief
                    )
                    finished[w] += walking.take_finished(running[w], paused[w], ends[w], high[w])
                for w in range(s * speeds, (s + 1) * speeds):
                    least = beam * mass
                    low[w], high[w] = walking.trim(running[w], paused[w], low[w], high[w], least)
            scales[s] = 1 / max(mass, 1e-30)
    for w in range(walkers):
        shares[w // speeds, w % speeds] = finished[w] * scales[w // speeds]
    v.restore_denormals(mode)
