"""A whole pass in one call: every return to Python makes threads take turns."""

import numpy as np

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.alignment.hmm.pass_kernels import TRIMMED, backward, forward
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.memory_kernels import aligned_room, aligned_zeros

# Samples, the margin of a row, the steps, and each bin's first sample, last sample and offset.
Paths = tuple[int, int, Steps, Indices, Indices, Indices]


@kernel
def pass_within_beam(
    traces: Floats, weights: Floats, paths: Paths, beam: float, goes_back: bool
) -> tuple[float, Floats, Indices, Indices]:
    """The log evidence; and the posterior, with the `low` and `offsets` that the beam left.

    Unless it `goes_back` there is no posterior, and memory is linear. If the beam loses every path
    that can reach the end, the pass is made again without one.
    """
    samples, margin, steps, lowest, highest, widest = paths
    cells = widest[-1] + TRIMMED * len(lowest)
    kept, start = aligned_room(cells if goes_back else 0), widest[0]
    while True:
        low, high, offsets = lowest.copy(), highest.copy(), widest.copy()
        scratch, row = aligned_zeros(samples + 2 * margin), aligned_zeros(samples + 2 * margin)
        model = (scratch, margin, steps, traces, weights, low, high, offsets)
        evidence = forward(*model, row, 1.0, start, len(low), kept, beam)[0]
        if goes_back and evidence > -np.inf:
            total = backward(*model, aligned_zeros(len(row)), 1.0, start, len(low), kept)
            evidence = evidence if total else -np.inf
        if evidence > -np.inf or not beam:
            return evidence, kept, low, offsets
        beam = 0.0
