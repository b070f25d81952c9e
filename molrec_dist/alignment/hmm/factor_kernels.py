"""Likelihood ratios of bins at samples, computed once for all the bins that have equal weights.

Powers of two would otherwise be half the work of a pass.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.vectors import LANES

Floats = NDArray[np.float32]
Indices = NDArray[np.int64]
# Traces, weights, each bin's row of the table, the table, and the part of each row that is filled.
Factors = tuple[Floats, Floats, Indices, Floats, Indices]

CLIP_BITS = 40.0
_MOST_ROWS = 64
_MOST_VALUES = 2**22


@kernel
def factor_table(traces: Floats, weights: Floats) -> Factors:
    """An empty table. Row 0 serves, in turn, all the bins for which there is no other."""
    most = min(_MOST_ROWS, _MOST_VALUES // traces.shape[1])
    rows, owners, count = np.zeros(len(weights), np.int64), np.empty(most + 1, np.int64), 1
    for n in range(len(weights)):
        for row in range(1, count):
            if (weights[owners[row], 0] == weights[n, 0]) & (
                weights[owners[row], 1] == weights[n, 1]
            ):
                rows[n] = row
        if not rows[n] and count <= most:
            rows[n], owners[count], count = count, n, count + 1
    table = np.empty(count * traces.shape[1], np.float32)
    return traces, weights, rows, table, np.zeros((count, 2), np.int64)


@borrowing_helper
def _compute(factors: Factors, n: int, start: int, stop: int) -> None:
    traces, weights, rows, table, _ = factors
    stride = traces.shape[1]
    first, second, origin = v.broadcast(weights[n, 0]), v.broadcast(weights[n, 1]), rows[n] * stride
    floor, ceiling = v.broadcast(-CLIP_BITS), v.broadcast(CLIP_BITS)
    for wanted in range(start, stop, LANES):
        t = min(wanted, stride - LANES)
        bits = v.fma(first, v.load(traces, t), second * v.load(traces, stride + t))
        v.store(table, origin + t, v.exp2(v.minimum(v.maximum(bits, floor), ceiling)))


@borrowing_helper
def factors_at(factors: Factors, n: int, low: int, high: int) -> int:
    """Make `table[origin + t]` bin `n`'s ratio at `t`, to a vector past `high`. Returns `origin`.

    The ratio is `2 ** (weights[n] @ traces[:, t])`.
    """
    traces, _, rows, _, filled = factors
    row, start, stop = rows[n], low // LANES * LANES, (high // LANES + 2) * LANES
    if row == 0 or start > filled[row, 1] or stop < filled[row, 0]:
        filled[row, 0] = filled[row, 1] = start
    _compute(factors, n, start, filled[row, 0])
    _compute(factors, n, filled[row, 1], stop)
    filled[row, 0], filled[row, 1] = min(start, filled[row, 0]), max(stop, filled[row, 1])
    return row * traces.shape[1]
