"""A whole posterior in one call: every return to Python makes threads take turns."""

import numpy as np

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices, factor_table
from molrec_dist.alignment.hmm.pass_kernels import backward, forward
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.hmm.summary_kernels import Doubles, summarise
from molrec_dist.compute.jit import kernel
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
    """Forward, backward and `summarise`. Returns the log evidence, and the cells that were kept."""
    samples, margin, steps, low, high, offsets = paths
    low, high, offsets = low.copy(), high.copy(), offsets.copy()
    scratch, kept = np.zeros(samples + 2 * margin, np.float32), np.empty(offsets[-1], np.float32)
    row, future, start = scratch.copy(), scratch.copy(), offsets[0]
    model = (scratch, margin, steps, factor_table(traces, weights), low, high, offsets)
    evidence = forward(*model, row, 1.0, start, len(low), kept, beam)[0]
    if evidence == -np.inf or not backward(*model, future, 1.0, start, len(low), kept):
        return -np.inf, 0
    summarise(kept, low, offsets, levels, features, quantiles, means, beam * LANES)
    return evidence, offsets[-1]
