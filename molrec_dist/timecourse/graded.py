"""The signal as a smooth curve that may lie anywhere between low and high: a Gaussian process."""

import itertools
from typing import NamedTuple

import numpy as np

from molrec_dist.timecourse import constants
from molrec_dist.timecourse.counts import Doubles
from molrec_dist.timecourse.recorder import JITTER, STOPPING, UNKNOWNS, Comparison

_POINTS, _DRAWS = 64, 400
_EDGES = np.linspace(0, 1, _POINTS + 1)
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
# The unknowns that matter are tried at so many standard deviations.
_TRIED = ((0, 0), (-1.2, 0), (1.2, 0), (0, -1.2), (0, 1.2))


def _roots() -> list[Doubles]:
    """For each prior: point x component, the first of which is the mean level."""
    apart, roots = _MIDDLES[:, np.newaxis] - _MIDDLES, []
    for size, scale in itertools.product(constants.SMOOTH_SIZES, constants.SMOOTH_SCALES):
        powers, shapes = np.linalg.eigh(size**2 * np.exp(-0.5 * (apart / scale) ** 2))
        kept = powers > 1e-5
        roots.append(
            np.column_stack([np.full(_POINTS, 0.5), shapes[:, kept] * powers[kept] ** 0.5])
        )
    return roots


_ROOTS = _roots()


class Graded(NamedTuple):
    # Minus twice the log evidence, to compare with `Steps.cost`.
    cost: float
    # Draw x point: curves from the posterior, and the time of each point.
    curves: Doubles
    times: Doubles

    def signal(self, times: Doubles) -> Doubles:
        """The mean, and the two ends of its interval."""
        curves = self._at(times)
        return np.array([curves.mean(axis=0), *np.quantile(curves, [0.05, 0.95], axis=0)]).clip(
            0, 1
        )

    def crossings(self) -> tuple[int, Doubles]:
        """Its first level; and the time and interval of each sure passage through a half."""
        fine = np.linspace(0, 1, 401)
        is_high = self._at(fine) > 0.5
        sure = np.flatnonzero(np.abs(is_high.mean(axis=0) - 0.5) > 0.48)
        sides = is_high[:, sure].mean(axis=0) > 0.5
        found = []
        for at in np.flatnonzero(np.diff(sides)).tolist():
            start, stop = sure[at], sure[at + 1]
            stays = (is_high[:, start:stop] == sides[at]).sum(axis=1)
            found.append(
                fine[start] + fine[1] * (np.quantile(stays, [0.5, 0.05, 0.95]) - [0.5, 1, 0])
            )
        return int(sides[0]) if len(sides) else 0, np.reshape(found, (-1, 3))

    def _at(self, times: Doubles) -> Doubles:
        return np.array(
            [np.interp(times, *each) for each in zip(self.times, self.curves, strict=True)]
        )


def fit_graded(data: Comparison, seen: Doubles) -> Graded:
    """`seen` is roughly each slot's mean signal."""
    recorder, nothing = data.recorder, np.zeros(len(UNKNOWNS))
    ratio, weights = recorder.speed_ratio(nothing), data.weights(seen)
    # The curve is fitted along progress, and each draw then says how long that took.
    reach = 1 + (ratio - 1) * float(np.average(seen, weights=weights**2))
    # The controls' own noise would flatten a fit on their slot-by-slot difference.
    target = data.misfit(seen) + (seen - 0.5) * recorder.contrast * weights
    costs, fits = [], []
    for tried in _TRIED:
        unknowns = nothing.copy()
        unknowns[[STOPPING, JITTER]] = tried
        kinetics = recorder.kinetics(unknowns, np.array([0, 1.0]), np.array([0, reach]))
        before = recorder.written_before(reach * _EDGES, kinetics)
        before[:, -1] = 1
        effects = np.diff(before) * (recorder.contrast * weights)[:, np.newaxis]
        gram, pull = effects.T @ effects, target @ effects
        for root in _ROOTS:
            lower = np.linalg.cholesky(root.T @ gram @ root + np.eye(root.shape[1]))
            whitened = np.linalg.solve(lower, pull @ root)
            costs.append(target @ target - whitened @ whitened + 2 * np.log(np.diag(lower)).sum())
            fits.append((root, lower, whitened))
    odds, random = np.exp((min(costs) - np.array(costs)) / 2), np.random.default_rng(0)
    curves = []
    for count, (root, lower, whitened) in zip(
        random.multinomial(_DRAWS, odds / odds.sum()), fits, strict=True
    ):
        if count:
            draws = whitened[:, np.newaxis] + random.normal(size=(len(whitened), count))
            curves.append(0.5 + (root @ np.linalg.solve(lower.T, draws)).T)
    drawn = np.concatenate(curves) + random.normal(0, constants.LEVEL_ERROR, (_DRAWS, 1))
    seconds = 1 / (1 + (ratio - 1) * drawn.clip(0, 1))
    times = (seconds.cumsum(axis=1) - seconds / 2) / seconds.sum(axis=1, keepdims=True)
    return Graded(min(costs) - 2 * float(np.log(odds.mean())), drawn, times)
