"""One step of time for one strand: where along it the polymerase may be, running or paused.

Positions count units of a few nucleotides, from `FRONT` on, and lie in the vector lanes. A row is
zero outside its band, from `low` to `high`, which are multiples of `BLOCK`, and has spare zeros at
both ends, so no load needs a bounds check. Probabilities are float32 and rescaled at every step.

`running` holds all that is not paused at a step's end. `paused` already includes the share of it
that will pause for the next step.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper
from molrec_dist.compute.vectors import LANES

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]

# A cell's error rate takes one of this many levels.
LEVELS = 8
# A strand's rows, by position, about the units of a step that ends there: the likelihood ratio of
# each level, their errors and trials, and how well the units before predict them.
ERRORS, TRIALS, FORESEEN, ROWS = LEVELS, LEVELS + 1, LEVELS + 2, LEVELS + 3
# The widest vector, so that what a beam drops does not depend on the CPU.
BLOCK = FRONT = 16
MOST_UNITS_A_STEP = 8
# No strand can rule a level out, in case it is misplaced.
LEAST_MESSAGE = 1e-3


class Walk(NamedTuple):
    """A running polymerase advances `units - 2 + i` units in a step with the chance `taps[i]`.

    The taps leave out the chance `pausing`. A pause outlasts a step with the chance `staying`, and
    else ends at an even chance anywhere in the step.
    """

    units: int
    taps: Doubles
    pausing: float
    staying: float


class Chain(NamedTuple):
    """The Markov prior of a cell's level, from step to step."""

    prior: Floats
    transitions: Floats
    # At each level, the mean and mean square of a step's error fraction, z-scored.
    moments: Doubles
    # The share of its expected gain that a step really earns: see `weighted_taps`.
    credit: float


@borrowing_helper
def mix(rows: Floats, position: int, belief: Floats):  # type: ignore[no-untyped-def]  # noqa: ANN201
    """A vector of likelihood ratios, averaged over a belief about the level."""
    stride, even, odd = rows.shape[1], v.broadcast(0), v.broadcast(0)
    for level in range(0, LEVELS, 2):
        at = level * stride + position
        even = v.fma(v.broadcast(belief[level]), v.load(rows, at), even)
        odd = v.fma(v.broadcast(belief[level + 1]), v.load(rows, at + stride), odd)
    return even + odd


@borrowing_helper
def weigh(rows: Floats, weights: Floats, shift: int, low: int, high: int, out: Floats) -> None:
    """Each level's likelihood ratio, summed over positions with the `weights[shift + position]`."""
    stride = rows.shape[1]
    for level in range(0, LEVELS, 4):
        a = b = c = d = v.broadcast(0)
        for position in range(low, high, LANES):
            weight, at = v.load(weights, shift + position), level * stride + position
            a = v.fma(weight, v.load(rows, at), a)
            b = v.fma(weight, v.load(rows, at + stride), b)
            c = v.fma(weight, v.load(rows, at + 2 * stride), c)
            d = v.fma(weight, v.load(rows, at + 3 * stride), d)
        out[level], out[level + 1] = v.lane_sum(a), v.lane_sum(b)
        out[level + 2], out[level + 3] = v.lane_sum(c), v.lane_sum(d)


@borrowing_helper
def weighted_taps(walk: Walk, scale: float, gain: float):  # type: ignore[no-untyped-def]  # noqa: ANN201
    """As vectors: the five taps, the weight of each advance out of a pause, and that of staying.

    A step is scored on the usual number of units, however far it went. So a longer one is credited
    with the `gain`, in nats a step, that its other units would be expected to earn.
    """
    tilt, taps = 1 + gain / walk.units, walk.taps
    return (
        v.broadcast(scale * taps[0] / (tilt * tilt)),
        v.broadcast(scale * taps[1] / tilt),
        v.broadcast(scale * taps[2]),
        v.broadcast(scale * taps[3] * tilt),
        v.broadcast(scale * taps[4] * tilt * tilt),
        v.broadcast(scale * (1 - walk.staying) / walk.units * (1 + gain / 2)),
        v.broadcast(scale * walk.staying),
    )


