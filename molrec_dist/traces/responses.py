"""Responses locked to stimuli: their average, and a double exponential fitted to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.arrays import check_rate
from molrec_dist.io.events import cut_frames, trial_frames
from molrec_dist.traces.rows import FloatArray, as_rows
from molrec_dist.traces.steps import peak_of_transient

Doubles = NDArray[np.float64]

_FEWEST_FRAMES = 4


class Average(NamedTuple):
    # Seconds from the stimulus.
    time: Doubles
    mean: Doubles
    standard_error: Doubles


class TransientFit(NamedTuple):
    """The curve has these time constants, in seconds, and peaks at `amplitude`."""

    amplitude: Doubles
    rise: Doubles
    decay: Doubles
    r_squared: Doubles
    curve: Doubles


def cut_trials(
    traces: ArrayLike, times: ArrayLike, *, rate: float, window: tuple[float, float]
) -> FloatArray:
    """Cut traces into trials around events.

    Parameters
    ----------
    traces : array_like
        Time is the last axis.
    times : array_like
        The events, in seconds. Frame i is at i / rate.
    rate : float
        Frames a second.
    window : (float, float)
        The seconds around each event: from, to.

    Returns
    -------
    numpy.ndarray
        ... x trial x frame. Frames outside the recording are NaN.

    Examples
    --------
    >>> mr.traces.cut_trials(np.arange(10.0), [2, 6], rate=1, window=(0, 2)).tolist()
    [[2.0, 3.0], [6.0, 7.0]]
    """
    rows, shape = as_rows(traces)
    starts, offsets = trial_frames(times, rate=check_rate(rate), window=window)
    return cut_frames(rows, starts, len(offsets)).reshape(*shape[:-1], len(starts), len(offsets))


def stimulus_average(
    traces: ArrayLike, times: ArrayLike, *, rate: float, window: tuple[float, float]
) -> Average:
    """The mean response around a stimulus, with its standard error.

    It is the mean of `traces.cut_trials`, over the trials in which each frame is known.

    Parameters
    ----------
    traces : array_like
        Time is the last axis.
    times : array_like
        The events, in seconds. Frame i is at i / rate.
    rate : float
        Frames a second.
    window : (float, float)
        The seconds around each event: from, to.

    Returns
    -------
    Average
        The `time` from the stimulus in seconds, the `mean` and its `standard_error`.

    Examples
    --------
    >>> mr.traces.stimulus_average(np.arange(10.0), [2, 6], rate=1, window=(0, 2)).mean.tolist()
    [4.0, 5.0]
    """
    trials = cut_trials(traces, times, rate=rate, window=window)
    return average_trials(trials, trial_frames(times, rate=rate, window=window)[1])


def average_trials(trials: FloatArray, time: Doubles) -> Average:
    is_known = np.isfinite(trials)
    count = is_known.sum(axis=-2)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = trials.sum(axis=-2, where=is_known, dtype=np.float64) / count
        squares = ((trials - mean[..., np.newaxis, :]) ** 2).sum(axis=-2, where=is_known)
        return Average(time, mean, np.sqrt(squares / (count - 1) / count))


def fit_transient(responses: ArrayLike, *, rate: float) -> TransientFit:
    """Measure each response's amplitude, rise time and decay time.

    It fits `a * (exp(-t / decay) - exp(-t / rise))` by least squares.

    Parameters
    ----------
    responses : array_like
        Time is the last axis. Frame 0 is the stimulus, and the baseline must be zero.
    rate : float
        Frames a second.

    Returns
    -------
    TransientFit
        Each response's peak `amplitude`, its `rise` and `decay` in seconds, and `r_squared`. A flat
        or too short response gets NaN.

    Examples
    --------
    >>> time = np.arange(60) / 20
    >>> fit = mr.traces.fit_transient(np.exp(-time / 0.5) - np.exp(-time / 0.1), rate=20)
    >>> round(float(fit.decay), 2)
    0.5
    """
    rows, shape = as_rows(responses)
    if shape[-1] < _FEWEST_FRAMES:
        raise InputError(f"A response has {shape[-1]} frames. Give {_FEWEST_FRAMES} or more.")
    time = np.arange(shape[-1]) / check_rate(rate)
    numbers, curves = np.full((4, len(rows)), np.nan), np.full(rows.shape, np.nan)
    for row, response in enumerate(rows.astype(np.float64)):
        known = np.isfinite(response)
        if known.sum() >= _FEWEST_FRAMES and np.ptp(response[known]) > 0:
            values = response[known]
            rise, decay = _fit_time_constants(time[known], values, 1 / rate)
            unit = _transient(time, rise, decay)
            amplitude = unit[known] @ values / (unit[known] @ unit[known])
            curves[row] = amplitude * unit
            r_squared = 1 - np.mean((values - curves[row, known]) ** 2) / values.var()
            numbers[:, row] = amplitude, rise, decay, r_squared
    return TransientFit._make([*numbers.reshape(4, *shape[:-1]), curves.reshape(shape)])


def _transient(time: Doubles, rise: float, decay: float) -> Doubles:
    return (np.exp(-time / decay) - np.exp(-time / rise)) / peak_of_transient(rise, decay)


def _fit_time_constants(time: Doubles, values: Doubles, frame: float) -> tuple[float, float]:
    """The amplitude is solved for at each step. A coarse grid keeps clear of local minima."""
    from scipy.optimize import least_squares

    scaled = values / np.abs(values).max()

    def constants(logs: Doubles) -> tuple[float, float]:
        return float(np.exp(logs[0])), float(np.exp(logs[0]) * (1 + np.exp(logs[1])))

    def residuals(logs: Doubles) -> Doubles:
        shape = _transient(time, *constants(logs))
        return scaled - shape * (shape @ scaled) / max(shape @ shape, 1e-300)

    low, high = np.log([frame / 10, 1e-3]), np.log([2 * time[-1], 1e4])
    grid = [np.array([a, b]) for a in np.linspace(low[0], high[0], 8)[1:-1] for b in (-1, 1, 3, 5)]
    start = min(grid, key=lambda logs: float(np.sum(residuals(logs) ** 2)))
    return constants(least_squares(residuals, start, bounds=(low, high)).x)
