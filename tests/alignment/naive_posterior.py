"""Slow, obvious versions of the posterior method's sums."""

import itertools

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import expit, logsumexp


def step_probabilities(steps, samples):
    """The probabilities of 0 to `samples - 1` samples."""
    tail = steps.tail * steps.pole ** np.arange(samples)
    return np.r_[np.zeros(steps.shortest), steps.taps, tail][:samples]


def surprises(calcium, fields, lags):
    """What a filter with these `FILTER_FIELDS` makes of a trace's error rates."""
    (slope, intercept, span), gains, memories = fields[:3], fields[3:5], fields[5:]
    rates, updates = span * expit(slope * calcium + intercept), max(1, int(1 / lags[0] + 0.5))
    lags, times = (max(lags[0], 1), max(lags[1] * updates, 1)), np.arange(len(rates))
    states, found = np.zeros((2, len(rates))), np.zeros(len(rates))
    for t, rate in enumerate(rates - rates.mean()):
        state = [
            np.interp(t - lag, times, past) * (t > lag)
            for lag, past in zip(lags, states, strict=True)
        ]
        for _ in range(updates):
            surprise = rate - sum(state)
            state = memories * (state + gains * surprise)
            found[t] += surprise / updates
        states[:, t] = state
    return found


def segment_traces(trace, shifts):
    seen = np.array([np.pad(trace[shift:], (0, shift)) for shift in shifts])
    return np.vstack([seen, (seen**2).sum(axis=0)])


def log_emissions(lattice, emissions):
    bits = emissions.weights.astype(float) @ emissions.traces[:, : lattice.samples]
    t = np.arange(lattice.samples)
    allowed = (t >= lattice.low[:, None]) & (t < lattice.high[:, None])
    return np.where(allowed, np.log(2) * bits.clip(-40, 40), -np.inf)


def forward_backward(lattice, emissions):
    """The log evidence and the posterior, in logs with a dense transition matrix."""
    q = step_probabilities(lattice.steps, lattice.samples)
    with np.errstate(divide="ignore"):
        move = np.log(np.triu(toeplitz(q)))
    emit = log_emissions(lattice, emissions)
    past, future = emit.copy(), np.zeros_like(emit)
    for n in range(1, len(emit)):
        past[n] += logsumexp(past[n - 1][:, None] + move, axis=0)
    for n in reversed(range(len(emit) - 1)):
        future[n] = logsumexp(move + emit[n + 1] + future[n + 1], axis=1)
    evidence = logsumexp(past[-1])
    return evidence, np.exp(past + future - evidence) if np.isfinite(evidence) else None


def enumerate_paths(lattice, emissions):
    """The same, by visiting every path."""
    q = step_probabilities(lattice.steps, lattice.samples)
    emit = np.exp(log_emissions(lattice, emissions))
    bins = np.arange(len(emit))
    mass = np.zeros_like(emit)
    for path in itertools.combinations_with_replacement(range(lattice.samples), len(emit)):
        mass[bins, path] += emit[bins, path].prod() * q[np.diff(path).astype(int)].prod()
    return np.log(mass[0].sum()), mass / mass[0].sum()


def quantiles(posterior, levels):
    edges = np.arange(posterior.shape[1] + 1)
    return np.array([np.interp(levels, np.r_[0, row.cumsum()], edges) for row in posterior])
