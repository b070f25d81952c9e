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
from molrec_dist.traces import checks, gpu, steps
from molrec_dist.traces.deconvolution import Deconvolution, Setting
from molrec_dist.traces.rows import FloatArray, as_rows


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
    """Change in fluorescence over a `baseline` (Jia et al. 2011), smoothed exponentially.

    Time is the last axis. `rate` is in hertz, windows are in seconds. A NaN frame stays NaN and
    spoils no other. Frames whose baseline is not above zero are NaN too, with a `BaselineWarning`.
    That also tells of traces whose baseline is already removed, and of flattened responses.
    For `deconvolve`, give `smoothing=None`: smoothing smears every spike.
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
            text = f"{len(rows):,} trace(s), the first at row {rows[0]}, {message}"
            warnings.warn(text, BaselineWarning, stacklevel=3)
        is_told[rows] = True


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
    """F - F0, with F0 as in `baseline`. Unlike `dff`, it suits traces that rest near zero."""
    step = steps.SubtractBaseline.checked(
        method=method, window=window, mean_window=mean_window, percentile=percentile
    )
    outputs = _apply(step, traces, device, rate)
    _warn_of_baselines(step, traces, rate, is_bad=False)
    return outputs["subtract_baseline"]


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
    """F0, the baseline of `dff`.

    "minimum" is the lowest centred mean of `mean_window` seconds in the trailing `window` (3 s).
    "percentile" is that `percentile` of a centred `window` (60 s).
    """
    step = steps.Baseline.checked(
        method=method, window=window, mean_window=mean_window, percentile=percentile
    )
    return _apply(step, fluorescence, device, rate)["baseline"]


def okada(
    traces: ArrayLike, *, steepness: float | None = None, device: Device = "auto"
) -> FloatArray:
    """From left to right, a frame above or below both neighbours becomes their mean.

    With a `steepness` (alpha of Okada et al. 2016), the choice is a sigmoid instead.
    """
    return _apply(steps.Okada.checked(steepness=steepness), traces, device)["okada"]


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
    """The exact non-negative least-squares fit of events that decay in `decay` seconds.

    Gives `events`, the `denoised` trace, and each trace's `decay`, estimated if none is given.
    An event's size is the peak of its transient. These three take a number or "auto", and each
    trace's value is an attribute of the result:

    - `rise`: the transient's rise time in seconds, which makes the model AR(2).
    - `baseline`: a constant under the transients. `denoised` does not include it.
    - `noise`: its standard deviation. The events are then the least in sum that leave a residual
      of that size, as in OASIS and CaImAn. `sparsity` multiplies the penalty that does so.

    With `min_size`, each event is zero or at least that large.
    """
    step = steps.Deconvolve.checked(
        decay=decay, rise=rise, baseline=baseline, noise=noise, sparsity=sparsity, min_size=min_size
    )
    outputs = _apply(step, traces, device, rate)
    found = Deconvolution(outputs["deconvolve"], outputs["denoised"], outputs["decay"])
    for name in step.fitted:
        setattr(found, name, outputs[f"fitted_{name}"])
    return found


def ewma(traces: ArrayLike, *, weight: float = 0.1, device: Device = "auto") -> FloatArray:
    """y = weight * x + (1 - weight) * y, from 0."""
    return _apply(steps.Ewma.checked(weight=weight), traces, device)["ewma"]


def cusum(traces: ArrayLike, *, slack: float = 1.0, device: Device = "auto") -> FloatArray:
    """y = max(0, y + x - the mean so far - slack), from 0."""
    return _apply(steps.Cusum.checked(slack=slack), traces, device)["cusum"]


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
    """The log-likelihood ratio that a transient began `window` seconds ago, against noise.

    The transient peaks at `amplitude`. The noise is Gaussian, with the trace's mean and variance.
    """
    step = steps.Matched.checked(window=window, amplitude=amplitude, rise=rise, decay=decay)
    return _apply(step, traces, device, rate)["matched"]


def events(
    traces: ArrayLike, *, threshold: float, min_below: int = 1, device: Device = "auto"
) -> NDArray[np.bool_]:
    """The frames that reach `threshold` after at least `min_below` frames under it."""
    return _apply(steps.Events.checked(threshold=threshold, min_below=min_below), traces, device)[
        "events"
    ]


def subtract_neuropil(
    fluorescence: ArrayLike, neuropil: ArrayLike, *, coefficient: float = 0.7
) -> FloatArray:
    """F - coefficient * Fneu, in floating point so that unsigned counts cannot wrap."""
    (cells, shape), (surround, other_shape) = as_rows(fluorescence), as_rows(neuropil)
    if shape != other_shape:
        raise InputError(f"The fluorescence is {shape} but the neuropil {other_shape}. Match them.")
    return (cells - float(coefficient) * surround).reshape(shape)
