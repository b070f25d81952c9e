"""Many strands' lattices on the same samples, as arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Indices
from molrec_dist.alignment.hmm.lattice import Lattice
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.compute.vectors import LANES


class Lattices(NamedTuple):
    """Row `r` is the `Lattice` of the first `counts[r]` of `low[r]` and `high[r]`.

    The rest of a row is empty ranges. A count of 0 is a strand that cannot fit.
    """

    steps: Steps
    samples: int
    low: Indices
    high: Indices
    counts: Indices

    @classmethod
    def of(
        cls, steps: Steps, samples: int, low: Indices, high: Indices, counts: Indices
    ) -> "Lattices":
        """From ranges that may be empty, or leave the window."""
        low, high = np.maximum(low, 0), np.minimum(high, samples)
        is_used = np.arange(low.shape[1]) < counts[:, np.newaxis]
        fits = np.asarray(((low < high) | ~is_used).all(axis=1))
        is_used &= fits[:, np.newaxis]
        return cls(steps, samples, low * is_used, high * is_used, counts * fits)

    @property
    def cells(self) -> Indices:
        """As `Lattice.cells`."""
        return np.asarray(((self.high - self.low + LANES - 1) // LANES).sum(axis=1) * LANES)

    def one(self, row: int) -> Lattice:
        used = row, slice(self.counts[row])
        return Lattice(self.steps, self.low[used], self.high[used], self.samples)

    def take(self, rows: np.ndarray) -> "Lattices":
        return self._replace(low=self.low[rows], high=self.high[rows], counts=self.counts[rows])

    def between(self, first: np.ndarray, last: np.ndarray) -> "Lattices":
        """The part in which each bin lies between these samples."""
        low = np.maximum(self.low, first.astype(np.int64))
        high = np.minimum(self.high, last.astype(np.int64) + 1)
        return Lattices.of(self.steps, self.samples, low, high, self.counts)

    def otherwise(self, others: "Lattices") -> "Lattices":
        """With the rows of `others` for the strands that cannot fit."""
        fits = (self.counts > 0)[:, np.newaxis]
        low, high = np.where(fits, self.low, others.low), np.where(fits, self.high, others.high)
        return others._replace(low=low, high=high)


class Summaries(NamedTuple):
    """A `Summary` a row. The evidence is -inf where there is no path."""

    log_evidence: NDArray[np.float64]
    quantiles: NDArray[np.float64]
    means: NDArray[np.float64]
    cells: Indices
