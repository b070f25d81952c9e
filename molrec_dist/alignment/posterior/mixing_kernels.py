"""Mixing the parts of each strand's posterior, which may be on different grids."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Indices
from molrec_dist.alignment.hmm.summary_kernels import mixed_quantile, share_within
from molrec_dist.compute.jit import borrowing_helper, kernel

Doubles = NDArray[np.float64]


@borrowing_helper
def _locate(nucleotide: float, count: int, ruler: Doubles) -> tuple[int, int, float, float]:
    """The rows either side, the share of the way between them, and the seconds past the ends."""
    place = (nucleotide - ruler[0]) / ruler[1]
    inside = min(max(place, 0.0), count - 1.0)
    before = int(inside)
    return before, min(before + 1, count - 1), inside - before, (place - inside) * ruler[2]


@kernel
def mix(
    quantiles: Doubles,
    parts: tuple[Indices, Indices, Doubles],
    edges: Indices,
    shares: Doubles,
    knots: Indices,
    distance: float,
    times: Doubles,
    close: Doubles,
) -> None:
    """Fill `times`, which is strand x (5th percentile, median, 95th) x knot.

    `parts` are each one's first row of `quantiles`, its count of rows, and its `Grid.ruler`. Strand
    `s` has those from `edges[s]` to `edges[s + 1]`. The first row of `shares` is for intervals,
    and the second for medians. `close` becomes each part's share within `distance` of the median.
    """
    starts, counts, rulers = parts
    for strand in range(len(edges) - 1):
        first, stop = edges[strand], edges[strand + 1]
        if first == stop:
            continue
        # They are mixed at the rows of the finest, which may be far fewer than the knots.
        finest = first
        for part in range(first, stop):
            if rulers[part, 1] < rulers[finest, 1]:
                finest = part
        rows, ruler = counts[finest], rulers[finest]
        mine = np.empty((stop - first, rows, quantiles.shape[1] - 2))
        for part in range(first, stop):
            for row in range(rows):
                nucleotide = ruler[0] + row * ruler[1]
                before, after, way, beyond = _locate(nucleotide, counts[part], rulers[part])
                early, late = quantiles[starts[part] + before], quantiles[starts[part] + after]
                out, seconds = mine[part - first, row], rulers[part, 4]
                origin = rulers[part, 3] + beyond
                # The outer levels are not among the evenly spaced ones.
                for level in range(len(out)):
                    sample = (1 - way) * early[level + 1] + way * late[level + 1]
                    out[level] = origin + seconds * sample
        low = mixed_quantile(mine, shares[0][first:stop], 0.05)
        high = mixed_quantile(mine, shares[0][first:stop], 0.95)
        median = mixed_quantile(mine, shares[1][first:stop], 0.5)
        for row in range(rows):
            median[row] = min(max(median[row], low[row]), high[row])
        # A path that runs late at one knot does so at the next, so each level stands for a path.
        within = share_within(mine, median, distance)
        for part in range(first, stop):
            close[part] = within[part - first]
        for knot in range(len(knots)):
            before, after, way, beyond = _locate(float(knots[knot]), rows, ruler)
            for which, each in enumerate((low, median, high)):
                times[strand, which, knot] = (1 - way) * each[before] + way * each[after] + beyond
