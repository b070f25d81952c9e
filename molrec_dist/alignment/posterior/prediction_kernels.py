"""From shapes to the surprises that they predict, and on to sums over paths, a batch a call."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.beam_kernels import pass_within_beam
from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.alignment.hmm.pass_kernels import row_offsets
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.hmm.summary_kernels import sum_means, summarise
from molrec_dist.alignment.model.curve_kernels import to_heights
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.memory_kernels import aligned_zeros
from molrec_dist.compute.vectors import LANES

Doubles = NDArray[np.float64]
# The basis, tables and lags of a `Predictor`; then for each pass, its shape, filter and gain.
Predicting = tuple[Floats, Doubles, tuple[float, float], Indices, Doubles, Doubles, Indices]

# The first three give the response to a shape, and the rest are of the strand's Kalman filter.
FILTER_FIELDS = (
    *("slope", "intercept", "span"),
    *("fast gain", "slow gain", "fast memory", "slow memory"),
)
# In place of a count of cells, for a pass that needs checkpoints.
TOO_LARGE = -1


@kernel
def predict(predicting: Predicting, start: int) -> Floats:
    """The surprises that shapes would give their filters, as sample x lane, flattened.

    A filter feeds on its own output, so the passes from `start` on go side by side, one a lane.
    Its fast and slow states come from `lags` samples earlier: where the previous bin lay. Bins
    shorter than a sample update it several times in each.
    """
    basis, tables, lags, firsts, shapes, filters, gains = predicting
    stride = basis.shape[1]
    samples = stride - LANES
    out, rates, settings = (
        aligned_zeros(samples * LANES),
        aligned_zeros(stride),
        aligned_zeros(5 * LANES),
    )
    for lane in range(min(LANES, len(firsts) - start)):
        at = start + lane
        for t in range(0, samples, LANES):
            drive = v.broadcast(0)
            for row in range(shapes.shape[1]):
                weight = v.broadcast(filters[at, 0] * shapes[at, row])
                drive = v.fma(weight, v.load(basis, (firsts[at] + row) * stride + t), drive)
            v.store(rates, t, drive)
        to_heights(rates, filters[at, 1], filters[at, 2], tables[gains[at]], samples)
        total = 0.0
        for t in range(samples):
            out[np.uint64(t * LANES + lane)] = rates[np.uint64(t)]
            total += rates[np.uint64(t)]
        settings[lane] = total / samples
        for field in range(1, 5):
            settings[field * LANES + lane] = filters[at, 2 + field]
    updates = max(1, int(1 / lags[0] + 0.5))
    fast_lag, slow_lag = max(lags[0], 1.0), max(lags[1] * updates, 1.0)
    fast_back, slow_back = int(fast_lag), int(slow_lag)
    fast_part, slow_part = v.broadcast(fast_lag - fast_back), v.broadcast(slow_lag - slow_back)
    # The states go round a ring.
    ring = 2
    while ring < min(max(fast_back, slow_back) + 2, samples):
        ring *= 2
    fasts, slows, last = aligned_zeros(ring * LANES), aligned_zeros(ring * LANES), ring - 1
    centre, share = v.load(settings, 0), v.broadcast(1 / updates)
    fast_gain, slow_gain = v.load(settings, LANES), v.load(settings, 2 * LANES)
    fast_memory, slow_memory = v.load(settings, 3 * LANES), v.load(settings, 4 * LANES)
    for t in range(samples):
        fast = slow = surprises = v.broadcast(0)
        if t > fast_back:
            fast = v.load(fasts, (t - fast_back & last) * LANES)
            fast = v.fma(fast_part, v.load(fasts, (t - fast_back - 1 & last) * LANES) - fast, fast)
        if t > slow_back:
            slow = v.load(slows, (t - slow_back & last) * LANES)
            slow = v.fma(slow_part, v.load(slows, (t - slow_back - 1 & last) * LANES) - slow, slow)
        for _ in range(updates):
            surprise = v.load(out, t * LANES) - centre - fast - slow
            fast = fast_memory * v.fma(fast_gain, surprise, fast)
            slow = slow_memory * v.fma(slow_gain, surprise, slow)
            surprises = surprises + surprise
        v.store(fasts, (t & last) * LANES, fast)
        v.store(slows, (t & last) * LANES, slow)
        v.store(out, t * LANES, surprises * share)
    return out


@kernel
def fill_traces(predicted: Floats, lane: int, shifts: Indices, traces: Floats) -> None:
    """For a segment at each sample: one lane's surprise for each bin, then their summed squares."""
    samples, stride = len(predicted) // LANES, traces.shape[1]
    line = aligned_zeros(samples + shifts[-1] + LANES)
    for t in range(samples):
        line[np.uint64(t)] = predicted[np.uint64(t * LANES + lane)]
    for t in range(0, samples, LANES):
        squares = v.broadcast(0)
        for part in range(len(shifts)):
            surprise = v.load(line, t + shifts[part])
            v.store(traces, part * stride + t, surprise)
            squares = v.fma(surprise, surprise, squares)
        v.store(traces, len(shifts) * stride + t, squares)


@kernel
def sum_paths(
    predicting: Predicting,
    shifts: Indices,
    weights: Floats,
    owners: Indices,
    lattices: tuple[int, int, Steps, Indices, Indices, Indices],
    wanted: tuple[float, int, Doubles, Floats, Floats],
    evidence: Doubles,
    quantiles: Doubles,
    means: Doubles,
    cells: Indices,
) -> None:
    """Every pass of a `Sums`, into blank `Summaries`."""
    samples, margin, steps, lows, highs, counts = lattices
    beam, most_cells, levels, features, loadings = wanted
    each_segment = features[: 0 if len(loadings) else len(features)]
    terms, stride = len(shifts) + 1, (samples // LANES + 2) * LANES
    traces = aligned_zeros(terms * stride).reshape((terms, stride))
    for start in range(0, len(owners), LANES):
        predicted = predict(predicting, start)
        for at in range(start, min(start + LANES, len(owners))):
            owner = owners[at]
            count = counts[owner]
            low, high = lows[owner][:count], highs[owner][:count]
            offsets = row_offsets(low, high, samples)
            if len(offsets) < 2:
                continue
            if len(levels) and offsets[-1] > most_cells:
                cells[at] = TOO_LARGE
                continue
            fill_traces(predicted, at - start, shifts, traces)
            paths = samples, margin, steps, low, high, offsets
            found = pass_within_beam(traces, weights[owner], paths, beam, len(levels) > 0)
            evidence[at], cells[at] = found[0], found[3][-1]
            if not len(levels) or found[0] == -np.inf:
                continue
            _, kept, low, offsets = found
            outputs = quantiles[at][:count], means[at]
            summarise(kept, low, offsets, levels, each_segment, *outputs, beam * LANES)
            if len(loadings):
                sum_means(kept, low, offsets, loadings[owner], features, means[at, 0])
