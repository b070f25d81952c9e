"""One step of time for one strand: where along it the polymerase may be, running or paused.

Positions count units of a few nucleotides, from `FRONT` on, and lie in the vector lanes. A row is
zero outside its band, from `low` to `high`, which are multiples of `BLOCK`, and has spare zeros at
both ends, so no load needs a bounds check. Probabilities are float32 and rescaled at every step.

`running` holds all that is not paused at a step's end. `paused` already includes the share of it
that will pause for the next step.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute import octets as o
from molrec_dist.compute import pairs
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper
from molrec_dist.compute.vectors import LANES

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]
# These exist only inside kernels.
Vector: TypeAlias = Any
Octet: TypeAlias = Any

# A cell's error rate takes one of this many levels.
LEVELS = o.SIZE
# A strand's rows, by position, about the units of a step that ends there: the likelihood ratio of
# each level, two to a row; their errors and trials; and how well the units before predict them.
ERRORS, TRIALS, FORESEEN, ROWS = range(LEVELS // 2, LEVELS // 2 + 4)
# The widest vector, so that what a beam drops does not depend on the CPU.
BLOCK = FRONT = 16
MOST_UNITS_A_STEP = 8
# No strand can rule a level out, in case it is misplaced.
LEAST_MESSAGE = 1e-3


class Walk(NamedTuple):
    """A running polymerase advances `units - 2 + i` units in a step with the chance `taps[i]`.

    The taps leave out the chance `pausing`. A pause outlasts a step with the chance `staying`, and
    else ends within the step: see `after_a_pause`.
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
    moments: Floats
    # The share of its expected gain that a step really earns: see `weighted_taps`.
    credit: float


@borrowing_helper
def ratios_at(rows: Floats, position: int) -> tuple[Vector, ...]:
    """Each level's likelihood ratios."""
    stride = rows.shape[1]
    a, b = v.load(rows, position), v.load(rows, position + stride)
    c, d = v.load(rows, position + 2 * stride), v.load(rows, position + 3 * stride)
    return a, pairs.second(a), b, pairs.second(b), c, pairs.second(c), d, pairs.second(d)


@borrowing_helper
def spread_out(belief: Octet) -> tuple[Vector, ...]:
    """Each level's probability, in every lane."""
    return (
        v.broadcast(o.item(belief, 0)),
        v.broadcast(o.item(belief, 1)),
        v.broadcast(o.item(belief, 2)),
        v.broadcast(o.item(belief, 3)),
        v.broadcast(o.item(belief, 4)),
        v.broadcast(o.item(belief, 5)),
        v.broadcast(o.item(belief, 6)),
        v.broadcast(o.item(belief, 7)),
    )


@borrowing_helper
def mix(ratios: tuple[Vector, ...], belief: tuple[Vector, ...]) -> Vector:
    """Likelihood ratios, averaged over a belief about the level."""
    (a, b, c, d, e, f, g, h), (p, q, r, s, t, u, w, x) = ratios, belief
    return v.fma(a, p, v.fma(b, q, v.fma(c, r, d * s))) + v.fma(
        e, t, v.fma(f, u, v.fma(g, w, h * x))
    )


@borrowing_helper
def weigh(sums: tuple[Vector, ...], ratios: tuple[Vector, ...], weight: Vector) -> Any:
    """Each level's `sums`, plus its `ratios` at this `weight`."""
    (a, b, c, d, e, f, g, h), (p, q, r, s, t, u, w, x) = ratios, sums
    return (
        v.fma(weight, a, p),
        v.fma(weight, b, q),
        v.fma(weight, c, r),
        v.fma(weight, d, s),
        v.fma(weight, e, t),
        v.fma(weight, f, u),
        v.fma(weight, g, w),
        v.fma(weight, h, x),
    )


@borrowing_helper
def weighted_taps(walk: Walk, scale: float, gain: float) -> tuple[Vector, ...]:
    """As vectors: the five taps, the weight of each advance out of a pause, and that of staying.

    A step is scored on the usual number of units, however far it went. So a longer one is credited
    with the `gain`, in nats a step, that its other units would be expected to earn.
    """
    tilt, taps = 1 + gain / walk.units, walk.taps
    against = 1 / tilt
    return (
        v.broadcast(scale * (taps[0] * against * against)),
        v.broadcast(scale * (taps[1] * against)),
        v.broadcast(scale * taps[2]),
        v.broadcast(scale * (taps[3] * tilt)),
        v.broadcast(scale * (taps[4] * tilt * tilt)),
        v.broadcast(scale * ((1 - walk.staying) / 2 * (1 + gain / 2))),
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
def after_a_pause(units: int) -> tuple[int, int]:
    """The advances, equally likely, of a step in which a pause ends: a quarter, and the rest.

    They have the mean, and about the variance, of a pause that ends anywhere in the step.
    """
    return (units + 1) // 4, units - (units + 1) // 4


@borrowing_helper
def arrivals(
    running: Floats, paused: Floats, position: int, units: int, taps: tuple[Vector, ...]
) -> tuple[Vector, Vector, Vector]:
    """What a step brings here: that ran all through it, that resumed in it, and that stayed paused.

    Only the first says anything of the step's level. They depend on no later position, so a band
    is moved on in place from its far end.
    """
    (t0, t1, t2, t3, t4, resuming, staying), at = taps, position - units + 2
    near = v.fma(t0, v.load(running, at), t1 * v.load(running, at - 1))
    far = v.fma(t3, v.load(running, at - 3), t4 * v.load(running, at - 4))
    ran, (short, long) = v.fma(t2, v.load(running, at - 2), near + far), after_a_pause(units)
    resumed = v.load(paused, position - short) + v.load(paused, position - long)
    return ran, resumed * resuming, v.load(paused, position) * staying


@borrowing_helper
def enter(running: Floats, paused: Floats, walk: Walk, entering: float, pausing: float) -> None:
    """Add the mass that starts within this step, of which a share is `pausing` at its end."""
    for written in range(walk.units + 1 if entering > 0 else 0):
        running[FRONT + written] += entering * first_advance(walk, written)
        paused[FRONT + written] += entering * first_advance(walk, written) * pausing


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
