"""One strand's walk as a dense hidden Markov model, with every state written out."""

import numpy as np

from molrec_dist.alignment.joint.walk_kernels import FRONT, LEVELS

RAN, RESUMED, PAUSED = range(3)


def transitions(walk, length):
    """Kind x position, to the same. A walk that has reached `length` goes nowhere."""
    size = length + 2 * walk.units + 3
    moves = np.zeros((3, size, 3, size))
    for position in range(length):
        for kind in (RAN, RESUMED, PAUSED):
            held = 1.0 if kind == PAUSED else walk.pausing
            for tap, chance in enumerate(walk.taps * (kind != PAUSED)):
                moves[kind, position, RAN, position + walk.units - 2 + tap] += chance
            moves[kind, position, PAUSED, position] += held * walk.staying
            for ahead in (quarter := int(walk.units / 4 + 0.25), walk.units - quarter):
                moves[kind, position, RESUMED, position + ahead] += held * (1 - walk.staying) / 2
    return moves.reshape(3 * size, 3 * size), size


def partial(walk):
    return np.r_[0.5, np.ones(walk.units - 1), 0.5] / walk.units


def ratios_of(rows):
    """Level x position, from rows that each hold two levels."""
    firsts = rows[: LEVELS // 2]
    seconds = (firsts.view(np.uint32) << 16).view(np.float32)
    return np.stack([firsts, seconds], axis=1).reshape(LEVELS, -1).astype(float)


def smooth(rows, length, walk, windows, beliefs):
    """The log evidence, and by step: the posterior of each state, and each level's likelihood."""
    moves, size = transitions(walk, length)
    ratios, steps = ratios_of(rows)[:, FRONT : FRONT + size], len(beliefs)
    emissions, entry = np.ones((steps, 3, size)), np.zeros((3, size))
    emissions[:, RAN], entry[RESUMED, : walk.units + 1] = beliefs @ ratios, partial(walk)
    emissions, is_over = emissions.reshape(steps, -1), np.tile(np.arange(size) >= length, 3)
    before, after = np.zeros((2, steps, 3 * size))
    for t in range(steps):
        before[t] = windows[0, t] * entry.ravel()
        if t:
            before[t] += (before[t - 1] * emissions[t - 1]) @ moves
    for t in reversed(range(steps)):
        after[t] = windows[1, t] * is_over
        if t + 1 < steps:
            after[t] += moves @ (emissions[t + 1] * after[t + 1])
    evidence = windows[0] @ after @ entry.ravel()
    posterior = (before * emissions * after / evidence).reshape(steps, 3, size)
    unweighed = (before * after / evidence).reshape(steps, 3, size)[:, RAN]
    silent = 1 - posterior[:, RAN].sum(axis=1, keepdims=True)
    return np.log(evidence), posterior, unweighed @ ratios.T + silent


def chain_posterior(likelihoods, chain):
    """By summing over every step's level but one, as matrix products."""
    found = []
    for t in range(len(likelihoods)):
        past, future = chain.prior.astype(float), np.ones(LEVELS)
        for each in likelihoods[:t]:
            past = (past * each) @ chain.transitions
        for each in likelihoods[:t:-1]:
            future = chain.transitions @ (each * future)
        found.append(past * likelihoods[t] * future / (past * likelihoods[t] * future).sum())
    return np.array(found)
