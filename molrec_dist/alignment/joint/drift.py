"""A cell's offset from the clock as a random walk, smoothed by forward-backward over blocks.

A cell may lead or lag behaviour by a constant time, which is summed over. Offsets are in points,
which are half steps.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from molrec_dist.alignment.joint.regression import Fit, Regression
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.constants import CONSTANTS

# Standard deviations either side of a normal 90% interval.
NINETY = 1.645
_STEPS_A_BLOCK = 24


class Drift(NamedTuple):
    # At each edge of the steps. `spread` is that of a normal with the same 90% interval.
    mean: Doubles
    spread: Doubles
    lag: float


def follow_drift(
    variances: Doubles,
    steps: np.ndarray,
    log_likelihoods: Doubles,
    offsets: np.ndarray,
    behaviour: tuple[Regression, Fit, Doubles] | None,
    point_seconds: float,
) -> Drift:
    """Each row of `log_likelihoods` is of the offset at one of `steps`.

    `variances` are each step's. `behaviour` ends with the point at which each step lies.
    """
    first = steps.min()
    blocks = (steps.max() - first) // _STEPS_A_BLOCK + 1
    starts = first + _STEPS_A_BLOCK * np.arange(blocks)
    logs = np.zeros((blocks, len(offsets)))
    np.add.at(logs, (steps - first) // _STEPS_A_BLOCK, log_likelihoods)
    logs, lags, prior = logs[:, np.newaxis], np.zeros(1, int), np.ones(1)
    if behaviour:
        most = max(round(CONSTANTS.longest_lag_seconds / point_seconds), 1)
        lags = np.arange(-most, most + 1)
        prior = np.exp(-((lags * point_seconds / behaviour[1].lag_doubt) ** 2) / 2)
        prior += CONSTANTS.odd_lag * prior.sum() / len(lags)
        # Where only odd lags are left, every other one stands for two.
        is_usual = np.abs(lags) * point_seconds <= 4 * behaviour[1].lag_doubt + point_seconds
        prior *= np.where(is_usual, 1, 2 * (lags % 2 == 0))
        lags, prior = lags[prior > 0], prior[prior > 0]
        wider = np.arange(offsets[0] - most, offsets[-1] + most + 1)
        fits = _by_behaviour(*behaviour, starts, wider)
        logs = logs + sliding_window_view(fits, len(offsets), axis=1)[:, lags + most]
    logs -= logs.max(axis=(1, 2), keepdims=True)
    likelihoods = np.exp(logs, out=logs)
    likelihoods += 1e-30

    # The walk is a diffusion, which cosines diagonalise.
    cosines, inverse = _cosines(len(offsets))
    rates = 1 - np.cos(np.pi * np.arange(len(offsets)) / len(offsets))
    middles = np.minimum(starts + _STEPS_A_BLOCK // 2, len(variances) - 1)
    decays = np.exp(-np.outer(np.diff(variances.cumsum()[middles]), rates))
    if behaviour:
        # Only behaviour could show where a slip lies, and so mend it.
        slipped = np.exp(-rates * (CONSTANTS.slip_seconds / point_seconds) ** 2)
        decays *= 1 + CONSTANTS.slip_chance * (slipped - 1)

    def diffuse(belief: Doubles, block: int) -> Doubles:
        spectra = belief @ cosines
        # The first cosine is flat, so it holds the sum.
        spectra *= decays[block] * (cosines[0, 0] / spectra[:, 0].sum())
        return np.maximum(spectra @ inverse, 1e-14)

    posterior, future = np.empty_like(likelihoods), np.ones(likelihoods.shape[1:])
    posterior[0] = prior[:, np.newaxis] * likelihoods[0]
    for block in range(1, blocks):
        posterior[block] = diffuse(posterior[block - 1], block - 1) * likelihoods[block]
    for block in range(blocks - 2, -1, -1):
        future = diffuse(future * likelihoods[block + 1], block)
        posterior[block] *= future
    shares, edges = posterior.sum(axis=1), np.arange(len(variances) + 1)
    shares /= shares.sum(axis=1, keepdims=True)
    mean = shares @ offsets
    # Not the standard deviation, which a rare lag or slip would swell past what an interval needs.
    bounds = np.r_[offsets[0] - 0.5, offsets + 0.5]
    below = np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))
    low, high = np.transpose([np.interp([0.05, 0.95], each, bounds) for each in below])
    spread = (high - low) / (2 * NINETY)
    lag = float(posterior[0].sum(axis=1) @ lags / posterior[0].sum())
    return Drift(np.interp(edges, middles, mean), np.interp(edges, middles, spread), lag)


@functools.lru_cache(maxsize=4)
def _cosines(size: int) -> tuple[Doubles, Doubles]:
    cosines = fft.dct(np.eye(size), norm="ortho")
    return cosines, cosines.T.copy()


def _by_behaviour(
    regression: Regression, fit: Fit, places: Doubles, starts: np.ndarray, offsets: np.ndarray
) -> Doubles:
    """Block x offset: the log likelihood ratio of the fit."""
    steps = np.minimum(starts[:, np.newaxis] + np.arange(_STEPS_A_BLOCK), len(places) - 1)
    firsts = (np.rint(places[steps]).astype(int) + offsets[0]) % len(fit.whitened)
    wrapped = np.resize(fit.whitened, len(fit.whitened) + len(offsets))
    # Block x step x offset.
    predicted = sliding_window_view(wrapped, len(offsets))[firsts]
    logs = regression.residuals[steps][:, np.newaxis] @ predicted
    logs -= (regression.is_known[steps][:, np.newaxis] / 2) @ np.square(predicted, out=predicted)
    return logs[:, 0] / fit.dispersion
