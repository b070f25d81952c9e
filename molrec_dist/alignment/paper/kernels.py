"""The paper's recurrence: S[n, t] = A[n, t] + max_i(kept * S[n - 1, t - i] + steps[i - 1]).

Scores are float32, good to about one part in a million. A row is striped: the window is cut into
`LANES` pieces that lie side by side, so every look back is a whole aligned vector whatever the
number of templates. Before each piece stands a halo with the end of the piece before it.
Rows hold `kept * S`, the form in which the next row needs them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES, broadcast, fma, load, maximum, store

Floats = NDArray[np.float32]

# Vectors computed together: enough to hide the latency of a maximum, and to stay in registers.
BLOCK = 8
# About the rounding error of a score in float32.
_STRAIGHT_WITHIN = 6e-5


class LookBack(NamedTuple):
    """The terms of the maximum. The first `direct` look at the row before, the rest at its runs.

    A run is the maximum of `len(run_terms)` neighbours, each with its entry of `run_terms` added.
    """

    lags: NDArray[np.int64]
    terms: Floats
    direct: int
    run_terms: Floats


def plan_look_back(steps: Floats) -> LookBack:
    """Pauses make the end of `steps` a straight line, on which runs can stand for several lags."""
    count = len(steps)
    for direct in range(count - 8):
        line = np.linspace(steps[direct], steps[-1], count - direct, dtype=np.float64)
        if np.abs(line - steps[direct:]).max() <= _STRAIGHT_WITHIN:
            run = math.isqrt(len(line))
            # Runs may overlap, since a maximum does not mind repeats.
            firsts = np.unique(np.minimum(np.arange(direct, count, run), count - run))
            chosen = np.concatenate([np.arange(direct), firsts])
            run_terms = (line[:run] - line[0]).astype(np.float32)
            return LookBack(chosen + 1, steps[chosen], direct, run_terms)
    return LookBack(np.arange(count) + 1, steps, count, steps[:0])


def stripe(rows: np.ndarray, *, fill: float = 0.0) -> Floats:
    """Lay the last axis out as the kernels want it, padded to whole blocks."""
    samples = rows.shape[-1]
    piece = -(-samples // (LANES * BLOCK)) * BLOCK
    padded = np.full((*rows.shape[:-1], LANES * piece), fill, dtype=np.float32)
    padded[..., :samples] = rows
    pieces = padded.reshape(*rows.shape[:-1], LANES, piece)
    return np.ascontiguousarray(pieces.swapaxes(-1, -2)).reshape(padded.shape)


@kernel(inline=True)
def _place_of(sample: int, piece: int, halo: int) -> int:
    return (halo + sample % piece) * LANES + sample // piece


@kernel(inline=True)
def _max_plus(rows: Floats, to: int, base: int, offsets: NDArray[np.int64], terms: Floats) -> None:
    """One block of max_i(rows[base + offsets[i]] + terms[i]), by flat index."""
    a = b = c = d = e = f = g = h = broadcast(-np.inf)
    for i in range(len(terms)):
        term, at = broadcast(terms[i]), base + offsets[i]
        a = maximum(a, load(rows, at) + term)
        b = maximum(b, load(rows, at + LANES) + term)
        c = maximum(c, load(rows, at + 2 * LANES) + term)
        d = maximum(d, load(rows, at + 3 * LANES) + term)
        e = maximum(e, load(rows, at + 4 * LANES) + term)
        f = maximum(f, load(rows, at + 5 * LANES) + term)
        g = maximum(g, load(rows, at + 6 * LANES) + term)
        h = maximum(h, load(rows, at + 7 * LANES) + term)
    store(rows, to, a)
    store(rows, to + LANES, b)
    store(rows, to + 2 * LANES, c)
    store(rows, to + 3 * LANES, d)
    store(rows, to + 4 * LANES, e)
    store(rows, to + 5 * LANES, f)
    store(rows, to + 6 * LANES, g)
    store(rows, to + 7 * LANES, h)


@kernel
def fill_rows(
    errors: NDArray[np.int32],
    trials: NDArray[np.int32],
    log_error: Floats,
    log_correct: Floats,
    start: Floats,
    look_back: LookBack,
    kept: float,
    rows: Floats,
) -> None:
    """All rows for one template. `rows` has one to spare, for the maxima over runs.

    `start` is 0 where the first bin may be, and -inf elsewhere.
    """
    length, stride = rows.shape[1], BLOCK * LANES
    piece = len(start) // LANES
    halo, spare = length // LANES - piece, len(errors) * length
    lags, terms, direct, run_terms = look_back
    offsets, run_offsets = -LANES * lags, -LANES * np.arange(len(run_terms))
    keep = broadcast(kept)
    for n in range(len(errors)):
        row, before = rows[n], (n - 1) * length
        if n > 0 and len(run_terms):
            for at in range((len(run_terms) - 1) * LANES, length, stride):
                at = min(at, length - stride)
                _max_plus(rows, spare + at, before + at, run_offsets, run_terms)
            for i in range(direct, len(lags)):
                offsets[i] = spare - before - LANES * lags[i]
        wrong, right = broadcast(errors[n]), broadcast(trials[n] - errors[n])
        for at in range(0, len(start), stride):
            here = at + halo * LANES
            if n > 0:
                _max_plus(rows, before + length + here, before + here, offsets, terms)
            for part in range(0, stride, LANES):
                score = load(row, here + part) if n > 0 else load(start, at + part)
                score = fma(wrong, load(log_error, at + part), score)
                score = fma(right, load(log_correct, at + part), score)
                store(row, here + part, score * keep)
        # From the last halo vector down, since a halo longer than a piece copies from itself.
        for back in range(halo - 1, -1, -1):
            store(row, back * LANES, load(row, (back + piece) * LANES - 1))
            row[back * LANES] = -np.inf


@kernel
def best_end(last_row: Floats, halo: int, first: int, last: int) -> tuple[int, float]:
    """The sample from `first` to `last` where the best path ends, and its entry in the row."""
    piece = len(last_row) // LANES - halo
    end, best = -1, np.float32(-np.inf)
    for sample in range(first, last + 1):
        if last_row[_place_of(sample, piece, halo)] > best:
            end, best = sample, last_row[_place_of(sample, piece, halo)]
    return end, best  # type: ignore[return-value]


@kernel
def trace_back(rows: Floats, steps: Floats, end: int) -> NDArray[np.int64]:
    """The sample of each bin. Choosing again along one path is cheaper than storing choices."""
    halo = len(steps)
    piece = rows.shape[1] // LANES - halo
    path = np.empty(len(rows), dtype=np.int64)
    path[-1] = end
    for n in range(len(rows) - 1, 0, -1):
        best = np.float32(-np.inf)
        for i in range(min(halo, path[n])):
            score = rows[n - 1, _place_of(path[n] - i - 1, piece, halo)] + steps[i]
            if score > best:
                best, path[n - 1] = score, path[n] - i - 1
    return path
