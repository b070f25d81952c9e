"""A chain of steps on a block of rows, with its checks, and what `dff` hands to `deconvolve`."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from molrec_dist.compute.gpu import Gpu
from molrec_dist.traces import checks, gpu, percentile
from molrec_dist.traces.rows import FloatArray
from molrec_dist.traces.steps import BaseStep, Deconvolve, Dff, Outputs, SubtractBaseline

# What `deconvolve` gets after `dff`: the stored dF/F; dF/F without smoothing; or that with
# everything else chosen too.
Handover = Literal["stored", "unsmoothed", "automatic"]

# Half the penalty keeps single spikes in noisy cells, which the whole one erases.
AUTOMATIC = Deconvolve(rise="auto", baseline="auto", noise="auto", sparsity=0.5)


def dff_and_deconvolve(steps: Sequence[BaseStep]) -> tuple[Dff, Deconvolve] | None:
    """Those two steps, if the chain has them in that order."""
    match [step for step in steps if isinstance(step, Dff | Deconvolve)]:
        case [Dff() as dff, Deconvolve() as deconvolve]:
            return dff, deconvolve
    return None


def resolved(steps: Sequence[BaseStep], handover: Handover) -> list[BaseStep]:
    is_automatic = handover == "automatic"
    return [AUTOMATIC if is_automatic and step.step == "deconvolve" else step for step in steps]


def run_chain(
    steps: Sequence[BaseStep],
    signal: FloatArray,
    rate: float,
    handover: Handover,
    device: Gpu | None,
    wanted: Collection[str],
) -> Iterator[Outputs]:
    """The `wanted` outputs, and perhaps others, a few at a time."""
    steps, names = resolved(steps, handover), [step.step for step in steps]
    rejoin = None if handover == "stored" else names.index("deconvolve")
    # A GPU runs each stretch whole. Between them the signal is needed here.
    cuts = [
        at
        for at, step in enumerate(steps)
        if not device or at in (0, rejoin) or isinstance(step, Dff | SubtractBaseline)
    ]
    if "dff" in names[1:]:
        # Earlier steps may filter away the noise about zero that gives such a trace away.
        yield {"has_baseline_removed": checks.examine(signal, rate).has_baseline_removed}
    unsmoothed = signal
    for start, stop in pairwise([*cuts, len(steps)]):
        first = steps[start]
        if isinstance(first, Dff | SubtractBaseline):
            yield first.doubts(signal, rate)
        if isinstance(first, Dff) and rejoin is not None:
            unsmoothed = _unsmoothed_dff(first, signal, rate, handover, device)
            unsmoothed = _run(steps[start + 1 : rejoin], unsmoothed, rate, device, ())[1]
        signal = unsmoothed if start == rejoin else signal
        outputs, signal = _run(steps[start:stop], signal, rate, device, wanted, stop < len(steps))
        yield outputs
        del outputs


def _run(
    steps: Sequence[BaseStep],
    signal: FloatArray,
    rate: float,
    device: Gpu | None,
    wanted: Collection[str],
    goes_on: bool = True,
) -> tuple[Outputs, FloatArray]:
    """The outputs, and if it `goes_on` the signal for the next step."""
    passed = [step.step for step in steps if step.passes_on and goes_on][-1:]
    outputs: Outputs = {}
    if device and steps:
        outputs = gpu.apply_chain(device, steps, signal, rate, {*wanted, *passed})
        return outputs, outputs[passed[0]].astype(signal.dtype, copy=False) if passed else signal
    for step in steps:
        outputs |= step.apply(signal, rate)
        if step.passes_on and passed:
            signal = outputs[step.step].astype(signal.dtype, copy=False)
    return outputs, signal


def _unsmoothed_dff(
    step: Dff, fluorescence: FloatArray, rate: float, handover: Handover, device: Gpu | None
) -> FloatArray:
    dff = _run([step.model_copy(update={"smoothing": None})], fluorescence, rate, device, ())[1]
    if handover == "automatic" and step.has_default_window:
        # The trailing minimum climbs into the tails of slow transients, which bends their decay.
        for trace, result in zip(fluorescence, dff, strict=True):
            baseline = percentile.slow_baseline(trace, rate)
            baseline[~(baseline > 0) | np.isnan(result)] = np.nan
            result[:] = trace / baseline - 1
    return dff
