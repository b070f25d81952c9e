"""A strand's posterior as a mixture of parts: its hypotheses, and the prior over paths."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.alignment.hmm.lattices import Summaries
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.posterior import mixing_kernels
from molrec_dist.alignment.posterior.grid import Grid
from molrec_dist.alignment.posterior.passes import Sums
from molrec_dist.alignment.posterior.search import LEVELS
from molrec_dist.alignment.posterior.speeds import pool_times, speed_of

Doubles = NDArray[np.float64]


class Parts(NamedTuple):
    """Parts of strands' posteriors, on one grid: some `rows` of passes at `LEVELS`."""

    grid: Grid
    passes: Summaries
    rows: Indices
    # For each part: its strand's bins on this grid, and its speed.
    bins: Indices
    speeds: Doubles

    @classmethod
    def of(cls, grid: Grid, notch: int, bins: Indices, passes: Summaries, rows: Indices) -> "Parts":
        return cls(grid, passes, rows, bins, np.full(len(rows), speed_of(notch)))

    def take(self, chosen: np.ndarray) -> "Parts":
        return Parts(self.grid, self.passes, *(each[chosen] for each in self[2:]))

    def covariates(self, knots: Indices) -> Doubles:
        """Part x knot x covariate."""
        return self.grid.at_knots(self.grid.by_bin(self.passes.means[self.rows]), self.bins, knots)


def guess(
    at_notch: Callable[[int], tuple[Grid, Floats]],
    prior: Mapping[int, float],
    bins: Indices,
    lengths: Indices,
) -> tuple[Parts, NDArray[np.bool_]]:
    """What kinetics and the windows alone say of strands' times, and whether any speed fits each.

    `at_notch` gives a speed's grid and its covariates. The grids must have the same segments.
    """
    grids, passes, rooms = [], [], []
    for notch, log_prior in prior.items():
        grid, covariates = at_notch(notch)
        lattices, kinds = grid.lattices(bins, lengths)
        grids.append(grid)
        passes.append(Sums.silent(lattices)._replace(levels=LEVELS, features=covariates).on_cpu())
        # A speed at which a strand would seldom fit in the window is the less likely for it.
        rooms.append(log_prior + passes[-1].log_evidence - np.log(grid.rate))
    weights, notches = np.transpose(rooms), list(prior)
    grid, mixed = grids[notches.index(0)], passes[notches.index(0)]
    fits, speeds = weights.max(axis=1) > -np.inf, np.ones(len(weights))
    for kind in np.flatnonzero(fits).tolist() if len(prior) > 1 else ():
        times = [
            each.seconds(found.quantiles[kind, :, 1:-1])
            for each, found in zip(grids, passes, strict=True)
        ]
        typical, pooled = pool_times(times, weights[kind])
        mixed.quantiles[kind, :, 1:-1] = (pooled - grid.seconds(0.0)) * grid.rate
        mixed.means[kind], speeds[kind] = passes[typical].means[kind], speed_of(notches[typical])
    return Parts(grid, mixed, kinds, bins, speeds[kinds]), fits[kinds]


def mix(
    parts: Sequence[Parts], strands: Indices, shares: Doubles, knots: Indices, count: int
) -> tuple[Doubles, Doubles]:
    """The mixtures' times, and each part's probability that its strand's median is close.

    `strands` and the columns of `shares` follow the `parts` end to end. The first row of `shares`
    is for intervals, and the second for medians. Times are (low, median, high) x strand x knot.
    """
    sizes, order = [len(each.bins) for each in parts], np.argsort(strands, kind="stable")
    quantiles = [each.passes.quantiles for each in parts]
    origins = np.cumsum([0, *(each.size // len(LEVELS) for each in quantiles)])
    starts = [origins[at] + each.rows * quantiles[at].shape[1] for at, each in enumerate(parts)]
    counts = np.concatenate([each.grid.segments(each.bins) for each in parts])
    rulers = np.repeat([each.grid.ruler for each in parts], sizes, axis=0)
    times, close = np.full((count, 3, len(knots)), np.nan), np.empty(len(order))
    mixing_kernels.mix(
        np.concatenate([each.reshape(-1, len(LEVELS)) for each in quantiles]),
        (np.concatenate(starts)[order], counts[order], rulers[order]),
        np.searchsorted(strands[order], np.arange(count + 1)),
        np.ascontiguousarray(shares[:, order]),
        knots,
        CONSTANTS.placed_seconds,
        times,
        close,
    )
    return times.swapaxes(0, 1), close[order.argsort()]
