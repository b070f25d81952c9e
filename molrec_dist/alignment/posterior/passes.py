"""The two costly passes of this method, which a CPU or a GPU may answer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.lattice import Emissions, Lattice, Summary
from molrec_dist.alignment.posterior.emission_kernels import Pair
from molrec_dist.alignment.posterior.search_kernels import screen

# The arguments of `predict` from `response` to `table`.
Filtering = tuple[tuple[float, float, float], Pair, Pair, Pair, NDArray[np.float64]]


class Screening(NamedTuple):
    """The log evidence of each shape, whose weights apply to the basis from its `firsts` row on."""

    basis: NDArray[np.float32]
    firsts: NDArray[np.int64]
    shapes: NDArray[np.float64]
    filtering: Filtering
    weights: NDArray[np.float32]
    lattice: Lattice

    def on_cpu(self) -> NDArray[np.float64]:
        return screen(*self[:-1], self.lattice.paths)


class Summarising(NamedTuple):
    lattice: Lattice
    emissions: Emissions
    levels: NDArray[np.float64]
    features: NDArray[np.float32]
    # A GPU computes every cell: trimming would leave its threads idle.
    beam: float = 0.0

    def on_cpu(self) -> Summary | None:
        return self.lattice.summarise(self.emissions, self.levels, self.features, self.beam)
