"""Generalised linear models by Fisher scoring, in one call so that threads need not take turns."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel

Doubles = NDArray[np.float64]

# A prior of 10 logits for one standard deviation keeps a perfectly separated fit finite.
_RIDGE = 0.01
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
    design: Doubles, counts: Doubles, trials: Doubles, floor: float, span: float, fit: Doubles
) -> None:
    """Improve `fit` until it settles.

    Counts are binomial with `p = floor + span * expit(design @ fit)`; or with no `trials`, Poisson
    with a log link.
    """
    terms = len(fit)
    system = np.empty((terms, terms + 1))
    for _ in range(_MAX_STEPS):
        for i in range(terms):
            for j in range(terms):
                system[i, j] = _RIDGE if i == j else 0.0
            system[i, terms] = -_RIDGE * fit[i]
        for n in range(len(design)):
            drive = 0.0
            for i in range(terms):
                drive += design[n, i] * fit[i]
            if len(trials):
                level = 1 / (1 + np.exp(-min(max(drive, -30.0), 30.0)))
                p, slope = floor + span * level, span * level * (1 - level)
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
