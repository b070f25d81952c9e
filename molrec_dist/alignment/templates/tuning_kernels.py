"""Generalised linear models by Fisher scoring, in one call so that threads need not take turns."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.model.curve import Curve
from molrec_dist.alignment.model.curve_kernels import height_and_slope
from molrec_dist.compute.jit import kernel

Doubles = NDArray[np.float64]

_TOLERANCE = 1e-3
_MAX_STEPS = 40


@kernel(inline=True)
def _solve(system: Doubles) -> None:
    """A positive-definite matrix with one more column, which becomes the solution."""
    terms = len(system)
    for i in range(terms):
        pivot = system[i, i]
        for j in range(terms + 1):
            system[i, j] /= pivot
        for other in range(terms):
            factor = system[other, i] if other != i else 0.0
            for j in range(terms + 1):
                system[other, j] -= factor * system[i, j]


@kernel
def scaled_design(predictors: Doubles) -> tuple[Doubles, float]:
    """Ones, then the centred predictors over their common spread. That is 0 if none varies."""
    rows, columns = predictors.shape
    design, squares, largest = np.ones((rows, 1 + columns)), 0.0, 0.0
    for column in range(columns):
        mean = 0.0
        for row in range(rows):
            mean += predictors[row, column] / rows
        for row in range(rows):
            design[row, 1 + column] = predictors[row, column] - mean
            squares += design[row, 1 + column] ** 2
            largest = max(largest, abs(predictors[row, column]))
    spread = np.sqrt(squares / predictors.size)
    if not spread > 1e-6 * largest:
        return design, 0.0
    for row in range(rows):
        for column in range(columns):
            design[row, 1 + column] /= spread
    return design, spread


@kernel
def fit_glm(
    design: Doubles, counts: Doubles, trials: Doubles, curve: Curve, ridge: float, fit: Doubles
) -> None:
    """Improve `fit` until it settles.

    Counts are binomial with the `curve`'s error rate at the drive `design @ fit`; or with no
    `trials`, Poisson with a log link. `ridge` is the precision of a prior on `fit`.
    """
    terms = len(fit)
    system = np.empty((terms, terms + 1))
    for _ in range(_MAX_STEPS):
        for i in range(terms):
            for j in range(terms):
                system[i, j] = ridge if i == j else 0.0
            system[i, terms] = -ridge * fit[i]
        for n in range(len(design)):
            drive = 0.0
            for i in range(terms):
                drive += design[n, i] * fit[i]
            if len(trials):
                height, slope = height_and_slope(drive, curve.span, curve.table)
                p = curve.floor + height
                leverage = slope / (p * (1 - p) + 1e-12)
                residual = leverage * (counts[n] - trials[n] * p)
                information = leverage * slope * trials[n]
            else:
                information = np.exp(drive)
                residual = counts[n] - information
            for i in range(terms):
                system[i, terms] += design[n, i] * residual
                for j in range(terms):
                    system[i, j] += design[n, i] * design[n, j] * information
        _solve(system)
        size = 0.0
        for i in range(terms):
            size = max(size, abs(system[i, terms]))
        for i in range(terms):
            fit[i] += system[i, terms] / max(size, 1.0)
        if size < _TOLERANCE:
            return


@kernel
def fit_strands(
    predictors: Doubles,
    errors: NDArray[np.int32],
    trials: NDArray[np.int32],
    rows: NDArray[np.int64],
    intercepts: Doubles,
    curve: Curve,
    ridge: float,
    slopes: Doubles,
) -> None:
    """Set these `rows` of `slopes` by `fit_glm` on the known bins, if any predictor varies."""
    _, bins, columns = predictors.shape
    seen, wrong, known = np.empty((bins, columns)), np.empty(bins), np.empty(bins)
    for row in rows:
        count = 0
        for n in range(bins):
            wrong[count], known[count] = errors[row, n], trials[row, n]
            for column in range(columns):
                seen[count, column] = predictors[row, n, column]
            count += trials[row, n] > 0
        design, spread = scaled_design(seen[:count])
        if spread:
            fit = np.zeros(1 + columns)
            fit[0] = intercepts[row]
            fit_glm(design, wrong[:count], known[:count], curve, ridge, fit)
            for column in range(columns):
                slopes[row, column] = fit[1 + column] / spread
