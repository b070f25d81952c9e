"""Slow, obvious versions of the steps, for one trace."""

import numpy as np
from scipy.optimize import nnls
from scipy.stats import norm


def windowed(function, trace, behind, ahead):
    """Over the known frames of each window. NaN where the frame itself is not known."""
    out = np.full(len(trace), np.nan)
    for t in np.flatnonzero(np.isfinite(trace)):
        window = trace[max(0, t - behind) : t + ahead + 1]
        out[t] = function(window[np.isfinite(window)])
    return out


def minimum_baseline(trace, mean_window, window):
    means = windowed(np.mean, trace, (mean_window - 1) // 2, mean_window // 2)
    return windowed(np.min, means, window - 1, 0)


def percentile_baseline(trace, window, percentile):
    return windowed(lambda x: np.percentile(x, percentile), trace, (window - 1) // 2, window // 2)


def dff(trace, baseline, kept):
    change = (trace - baseline) / np.where(baseline > 0, baseline, np.nan)
    known, out = np.flatnonzero(np.isfinite(change)), np.full(len(trace), np.nan)
    for t in known:
        past = known[known <= t]
        out[t] = np.average(change[past], weights=kept ** (t - past))
    return out


def okada(trace, steepness=None):
    x = np.where(np.isfinite(trace), trace, np.nan)
    for t in range(1, len(x) - 1):
        product = (x[t] - x[t - 1]) * (x[t] - x[t + 1])
        if np.isfinite(product):
            share = product > 0 if steepness is None else 1 / (1 + np.exp(-steepness * product))
            x[t] = share * (x[t - 1] + x[t + 1]) / 2 + (1 - share) * x[t]
    return x


def deconvolve(trace, factor):
    known, events = np.flatnonzero(np.isfinite(trace)), np.full(len(trace), np.nan)
    denoised = events.copy()
    if len(known):
        kernel = np.tril(factor ** np.abs(np.subtract.outer(known, known)))
        events[known] = nnls(kernel, trace[known], maxiter=10_000)[0]
        denoised[known] = kernel @ events[known]
    return events, denoised


def over_known(function):
    """For the steps that pass over missing frames as if they were not there."""

    def apply(trace, *arguments):
        out, known = np.full(len(trace), np.nan), np.isfinite(trace)
        out[known] = list(function(trace[known], *arguments))
        return out

    return apply


@over_known
def ewma(trace, weight):
    y = 0
    for x in trace:
        yield (y := weight * x + (1 - weight) * y)


@over_known
def cusum(trace, slack):
    y = 0
    for t, x in enumerate(trace):
        yield (y := max(0, y + x - trace[: t + 1].mean() - slack))


@over_known
def events(trace, threshold, min_below):
    for t, x in enumerate(trace):
        yield x >= threshold and t >= min_below and (trace[t - min_below : t] < threshold).all()


def matched(trace, window, amplitude, rise, decay):
    """`rise` and `decay` are in frames."""

    def transient(t):
        return np.exp(-t / decay) - np.exp(-t / rise)

    peak = transient(np.log(decay / rise) * rise * decay / (decay - rise))
    shape = amplitude * transient(np.arange(window)) / peak
    known, out = np.isfinite(trace), np.full(len(trace), np.nan)
    if len(set(trace[known])) > 1:
        noise = norm(trace[known].mean(), trace[known].std())
        padded = np.r_[np.full(window - 1, np.nan), np.where(known, trace, np.nan)]
        windows = np.lib.stride_tricks.sliding_window_view(padded, window)
        out[known] = np.nansum(noise.logpdf(windows - shape) - noise.logpdf(windows), axis=1)[known]
    return out
