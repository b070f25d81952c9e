"""Exact non-negative deconvolution of a transient with a rise time.

The calcium follows c[t] = g1 c[t - 1] + g2 c[t - 2] + s[t], with events s >= 0. The fit minimises
sum((c - trace)**2) / 2 + penalty * sum(s). Given the frames that have an event (the support), that
is least squares, which one sweep back and one forward solve. Block pivoting then moves frames in
and out of the support until no event is negative and no other frame would lower the cost.
Missing frames have no weight and no event.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel

Doubles = NDArray[np.float64]
Flags = NDArray[np.bool_]

# Tens of rounds are usual. This only bounds the time that rounding errors could waste.
_MOST_ROUNDS = 2000
_PATIENCE = 3


@kernel(inline=True)
def curvature_before(
    p11: float, p12: float, p22: float, g1: float, g2: float, has_event: bool
) -> tuple[float, float, float]:
    """One frame back for P, where x P x / 2 - q x is the cost to come from x = c[t], c[t - 1]."""
    if has_event:
        return p22 - p12 * p12 / p11, 0.0, 0.0
    return g1 * g1 * p11 + (2 * g1 * p12 + p22), g1 * g2 * p11 + g2 * p12, g2 * g2 * p11


@kernel
def _fit_support(
    trace: Doubles, g1: float, g2: float, penalty: float, support: Flags, work: Doubles
) -> None:
    """Leaves the calcium in work[0]. work[1] gets the events, and elsewhere the gain from one."""
    pulls, own, cross = work[0], work[1], work[2]
    p11 = p12 = p22 = q1 = q2 = 0.0
    for back in range(len(trace)):
        at = np.uintp(len(trace) - 1 - back)
        if abs(trace[at]) < np.inf:
            p11, q1 = p11 + 1.0, q1 + trace[at]
        pull = q1 - penalty
        pulls[at], own[at], cross[at] = pull, p11, p12
        if support[at]:
            q1, q2 = q2 - p12 / p11 * pull + penalty * g1, penalty * g2
        else:
            q1, q2 = g1 * q1 + q2, g2 * q1
        p11, p12, p22 = curvature_before(p11, p12, p22, g1, g2, support[at])
    last = earlier = 0.0
    for t in range(len(trace)):
        level, pull = g1 * last + g2 * earlier, pulls[t] - cross[t] * last
        if support[t]:
            free = pull * (1 / own[t])
            own[t], level = free - level, free
        else:
            own[t] = pull - own[t] * level if abs(trace[t]) < np.inf else 0.0
        pulls[t], last, earlier = level, level, last


@kernel
def fit_with_rise(
    trace: Doubles, g1: float, g2: float, penalty: float, support: Flags, work: Doubles
) -> None:
    """Starts from `support`, and updates it. work[0] gets the calcium and work[1] the events."""
    largest = 0.0
    for value in trace:
        largest = max(largest, abs(value)) if abs(value) < np.inf else largest
    least_event = 1e-13 * largest
    least_gain = 1e-11 * largest / max(1 - g1 - g2, 1 / len(trace) ** 2)
    found, fewest, stalled, dice = work[1], len(trace) + 1, 0, np.uint64(1)
    for _ in range(_MOST_ROUNDS):
        _fit_support(trace, g1, g2, penalty, support, work)
        wrong, gain_before = 0, 0.0
        for t in range(len(trace)):
            gain = 0.0 if support[t] else found[t]
            if support[t]:
                is_wrong = found[t] < least_event
            else:
                # Neighbours explain the same rise, so only the best of them enters.
                is_last = t + 1 == len(trace) or support[t + 1]
                is_wrong = gain > max(least_gain, gain_before) and (is_last or gain >= found[t + 1])
            gain_before = gain
            if is_wrong:
                wrong += 1
                # Moving all at once can go round in a circle, which moving a random half breaks.
                dice = dice * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                if stalled < _PATIENCE or dice >> np.uint64(63):
                    support[t] = not support[t]
        if not wrong:
            break
        fewest, stalled = min(wrong, fewest), 0 if wrong < fewest else stalled + 1
    else:
        drop_small_events(trace, g1, g2, penalty, least_event, support, work)
    for t in range(len(trace)):
        found[t] = found[t] if support[t] else 0.0


@kernel
def drop_small_events(
    trace: Doubles,
    g1: float,
    g2: float,
    penalty: float,
    least: float,
    support: Flags,
    work: Doubles,
) -> None:
    """Fit again without events under `least`, until there is none. Outputs as `fit_with_rise`.

    Of neighbours only the smallest goes in a round, so that a spike split over frames is gathered.
    """
    events, dropped = work[1], 1
    while dropped:
        _fit_support(trace, g1, g2, penalty, support, work)
        dropped, previous, is_falling = 0, -1, True
        for t in range(len(trace) + 1):
            if t < len(trace) and not support[t]:
                events[t] = 0.0
                continue
            if previous >= 0:
                size = events[t] if t < len(trace) else np.inf
                # One with next to nothing to hand on need not wait for its turn.
                is_next = (is_falling and events[previous] <= size) or events[previous] < least / 16
                if is_next and events[previous] < least:
                    support[previous], dropped, is_falling = False, dropped + 1, False
                else:
                    is_falling = size < events[previous] or not is_falling
            previous = t
