"""The steps as functions on arrays.

Time is the last axis, `rate` is in hertz, and windows are in seconds. Single precision stays so,
and anything else gives double. A frame that is NaN or infinite becomes NaN and spoils no other.
`device` is "auto", "cpu" or "gpu", and CuPy arrays give CuPy arrays.
"""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from molrec_dist.compute.devices import Device, beside, choose_here, to_host
from molrec_dist.errors import BaselineWarning, InputError
from molrec_dist.io.arrays import check_rate
from molrec_dist.options import documented
from molrec_dist.traces import checks, gpu, steps
from molrec_dist.traces.deconvolution import Deconvolution, Setting
from molrec_dist.traces.rows import FloatArray, as_rows
from molrec_dist.wording import plural


def _apply(
    step: steps.BaseStep, traces: ArrayLike, device: Device, rate: float | None = None
) -> steps.Outputs:
    rows, shape = as_rows(traces)
    rate = check_rate(rate) if step.needs_rate else np.nan
    if len(rows) and (chosen := choose_here(device, gpu.KERNELS).gpu):
        outputs = gpu.apply_chain(chosen, [step], rows, rate)
    else:
        outputs = step.apply(np.ascontiguousarray(to_host(rows)), rate)
    return {
        name: beside(traces, values).reshape(shape if values.ndim == 2 else shape[:-1])
        for name, values in outputs.items()
    }


@documented(steps.Dff)
def dff(
    fluorescence: ArrayLike,
    *,
    rate: float,
    smoothing: float | None = 0.2,
    method: Literal["minimum", "percentile"] = "minimum",
    window: float | None = None,
    mean_window: float = 0.75,
    percentile: float = 10,
    device: Device = "auto",
) -> FloatArray:
    """dF/F: the change in fluorescence relative to its baseline, smoothed exponentially.

    A NaN frame stays NaN and spoils no other. Frames whose baseline is not above zero are NaN too,
    with a `BaselineWarning`. That also tells of traces whose baseline is already removed, and of
    flattened responses. For `deconvolve`, give `smoothing=None`: smoothing smears every spike.

    Parameters
    ----------
    fluorescence : array_like
        Raw fluorescence, F. Time is the last axis.
    rate : float
        Frames a second.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    numpy.ndarray
        (F - F0) / F0, in the shape of the input.

    References
    ----------
    Jia et al. (2011). In vivo two-photon imaging of sensory-evoked dendritic calcium signals in
    cortical neurons. Nat Protoc.

    Examples
    --------
    >>> fluorescence = np.full(100, 200.0)
    >>> fluorescence[60] = 300
    >>> float(mr.traces.dff(fluorescence, rate=20, smoothing=None)[60])
    0.5
    """
    step = steps.Dff.checked(
        smoothing=smoothing,
        method=method,
        window=window,
        mean_window=mean_window,
        percentile=percentile,
    )
    outputs = _apply(step, fluorescence, device, rate)
    _warn_of_baselines(step, fluorescence, rate, to_host(outputs["has_bad_baseline"]).ravel())
    return outputs["dff"]


def _warn_of_baselines(
    step: steps.Dff | steps.SubtractBaseline, traces: ArrayLike, rate: float, is_bad: ArrayLike
) -> None:
    doubts = step.doubts(as_rows(to_host(traces))[0], check_rate(rate))
    is_told = np.zeros_like(doubts["is_flattened"])
    for flags, message in (
        (is_bad, checks.NOT_POSITIVE),
        (doubts["has_baseline_removed"], checks.REMOVED),
        (doubts["is_flattened"], checks.FLATTENED.format(step=step.step)),
    ):
        if len(rows := np.flatnonzero(np.logical_and(flags, ~is_told))):
            text = f"In {plural(len(rows), 'trace')}, starting at row {rows[0]}, {message}"
            warnings.warn(text, BaselineWarning, stacklevel=3)
        is_told[rows] = True


