"""By how much a cell's own clock must be stretched, where its polymerase's speed is not known.

Twice the speed for half the time writes the same strands. Only behaviour, or a window at each end,
tells the two apart. Offsets and places are in points, which are half steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from molrec_dist.alignment.joint.regression import Regression
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.constants import CONSTANTS

# Standard deviations either side of a normal 95% interval.
_NINETY_FIVE = 1.96


class Stretch(NamedTuple):
    factor: float
    sd: float
    # The place that is best tied, from which an error of the factor grows either way.
    pivot: float
    # The log prior that it is so near this factor. It is the price of having searched behaviour.
    log_prior: float


# Of a polymerase whose speed is known.
UNSTRETCHED = Stretch(1.0, 0.0, 0.0, 0.0)


def find_stretch(
    prior: tuple[float, float],
    places: Doubles,
    ends: Doubles,
    offsets: np.ndarray,
    by_windows: list[Doubles],
    regression: Regression | None,
    is_thorough: bool,
) -> Stretch:
    """`prior` is the mean and standard deviation of the factor's logarithm.

    The steps lie at `places`, and a typical strand starts and ends at `ends`. `by_windows` are the
    likelihoods that those two are moved by each of the `offsets`. Unless it `is_thorough`,
    behaviour is tried only at factors near 1.
    """
    (mean, sd), middle, length = prior, ends.mean(), max(np.ptp(ends), 1.0)
    reach = CONSTANTS.speed_bound * sd
    spacing = max(CONSTANTS.stretch_points / length, reach / (CONSTANTS.most_stretches // 2))
    departures = spacing * np.arange(-round(reach / spacing), round(reach / spacing) + 1)
    factors = np.exp(mean + departures)
    # Stretch x offset of the middle.
    logs = -((departures[:, np.newaxis] / sd) ** 2) / 2
    for end, likelihoods in zip(ends, by_windows, strict=True):
        moves = offsets + (factors[:, np.newaxis] - 1) * (end - middle)
        logs = logs + np.interp(moves, offsets, np.log(likelihoods))
    posterior = untuned = softmax(logs)
    tuned = np.zeros(len(factors))
    if regression:
        is_tried = untuned.sum(axis=1) > CONSTANTS.least_stretch_prior * untuned.sum(axis=1).max()
        is_tried &= is_thorough | (np.abs(mean + departures) <= CONSTANTS.near_stretches * spacing)
        evidence = np.full_like(logs, -np.inf)
        evidence[is_tried] = regression.survey(places, middle, factors[is_tried], offsets)
        odds = softmax([logs, logs + evidence + CONSTANTS.tuning_log_odds])
        posterior, tuned = odds.sum(axis=0), odds[1].sum(axis=1)

    shares, best = posterior.sum(axis=1), int(tuned.argmax())
    near = slice(max(best - 1, 0), best + 2)
    factor, average = float(np.exp(shares @ np.log(factors))), shares @ factors
    if tuned[near].sum() > CONSTANTS.leading_stretch:
        factor = float(np.average(factors[near], weights=tuned[near]))
    low, high = np.interp([0.025, 0.975], shares.cumsum() - shares / 2, factors)
    variance = shares @ (factors - average) ** 2 + spacing**2 / 12
    pivot = middle - (factors - average) @ posterior @ offsets / variance
    is_near = np.abs(np.log(factors / factor)) <= 1.5 * spacing
    return Stretch(
        factor,
        min(max(factor - low, high - factor) / _NINETY_FIVE, reach) if len(factors) > 1 else sd,
        float(np.clip(pivot, *np.sort(ends))),
        float(np.log(untuned[is_near].sum() + 1e-30)),
    )
