"""A cell's tuning curve, field, response to events or coefficients, from its calcium."""

import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.templates.refitting import feature_rows, prior_root
from molrec_dist.alignment.templates.schema import AXES, REFITTED
from molrec_dist.jobs.schema import Variable

Doubles = NDArray[np.float64]

_FEWEST_STEPS = 20
_CALCIUM, _INPUT = "standard deviations", "those of the input"
# For each kind: the main variable, what it holds, and its units.
_MAIN = {
    "angle": ("tuning_curve", "mean calcium at each angle", _CALCIUM),
    "place": ("place_field", "mean calcium at each place", _CALCIUM),
    "events": ("event_response", "mean rise of calcium in the window after an event", _CALCIUM),
    "model": ("coefficient", "change in calcium with a covariate", f"{_CALCIUM} per its unit"),
}
# For each axis that the main variable is a mean over: the variable that keeps it.
_DETAILED = {
    "travel": ("place_field_by_travel", "mean calcium at each place, for each way of travel"),
    "lag": ("event_time_course", "rise of calcium at each lag after an event"),
}
_PREFERRED = {
    "angle": ("preferred_angle", "the circular mean of its tuning curve, above its lowest", "rad"),
    "place": ("preferred_place", "where along the track its field peaks", _INPUT),
    "place_x": ("preferred_x", "the x at which its field peaks", _INPUT),
    "place_y": ("preferred_y", "the y at which its field peaks", _INPUT),
}
PREFERENCES = tuple(name for name, _, _ in _PREFERRED.values())


def main_curve(tuning: str) -> str | None:
    """The name of the variable that shows tuning to this kind of template."""
    return _MAIN[tuning][0] if tuning in _MAIN else None


def _averaged_axis(templates: xr.Dataset) -> str | None:
    if templates.attrs["tuning"] == "events":
        return "lag"
    return "travel" if "travel" in templates.dims else None


def curve_axes(templates: xr.Dataset) -> list[Variable]:
    """The coordinates that a result takes over from its templates."""
    if templates.attrs["tuning"] not in REFITTED:
        return []
    return [
        AXES[str(name)].model_copy(update={"dims": tuple(map(str, each.dims))})
        for name, each in templates["features"].coords.items()
        if name in AXES
    ]


def curve_variables(templates: xr.Dataset) -> list[Variable]:
    """What `CurveFit.of` returns for these templates."""
    if templates.attrs["tuning"] not in REFITTED:
        return []

    def of(name: str, description: str, units: str, axes: list[str]) -> Variable:
        return Variable.of(name, " ".join(["cell", *axes]), "float32", description, units)

    axes, averaged = list(map(str, templates["features"].dims[:-1])), _averaged_axis(templates)
    name, description, units = _MAIN[templates.attrs["tuning"]]
    kept = [axis for axis in axes if axis != averaged]
    return [
        of(name, description, units, kept),
        of(f"{name}_sd", "its standard error", units, kept),
        *([of(*_DETAILED[averaged], units, axes)] if averaged else []),
        *(of(*_PREFERRED[axis], []) for axis in axes if axis in _PREFERRED),
        of("variance_explained", "the share of its calcium's variance that this fit has", "1", []),
    ]


