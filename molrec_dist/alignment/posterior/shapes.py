"""The calcium traces that the posterior method may try, as weighted sums of a basis.

For linear and custom templates the basis is the templates. For cosine templates it is a set of
features of the movement, so a strand can settle between two directions and follow speed too.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment.model.calcium import filter_calcium, standardise
from molrec_dist.alignment.model.constants import CONSTANTS

Doubles = NDArray[np.float64]

# Rows of the movement basis. A vector has an x and a y row.
_VELOCITY, _SPEED, _RECENT_VELOCITY = slice(0, 2), 2, slice(6, 8)


class Shape(NamedTuple):
    """Weights for the rows of the basis from `first` on, whose sum has unit variance."""

    first: int
    weights: Doubles


class Shapes(NamedTuple):
    """A `Shape` a row."""

    firsts: NDArray[np.int64]
    weights: Doubles

    def take(self, rows: np.ndarray | slice) -> "Shapes":
        return Shapes(self.firsts[rows], self.weights[rows])


class TemplateShapes:
    """The templates as they are. `seeds` are where a search starts; the templates' come first."""

    alike = CONSTANTS.alike_templates

    def __init__(self, templates: xr.Dataset) -> None:
        rows = templates["calcium"].to_numpy()
        self.basis: np.ndarray = np.array([standardise(row).astype(np.float32) for row in rows])
        self.templates = len(self.basis)
        self.all_seeds = Shapes(np.arange(self.templates), np.ones((self.templates, 1)))
        self.log_prior = np.full(self.templates, -np.log(self.templates))

    @cached_property
    def seeds(self) -> list[Shape]:
        return [Shape(int(first), row) for first, row in zip(*self.all_seeds, strict=True)]

    def blend(self, shares: Doubles) -> Shapes:
        """For each row of shares among seeds that are alike, one shape to stand for them."""
        return self.all_seeds.take(shares.argmax(axis=1))


class MovementShapes(TemplateShapes):
    """Cosine templates, free to move. `precision` is the prior's, over the rows of the basis."""

    alike = CONSTANTS.alike_directions

    def __init__(self, templates: xr.Dataset) -> None:
        x, y, speed = templates["covariates"].to_numpy().T.astype(float)
        self.basis = _movement_basis(x, y, speed, templates.attrs["rate"])
        self._covariance = np.einsum("ft,gt->fg", self.basis, self.basis) / len(x)
        angles = templates["direction"].to_numpy()
        self.templates = len(angles)
        weights = np.zeros((self.templates, len(self.basis)))
        weights[:, _VELOCITY] = np.column_stack([np.cos(angles), np.sin(angles)])
        weights[:, _RECENT_VELOCITY] = CONSTANTS.typical_recent * weights[:, _VELOCITY]
        weights[:, _SPEED] = CONSTANTS.typical_speed
        prior = np.full(self.templates, 1 / self.templates)
        if self.basis[_SPEED].any():
            weights = np.vstack([weights, np.eye(1, len(self.basis), _SPEED)])
            prior = np.r_[(1 - CONSTANTS.speed_only) * prior, CONSTANTS.speed_only]
        self.all_seeds = self.normalise(weights)[0]
        self.log_prior = np.log(prior)
        # From weights to their departures from the typical, in prior standard deviations.
        self._departures = np.eye(len(self.basis))
        self._departures[_RECENT_VELOCITY, _VELOCITY] = -CONSTANTS.typical_recent * np.eye(2)
        self._departures /= np.array(CONSTANTS.movement_spreads)[:, np.newaxis]
        self.precision = self._departures.T @ self._departures

    def blend(self, shares: Doubles) -> Shapes:
        return self.normalise(_times(shares, self.all_seeds.weights))[0]

    def normalise(self, weights: Doubles) -> tuple[Shapes, Doubles]:
        """The shapes of these rows of weights, and the standard deviations that they gave."""
        variances = (_times(weights, self._covariance) * weights).sum(axis=1)
        sizes = np.sqrt(np.maximum(variances, 1e-24))
        return Shapes(np.zeros(len(sizes), np.int64), weights / sizes[:, np.newaxis]), sizes

    def oddness(self, weights: Doubles) -> Doubles:
        """Nats by which the prior prefers plain tuning to velocity."""
        departures = _times(weights, self._departures[_VELOCITY.stop :].T)
        return np.asarray(0.5 * (departures**2).sum(axis=1))


def _times(rows: Doubles, matrix: Doubles) -> Doubles:
    """`rows @ matrix`, but not by BLAS, whose rounding would depend on the number of rows."""
    return np.asarray((rows[:, :, np.newaxis] * np.ascontiguousarray(matrix)).sum(axis=1))


def shapes_for(templates: xr.Dataset) -> TemplateShapes:
    return (MovementShapes if templates.attrs["tuning"] == "cosine" else TemplateShapes)(templates)


def _movement_basis(x: Doubles, y: Doubles, speed: Doubles, rate: float) -> Doubles:
    present = np.stack([x, y, speed])
    recent = filter_calcium(present, rate=rate, decay=CONSTANTS.recent_seconds)
    doubled = np.hypot(x, y) * np.exp(2j * np.arctan2(y, x))
    speed_varies = _scaled(present[_SPEED:]).any()
    rows = []
    for each in (present, np.gradient(present, axis=1), recent):
        rows += [_scaled(each[_VELOCITY]), _scaled(each[_SPEED:]) * speed_varies]
    return np.concatenate([*rows, _scaled(np.stack([doubled.real, doubled.imag]))])


def _scaled(components: Doubles) -> Doubles:
    """Centred, with one scale for all of a vector's components, so no direction is favoured."""
    centred = components - components.mean(axis=1, keepdims=True)
    spread = centred.std()
    return centred / spread if spread > 1e-6 * np.abs(components).max() else np.zeros_like(centred)
