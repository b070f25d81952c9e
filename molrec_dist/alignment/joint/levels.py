"""A cell's strands, and the prior for its error rate that their counts give with no alignment."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import softmax

from molrec_dist.alignment.joint import level_kernels as kernels
from molrec_dist.alignment.joint.speeds import Speeds
from molrec_dist.alignment.joint.walk_kernels import (
    BLOCK,
    ERRORS,
    FRONT,
    LEVELS,
    ROWS,
    TRIALS,
    Chain,
    Doubles,
)
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.curve import Curve
from molrec_dist.compute.memory import aligned_empty

_FINE_LEVELS, _ITERATIONS = 50, (150, 40)
# More steps than this would not change the prior.
_MOST_STEPS = 20_000
_FEWEST_STEPS = 20
_EVEN = Speeds()


def row_length(units: int) -> int:
    return (FRONT + units) // BLOCK * BLOCK + 4 * BLOCK


class Cell:
    """Its `strands` are the `counted` ones in units, of which a step has `units`."""

    def __init__(
        self, counted: Sequence[BinnedStrand], units: int, curve: Curve, variation: Speeds = _EVEN
    ) -> None:
        self._counted, self._units, self.variation = counted, units, variation
        self._lay_out(np.ones(len(counted)))
        errors, trials = (self.rows[:, row, FRONT + units :: units] for row in (ERRORS, TRIALS))
        kinds, shares, pairs = _tally(errors, trials)
        self.trials = float(shares @ kinds[1])
        self.mean = float(shares @ kinds[0] + 1e-4) / (self.trials + 2e-4)
        excess = shares @ ((kinds[0] - self.mean * kinds[1]) ** 2) - self.binomial * self.trials
        # Of the error rate from step to step, less that of counting.
        self.variance = max(float(excess / (shares @ kinds[1] ** 2)), 1e-3 * self.noise)
        self.rates, prior = self._choose_levels(kinds, shares, curve)
        self.chain = self._fit_chain(_likelihoods(kinds, self.rates), prior, pairs)
        self._weigh()
        posterior = softmax(np.log(_likelihoods(kinds, self.rates) * self.chain.prior), axis=1)
        told = shares @ (posterior * np.log(posterior / self.chain.prior + 1e-30)).sum(axis=1)
        # The further nats that each would earn, were every step's level and its own path known.
        self.information = np.maximum(told * (trials > 0).sum(axis=1) - self.unaided, 0)

    @classmethod
    def of(
        cls, counted: Sequence[BinnedStrand], units: int, curve: Curve, variation: Speeds
    ) -> Self | None:
        """None if the strands have too few known bases to show any prior."""
        strands = (variation.in_units(strand, 1.0) for strand in counted)
        known = sum(np.count_nonzero(strand.trials[:-units]) for strand in strands)
        return cls(counted, units, curve, variation) if known >= _FEWEST_STEPS * units else None

    def at_speeds(self, speeds: Doubles, chosen: np.ndarray | None = None) -> Self:
        """With the same prior. `chosen` strands, which may repeat, replace all of them."""
        cell, speeds = copy.copy(self), speeds.clip(*self.variation.bounds)
        if chosen is not None:
            cell._counted = [self._counted[at] for at in chosen]
            cell.information = self.information[chosen]
        cell._lay_out(speeds)
        cell._weigh()
        cell.trials *= speeds.mean() / self.speeds.mean()
        return cell

    def _lay_out(self, speeds: Doubles) -> None:
        self.speeds = speeds
        self.strands = list(map(self.variation.in_units, self._counted, speeds))
        self.lengths = np.array([len(strand.errors) for strand in self.strands])
        self.ends = FRONT + self.lengths
        self.rows = aligned_empty(len(speeds), ROWS, row_length(self.lengths.max()))
        self.rows.fill(0)
        for rows, strand in zip(self.rows, self.strands, strict=True):
            kernels.sum_steps(strand.errors, strand.trials, self._units, rows)

    def _weigh(self) -> None:
        for rows in self.rows:
            kernels.fill_ratios(rows, self.rates, self.chain.prior)
        # The nats that the prior explains of each strand, with no other strand's help.
        self.unaided = np.array(
            [kernels.foresee(rows, self._units, self.chain) for rows in self.rows]
        )

    @property
    def binomial(self) -> float:
        return self.mean * (1 - self.mean)

    @property
    def noise(self) -> float:
        """The variance that counting adds to one strand's error fraction in a step."""
        return self.binomial / self.trials

    def _choose_levels(
        self, kinds: Doubles, shares: Doubles, curve: Curve
    ) -> tuple[Doubles, Doubles]:
        """Evenly across the rates that a maximum-likelihood mixture of binomials finds."""
        mean, spread = self.mean, self.variance**0.5
        lowest = max(mean - 4 * spread, min(curve.floor, mean / 2), 1e-6)
        highest = min(mean + 8 * spread, max(curve.floor + curve.span, mean + 2 * spread), 0.999)
        rates = np.linspace(lowest, highest, _FINE_LEVELS)
        weights, likelihoods = np.exp(-np.abs(rates - mean) / spread), _likelihoods(kinds, rates)
        for _ in range(_ITERATIONS[0]):
            weights *= (shares / (likelihoods @ weights)) @ likelihoods
        below = weights.cumsum() - weights / 2
        lowest, highest = np.interp(CONSTANTS.level_range, below, rates)
        levels = np.linspace(lowest, highest, LEVELS, dtype=float)
        nearest = np.abs(rates[:, np.newaxis] - levels).argmin(axis=1)
        return levels, np.bincount(nearest, weights, LEVELS).astype(float) + 1e-3

    def _fit_chain(
        self, likelihoods: Doubles, prior: Doubles, pairs: tuple[np.ndarray, np.ndarray, Doubles]
    ) -> Chain:
        """By expectation-maximisation on the counts of successive steps."""
        first, second, shares = likelihoods[pairs[0]], likelihoods[pairs[1]], pairs[2]
        independent = np.outer(prior, prior)
        joint = 0.7 * independent + 0.3 * np.diag(prior)
        for _ in range(_ITERATIONS[1] if len(shares) else 0):
            fits = ((first @ joint) * second).sum(axis=1)
            joint *= (first.T * (shares / fits)) @ second
        joint += CONSTANTS.level_jumps * independent
        prior = joint.sum(axis=1) / joint.sum()
        departures = self.rates - prior @ self.rates
        squares = departures**2 + self.rates * (1 - self.rates) / self.trials
        moments = np.array([departures / np.sqrt(prior @ squares), squares / (prior @ squares)])
        transitions = joint / joint.sum(axis=1, keepdims=True)
        return Chain(
            prior.astype(np.float32),
            transitions.astype(np.float32),
            moments.astype(np.float32),
            CONSTANTS.gain_credit,
        )


