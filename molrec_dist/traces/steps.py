"""The steps that can be chained: each one's options, outputs, and work on a block of rows."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from molrec_dist.errors import InputError
from molrec_dist.jobs.parameters import Parameters
from molrec_dist.traces import deconvolution, dff_kernels, filter_kernels, percentile
from molrec_dist.traces.rows import FloatArray, frames_in

Outputs = dict[str, np.ndarray]


class BaseStep(Parameters):
    """`apply` returns the step's arrays by name. The one named `step` goes on to the next step."""

    step: str
    description: ClassVar[str]
    units: ClassVar[str] = "those of its input"
    needs_rate: ClassVar[bool] = False
    passes_on: ClassVar[bool] = True
    # Rough costs of a frame, for sizing shards.
    nanoseconds: ClassVar[float] = 5
    scratch_bytes: ClassVar[int] = 0

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        raise NotImplementedError


class _OverBaseline(BaseStep):
    needs_rate = True
    nanoseconds = 10
    method: Literal["minimum", "percentile"] = "minimum"
    # Seconds. None is 3 for the minimum and 60 for the percentile.
    window: float | None = Field(default=None, gt=0)
    mean_window: float = Field(default=0.75, ge=0)
    percentile: float = Field(default=10, ge=0, le=100)

    def windows(self, frames: int, rate: float) -> tuple[int, int]:
        """The frames in the mean's window, and in the baseline's."""
        usual, most = (3.0, frames) if self.method == "minimum" else (60.0, 2 * frames)
        mean_window = frames_in(self.mean_window, rate, most=2 * frames)
        return mean_window, frames_in(self.window or usual, rate, most=most)

    def _over_minimum(
        self, traces: FloatArray, rate: float, kept: float, *, baseline_only: bool
    ) -> tuple[FloatArray, np.ndarray]:
        out, is_bad = np.empty_like(traces), np.zeros(len(traces), bool)
        mean_window, window = self.windows(traces.shape[1], rate)
        dff_kernels.dff_over_minimum(traces, mean_window, window, kept, baseline_only, out, is_bad)
        return out, is_bad

    def _percentile_of(self, trace: FloatArray, rate: float) -> np.ndarray:
        _, window = self.windows(len(trace), rate)
        return percentile.running_percentile(trace, window, self.percentile)


class Baseline(_OverBaseline):
    step: Literal["baseline"] = "baseline"
    description = "the baseline fluorescence, F0"
    # F0 is wanted beside dF/F, not as its input.
    passes_on = False

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        if self.method == "minimum":
            return {"baseline": self._over_minimum(traces, rate, 0.0, baseline_only=True)[0]}
        out = np.empty_like(traces)
        for trace, result in zip(traces, out, strict=True):
            result[:] = self._percentile_of(trace, rate)
        return {"baseline": out}


class Dff(_OverBaseline):
    step: Literal["dff"] = "dff"
    description = "change in fluorescence over its baseline"
    units = "1"
    smoothing: float | None = Field(default=0.2, ge=0)

    def kept(self, rate: float) -> float:
        return math.exp(-1 / (self.smoothing * rate)) if self.smoothing else 0.0

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        kept = self.kept(rate)
        if self.method == "minimum":
            out, is_bad = self._over_minimum(traces, rate, kept, baseline_only=False)
        else:
            out, is_bad = np.empty_like(traces), np.zeros(len(traces), bool)
            for row, trace in enumerate(traces):
                baseline = self._percentile_of(trace, rate)
                is_bad[row] = dff_kernels.dff_over(trace, baseline, kept, out[row])
        return {"dff": out, "has_bad_baseline": is_bad}


class Okada(BaseStep):
    step: Literal["okada"] = "okada"
    description = "the trace without one-frame peaks and dips"
    steepness: float | None = Field(default=None, gt=0)

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        filter_kernels.okada(traces, self.steepness or 0.0, out := np.empty_like(traces))
        return {"okada": out}


class Deconvolve(BaseStep):
    step: Literal["deconvolve"] = "deconvolve"
    description = "the non-negative events whose exponential decays fit the trace best"
    needs_rate = True
    nanoseconds = 30
    scratch_bytes = 32
    decay: float | None = Field(default=None, gt=0)

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        events, denoised, decay = deconvolution.fit(traces, rate, self.decay)
        return {"deconvolve": events, "denoised": denoised, "decay": decay}


