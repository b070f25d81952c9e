"""A neuron's tuning: from an aligned strand, and from its spikes for comparison."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.curve import Curve
from molrec_dist.alignment.model.response import Response
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.templates.tuning_kernels import fit_glm, scaled_design
from molrec_dist.errors import InputError
from molrec_dist.jobs.schema import Variable

Doubles = NDArray[np.float64]
# For a Poisson regression.
NO_CURVE = Curve(0.0, 0.0)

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
    name, response = variables[0].name, Response.of(options.polymerase, options.sequencing_error)
    seen = strand.trials > 0
    errors, trials = strand.errors[seen].astype(float), strand.trials[seen].astype(float)
    predictors = np.asarray(covariates)[seen, : 2 if name == "direction" else 1]
    error_rate = errors.sum() / max(trials.sum(), 1)
    if response.steepness == 0 or not 0 < error_rate < 1:
        return {name: np.nan}
    intercept = float(response.curve.drive_at(response.curve.level_of(error_rate, 0.01)))
    slopes = _regress(predictors, intercept, errors, trials, response.curve) / response.steepness
    if not slopes.any():
        return {name: np.nan}
    return {name: _angle(slopes) if name == "direction" else float(slopes[0])}


def preferred_direction(spikes: ArrayLike, velocity: ArrayLike) -> float:
    """A neuron's preferred direction, by a Poisson regression of its spikes on velocity.

    Parameters
    ----------
    spikes : array
        The neuron's count in each sample.
    velocity : array
        Sample x 2.

    Returns
    -------
    float
        Radians from 0 to 2 pi. NaN for a silent neuron.

    Examples
    --------
    >>> velocity = [[1, 0], [0, 1], [-1, 0], [0, -1]]
    >>> round(mr.alignment.preferred_direction([3, 9, 3, 1], velocity), 2)
    1.57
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
    slopes = _regress(movement, np.log(counts.mean()), counts, np.empty(0), NO_CURVE)
    return _angle(slopes) if slopes.any() else np.nan


def _angle(slopes: Doubles) -> float:
    return float(np.arctan2(slopes[1], slopes[0]) % (2 * np.pi))


def _regress(
    predictors: np.ndarray,
    intercept: float,
    counts: Doubles,
    trials: Doubles,
    curve: Curve,
) -> Doubles:
    """The slopes of `fit_glm`. A constant predictor gets 0."""
    design, spread = scaled_design(np.array(predictors, np.float64, order="C"))
    if not spread:
        return np.zeros(predictors.shape[1])
    fit = np.zeros(design.shape[1])
    fit[0] = intercept
    fit_glm(design, np.array(counts), trials, curve, CONSTANTS.tuning_ridge, fit)
    return fit[1:] / spread
