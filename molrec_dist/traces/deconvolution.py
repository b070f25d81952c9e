"""Deconvolution, and the estimates of the decay, the rise and the noise that it needs."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.traces import deconvolution_kernels as kernels
from molrec_dist.traces import sparse_kernels
from molrec_dist.traces.rows import FloatArray, frames_in

Doubles = NDArray[np.float64]
Setting = float | Literal["auto"] | None

# Lags this far apart see an indicator's decay, and are past its rise and the noise of one frame.
_LAG_SECONDS = 0.1
_LAGS = 5
_LONGEST_DECAY = 10.0
# Seconds. Those of indicators from jGCaMP8 to GCaMP6s, and beyond.
_RISES = (0.0125, 0.025, 0.05, 0.1, 0.2)
# A rise of fewer frames than this cannot be told from none.
_SHORTEST_RISE = 0.3
# The difference in Akaike's criterion at which a longer rise is believed.
_CLEAR_EVIDENCE = 10.0


class _Unpacked(NamedTuple):
    events: FloatArray
    denoised: FloatArray
    # Seconds, for each trace.
    decay: Doubles


class Deconvolution(_Unpacked):
    """Unpacks as `events, denoised, decay`.

    `rise`, `baseline` and `noise` hold each trace's value if that option was given, or else None.
    """

    rise: Doubles | None = None
    baseline: Doubles | None = None
    noise: Doubles | None = None


def fit(
    traces: FloatArray,
    rate: float,
    *,
    decay: float | None,
    rise: Setting,
    baseline: Setting,
    noise: Setting,
    sparsity: float,
    min_size: float,
) -> Deconvolution:
    rows = len(traces)
    decays = estimate_decay(traces, rate) if decay is None else np.full(rows, decay)
    if rise is None and baseline is None and noise is None:
        events, denoised = np.empty_like(traces), np.empty_like(traces)
        kernels.deconvolve(traces, _factors(decays, rate), min_size, events, denoised)
        return Deconvolution(events, denoised, decays)
    levels = (
        np.full(rows, noise) if isinstance(noise, float) else sparse_kernels.noise_levels(traces)
    )
    baselines = np.full(rows, np.nan if baseline == "auto" else baseline or 0.0)
    if rise == "auto":
        rises = _estimate_rise(traces, rate, decays, baselines.copy(), levels)
    else:
        rises = np.full(rows, rise or 0.0)
        decays = np.maximum(decays, 2 * rises) if decay is None else decays
    penalties = np.full(rows, 0.0 if noise is None else np.nan)
    factors = _factors(decays, rate), _factors(rises, rate)
    outputs = _solve(traces, *factors, baselines, penalties, levels, sparsity, min_size)
    found = Deconvolution(*outputs, decays)
    found.rise = None if rise is None else rises
    found.baseline = None if baseline is None else baselines
    found.noise = None if noise is None else levels
    return found


def _factors(seconds: Doubles, rate: float) -> Doubles:
    """What is left after a frame."""
    with np.errstate(divide="ignore"):
        return np.exp(-1 / (seconds * rate))


def _solve(
    traces: FloatArray,
    slow: Doubles,
    fast: Doubles,
    baselines: Doubles,
    penalties: Doubles,
    noise: Doubles,
    sparsity: float = 1.0,
    min_size: float = 0.0,
) -> tuple[FloatArray, FloatArray]:
    """The events and the denoised traces. Fills in the baselines and penalties that are NaN."""
    fast = np.where(fast > 1e-12, fast, 0.0)
    outputs = np.empty_like(traces), np.empty_like(traces)
    model = slow, fast, _peaks(slow, fast), baselines, penalties, noise
    sparse_kernels.deconvolve(traces, *model, sparsity, min_size, *outputs)
    return outputs


def _peaks(slow: Doubles, fast: Doubles) -> Doubles:
    """The highest frame of (slow**n - fast**n) / (slow - fast), for n from 1."""
    peaks, has_rise = np.ones(len(slow)), (fast > 0) & (fast < slow) & (slow < 1)
    slow, fast = slow[has_rise], fast[has_rise]
    top = np.log(np.log(fast) / np.log(slow)) / np.log(slow / fast)
    frames = np.maximum([np.floor(top), np.ceil(top)], 1)
    peaks[has_rise] = (slow**frames - fast**frames).max(axis=0) / (slow - fast)
    return peaks


def _estimate_rise(
    traces: FloatArray, rate: float, decays: Doubles, baselines: Doubles, noise: Doubles
) -> Doubles:
    """The shortest of a few rises that fits about as well as any, for the events that it needs.

    The autocovariance is no guide here, since bursts of spikes look like a slow rise in it.
    """
    slow, penalties = _factors(decays, rate), np.full(len(traces), np.nan)

    def criterion(traces: FloatArray, rows: np.ndarray, fast: Doubles, penalty: Doubles) -> Doubles:
        offsets = baselines[rows]
        events, denoised = _solve(traces, slow[rows], fast, offsets, penalty, noise[rows], 0.5)
        baselines[rows] = offsets
        return sparse_kernels.akaike(traces, offsets, events, denoised)

    rows = np.arange(len(traces))
    rises = np.array([0.0, *(rise for rise in _RISES if rise * rate >= _SHORTEST_RISE)])
    scores = np.full((len(rises), len(traces)), np.inf)
    scores[0] = criterion(traces, rows, np.zeros(len(traces)), penalties)
    for place in range(1, len(rises)):
        is_open = scores[place - 1] <= scores.min(axis=0) + _CLEAR_EVIDENCE
        rows = np.flatnonzero(is_open & np.isfinite(scores[0]) & (3 * rises[place] <= decays))
        fast = _factors(np.full(len(rows), rises[place]), rate)
        # The penalty grows with the norm of the transient, as the pull of noise on an event does.
        both = slow[rows] * fast
        penalty = penalties[rows] * np.sqrt((1 + both) / ((1 - both) * (1 - fast**2)))
        chosen = traces if len(rows) == len(traces) else traces[rows]
        scores[place, rows] = criterion(chosen, rows, fast, penalty)
    return rises[(scores <= scores.min(axis=0) + _CLEAR_EVIDENCE).argmax(axis=0)]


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
