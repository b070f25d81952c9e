"""The steps that can be chained: each one's options, outputs, and work on a block of rows."""

import contextlib
import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.traces import checks, deconvolution, dff_kernels, filter_kernels, percentile
from molrec_dist.traces.rows import FloatArray, frames_in

Outputs = dict[str, np.ndarray]


class BaseStep(Parameters):
    """One filter in a chain of trace steps. A subclass's annotated fields are its options."""

    # Its name in `steps`.
    step: str
    # What its result is, in a few words.
    description: ClassVar[str]
    # The units of its result.
    units: ClassVar[str] = "those of its input"
    # Whether `apply` uses the rate, which must then be known.
    needs_rate: ClassVar[bool] = False
    # Whether the next step gets this one's result, and not its input.
    passes_on: ClassVar[bool] = True
    # The rough cost of a frame, for sizing shards.
    nanoseconds: ClassVar[float] = 5
    # A package that adds a step changes this when the step's results change.
    method_version: ClassVar[str] = "1"

    def costs(self) -> tuple[float, int]:
        """The rough nanoseconds and scratch bytes of a frame, for sizing shards."""
        return self.nanoseconds, 0

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        """The step's arrays by name, from cell x frame. That named as the step is its result."""
        raise NotImplementedError


class _OverBaseline(BaseStep):
    needs_rate = True
    nanoseconds = 10
    method: Literal["minimum", "percentile"] = option(
        "minimum",
        'What F0 is. "minimum" is the lowest centred mean in a trailing window, and '
        '"percentile" is a percentile of a centred window.',
    )
    window: float | None = option(
        None, "The seconds of that window.", gt=0, shown="3 for the minimum, 60 for the percentile"
    )
    mean_window: float = option(0.75, "The seconds of the centred mean.", ge=0)
    percentile: float = option(10, "Which percentile, from 0 to 100.", ge=0, le=100)

    @property
    def has_default_window(self) -> bool:
        return self.method == "minimum" and self.window is None

    def doubts(self, traces: FloatArray, rate: float) -> Outputs:
        """A flag for each row, by the name of what may make its baseline misleading."""
        is_removed, is_sustained = checks.examine(traces, rate)
        return {
            "has_baseline_removed": is_removed & (self.step == "dff"),
            "is_flattened": is_sustained & self.has_default_window,
        }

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

    def _baseline_of(self, traces: FloatArray, rate: float) -> FloatArray:
        if self.method == "minimum":
            return self._over_minimum(traces, rate, 0.0, baseline_only=True)[0]
        out = np.empty_like(traces)
        for trace, result in zip(traces, out, strict=True):
            result[:] = self._percentile_of(trace, rate)
        return out


class Baseline(_OverBaseline):
    step: Literal["baseline"] = "baseline"
    description = "the baseline fluorescence, F0"
    # F0 is wanted beside dF/F, not as its input.
    passes_on = False

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        return {"baseline": self._baseline_of(traces, rate)}


class SubtractBaseline(_OverBaseline):
    step: Literal["subtract_baseline"] = "subtract_baseline"
    description = "the trace less its baseline, F - F0"

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        baseline = self._baseline_of(traces, rate)
        return {"subtract_baseline": np.subtract(traces, baseline, out=baseline)}


class Dff(_OverBaseline):
    step: Literal["dff"] = "dff"
    description = "change in fluorescence over its baseline"
    units = "1"
    smoothing: float | None = option(
        0.2, "The time constant of the exponential average, in seconds. None leaves dF/F raw.", ge=0
    )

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
    steepness: float | None = option(
        None, "Alpha of the sigmoid form.", gt=0, shown="a hard choice"
    )

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        filter_kernels.okada(traces, self.steepness or 0.0, out := np.empty_like(traces))
        return {"okada": out}


