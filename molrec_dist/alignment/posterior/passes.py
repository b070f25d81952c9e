"""The costly passes of this method, which a CPU or a GPU may run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm import lattice as single
from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.alignment.hmm.lattice import Emissions
from molrec_dist.alignment.hmm.lattices import Lattices, Summaries
from molrec_dist.alignment.hmm.pass_kernels import row_margin
from molrec_dist.alignment.posterior import prediction_kernels as kernels
from molrec_dist.alignment.posterior.shapes import Shapes
from molrec_dist.compute.vectors import LANES

Doubles = NDArray[np.float64]

NO_LEVELS, NO_FEATURES = np.empty(0), np.empty((0, 0), np.float32)
NO_LOADINGS = np.empty((0, 0, 0), np.float32)


class Predictor(NamedTuple):
    """What turns a shape into emissions on one grid, whatever the strand."""

    # `padded`: what a bin at each sample sees of the shapes' basis.
    basis: Floats
    # A row for each gain: the `Curve.table` of the response, averaged over the misfit.
    tables: Doubles
    # Samples from one bin to the next: typically, and on average.
    lags: tuple[float, float]
    # Samples from a segment's first bin to each of its bins.
    shifts: Indices


class Whitened(NamedTuple):
    """Strands, each ready to be compared with any shape at one gain."""

    # Strand x segment x term: the weight of each bin's prediction, then that of their squares.
    weights: Floats
    # A row of `FILTER_FIELDS` for each strand.
    filters: Doubles
    # Each one's row of `Predictor.tables`.
    gains: Indices
    # The log-likelihood to which its emissions are relative.
    baseline: Doubles


class Sums(NamedTuple):
    """A pass for each shape, over the strand and lattice in the row that `owners` gives.

    With `levels` it goes forward and back. With none it goes forward, and gives only the evidence.
    """

    predictor: Predictor
    strands: Whitened
    lattices: Lattices
    owners: Indices
    shapes: Shapes
    levels: Doubles = NO_LEVELS
    features: Floats = NO_FEATURES
    # A GPU computes every cell: trimming would leave its threads idle.
    beam: float = 0.0
    # Strand x segment x bin. With these, `means` has one row: the sum over segments, in which each
    # bin's run of `features` has that weight.
    loadings: Floats = NO_LOADINGS

    @classmethod
    def silent(cls, lattices: Lattices) -> "Sums":
        """Of strands that say nothing, which leave the prior."""
        count, width = lattices.low.shape
        rows, flat = np.zeros(count, np.int64), np.zeros((1, lattices.samples + LANES), np.float32)
        predictor = Predictor(flat, np.empty((1, 0)), (1.0, 1.0), np.zeros(1, np.int64))
        weights, filters = np.zeros((count, width, 2), np.float32), kernels.FILTER_FIELDS
        strands = Whitened(weights, np.zeros((count, len(filters))), rows, np.zeros(count))
        return cls(
            predictor, strands, lattices, np.arange(count), Shapes(rows, np.ones((count, 1)))
        )

    def blank(self) -> Summaries:
        """Room for the answer, once the arrays are known to be safe: kernels check no bounds."""
        lattices, stride = self.lattices, self.lattices.samples + LANES
        terms, basis = len(self.predictor.shifts) + 1, self.predictor.basis
        if self.strands.weights.shape != (*lattices.low.shape, terms) or basis.shape[1] != stride:
            raise ValueError("Strands, lattices and the basis must be of one grid.")
        if len(self.loadings) and self.loadings.shape[:2] != lattices.low.shape:
            raise ValueError("Loadings need a row for each segment.")
        if len(self.levels) and self.features.shape[1] < stride:
            raise ValueError("Features must come from `padded`.")
        width = lattices.low.shape[1] if len(self.levels) else 0
        count, rows = len(self.owners), 1 if len(self.loadings) else width
        quantiles = np.zeros((count, width, len(self.levels)))
        means = np.zeros((count, rows, len(self.features)))
        return Summaries(np.full(count, -np.inf), quantiles, means, np.zeros(count, np.int64))

    def record(self, found: Summaries, at: int, quantiles: Doubles, means: Doubles) -> None:
        """Write in the answer to one pass, from each of its segments' quantiles and means."""
        if len(self.loadings):
            loadings = self.loadings[self.owners[at], : len(means)]
            each = loadings.repeat(means.shape[1] // loadings.shape[1], axis=1)
            means = (each * means).sum(axis=0, keepdims=True)
        found.quantiles[at, : len(quantiles)], found.means[at, : len(means)] = quantiles, means

    def on_cpu(self) -> Summaries:
        found, (steps, samples, low, high, counts) = self.blank(), self.lattices
        kernels.sum_paths(
            self._predicting(slice(None)),
            self.predictor.shifts,
            self.strands.weights,
            self.owners,
            (samples, row_margin(steps), steps, low, high, counts),
            (self.beam, single.BLOCK_CELLS, self.levels, self.features, self.loadings),
            *found,
        )
        for at in np.flatnonzero(found.cells == kernels.TOO_LARGE).tolist():
            lattice = self.lattices.one(self.owners[at])
            found.cells[at] = lattice.cells
            if each := lattice.summarise(self.emissions(at), self.levels, self.features):
                found.log_evidence[at] = each.log_evidence
                self.record(found, at, each.quantiles, each.means)
        return found

    def emissions(self, at: int) -> Emissions:
        """Those of one pass."""
        shifts, owner = self.predictor.shifts, self.owners[at]
        traces = np.zeros((len(shifts) + 1, self.lattices.samples + LANES), np.float32)
        predicting = self._predicting(slice(at, at + 1))
        kernels.fill_traces(kernels.predict(predicting, 0), 0, shifts, traces)
        return Emissions(self.strands.weights[owner, : self.lattices.counts[owner]], traces)

    def _predicting(self, part: slice) -> kernels.Predicting:
        basis, tables, lags, _ = self.predictor
        owners, (firsts, weights) = self.owners[part], self.shapes.take(part)
        filters, gains = self.strands.filters[owners], self.strands.gains[owners]
        return basis, tables, lags, firsts, weights, filters, gains
