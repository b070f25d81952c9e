"""A `Curve`'s level inside kernels. `gpu/posterior.cu` has its twin."""

import math

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.model.curve import TABLE_REACH, Doubles
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper
from molrec_dist.compute.vectors import LANES

_BITS = 1 / math.log(2)
_MOST_BITS = 100.0


@borrowing_helper
def height_and_slope(drive: float, span: float, table: Doubles) -> tuple[float, float]:
    """`span` times the level at this drive, and its derivative."""
    if not len(table):
        level = 1 / (1 + np.exp(-min(max(drive, -30.0), 30.0)))
        return span * level, span * level * (1 - level)
    per_drive = (len(table) - 1) / (2 * TABLE_REACH)
    place = min(max((drive + TABLE_REACH) * per_drive, 0.0), len(table) - 1.0)
    below = min(int(place), len(table) - 2)
    rise = table[below + 1] - table[below]
    return span * (table[below] + rise * (place - below)), span * rise * per_drive


@borrowing_helper
def to_heights(
    values: NDArray[np.float32], intercept: float, span: float, table: Doubles, count: int
) -> None:
    """The same for `count` drives, less their `intercept`, in place. They need a spare vector."""
    if len(table):
        for t in range(count):
            values[t] = height_and_slope(values[t] + intercept, span, table)[0]
        return
    one, height, limit = v.broadcast(1), v.broadcast(span), v.broadcast(_MOST_BITS)
    for t in range(0, count, LANES):
        bits = v.broadcast(-_BITS) * (v.load(values, t) + v.broadcast(intercept))
        odds = v.exp2(v.minimum(v.maximum(bits, v.broadcast(-_MOST_BITS)), limit))
        v.store(values, t, v.divide(height, one + odds))
