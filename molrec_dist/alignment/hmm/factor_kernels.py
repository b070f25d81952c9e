"""Likelihood ratios of a bin at each sample: `2 ** (weights[n] @ traces[:, t])`."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper
from molrec_dist.compute.vectors import LANES

Floats = NDArray[np.float32]
Indices = NDArray[np.int64]

CLIP_BITS = 40.0


@borrowing_helper
def weigh(
    source: Floats,
    out: Floats,
    margin: int,
    traces: Floats,
    weights: Floats,
    n: int,
    low: int,
    high: int,
) -> float:
    """`out = source * ratio` for bin `n`, from sample `low` to `high`. Returns the sum.

    Sample `t` is at `margin + t` in both. Within a vector of that range they become zero, since
    whole vectors are taken: one that straddles two cache lines would cost two loads.
    """
    terms, stride = traces.shape
    floor, ceiling, sums = v.broadcast(-CLIP_BITS), v.broadcast(CLIP_BITS), v.broadcast(0)
    v.store(source, margin + low - LANES, sums)
    v.store(source, margin + high, sums)
    t = low // LANES * LANES
    # Four vectors at once hide the latency of each sum.
    while t + 3 * LANES < high:
        a = b = c = d = v.broadcast(0)
        for term in range(terms):
            weight, at = v.broadcast(weights[np.uint64(n), np.uint64(term)]), term * stride + t
            a = v.fma(weight, v.load(traces, at), a)
            b = v.fma(weight, v.load(traces, at + LANES), b)
            c = v.fma(weight, v.load(traces, at + 2 * LANES), c)
            d = v.fma(weight, v.load(traces, at + 3 * LANES), d)
        for bits in (a, b, c, d):
            value = v.load(source, margin + t) * v.exp2(v.minimum(v.maximum(bits, floor), ceiling))
            v.store(out, margin + t, value)
            sums, t = sums + value, t + LANES
    while t < high:
        bits = v.broadcast(0)
        for term in range(terms):
            weight = v.broadcast(weights[np.uint64(n), np.uint64(term)])
            bits = v.fma(weight, v.load(traces, term * stride + t), bits)
        value = v.load(source, margin + t) * v.exp2(v.minimum(v.maximum(bits, floor), ceiling))
        v.store(out, margin + t, value)
        sums, t = sums + value, t + LANES
    return v.lane_sum(sums)
