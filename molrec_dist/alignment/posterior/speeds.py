"""A polymerase whose speed varies: each strand is searched at several speeds.

Speeds are whole *notches* of the log speed, so that strands share their grids. Notch 0 is the
polymerase's own speed, and the only one if that does not vary.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.passes import Asking
from molrec_dist.alignment.posterior.search import Findings, Hypothesis, Search

Doubles = NDArray[np.float64]
T = TypeVar("T")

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


def guess_times(
    at_speed: Callable[[int], tuple[T, Doubles, float] | None], prior: Mapping[int, float]
) -> tuple[T, Doubles] | None:
    """A strand's times by kinetics alone, whatever its speed. None if no speed lets it fit.

    `at_speed` gives a notch's own answer, its knot x level times at evenly spaced levels, and the
    log of the seconds at which it could start. This gives a typical answer, and the mixed times.
    """
    found = {notch: guess for notch in prior if (guess := at_speed(notch))}
    if len(found) < 2:
        return next((guess[:2] for guess in found.values()), None)
    answers, times, rooms = zip(*found.values(), strict=True)
    weights = np.array([prior[notch] for notch in found]) + rooms
    reached = np.exp(weights - weights.max()).cumsum()
    chosen = np.searchsorted(reached, (np.arange(_POOLED) + 0.5) / _POOLED * reached[-1])
    pooled = np.sort(np.concatenate([times[each] for each in chosen], axis=1))
    return answers[chosen[_POOLED // 2]], pooled[:, _POOLED // 2 :: _POOLED]


def search_speeds(
    search_at: Callable[[int], Search | None], prior: Mapping[int, float]
) -> Asking[Findings | None]:
    """Screen the prior's notches, and follow up the peaks. None if no speed lets it fit."""
    searches = {notch: search for notch in prior if (search := search_at(notch))}
    if len(searches) < 2:
        for search in searches.values():
            return (yield from search.run())
        return None
    notches = list(searches)
    # A speed at which the strand would seldom fit in the window is the less likely for it.
    chances = np.array([prior[notch] + searches[notch].log_room for notch in notches])
    chances -= np.logaddexp.reduce(chances)
    scores, totals = [], chances.copy()
    for at, search in enumerate(searches.values()):
        scores.append((yield from search.screen()) + chances[at])
        totals[at] += search.screened_evidence
    score = np.logaddexp.reduce(scores)
    enough = totals.max() + math.log(CONSTANTS.worth_following)
    hypotheses, unfollowed, changes = list[Hypothesis](), [], []
    for rank, (peak, hill) in enumerate(_hills(totals)):
        together = float(np.logaddexp.reduce(totals[hill]))
        if rank >= CONSTANTS.most_peaks or not totals[peak] > enough:
            unfollowed.append(together)
            continue
        search = search_at(_summit(notches, totals, peak)) or searches[notches[peak]]
        found = yield from search.run()
        offset = together - search.screened_evidence
        hypotheses += [h._replace(log_weight=h.log_weight + offset) for h in found.hypotheses]
        unfollowed.append(found.log_unfollowed + offset)
        changes.append(found.score - (yield from search.screen())[: len(found.score)])
    # The scores move by what the follow-up at the likeliest speed gained.
    score = score[: len(changes[0])] + changes[0]
    return Findings(score, hypotheses, float(np.logaddexp.reduce(unfollowed)))


def _hills(heights: Doubles) -> list[tuple[int, slice]]:
    """Each peak, from the highest down, with the places that slope up to it."""
    rises = np.diff(heights) > 0
    valleys = (np.flatnonzero(~rises[:-1] & rises[1:]) + 1).tolist()
    spans = [slice(a, b) for a, b in zip([0, *valleys], [*valleys, len(heights)], strict=True)]
    peaks = [(span.start + int(heights[span].argmax()), span) for span in spans]
    return sorted(peaks, key=lambda each: -heights[each[0]])


def _summit(notches: Sequence[int], heights: Doubles, peak: int) -> int:
    """The notch at the top of the parabola through a peak and its neighbours."""
    if not 0 < peak < len(heights) - 1:
        return notches[peak]
    before, top, after = heights[peak - 1 : peak + 2].tolist()
    shift = 0.5 * (after - before) / max(2 * top - before - after, 1e-9)
    stride = (notches[peak + 1] - notches[peak - 1]) / 2
    return notches[peak] + round(stride * min(max(shift, -0.5), 0.5))
