"""What is done to every strand between two rounds of placing them."""

import numpy as np

from molrec_dist.alignment.joint.smoothing_kernels import ENDED, RAN, STARTED
from molrec_dist.alignment.joint.walk_kernels import LEVELS, Doubles, Floats, Indices
from molrec_dist.compute import octets as o
from molrec_dist.compute.jit import kernel

# A strand starts and ends within all but this much of its posterior.
_OUTSIDE = 1e-3


@kernel
def survey_strands(expected: Floats, longest: int) -> tuple[Indices, Doubles]:
    """Each strand's first and last step of starting, and its last of ending.

    Also the largest share of any `longest` steps in which it neither ran nor was over.
    """
    count, _, steps = expected.shape
    spans, idlest, idle = np.zeros((count, 3), np.int64), np.zeros(count), np.zeros(steps + 1)
    for s in range(count):
        started = ended = most = 0.0
        for t in range(steps):
            started, ended = started + expected[s, STARTED, t], ended + expected[s, ENDED, t]
            spans[s, 0] += started < _OUTSIDE
            spans[s, 1] += started < 1 - _OUTSIDE
            spans[s, 2] += ended < 1 - _OUTSIDE
            idle[t + 1] = idle[t] + (started - ended - expected[s, RAN, t])
            most = max(most, idle[t + 1] - idle[max(t + 1 - longest, 0)])
        idlest[s] = most / longest
    return spans, idlest


@kernel
def move_steps(messages: Floats, corridors: Indices, sources: Doubles, slack: int) -> None:
    """Each step takes what was at the fractional step `sources[t]`. Corridors widen by `slack`."""
    steps = len(sources)
    said, bounds = np.empty((steps, LEVELS), np.float32), np.empty((steps, 2), np.int64)
    for s in range(len(messages)):
        own = s * steps * LEVELS
        for t in range(steps):
            o.store(said, t * LEVELS, o.load(messages, own + t * LEVELS))
            bounds[t, 0], bounds[t, 1] = corridors[s, t, 0], corridors[s, t, 1]
        for t in range(steps):
            before = min(int(sources[t]), steps - 2)
            earlier, later = o.load(said, before * LEVELS), o.load(said, (before + 1) * LEVELS)
            share = o.broadcast(sources[t] - before)
            o.store(messages, own + t * LEVELS, earlier + share * (later - earlier))
            corridors[s, t, 0] = bounds[max(before - slack, 0), 0]
            corridors[s, t, 1] = bounds[min(before + slack + 1, steps - 1), 1]


@kernel(fast_math=True)
def smoothed_power(rows: Floats, taps: Floats) -> Doubles:
    """The sum of the squares of the `rows`, each smoothed by `taps` with zeros beyond its ends."""
    steps, reach = rows.shape[1], len(taps) // 2
    wide, power = np.zeros(steps + 2 * reach + 4 * o.SIZE, np.float32), np.zeros(steps)
    smooth = np.empty_like(wide)
    for s in range(len(rows)):
        for t in range(steps):
            wide[reach + t] = rows[s, t]
        # Four sums at once hide the latency of each.
        for t in range(0, steps, 4 * o.SIZE):
            a = b = c = d = o.broadcast(0)
            for tap in range(len(taps)):
                weight, at = o.broadcast(taps[tap]), t + tap
                a, b = a + weight * o.load(wide, at), b + weight * o.load(wide, at + 8)
                c, d = c + weight * o.load(wide, at + 16), d + weight * o.load(wide, at + 24)
            o.store(smooth, t, a)
            o.store(smooth, t + 8, b)
            o.store(smooth, t + 16, c)
            o.store(smooth, t + 24, d)
        for t in range(steps):
            power[t] += smooth[t] ** 2
    return power
