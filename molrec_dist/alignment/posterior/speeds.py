"""A polymerase whose speed varies: each strand is searched at several speeds.

Speeds are whole *notches* of the log speed, so that strands share their grids. Notch 0 is the
polymerase's own speed, and the only one if that does not vary.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Indices
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.search import Findings, Search

Doubles = NDArray[np.float64]

# A mixture of guesses is pooled from this many, of equal weight.
_POOLED = 21


def speed_of(notch: float) -> float:
    return math.exp(CONSTANTS.speed_notch * notch)


def at_notch(options: AlignmentOptions, notch: int) -> AlignmentOptions:
    return options.model_copy(update={"polymerase": options.polymerase.at_speed(speed_of(notch))})


def speed_prior(spread: float, *, most_stride: int | None = None) -> dict[int, float]:
    """The log probability of evenly spaced notches, for this SD of the log speed."""
    notches = spread / CONSTANTS.speed_notch
    stride = max(1, min(round(notches), most_stride or round(notches)))
    reach = round(CONSTANTS.screening_reach * notches / stride)
    chosen = stride * np.arange(-reach, reach + 1)
    weights = -0.5 * (chosen / (notches or 1)) ** 2
    weights -= np.logaddexp.reduce(weights)
    return dict(zip(chosen.tolist(), weights.tolist(), strict=True))


def pool_times(times: Sequence[Doubles], log_weights: Doubles) -> tuple[int, Doubles]:
    """Mix some speeds' knot x level times, whose levels are evenly spaced. Also a typical one."""
    reached = np.exp(log_weights - log_weights.max()).cumsum()
    chosen = np.searchsorted(reached, (np.arange(_POOLED) + 0.5) / _POOLED * reached[-1])
    pooled = np.sort(np.concatenate([times[each] for each in chosen], axis=1))
    return int(chosen[_POOLED // 2]), pooled[:, _POOLED // 2 :: _POOLED]


def search_speeds(
    search_at: Callable[[int, Indices], Search],
    prior: Mapping[int, float],
    strands: Indices,
    count: int,
) -> tuple[Indices, Findings]:
    """Screen the prior's notches, and follow up the peaks.

    Returns those of `strands` that some speed lets fit, and findings for all `count` of the batch.
    """
    searches = {notch: search_at(notch, strands) for notch in prior}
    shapes = searches[0].resolution.shapes
    # A speed at which a strand would seldom fit in the window is the less likely for it.
    chances = np.full((count, len(prior)), -np.inf)
    for column, (notch, search) in zip(chances.T, searches.items(), strict=True):
        column[search.strands] = prior[notch] + search.log_room
    fitting = np.flatnonzero(chances.max(axis=1) > -np.inf)
    chances[fitting] -= np.logaddexp.reduce(chances[fitting], axis=1, keepdims=True)
    score, totals = np.full((count, shapes.templates), -np.inf), chances.copy()
    for at, search in enumerate(searches.values()):
        rows = search.strands
        screened = search.screen(rows)[:, : shapes.templates] + chances[rows, at, np.newaxis]
        score[rows] = np.logaddexp(score[rows], screened)
        totals[rows, at] += search.screened_evidence(rows)

    (rows, peaks, together, is_highest), unfollowed = _peaks(totals)
    notches = np.array(list(prior))
    summits = _summits(notches, totals[rows], peaks)
    for notch in sorted(set(summits.tolist()) - set(prior)):
        searches[notch] = search = search_at(notch, rows[summits == notch])
        misfits = (summits == notch) & ~np.isin(rows, search.strands)
        summits[misfits] = notches[peaks[misfits]]
    hypotheses = []
    # Notch 0 is always run, if only on no strands, so that the findings are never an empty list.
    for notch in sorted({0, *summits.tolist()}):
        search, mine = searches[notch], summits == notch
        chosen, found = rows[mine], search.run(rows[mine])
        offsets = np.zeros(count)
        offsets[chosen] = together[mine] - search.screened_evidence(chosen)
        for each in found.hypotheses:
            hypotheses.append(each._replace(log_weight=each.log_weight + offsets[each.strands]))
        unfollowed[chosen] = np.logaddexp(
            unfollowed[chosen], found.log_unfollowed + offsets[chosen]
        )
        # The scores move by what the follow-up at the likeliest speed gained.
        before = search.screen(chosen)[:, : shapes.templates]
        gained = np.subtract(found.score, before, np.zeros_like(before), where=before > -np.inf)
        score[chosen[is_highest[mine]]] += gained[is_highest[mine]]
    return fitting, Findings(score, hypotheses, unfollowed)


def _peaks(heights: Doubles) -> tuple[list[np.ndarray], Doubles]:
    """The peaks of each row that are worth following, and the log of each row's other weight.

    For each peak: its row, its column, the log weight of all that slopes up to it, and whether it
    is the row's highest.
    """
    rises = heights[:, 1:] > heights[:, :-1]
    hills = np.zeros(heights.shape, np.int64)
    hills[:, 1:-1] = ~rises[:, :-1] & rises[:, 1:]
    hills, left, found = hills.cumsum(axis=1), heights.copy(), []
    enough = heights.max(axis=1) + math.log(CONSTANTS.worth_following)
    for rank in range(CONSTANTS.most_peaks):
        rows = np.flatnonzero(left.max(axis=1) > enough)
        peaks = left[rows].argmax(axis=1)
        hill = hills[rows] == hills[rows, peaks, np.newaxis]
        together = np.logaddexp.reduce(np.where(hill, left[rows], -np.inf), axis=1)
        found.append((rows, peaks, together, np.full(len(rows), rank == 0)))
        left[rows] = np.where(hill, -np.inf, left[rows])
    peaks = [np.concatenate(each) for each in zip(*found, strict=True)]
    return peaks, np.logaddexp.reduce(left, axis=1)


def _summits(notches: Indices, heights: Doubles, peaks: Indices) -> Indices:
    """The notch at the top of the parabola through each row's peak and its neighbours."""
    walled = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    around = np.take_along_axis(walled, peaks[:, np.newaxis] + np.arange(3), axis=1)
    before, top, after = np.where(np.isfinite(around).all(axis=1), around.T, 0.0)
    shift = 0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-9)
    stride = np.diff(notches).max(initial=0)
    return np.asarray(notches[peaks] + (stride * shift.clip(-0.5, 0.5)).round().astype(np.int64))