@documented(steps.SubtractBaseline)
def subtract_baseline(
    traces: ArrayLike,
    *,
    rate: float,
    method: Literal["minimum", "percentile"] = "minimum",
    window: float | None = None,
    mean_window: float = 0.75,
    percentile: float = 10,
    device: Device = "auto",
) -> FloatArray:
    """Remove slow drift: F - F0, with F0 from `traces.baseline`.

    Unlike `dff`, it suits traces that rest near zero.

    Parameters
    ----------
    traces : array_like
        Time is the last axis.
    rate : float
        Frames a second.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    numpy.ndarray
        F - F0, in the shape of the input.

    Examples
    --------
    >>> mr.traces.subtract_baseline([5.0, 5, 9, 5, 5], rate=1).tolist()
    [0.0, 0.0, 4.0, 0.0, 0.0]
    """
    step = steps.SubtractBaseline.checked(
        method=method, window=window, mean_window=mean_window, percentile=percentile
    )
    outputs = _apply(step, traces, device, rate)
    _warn_of_baselines(step, traces, rate, is_bad=False)
    return outputs["subtract_baseline"]


@documented(steps.Baseline)
def baseline(
    fluorescence: ArrayLike,
    *,
    rate: float,
    method: Literal["minimum", "percentile"] = "minimum",
    window: float | None = None,
    mean_window: float = 0.75,
    percentile: float = 10,
    device: Device = "auto",
) -> FloatArray:
    """The resting fluorescence F0 at each frame, as `traces.dff` uses it.

    Parameters
    ----------
    fluorescence : array_like
        Raw fluorescence, F. Time is the last axis.
    rate : float
        Frames a second.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    numpy.ndarray
        F0, in the shape of the input.

    References
    ----------
    Jia et al. (2011). In vivo two-photon imaging of sensory-evoked dendritic calcium signals in
    cortical neurons. Nat Protoc.

    Examples
    --------
    >>> mr.traces.baseline([5.0, 5, 9, 5, 5], rate=1).tolist()
    [5.0, 5.0, 5.0, 5.0, 5.0]
    """
    step = steps.Baseline.checked(
        method=method, window=window, mean_window=mean_window, percentile=percentile
    )
    return _apply(step, fluorescence, device, rate)["baseline"]


@documented(steps.Okada)
def okada(
    traces: ArrayLike, *, steepness: float | None = None, device: Device = "auto"
) -> FloatArray:
    """Remove one-frame blips of shot noise, with the Okada filter.

    From left to right, a frame above or below both neighbours becomes their mean.
    With a `steepness`, the choice is a sigmoid instead.

    Parameters
    ----------
    traces : array_like
        Time is the last axis.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    numpy.ndarray
        The filtered traces.

    References
    ----------
    Okada et al. (2016). A computationally efficient filter for reducing shot noise in low S/N data.
    PLoS ONE.

    Examples
    --------
    >>> mr.traces.okada([1.0, 9, 3, 4]).tolist()
    [1.0, 2.0, 3.0, 4.0]
    """
    return _apply(steps.Okada.checked(steepness=steepness), traces, device)["okada"]


@documented(steps.Deconvolve)
def deconvolve(
    traces: ArrayLike,
    *,
    rate: float,
    decay: float | None = None,
    rise: Setting = None,
    baseline: Setting = None,
    noise: Setting = None,
    sparsity: float = 1.0,
    min_size: float = 0.0,
    device: Device = "auto",
) -> Deconvolution:
    """Infer the events, such as spikes, that lie behind calcium transients.

    It is the exact non-negative least-squares fit of events that decay exponentially.
    An event's size is the peak of its transient.

    Parameters
    ----------
    traces : array_like
        Time is the last axis.
    rate : float
        Frames a second.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    Deconvolution
        `events`, the `denoised` traces and each trace's `decay`. Where `rise`, `baseline` or
        `noise` is used, each trace's value is the attribute of that name.

    Examples
    --------
    >>> trace = np.r_[0, 0, 2 * np.exp(-np.arange(4) / 5)]
    >>> mr.traces.deconvolve(trace, rate=10, decay=0.5).events.round(6).tolist()
    [0.0, 0.0, 2.0, 0.0, 0.0, 0.0]
    """
    step = steps.Deconvolve.checked(
        decay=decay, rise=rise, baseline=baseline, noise=noise, sparsity=sparsity, min_size=min_size
    )
    outputs = _apply(step, traces, device, rate)
    found = Deconvolution(outputs["deconvolve"], outputs["denoised"], outputs["decay"])
    for name in step.fitted:
        setattr(found, name, outputs[f"fitted_{name}"])
    return found