def _tally(
    errors: np.ndarray, trials: np.ndarray
) -> tuple[Doubles, Doubles, tuple[np.ndarray, np.ndarray, Doubles]]:
    """The distinct errors and trials of steps, with their shares; and likewise successive pairs."""
    every = max(1, errors.size // _MOST_STEPS)
    base = int(trials.max()) + 1
    codes, kind = np.unique(
        (trials[::every].astype(np.int64) * base + errors[::every].astype(np.int64)),
        return_inverse=True,
    )
    is_known = codes > 0
    counts = np.bincount(kind.ravel()) * is_known
    is_pair = is_known[kind[:, :-1]] & is_known[kind[:, 1:]]
    pairs, often = np.unique((kind[:, :-1] * len(codes) + kind[:, 1:])[is_pair], return_counts=True)
    return (
        np.array([codes % base, codes // base], float),
        counts / max(counts.sum(), 1),
        (pairs // len(codes), pairs % len(codes), often / max(often.sum(), 1)),
    )


def _likelihoods(kinds: Doubles, rates: Doubles) -> Doubles:
    """Kind x rate, each kind's on a scale of its own."""
    logs = np.outer(kinds[0], np.log(rates)) + np.outer(kinds[1] - kinds[0], np.log1p(-rates))
    return softmax(logs, axis=1) + 1e-30