class Deconvolve(BaseStep):
    step: Literal["deconvolve"] = "deconvolve"
    description = "the non-negative events whose exponential decays fit the trace best"
    needs_rate = True
    decay: float | None = option(
        None,
        "The transient's decay time, in seconds. Bursts and drift make the estimate too long, "
        "so give the indicator's own where you know it.",
        gt=0,
        shown="from each cell's autocovariance at lags of 0.1 to 0.5 s, up to 10 s",
    )
    rise: deconvolution.Setting = option(
        None,
        'The rise time in seconds, for the AR(2) model. "auto" takes the shortest of 0, '
        "0.0125, 0.025, 0.05, 0.1 and 0.2 s within 10 of the best by Akaike's criterion.",
        shown="none",
    )
    baseline: deconvolution.Setting = option(
        None,
        'A constant under the transients, which the denoised trace does not include. "auto" '
        "fits it together with the penalty of `noise`, no lower than the lowest frame.",
        shown="0",
    )
    noise: deconvolution.Setting = option(
        None,
        'The noise\'s standard deviation; "auto" takes it from second differences. The sum of '
        "the events is penalised until the residual is that large, as in OASIS and CaImAn. "
        "This shrinks the events.",
        shown="none",
    )
    sparsity: float = option(1.0, "A factor on that penalty.", ge=0)
    min_size: float = option(
        0.0,
        "Each event is zero or at least this large, like OASIS's s_min. This fit is greedy, "
        "where the others reach their optimum.",
        ge=0,
    )

    @field_validator("rise", "baseline", "noise", mode="before")
    @classmethod
    def _check_setting(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or (isinstance(value, str) and value == "auto"):
            return value
        is_signed = info.field_name == "baseline"
        with contextlib.suppress(TypeError, ValueError):
            number = math.nan if isinstance(value, bool) else float(value)
            if math.isfinite(number) and (is_signed or number >= 0):
                return number
        kind = "a number" if is_signed else "a number that is not negative"
        raise ValueError(f"`{info.field_name}` is {value!r}. Give {kind}, or auto.")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if isinstance(self.rise, float) and self.decay:
            _check_rise(self.rise, self.decay)
        if self.sparsity != 1 and self.noise is None:
            raise ValueError("`sparsity` scales the penalty that `noise` sets. Add noise=auto.")
        return self

    @property
    def is_plain(self) -> bool:
        """Whether it is non-negative least squares under a decay, and nothing more."""
        return not self.fitted and not self.min_size

    @property
    def fitted(self) -> list[str]:
        """The options in use whose value for each trace is an output, as `fitted_NAME`."""
        return [name for name in ("rise", "baseline", "noise") if getattr(self, name) is not None]

    def costs(self) -> tuple[float, int]:
        if not self.fitted:
            return 30, 32
        return (1000 if self.rise == "auto" else 400 if self.rise else 100), 96

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        found = deconvolution.fit(traces, rate, **self.model_dump(exclude={"step"}))
        outputs = {"deconvolve": found.events, "denoised": found.denoised, "decay": found.decay}
        return outputs | {f"fitted_{name}": getattr(found, name) for name in self.fitted}


class Ewma(BaseStep):
    step: Literal["ewma"] = "ewma"
    description = "exponentially weighted moving average"
    weight: float = option(0.1, "The weight of the newest frame.", gt=0, le=1)

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        filter_kernels.ewma(traces, self.weight, out := np.empty_like(traces))
        return {"ewma": out}


class Cusum(BaseStep):
    step: Literal["cusum"] = "cusum"
    description = "cumulative sum of the excess over the running mean and the slack"
    slack: float = option(1.0, "How far above the mean a frame must be to add to the sum.")

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        filter_kernels.cusum(traces, self.slack, out := np.empty_like(traces))
        return {"cusum": out}


class Matched(BaseStep):
    step: Literal["matched"] = "matched"
    description = "log-likelihood ratio of a transient against noise, over the trailing window"
    units = "1"
    needs_rate = True
    nanoseconds = 15
    window: float = option(1.0, "The seconds of the trailing window.", gt=0, le=3600)
    amplitude: float = option(2.0, "The transient's peak.")
    rise: float = option(0.028, "Its rise time, in seconds.", gt=0)
    decay: float = option(0.39, "Its decay time, in seconds.", gt=0)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        _check_rise(self.rise, self.decay)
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
    threshold: float = option(..., "The level that an event reaches. It must be given.")
    min_below: int = option(1, "The fewest frames under the threshold before an event.", ge=0)

    def apply(self, traces: FloatArray, rate: float) -> Outputs:
        out = np.empty(traces.shape, bool)
        filter_kernels.events(traces, self.threshold, self.min_below, out)
        return {"events": out}


def _check_rise(rise: float, decay: float) -> None:
    if rise > 0.99 * decay:
        raise ValueError(f"`rise` is {rise} s. Make it shorter than `decay`, {decay} s.")


def peak_of_transient(rise: float, decay: float) -> float:
    """The largest value of exp(-t / decay) - exp(-t / rise)."""
    return (1 - rise / decay) * (rise / decay) ** (rise / (decay - rise))


STEPS: dict[str, type[BaseStep]] = {
    kind.model_fields["step"].default: kind
    for kind in (Dff, Baseline, SubtractBaseline, Okada, Deconvolve, Ewma, Cusum, Matched, Events)
}