class Ewma(BaseStep):
    step: Literal["ewma"] = "ewma"
    description = "exponentially weighted moving average"
    weight: float = Field(default=0.1, gt=0, le=1)

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        filter_kernels.ewma(traces, self.weight, out := np.empty_like(traces))
        return {"ewma": out}


class Cusum(BaseStep):
    step: Literal["cusum"] = "cusum"
    description = "cumulative sum of the excess over the running mean and the slack"
    slack: float = 1.0

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        filter_kernels.cusum(traces, self.slack, out := np.empty_like(traces))
        return {"cusum": out}


class Matched(BaseStep):
    step: Literal["matched"] = "matched"
    description = "log-likelihood ratio of a transient against noise, over the trailing window"
    units = "1"
    needs_rate = True
    nanoseconds = 15
    window: float = Field(default=1.0, gt=0, le=3600)
    amplitude: float = 2.0
    rise: float = Field(default=0.028, gt=0)
    decay: float = Field(default=0.39, gt=0)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.rise > 0.99 * self.decay:
            raise ValueError(
                f"`rise` is {self.rise} s. Make it shorter than `decay`, {self.decay} s."
            )
        return self

    def shape(self, rate: float) -> tuple[int, float, float, float]:
        """Its frames, its scale, and its slow and fast factors a frame."""
        # The shape is 0 at its first frame, so one frame alone would say nothing.
        window = max(2, round(self.window * rate))
        slow, fast = (math.exp(-1 / (seconds * rate)) for seconds in (self.decay, self.rise))
        return window, self.amplitude / peak_of_transient(self.rise, self.decay), slow, fast

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        filter_kernels.matched(traces, *self.shape(rate), out := np.empty_like(traces))
        return {"matched": out}


class Events(BaseStep):
    step: Literal["events"] = "events"
    description = "upward crossings of the threshold"
    units = "1"
    threshold: float
    min_below: int = Field(default=1, ge=0)

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        out = np.empty(traces.shape, bool)
        filter_kernels.events(traces, self.threshold, self.min_below, out)
        return {"events": out}


def peak_of_transient(rise: float, decay: float) -> float:
    """The largest value of exp(-t / decay) - exp(-t / rise)."""
    return (1 - rise / decay) * (rise / decay) ** (rise / (decay - rise))


Step = Annotated[
    Dff | Baseline | Okada | Deconvolve | Ewma | Cusum | Matched | Events,
    Field(discriminator="step"),
]
STEPS: dict[str, type[BaseStep]] = {
    kind.model_fields["step"].default: kind for kind in get_args(get_args(Step)[0])
}


def parse_steps(steps: Any) -> list[BaseStep]:
    """From "okada,dff:smoothing=0.1", or a list of such names and of (name, options) pairs."""
    items = steps.split(",") if isinstance(steps, str) else steps
    items = items.items() if isinstance(items, dict) else items
    parsed = [_parse_step(item) for item in items if not isinstance(item, str) or item.strip()]
    names = [step.step for step in parsed]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"The steps are {', '.join(names) or 'empty'}. Name one or more, each once, from: "
            f"{', '.join(STEPS)}."
        )
    return parsed


def _parse_step(item: Any) -> BaseStep:
    options: dict[str, Any]
    if isinstance(item, str):
        name, *settings = (part.strip() for part in item.split(":"))
        pairs = [setting.partition("=") for setting in settings]
        options = {
            key.strip().replace("-", "_"): None if value.lower() == "none" else value
            for key, _, value in pairs
        }
    elif isinstance(item, dict):
        options = dict(item)
        name = options.pop("step", "")
    else:
        name, options = item
    if name not in STEPS:
        raise InputError(
            f"There is no step `{name}`. Choose from {', '.join(STEPS)}, with options after "
            "colons: dff:smoothing=0.1:window=5,deconvolve."
        )
    try:
        return STEPS[name].checked(**(options or {}))
    except InputError as error:
        raise InputError(f"In the step `{name}`: {error}") from None