class CurveFit:
    """Bayesian linear regression of calcium on the templates' features. It keeps no state."""

    def __init__(self, templates: xr.Dataset) -> None:
        self._tuning, self._attrs = templates.attrs["tuning"], templates.attrs
        self._group = max(round(CONSTANTS.bin_seconds * templates.attrs["rate"]), 1)
        self._rows, self._root = self._in_steps(feature_rows(templates)), prior_root(templates)
        self._axes = {str(a): templates[a].to_numpy() for a in templates["features"].dims[:-1]}
        self._shape, self._averaged = templates["features"].shape[:-1], _averaged_axis(templates)

    def of(self, calcium: Doubles) -> dict[str, object]:
        """By variable, from one cell's samples. What it never saw is NaN."""
        trace = self._in_steps(calcium)
        is_known = np.isfinite(trace)
        trace, rows = trace[is_known], self._rows[:, is_known]
        if len(trace) < _FEWEST_STEPS or not np.ptp(trace):
            return {}
        weights, doubts, explained = self._regress(trace, rows)
        if self._tuning in ("angle", "place"):
            # One feature is on at a time, so a weight gives a level and not a change.
            usual = rows.mean(axis=1)
            weights, doubts = weights - usual @ weights + trace.mean(), doubts - usual @ doubts
        weights, doubts = weights.reshape(self._shape), doubts.reshape(*self._shape, -1)
        seconds = rows.sum(axis=1).reshape(self._shape) * self._group / self._attrs["rate"]
        if self._tuning == "model":
            seconds = np.where(np.ptp(rows, axis=1) > 0, np.inf, 0).reshape(self._shape)
        # The features of a brief response last less than that, even when they are seen.
        least = min(CONSTANTS.least_visit_seconds, seconds.max() / 4)
        found: dict[str, object] = {"variance_explained": explained}
        if self._averaged:
            found[_DETAILED[self._averaged][0]] = np.where(seconds > least, weights, np.nan)
            axis = list(self._axes).index(self._averaged)
            shares = seconds.clip(0) + 1e-12 if self._averaged == "travel" else np.ones(self._shape)
            shares /= shares.sum(axis, keepdims=True)
            weights, doubts = (shares * weights).sum(axis), (shares[..., None] * doubts).sum(axis)
            seconds = seconds.sum(axis) if self._averaged == "travel" else seconds.min(axis)
        is_seen = np.isinf(seconds) | (seconds > least)
        curve, name = np.where(is_seen, weights, np.nan), _MAIN[self._tuning][0]
        errors = np.where(is_seen, np.linalg.norm(doubts, axis=-1), np.nan)
        return found | {name: curve, f"{name}_sd": errors} | self._preferences(curve)

    def _in_steps(self, values: np.ndarray) -> Doubles:
        whole = values[..., : values.shape[-1] // self._group * self._group]
        return whole.reshape(*values.shape[:-1], -1, self._group).mean(axis=-1, dtype=float)

    def _regress(self, trace: Doubles, rows: Doubles) -> tuple[Doubles, Doubles, float]:
        """The weights, a root of their covariance, and the share of the variance explained."""
        trace, root = trace - trace.mean(), self._root * trace.std()
        design = root.T @ (rows - rows.mean(axis=1, keepdims=True))
        gram, residuals = design @ design.T, trace
        # The first fit serves to measure the noise.
        for _ in range(2):
            noise = max(_long_run_variance(residuals), 1e-6 * trace.var())
            lower = np.linalg.cholesky(gram / noise + np.eye(len(gram)))
            inverse = solve_triangular(lower, np.eye(len(gram)), lower=True)
            standard = inverse.T @ (inverse @ (design @ trace)) / noise
            residuals = trace - standard @ design
        return root @ standard, root @ inverse.T, float(1 - residuals.var() / trace.var())

    def _preferences(self, curve: Doubles) -> dict[str, object]:
        if self._tuning not in ("angle", "place") or np.isnan(curve).all():
            return {}
        if self._tuning == "angle":
            turns, heights = (
                math.tau / self._attrs["period"],
                np.nan_to_num(curve - np.nanmin(curve)),
            )
            phase = np.angle(heights @ np.exp(1j * turns * self._axes["angle"]))
            return {"preferred_angle": phase % math.tau / turns}
        peak = np.unravel_index(np.nanargmax(curve), curve.shape)
        axes = [axis for axis in self._axes if axis != "travel"]
        return {_PREFERRED[a][0]: self._axes[a][at] for a, at in zip(axes, peak, strict=True)}


def _long_run_variance(residuals: Doubles) -> float:
    """That of independent noise whose means over a second or so would vary as much."""
    steps = max(round(CONSTANTS.noise_seconds / CONSTANTS.bin_seconds), 1)
    sums = np.convolve(residuals, np.ones(steps), "valid")
    return max(float(np.mean(sums**2)) / steps, float(residuals.var()))
