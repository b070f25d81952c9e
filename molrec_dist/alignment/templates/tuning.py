"""A neuron's tuning: from an aligned strand, and from its spikes for comparison."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from molrec_dist.alignment.model.binning import BinnedStrand, BinnedStrands
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.curve import Curve
from molrec_dist.alignment.model.response import Response
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.templates.tuning_kernels import fit_glm, fit_strands, scaled_design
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
    alone = BinnedStrands.of([strand]), np.asarray(covariates)[np.newaxis]
    return {name: float(each[0]) for name, each in fit_tunings(*alone, templates, options).items()}


def fit_tunings(
    strands: BinnedStrands, covariates: np.ndarray, templates: xr.Dataset, options: AlignmentOptions
) -> dict[str, Doubles]:
    """`fit_tuning` for each of many strands."""
    variables = tuning_variables(templates)
    if not variables:
        return {}
    name, response = variables[0].name, Response.of(options.polymerase, options.sequencing_error)
    predictors = np.array(covariates[..., : 2 if name == "direction" else 1], float, order="C")
    rates, curve = strands.errors.sum(axis=1) / strands.trials.sum(axis=1).clip(1), response.curve
    rows = np.flatnonzero((rates > 0) & (rates < 1) & (response.steepness != 0))
    intercepts, slopes = (
        curve.drive_at(curve.level_of(rates, 0.01)),
        np.zeros(predictors.shape[::2]),
    )
    counts = strands.errors, strands.trials
    fit_strands(predictors, *counts, rows, intercepts, curve, CONSTANTS.tuning_ridge, slopes)
    slopes = np.where(slopes.any(axis=1), slopes.T / (response.steepness or 1), np.nan)
    return {name: _angle(slopes) if len(slopes) > 1 else slopes[0]}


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
    design, spread = scaled_design(np.array(movement, order="C"))
    if not spread:
        return np.nan
    fit = np.array([np.log(counts.mean()), 0, 0])
    fit_glm(design, np.array(counts), np.empty(0), NO_CURVE, CONSTANTS.tuning_ridge, fit)
    slopes = fit[1:] / spread
    return float(_angle(slopes)) if slopes.any() else np.nan


def _angle(slopes: Doubles) -> Doubles:
    return np.arctan2(slopes[1], slopes[0]) % (2 * np.pi)
