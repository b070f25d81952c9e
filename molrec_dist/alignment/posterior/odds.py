"""From the search's findings to each hypothesis's share of its strand, and the strand's doubt."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from molrec_dist.alignment.hmm.factor_kernels import Indices
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.posterior.search import Findings

Doubles = NDArray[np.float64]


class Odds(NamedTuple):
    """Every share is of odds that were raised to the power `CONSTANTS.temper`."""

    # The findings' hypotheses are numbered end to end. This is where each batch of them starts.
    starts: list[int]
    # For each hypothesis.
    strands: Indices
    shares: Doubles
    is_best: NDArray[np.bool_]
    # For each strand: the share of no signal and of all that was not followed; that share, less
    # trusting by its mimicry; and less trusting still, by what chance can earn.
    unplaced: Doubles
    doubt: Doubles
    by_chance: Doubles

    @property
    def is_kept(self) -> NDArray[np.bool_]:
        return (self.shares > CONSTANTS.negligible_share) | self.is_best

    def shares_of(self, placed: Indices, doubted: Indices) -> Doubles:
        """For intervals and for medians: of these hypotheses, and then of these strands' priors."""
        strands, shares = self.strands[placed], self.shares[placed]
        doubt = np.zeros(len(self.doubt))
        doubt[doubted] = self.doubt[doubted]
        totals = self._total(placed, 1.0) + 1e-300
        wary = (1 - doubt[strands]) * shares / totals[strands] + 1e-12
        # Tempering is there to widen intervals. It would drag the median between placements.
        plain = np.r_[shares, self.unplaced[doubted]] ** (1 / CONSTANTS.temper) + 1e-12
        return np.array([np.r_[wary, doubt[doubted]], plain])

    def confidence(self, placed: Indices, close: Doubles) -> Doubles:
        """From each of these hypotheses' probability that its strand's median is close."""
        near = self._total(placed, close) / (self._total(placed, 1.0) + 1e-300)
        return np.minimum((1 - self.by_chance) * near, 1.0)

    def _total(self, placed: Indices, values: Doubles | float) -> Doubles:
        sums = np.bincount(self.strands[placed], self.shares[placed] * values, len(self.doubt))
        return sums.astype(float)


def weigh_findings(found: Findings) -> Odds:
    batches, count = found.hypotheses, len(found.score)
    starts = np.cumsum([0, *(len(each.strands) for each in batches)]).tolist()[:-1]
    strands = np.concatenate([each.strands for each in batches])
    weights = np.concatenate([each.log_weight for each in batches])
    order = np.lexsort((-weights, strands))
    is_best = np.zeros(len(order), bool)
    is_best[order[np.diff(strands[order], prepend=-1) > 0]] = True
    is_best &= weights > -np.inf

    mimicry, is_telling = np.zeros(count), is_best & (weights > CONSTANTS.chance_evidence)
    for start, each in zip(starts, batches, strict=True):
        if len(chosen := np.flatnonzero(is_telling[start : start + len(each.strands)])):
            mimicry[each.strands[chosen]] = each.search.mimicry(each, chosen)
    mimicry = CONSTANTS.mimicry_weight * np.maximum(mimicry - CONSTANTS.usual_mimicry, 0.0)

    temper, followed = CONSTANTS.temper, np.full(count, -np.inf)
    np.logaddexp.at(followed, strands, temper * weights)
    unplaced = np.logaddexp(found.log_unfollowed, 0)
    shares = np.exp(temper * weights - np.logaddexp(followed, temper * unplaced)[strands])
    rivals = (
        unplaced,
        unplaced + mimicry,
        np.logaddexp(unplaced, CONSTANTS.chance_evidence + mimicry),
    )
    return Odds(starts, strands, shares, is_best, *(expit(temper * x - followed) for x in rivals))
