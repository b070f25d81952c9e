"""A neuron's tuning: from an aligned strand, and from its spikes for comparison."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.templates.tuning_kernels import fit_glm, scaled_design
from molrec_dist.errors import InputError
from molrec_dist.jobs.schema import Variable

Doubles = NDArray[np.float64]

_DIRECTION = Variable(
    name="direction",
    dims=("strand",),
    dtype="float32",
    description="preferred direction, anticlockwise from the x axis, from 0 to 2 pi",
    units="rad",
)
_SLOPE = Variable(
    name="slope",
    dims=("strand",),
    dtype="float32",
    description="change in z-scored calcium with the stimulus",
    units="standard deviations per unit of stimulus",
)


def tuning_variables(templates: xr.Dataset) -> list[Variable]:
    """What `fit_tuning` returns for these templates."""
    return {"cosine": [_DIRECTION], "linear": [_SLOPE]}.get(templates.attrs["tuning"], [])


def fit_tuning(
    strand: BinnedStrand, covariates: ArrayLike, templates: xr.Dataset, options: AlignmentOptions
) -> dict[str, float]:
    """Regress a strand's errors on the knot x covariate values that its bins saw.

    The link is the polymerase's own response, so coefficients are in units of calcium. The result
    is NaN where the strand cannot show tuning: no covariate varies, or no error rate does.
    """
    variables = tuning_variables(templates)
    if not variables:
        return {}
    name, polymerase = variables[0].name, options.polymerase
    seen = strand.trials > 0
    errors, trials = strand.errors[seen].astype(float), strand.trials[seen].astype(float)
    predictors = np.asarray(covariates)[seen, : 2 if name == "direction" else 1]
    error_rate = errors.sum() / max(trials.sum(), 1)
    if polymerase.steepness == 0 or not 0 < error_rate < 1:
        return {name: np.nan}
    floor, span = error_range(options)
    level = min(max((error_rate - floor) / span, 0.01), 0.99)
    intercept = np.log(level / (1 - level))
    slopes = _regress(predictors, intercept, errors, trials, floor, span) / polymerase.steepness
    if not slopes.any():
        return {name: np.nan}
    return {name: _angle(slopes) if name == "direction" else float(slopes[0])}


def error_range(options: AlignmentOptions) -> tuple[float, float]:
    """The error probability that is read at the polymerase's best, and how far it can rise."""
    floor = options.sequencing_error
    return floor, (1 - floor) * options.polymerase.max_error_rate


def preferred_direction(spikes: ArrayLike, velocity: ArrayLike) -> float:
    """The direction, in radians from 0 to 2 pi, of a Poisson regression of spikes on velocity.

    `spikes` holds one neuron's count in each sample, and `velocity` is sample x 2. A silent
    neuron has no direction, and gives NaN.
    """
    counts, movement = np.asarray(spikes, dtype=float), np.asarray(velocity, dtype=float)
    if counts.ndim != 1 or movement.shape != (len(counts), 2):
        raise InputError(
            f"The spikes have shape {counts.shape} and the velocity {movement.shape}. "
            "Give one neuron's counts, and sample x 2 velocities for the same samples."
        )
    if not (np.isfinite(movement).all() and np.isfinite(counts).all() and (counts >= 0).all()):
        raise InputError("Spikes and velocity must be finite, and spikes must not be negative.")
    if not counts.any():
        return np.nan
    slopes = _regress(movement, np.log(counts.mean()), counts, np.empty(0), 0.0, 0.0)
    return _angle(slopes) if slopes.any() else np.nan


def _angle(slopes: Doubles) -> float:
    return float(np.arctan2(slopes[1], slopes[0]) % (2 * np.pi))


def _regress(
    predictors: np.ndarray,
    intercept: float,
    counts: Doubles,
    trials: Doubles,
    floor: float,
    span: float,
) -> Doubles:
    """The slopes of `fit_glm`. A constant predictor gets 0."""
    design, spread = scaled_design(np.array(predictors, np.float64, order="C"))
    if not spread:
        return np.zeros(predictors.shape[1])
    fit = np.zeros(design.shape[1])
    fit[0] = intercept
    fit_glm(design, np.array(counts), trials, floor, span, fit)
    return fit[1:] / spread
