"""The shuffles of the test against a baseline window."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.timecells.moving_kernels import Moves, draw_starts
from molrec_dist.timecells.rotation_kernels import draw_offsets
from molrec_dist.timecells.scan_kernels import EXCEEDANCES


@kernel
def difference_test(
    differences: NDArray[np.float64], moves: Moves, key: np.uint64, most_shuffles: int
) -> float:
    """The two-sided p-value of the trials' summed difference.

    `differences` is trial x rotation, if the moves have no reach, and else 1 x first frame.
    """
    count = len(moves.origins)
    offsets, starts = np.empty((1, count + count % 2), np.uint32), np.empty(count, np.intp)
    observed, tie, above, below, used = 0.0, 1e-9 * np.abs(differences).max(), 0, 0, 0
    for shuffle in range(-1, most_shuffles):
        total = 0.0
        if moves.reach:
            draw_starts(key, shuffle, moves, starts)
            for trial in range(count):
                total += differences[0, starts[trial]]
        else:
            draw_offsets(key, shuffle, differences.shape[1], offsets)
            for trial in range(count):
                total += differences[trial, offsets[0, trial]]
        if shuffle < 0:
            observed = total
            continue
        above += total >= observed - tie
        below += total <= observed + tie
        used += 1
        if min(above, below) == EXCEEDANCES:
            break
    return min(1.0, 2 * (1 + min(above, below)) / (1 + used))