@borrowing_helper
def first_advance(walk: Walk, units: int) -> float:
    """The chance that a polymerase which starts within a step has written so much by its end."""
    return (0.5 if units == 0 or units == walk.units else 1.0) / walk.units


@borrowing_helper
def widen(low: int, high: int, end: int, is_entering: bool) -> tuple[int, int]:
    """The band after a step."""
    if low >= high:
        return FRONT, FRONT + BLOCK * is_entering
    beyond = (end + MOST_UNITS_A_STEP + 2 + BLOCK) // BLOCK * BLOCK
    return FRONT if is_entering else low, min(high + BLOCK, beyond)


@borrowing_helper
def advance(
    running: Floats,
    paused: Floats,
    ran: Floats,
    shift: int,
    band: tuple[int, int],
    walk: Walk,
    scale: float,
    gain: float,
    entering: float,
) -> float:
    """Move on by a step. What ran all through it goes to `ran[shift + position]`, for `observe`.

    Returns the sum of the rest, which says nothing about this step's level.
    """
    t0, t1, t2, t3, t4, resuming, staying = weighted_taps(walk, scale, gain)
    half, rest, units = v.broadcast(0.5), v.broadcast(0), walk.units
    for position in range(band[1] - LANES, band[0] - LANES, -LANES):
        at = position - units + 2
        near = v.fma(t0, v.load(running, at), t1 * v.load(running, at - 1))
        far = v.fma(t3, v.load(running, at - 3), t4 * v.load(running, at - 4))
        v.store(ran, shift + position, v.fma(t2, v.load(running, at - 2), near + far))
        here = v.load(paused, position)
        resumed = half * (here + v.load(paused, position - units))
        for behind in range(1, units):
            resumed = resumed + v.load(paused, position - behind)
        resumed, here = resumed * resuming, here * staying
        v.store(running, position, resumed)
        v.store(paused, position, here)
        rest = rest + resumed + here
    if entering > 0:
        for written in range(units + 1):
            running[FRONT + written] += entering * first_advance(walk, written)
    return v.lane_sum(rest) + entering


@borrowing_helper
def observe(
    running: Floats,
    paused: Floats,
    ran: Floats,
    shift: int,
    band: tuple[int, int],
    walk: Walk,
    rows: Floats,
    belief: Floats,
) -> float:
    """Weigh what ran by its errors, and add it to `running`. Returns its sum."""
    total, pausing = v.broadcast(0), v.broadcast(walk.pausing)
    for position in range(band[0], band[1], LANES):
        weighed = v.load(ran, shift + position) * mix(rows, position, belief)
        total, now = total + weighed, weighed + v.load(running, position)
        v.store(running, position, now)
        v.store(paused, position, v.fma(pausing, now, v.load(paused, position)))
    return v.lane_sum(total)


@borrowing_helper
def take_finished(running: Floats, paused: Floats, end: int, high: int) -> float:
    finished = 0.0
    for position in range(end, high):
        finished += running[position]
        running[position] = paused[position] = 0
    return finished


@borrowing_helper
def clear(row: Floats, low: int, high: int) -> None:
    for position in range(low, high, LANES):
        v.store(row, position, v.broadcast(0))


@borrowing_helper
def _drop_if_faint(running: Floats, paused: Floats, start: int, least: float) -> bool:
    for position in range(start, start + BLOCK, LANES):
        if v.lane_max(v.load(running, position) + v.load(paused, position)) >= least:
            return False
    clear(running, start, start + BLOCK)
    clear(paused, start, start + BLOCK)
    return True


@borrowing_helper
def trim(running: Floats, paused: Floats, low: int, high: int, least: float) -> tuple[int, int]:
    while low < high and _drop_if_faint(running, paused, low, least):
        low += BLOCK
    while low < high and _drop_if_faint(running, paused, high - BLOCK, least):
        high -= BLOCK
    return low, high
