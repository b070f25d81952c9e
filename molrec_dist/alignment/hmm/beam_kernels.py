"""A whole pass in one call: every return to Python makes threads take turns."""

import numpy as np

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.alignment.hmm.pass_kernels import TRIMMED, backward, forward
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.hmm.summary_kernels import Doubles, summarise
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.memory_kernels import aligned_room, aligned_zeros
from molrec_dist.compute.vectors import LANES

# Samples, the margin of a row, the steps, and each bin's first sample, last sample and offset.
Paths = tuple[int, int, Steps, Indices, Indices, Indices]


@kernel
def summarise_within_beam(
    traces: Floats,
    weights: Floats,
    paths: Paths,
    beam: float,
    levels: Doubles,
    features: Floats,
    quantiles: Doubles,
    means: Doubles,
) -> tuple[float, int]:
    """Forward, backward and `summarise`. Returns the log evidence, and the cells that were kept.

    With no rows of `quantiles` it goes forward alone, in linear memory. If the beam loses every
    path that can reach the end, the pass is made again without one.
    """
    samples, margin, steps, lowest, highest, widest = paths
    cells = widest[-1] + TRIMMED * len(lowest)
    kept, start = aligned_room(cells if len(quantiles) else 0), widest[0]
    while True:
        low, high, offsets = lowest.copy(), highest.copy(), widest.copy()
        scratch, row = aligned_zeros(samples + 2 * margin), aligned_zeros(samples + 2 * margin)
        model = (scratch, margin, steps, traces, weights, low, high, offsets)
        evidence = forward(*model, row, 1.0, start, len(low), kept, beam)[0]
        if evidence > -np.inf and not len(kept):
            return evidence, offsets[-1]
        future = aligned_zeros(len(row))
        if evidence > -np.inf and backward(*model, future, 1.0, start, len(low), kept):
            summarise(kept, low, offsets, levels, features, quantiles, means, beam * LANES)
            return evidence, offsets[-1]
        if not beam:
            return -np.inf, 0
        beam = 0.0
