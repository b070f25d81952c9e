"""Deconvolution, and the estimate of the decay that it needs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.traces import deconvolution_kernels as kernels
from molrec_dist.traces.rows import FloatArray, frames_in

# Lags this far apart see an indicator's decay, and are past its rise and the noise of one frame.
_LAG_SECONDS = 0.1
_LAGS = 5
_LONGEST_DECAY = 10.0


class Deconvolution(NamedTuple):
    events: FloatArray
    denoised: FloatArray
    # Seconds, for each trace.
    decay: NDArray[np.float64]


def fit(traces: FloatArray, rate: float, decay: float | None) -> Deconvolution:
    decays = estimate_decay(traces, rate) if decay is None else np.full(len(traces), decay)
    events, denoised = np.empty_like(traces), np.empty_like(traces)
    kernels.deconvolve(traces, np.exp(-1 / (decays * rate)), events, denoised)
    return Deconvolution(events, denoised, decays)


def estimate_decay(traces: FloatArray, rate: float) -> NDArray[np.float64]:
    lags = lags_for(traces.shape[1], rate)
    return decay_from(kernels.autocovariances(traces, lags), lags[0], rate)


def lags_for(frames: int, rate: float) -> NDArray[np.intp]:
    return frames_in(_LAG_SECONDS, rate, most=frames // (4 * _LAGS)) * np.arange(1, _LAGS + 1)


def decay_from(covariance: np.ndarray, step: int, rate: float) -> NDArray[np.float64]:
    """From how fast the autocovariance falls. Kept between half a frame and ten seconds."""
    earlier, later = covariance[:, :-1], covariance[:, 1:]
    spread = (earlier**2).sum(axis=1)
    ratio = (earlier * later).sum(axis=1) / np.where(spread > 0, spread, 1)
    decay = -step / rate / np.log(np.clip(ratio, 1e-300, 1 - 1e-12))
    return np.clip(decay, min(0.5 / rate, _LONGEST_DECAY), _LONGEST_DECAY)
