"""The steps on a GPU. Traces cross to the device once, however many steps there are."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from molrec_dist.compute.devices import Comparison, KernelSet, beside
from molrec_dist.compute.gpu import DeviceArray, Gpu, Source, blocks_for
from molrec_dist.traces import deconvolution, steps
from molrec_dist.traces.parsing import parse_steps
from molrec_dist.traces.steps import BaseStep, Outputs

FILTERS = Source("molrec_dist.traces", "filters.cu")
# The input and its transpose, two outputs and theirs, and the pools of a deconvolution.
_BYTES_A_FRAME = 6 * 8 + 32
_POOL_BYTES = 32


def apply_chain(
    gpu: Gpu,
    chain: Sequence[BaseStep],
    traces: Any,
    rate: float,
    wanted: Collection[str] | None = None,
) -> Outputs:
    """The `wanted` outputs for row x frame `traces`, on the device that those are on."""
    found: Outputs = {}
    with gpu.batches(np.full(len(traces), _BYTES_A_FRAME * traces.shape[1]), "trace") as batches:
        for batch in batches:
            signal = gpu.upload(gpu.upload(traces[batch]).T)
            for step in chain:
                outputs = _Launcher(gpu, signal).apply(step, rate)
                for name in outputs.keys() & (outputs if wanted is None else wanted):
                    values = beside(traces, gpu.upload(outputs[name].T))
                    if name not in found:
                        make = np.empty if isinstance(traces, np.ndarray) else gpu.empty
                        found[name] = make((len(traces), *values.shape[1:]), values.dtype)
                    found[name][batch] = values
                if step.passes_on:
                    signal = gpu.upload(outputs[step.step], signal.dtype)
    return found


class _Launcher:
    """Launches for one frame x row signal."""

    def __init__(self, gpu: Gpu, signal: DeviceArray) -> None:
        self._gpu, self._signal = gpu, signal
        self._frames, self._rows = signal.shape

    def _run(self, name: str, *arguments: Any, parts: int = 1, signal: Any = None) -> None:
        first = (self._signal if signal is None else signal, self._frames, self._rows)
        source = FILTERS.for_dtype(self._signal.dtype)
        self._gpu.launch(source, name, blocks_for(parts * self._rows), *first, *arguments)

    def _new(self, dtype: Any = None) -> DeviceArray:
        return self._gpu.empty(self._signal.shape, dtype or self._signal.dtype)

    def apply(self, step: BaseStep, rate: float) -> dict[str, DeviceArray]:
        out = self._new(bool if step.step == "events" else None)
        match step:
            case steps.Okada():
                self._run("okada", step.steepness or 0.0, out)
            case steps.Ewma():
                self._run("ewma", step.weight, out)
            case steps.Cusum():
                self._run("cusum", step.slack, out)
            case steps.Events():
                self._run("events", step.threshold, step.min_below, out)
            case steps.Matched():
                window, scale, slow, fast = step.shape(rate)
                poles = np.array([slow, fast, slow * slow, slow * fast, fast * fast])
                self._run("matched", window, scale, self._gpu.upload([poles, poles**window]), out)
            case steps.Baseline():
                out = self._gpu.upload(self._baseline(step, rate), out.dtype)
            case steps.SubtractBaseline():
                self._run("subtract", self._baseline(step, rate), out)
            case steps.Dff():
                is_bad = self._gpu.empty(self._rows, bool)
                self._run(
                    "relative_change", self._baseline(step, rate), step.kept(rate), out, is_bad
                )
                return {"dff": out, "has_bad_baseline": is_bad}
            case steps.Deconvolve() if step.is_plain:
                return self._deconvolve(step, rate, out)
            case _:
                # Searches, whose rounds differ from row to row, are left to the CPU.
                found = step.apply(np.ascontiguousarray(self._gpu.download(self._signal).T), rate)
                return {name: self._gpu.upload(values.T) for name, values in found.items()}
        return {step.step: out}

    def _baseline(
        self, step: steps.Baseline | steps.SubtractBaseline | steps.Dff, rate: float
    ) -> DeviceArray:
        frames, baseline = self._frames, self._new(np.float64)
        mean_window, window = step.windows(frames, rate)
        stretches = -(-frames // window)
        if step.method == "percentile":
            self._run("running_quantile", window, step.percentile / 100, baseline, parts=stretches)
        else:
            means = self._new(np.float64)
            self._run(
                "centred_means", mean_window, baseline, means, parts=-(-frames // mean_window)
            )
            self._run("trailing_minimum", window, baseline, parts=stretches, signal=means)
        return baseline

    def _deconvolve(self, step: steps.Deconvolve, rate: float, events: DeviceArray) -> Outputs:
        gpu, rows = self._gpu, self._rows
        if step.decay is None:
            lags = deconvolution.lags_for(self._frames, rate)
            covariance = gpu.empty((len(lags), rows), np.float64)
            self._run("autocovariances", lags[0], len(lags), covariance, parts=len(lags))
            decays = deconvolution.decay_from(gpu.download(covariance).T, lags[0], rate)
        else:
            decays = np.full(rows, step.decay)
        pools, denoised = gpu.empty(_POOL_BYTES * (self._frames + 1) * rows, np.uint8), self._new()
        self._run("deconvolve", gpu.upload(np.exp(-1 / (decays * rate))), pools, events, denoised)
        return {"deconvolve": events, "denoised": denoised, "decay": gpu.upload(decays)}


def compare_steps(gpu: Gpu, rows: int = 131, frames: int = 45) -> Iterator[Comparison]:
    traces = np.random.default_rng(frames).gamma(2, size=(rows, frames)).cumsum(axis=1) % 9 + 1
    traces[0, frames // 3 : frames // 2], traces[1], traces[2, 1:] = np.nan, 3, -traces[2, 1:]
    every = "okada,baseline,subtract_baseline,dff,deconvolve,ewma,cusum,matched,events:threshold=5"
    variations = "okada:steepness=2,dff:method=percentile:window=1"
    for dtype, tolerance in ((np.float32, 1e-5), (np.float64, 1e-9)):
        for step in (*parse_steps(every), *parse_steps(variations)):
            found = apply_chain(gpu, [step], traces.astype(dtype), 10.0)
            for name, expected in step.apply(traces.astype(dtype), 10.0).items():
                yield Comparison(step.step, expected, found[name], tolerance)


KERNELS = KernelSet("trace", compare_steps)
