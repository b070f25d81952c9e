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
) -> None:
    """Fill `messages`, strand x step x level, with log likelihoods.

    `starts` is each strand's chance of starting in each step, and `guidance` one more message.
    `settings` are the power of each message, the beam, and the power to which what a strand's own
    past foresees is discounted: else a long burst rewards whichever position reaches it first.
    """
    (count, _, stride), (power, beam, discount) = rows.shape, settings
    shape = (count, stride)
    running, paused = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    ran, discounts = np.zeros(shape, np.float32), np.empty(shape, np.float32)
    expected = np.empty((count, LEVELS), np.float32)
    for strand in range(count):
        for position in range(stride):
            discounts[strand, position] = rows[strand, FORESEEN, position] ** np.float32(-discount)
        for level in range(LEVELS):
            expected[strand, level] = chain.prior[level]
    low, high = np.zeros(count, np.int64), np.zeros(count, np.int64)
    waiting, scales = np.ones(count), np.ones(count)
    finished, silent = np.zeros(count), np.zeros(count)
    total, sums = np.empty(LEVELS, np.float32), np.empty(LEVELS, np.float32)
    belief, unstarted, origin = np.empty(LEVELS, np.float32), np.ones(count), low[0]
    mode = v.flush_denormals()
    for t in range(len(guidance)):
        for level in range(LEVELS):
            total[level] = guidance[t, level]
        for s in range(count):
            waiting[s], finished[s] = min(waiting[s] * scales[s], 1e30), finished[s] * scales[s]
            unstarted[s], entering = (
                max(unstarted[s] - starts[s, t], 0.0),
                waiting[s] * starts[s, t],
            )
            entering *= entering >= beam
            low[s], high[s] = band = walking.widen(low[s], high[s], ends[s], entering > 0)
            silent[s] = waiting[s] * unstarted[s] + finished[s]
            if low[s] == high[s]:
                for level in range(LEVELS):
                    messages[s, t, level] = 0
                continue
            silent[s] += walking.advance(
                running[s], paused[s], ran[s], origin, band, walk, scales[s], 0.0, entering
            )
            for at in range(s * stride + low[s], s * stride + high[s], LANES):
                v.store(ran, at, v.load(ran, at) * v.load(discounts, at))
            walking.weigh(rows[s], ran[s], origin, low[s], high[s], sums)
            for level in range(LEVELS):
                likelihood = np.float32(sums[level] + silent[s] + LEAST_MESSAGE)
                messages[s, t, level] = power * np.log(likelihood)
                total[level] += messages[s, t, level]
        for s in range(count):
            mass, band = silent[s], (low[s], high[s])
            if low[s] < high[s]:
                likelihoods_without(total, messages[s, t], belief)
                for level in range(LEVELS):
                    belief[level] *= expected[s, level]
                normalise(belief)
                predict_level(belief, chain.transitions, expected[s])
                mass += walking.observe(
                    running[s], paused[s], ran[s], origin, band, walk, rows[s], belief
                )
                finished[s] += walking.take_finished(running[s], paused[s], ends[s], high[s])
                low[s], high[s] = walking.trim(running[s], paused[s], low[s], high[s], beam * mass)
            scales[s] = 1 / max(mass, 1e-30)
    v.restore_denormals(mode)
