"""The lowest and highest error rate, from how the rate varies within strands.

Calcium is in standard deviations, so its mean and variance are known, and only its skew is not.
The error rate's skew gives that. Its mean and variance then give the two ends of the curve.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.polymerase import Polymerase

Doubles = NDArray[np.float64]

# Neighbouring bases may be misread together, so products are of bases at least this far apart.
_APART = 3
_LAGS = _APART * np.arange(1, 5)
# Calcium is taken as a standardised Gamma variable of one of these skews.
_SKEWS = np.geomspace(0.05, 8, 24)


class Moments(NamedTuple):
    """Of the error rate at a position with no bias."""

    mean: float
    variance: float
    skew: float
    # The variance's standard error.
    doubt: float


class RateRange(NamedTuple):
    lowest: float
    highest: float
    # Whether the rate varies enough within strands to say anything of them.
    is_measured: bool


def measure_moments(
    strands: NDArray[np.int8], sequences: NDArray[np.int32], factors: Doubles
) -> Moments | None:
    """`factors`, sequence x position, multiply the odds of an error. None with no errors."""
    sums, pairs = np.zeros(len(_LAGS) + 1), np.zeros(len(_LAGS) + 1)
    rates, bases = [], []
    for strand, sequence in zip(strands, sequences, strict=True):
        is_wrong, is_known = strand == 1, strand >= 0
        mine = factors[sequence] if len(factors) else np.ones(len(strand))
        odds = np.count_nonzero(is_wrong) / max(mine @ (strand == 0), 1e-9)
        if not 0 < odds < 1e6:
            continue
        rate, expected = odds / (1 + odds), odds * mine / (1 + odds * mine)
        # How far a base's chance of an error moves with that of an unbiased one.
        slope = is_known * expected * (1 - expected) / (rate * (1 - rate))
        for totals, values in ((sums, is_known * (is_wrong - expected)), (pairs, slope)):
            totals[:-1] += [values[lag:] @ values[:-lag] for lag in _LAGS]
            totals[-1] += (values[2 * _APART :] * values[_APART:-_APART]) @ values[: -2 * _APART]
        rates.append(rate)
        bases.append(np.count_nonzero(is_known))
    if not pairs.all():
        return None
    mean, (*covariances, third) = np.average(rates, weights=bases), sums / pairs
    near, far = max(np.mean(covariances[:2]), 1e-12), np.mean(covariances[2:])
    # Back to a lag of 0, along the decay from the near lags to the far ones.
    growth = float(np.clip(near / max(far, 1e-12), 1, 2)) ** 0.75
    doubt = growth * mean * (1 - mean) / np.sqrt(2 * pairs[0])
    return Moments(float(mean), near * growth, third / near**1.5, float(doubt))


def estimate_range(moments: Moments | None, given: Polymerase, misread: float) -> RateRange:
    """An end stays as it was given for as long as the reads allow that."""
    lowest, highest = rate_range(given)
    if moments is None or moments.variance < CONSTANTS.profile_sigmas * moments.doubt:
        return RateRange(lowest, highest, is_measured=False)
    mean, spread = (moments.mean - misread) / (1 - misread), moments.variance**0.5 / (1 - misread)
    level, level_spread = _level_moments(given, moments.skew)
    span = (mean - lowest) / level
    room = CONSTANTS.spread_room + moments.doubt / moments.variance
    if span <= 0 or abs(np.log(spread / (span * level_spread))) > room:
        lowest = max(mean - spread / level_spread * level, 0.0)
        span = max(mean - lowest, 1e-6) / level
    elif abs(np.log(span / (highest - lowest))) < CONSTANTS.rate_room:
        span = highest - lowest
    return RateRange(float(lowest), float(min(lowest + span, 1)), is_measured=True)


def rate_range(polymerase: Polymerase) -> tuple[float, float]:
    if polymerase.response == "table":
        return min(polymerase.table_error_rate), max(polymerase.table_error_rate)
    return polymerase.baseline_error_rate, polymerase.max_error_rate


def with_range(polymerase: Polymerase, lowest: float, highest: float) -> Polymerase:
    """The same curve, stretched between these rates."""
    if polymerase.response != "table":
        ends = {"baseline_error_rate": lowest, "max_error_rate": highest}
        return polymerase.model_copy(update=ends)
    table = np.interp(polymerase.table_error_rate, rate_range(polymerase), (lowest, highest))
    return polymerase.model_copy(update={"table_error_rate": tuple(table.tolist())})


def possible_means(polymerase: Polymerase, misread: float) -> tuple[float, float]:
    """The least and the most that a strand's mean error rate is, whatever its calcium's skew."""
    means = polymerase.error_rate(_calcium()).mean(axis=1) * (1 - misread) + misread
    return float(means.min()), float(means.max())


def _calcium() -> Doubles:
    """Skew x equally likely levels."""
    levels = gammaincinv(4 / _SKEWS[:, np.newaxis] ** 2, (np.arange(400) + 0.5) / 400)
    centred = levels - levels.mean(axis=1, keepdims=True)
    return np.asarray(centred / centred.std(axis=1, keepdims=True))


def _level_moments(polymerase: Polymerase, skew: float) -> tuple[float, float]:
    """The mean and SD of the curve, from 0 to 1, under the calcium that gives it this skew."""
    levels = np.interp(polymerase.error_rate(_calcium()), rate_range(polymerase), (0, 1))
    means, spreads = levels.mean(axis=1), levels.std(axis=1) + 1e-12
    skews = ((levels - means[:, np.newaxis]) ** 3).mean(axis=1) / spreads**3
    nearest = np.abs(skews - skew).argmin()
    return float(max(means[nearest], 1e-6)), float(spreads[nearest])
