"""From one strand's posterior to bounds on the time of each position, and the errors at each time.

Time here counts *ticks*: a step has as many as it usually has units.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.joint import walk_kernels as walking
from molrec_dist.alignment.joint.smoothing_kernels import Pass
from molrec_dist.alignment.joint.walk_kernels import FRONT, LEVELS, Doubles, Floats, Indices
from molrec_dist.compute import octets as o
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES

# A step may end at a position, if it does so with this probability.
FAINT = 1e-4


@kernel(borrows=True)
def read_out(
    rows: Floats,
    counts: tuple[NDArray[np.int32], NDArray[np.int32]],
    units: int,
    span: Indices,
    room: Pass,
    steps: Floats,
    deposits: Doubles,
) -> None:
    """After `place`: fill `deposits` with the errors and trials that the strand wrote at each tick.

    `steps` starts as infinity, and gets the first and last steps that may end at each position.
    """
    (kept, bands, _, beliefs, spare), (errors, trials) = room, counts
    stride, faint = rows.shape[1], v.broadcast(FAINT)
    walking.clear(spare, 0, spare.size)
    for unit in range(len(errors)):
        spare[0, FRONT + unit], spare[1, FRONT + unit] = errors[unit], trials[unit]
    for t in range(span[0], span[2]):
        low, high, shift, now = bands[t, 0], bands[t, 1], bands[t, 2], v.broadcast(t)
        chances = walking.spread_out(o.load(beliefs, t * LEVELS))
        for position in range(low, high, LANES):
            ratio = walking.mix(walking.ratios_at(rows, position), chances)
            shares = v.load(kept, shift + position) * ratio
            v.store(kept, shift + position, shares)
            first, last = v.load(steps, position), v.load(steps, stride + position)
            v.store(steps, position, v.where_greater(shares, faint, v.minimum(first, now), first))
            v.store(steps, stride + position, v.where_greater(shares, faint, now, last))
        for tick in range(units if low < high else 0):
            wrong = written = v.broadcast(0)
            for position in range(low, high, LANES):
                shares, unit = v.load(kept, shift + position), position - units + tick
                wrong = v.fma(shares, v.load(spare, unit), wrong)
                written = v.fma(shares, v.load(spare, stride + unit), written)
            deposits[0, t * units + tick] = v.lane_sum(wrong)
            deposits[1, t * units + tick] = v.lane_sum(written)
