"""From one strand's posterior to bounds on the time of each unit, and the errors at each time.

Time here counts *ticks*: a step has as many as it usually has units.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.joint.smoothing_kernels import Pass
from molrec_dist.alignment.joint.walk_kernels import FRONT, Doubles, Floats, Indices, mix
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.vectors import LANES

# Of each unit's posterior: its mass, and the ticks before and after which it has only `TAIL`.
MASS, EARLY, LATE, _PASSED, SUMMARIES = range(5)
TAIL = 0.001
_FAINT = 1e-4


@borrowing_helper
def _pass_level(
    summaries: Doubles, unit: int, summary: int, level: float, tick: int, share: float
) -> None:
    wanted = level * summaries[unit, MASS] - summaries[unit, _PASSED]
    if 0 <= wanted < share:
        summaries[unit, summary] = tick + wanted / share


@kernel(borrows=True)
def read_out(
    rows: Floats,
    counts: tuple[NDArray[np.int32], NDArray[np.int32]],
    units: int,
    span: Indices,
    room: Pass,
    summaries: Doubles,
    deposits: Doubles,
) -> None:
    """After `place`: fill zeroed `summaries` by unit, and add errors and trials to `deposits`."""
    (kept, bands, _, beliefs, _), (errors, trials) = room, counts
    for sweep in range(2):
        for t in range(span[0], span[2]):
            shift = bands[t, 2]
            # Downwards, so that each unit meets its ticks in order.
            for start in range(bands[t, 1] - LANES, bands[t, 0] - LANES, -LANES):
                shares = v.load(kept, shift + start)
                if sweep == 0:
                    shares = shares * mix(rows, start, beliefs[t])
                    v.store(kept, shift + start, shares)
                if v.lane_max(shares) < _FAINT:
                    continue
                for position in range(start + LANES - 1, start - 1, -1):
                    share, oldest = kept[shift + position], position - FRONT - units
                    if share < _FAINT:
                        continue
                    for unit in range(max(oldest, 0), min(oldest + units, len(errors))):
                        tick = t * units + unit - oldest
                        if sweep == 0:
                            deposits[0, tick] += share * errors[unit]
                            deposits[1, tick] += share * trials[unit]
                            summaries[unit, MASS] += share
                        else:
                            _pass_level(summaries, unit, EARLY, TAIL, tick, share)
                            _pass_level(summaries, unit, LATE, 1 - TAIL, tick, share)
                            summaries[unit, _PASSED] += share