@documented(steps.Ewma)
def ewma(traces: ArrayLike, *, weight: float = 0.1, device: Device = "auto") -> FloatArray:
    """Smooth traces with an exponentially weighted moving average.

    For each frame x, `y = weight * x + (1 - weight) * y`, starting from 0.

    Parameters
    ----------
    traces : array_like
        Time is the last axis.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    numpy.ndarray
        y at each frame.

    Examples
    --------
    >>> mr.traces.ewma([4.0, 4, 4], weight=0.5).tolist()
    [2.0, 3.0, 3.5]
    """
    return _apply(steps.Ewma.checked(weight=weight), traces, device)["ewma"]


@documented(steps.Cusum)
def cusum(traces: ArrayLike, *, slack: float = 1.0, device: Device = "auto") -> FloatArray:
    """Bring out sustained rises, with a cumulative sum.

    For each frame x, `y = max(0, y + x - mean - slack)`, starting from 0. The mean is that so far.

    Parameters
    ----------
    traces : array_like
        Time is the last axis.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    numpy.ndarray
        y at each frame.

    Examples
    --------
    >>> (mr.traces.cusum([0.0, 0, 0, 8, 8]) > 0).tolist()
    [False, False, False, True, True]
    """
    return _apply(steps.Cusum.checked(slack=slack), traces, device)["cusum"]


@documented(steps.Matched)
def matched(
    traces: ArrayLike,
    *,
    rate: float,
    window: float = 1.0,
    amplitude: float = 2.0,
    rise: float = 0.028,
    decay: float = 0.39,
    device: Device = "auto",
) -> FloatArray:
    """Bring out transients of a known shape, with a matched filter.

    It gives the log-likelihood ratio that a transient began `window` seconds ago, against noise.
    The noise is Gaussian, with the trace's mean and variance.

    Parameters
    ----------
    traces : array_like
        Time is the last axis.
    rate : float
        Frames a second.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    numpy.ndarray
        That ratio at each frame.

    Examples
    --------
    >>> trace = np.r_[np.zeros(50), 2 * np.exp(-np.arange(50) / 8)]
    >>> int(np.nanargmax(mr.traces.matched(trace, rate=20))) in range(65, 72)
    True
    """
    step = steps.Matched.checked(window=window, amplitude=amplitude, rise=rise, decay=decay)
    return _apply(step, traces, device, rate)["matched"]


@documented(steps.Events)
def events(
    traces: ArrayLike, *, threshold: float, min_below: int = 1, device: Device = "auto"
) -> NDArray[np.bool_]:
    """Mark the frames that reach `threshold` after at least `min_below` frames under it.

    Parameters
    ----------
    traces : array_like
        Time is the last axis.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    numpy.ndarray of bool
        True at those frames.

    Examples
    --------
    >>> mr.traces.events([0.0, 2, 2, 0, 2], threshold=1).tolist()
    [False, True, False, False, True]
    """
    return _apply(steps.Events.checked(threshold=threshold, min_below=min_below), traces, device)[
        "events"
    ]


def subtract_neuropil(
    fluorescence: ArrayLike, neuropil: ArrayLike, *, coefficient: float = 0.7
) -> FloatArray:
    """Remove the light of the surrounding neuropil: F - coefficient * Fneu.

    It is done in floating point, so that unsigned counts cannot wrap.

    Parameters
    ----------
    fluorescence : array_like
        Raw fluorescence, F. Time is the last axis.
    neuropil : array_like
        Fneu, of the same shape.
    coefficient : float
        The share of it to subtract.

    Returns
    -------
    numpy.ndarray
        The corrected fluorescence.

    Examples
    --------
    >>> mr.traces.subtract_neuropil([10, 20], [10, 50], coefficient=0.5).tolist()
    [5.0, -5.0]
    """
    (cells, shape), (surround, other_shape) = as_rows(fluorescence), as_rows(neuropil)
    if shape != other_shape:
        raise InputError(f"The fluorescence is {shape} but the neuropil {other_shape}. Match them.")
    return (cells - float(coefficient) * surround).reshape(shape)
