"""Loops over candidates, each in one call: every return to Python makes threads take turns."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.beam_kernels import Paths
from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices, factor_table, factors_at
from molrec_dist.alignment.hmm.pass_kernels import EXTINCT, forward
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.posterior.emission_kernels import Pair, predict
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES

Doubles = NDArray[np.float64]

# A pass with a shape in each lane costs about as much however wide it is, and no more than this
# many passes of one shape. Fewer shapes than this go one by one.
_FEWEST_ABREAST = min(6, 3 * LANES // 4)


@kernel
def _forward_side_by_side(
    traces: Floats, weights: Floats, steps: Steps, low: Indices, high: Indices
) -> Doubles:
    """`forward` with a shape in each lane: each of the two `traces` is sample x lane, flattened.

    Pauses are then a plain recursion, and a bin is one loop, which is faster for each shape.
    """
    shortest, taps, tail, pole = steps
    paused_after = shortest + len(taps)
    rows = np.zeros((2, paused_after * LANES + traces.shape[1]), np.float32)
    evidence, totals = np.zeros(LANES), np.ones(LANES, np.float32)
    factors, decay = factor_table(traces, weights), v.broadcast(pole)
    table = factors[3]
    # The first bin's prior is 1: one tap, on a row of ones.
    left, right = low[0] - shortest, high[0] - shortest
    rows[1, (paused_after + left) * LANES : (paused_after + right) * LANES] = 1
    chances = np.zeros(max(len(taps), 3), np.float32)
    chances[0] = 1
    mode = v.flush_denormals()
    for n in range(len(low)):
        row, before = rows[n % 2], rows[1 - n % 2]
        origin, scale = factors_at(factors, n, low[n] * LANES, high[n] * LANES), v.load(totals, 0)
        first, second = scale * v.broadcast(chances[0]), scale * v.broadcast(chances[1])
        third, pausing = scale * v.broadcast(chances[2]), scale * v.broadcast(tail if n else 0.0)
        paused = total = v.broadcast(0)
        for t in range(left + paused_after, low[n]):
            paused = v.fma(decay, paused, v.load(before, t * LANES))
        # The sources of the second and third taps are handed on in registers.
        nearer = v.load(before, (low[n] + len(taps) - 1) * LANES)
        further = v.load(before, max(low[n] + len(taps) - 2, 0) * LANES)
        for t in range(low[n], high[n]):
            source = (t + len(taps)) * LANES
            nearest = v.load(before, source)
            paused = v.fma(decay, paused, v.load(before, t * LANES))
            prior = v.fma(first, nearest, v.fma(second, nearer, third * further))
            prior, nearer, further = v.fma(pausing, paused, prior), nearest, nearer
            for tap in range(3, len(taps)):
                share = scale * v.broadcast(chances[tap])
                prior = v.fma(share, v.load(before, source - tap * LANES), prior)
            value = prior * v.load(table, origin + t * LANES)
            v.store(row, (paused_after + t) * LANES, value)
            total = total + value
        # The bin after next writes here, and must find zeros outside its own range.
        following = min(n + 1, len(low) - 1)
        for t in range(left, min(right, low[following])):
            v.store(before, (paused_after + t) * LANES, v.broadcast(0))
        for t in range(max(left, high[following]), right):
            v.store(before, (paused_after + t) * LANES, v.broadcast(0))
        left, right = low[n], high[n]
        if n == 0:
            chances[: len(taps)] = taps
        v.store(totals, 0, total)
        for lane in range(LANES):
            is_alive = totals[lane] > EXTINCT
            evidence[lane] += np.log(totals[lane]) if is_alive else -np.inf
            totals[lane] = 1 / totals[lane] if is_alive else 0.0
    v.restore_denormals(mode)
    return evidence


@kernel
def screen(
    basis: Floats,
    firsts: Indices,
    shapes: Doubles,
    filtering: tuple[tuple[float, float, float], Pair, Pair, Pair, Doubles],
    weights: Floats,
    paths: Paths,
) -> Doubles:
    """The log evidence of each shape: `predict`, then a forward pass over the whole lattice."""
    samples, margin, steps, low, high, offsets = paths
    evidence, nothing = np.zeros(len(shapes)), np.zeros(0, np.float32)
    spare = len(shapes) % LANES
    abreast = len(shapes) - (spare if spare < _FEWEST_ABREAST else 0)
    in_lanes = np.zeros((2, (samples + 1) * LANES if abreast else 0), np.float32)
    for at in range(len(shapes)):
        traces = np.zeros((2, samples + LANES), np.float32)
        predict(basis, firsts[at], shapes[at], *filtering, traces)
        lane = at % LANES
        if at >= abreast:
            scratch = np.zeros(samples + 2 * margin, np.float32)
            model = (scratch, margin, steps, factor_table(traces, weights), low, high, offsets)
            # `len(nothing)` and not 0, since a literal would compile `forward` a second time.
            evidence[at] = forward(
                *model, scratch.copy(), 1.0, len(nothing), len(low), nothing, 0.0
            )[0]
            continue
        for t in range(samples):
            in_lanes[0, t * LANES + lane], in_lanes[1, t * LANES + lane] = (
                traces[0, t],
                traces[1, t],
            )
        if lane == LANES - 1 or at == abreast - 1:
            found = _forward_side_by_side(in_lanes, weights, steps, low, high)
            for each in range(lane + 1):
                evidence[at - lane + each] = found[each]
    return evidence


@kernel(fast_math=True)
def likeliest_spectrum(
    spectra: Floats, shared: Doubles, power: np.ndarray, frequencies: Indices, costs: Doubles
) -> int:
    """The row of `spectra` that, with `shared` added, has the best Whittle likelihood less cost."""
    best, lowest = 0, np.inf
    for row in range(len(spectra)):
        cost = costs[row]
        for band in range(len(shared)):
            level = np.float32(spectra[row, band] + shared[band])
            cost += power[band] / level + frequencies[band] * np.log(level)
        if cost < lowest:
            best, lowest = row, cost
    return best
