"""What an alignment method must provide."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.model.binning import BinnedStrand, BinnedStrands
from molrec_dist.alignment.passes import Run

Doubles = NDArray[np.float64]


@dataclass(frozen=True)
class Placements:
    """Strands placed in time, a row for each. A method fills in the rows of `blank`."""

    # False for a strand that cannot fit in the window. The rest of its row means nothing.
    is_placed: NDArray[np.bool_]
    score: Doubles
    # Seconds at each knot, and NaN past a strand's last.
    time: Doubles
    # The 90% interval, and the probability that the strand is placed rather than guessed.
    # A method that has no such measure leaves NaN.
    time_low: Doubles
    time_high: Doubles
    confidence: Doubles
    # Strand x knot x covariate: the tuning covariates that each bin is expected to have seen.
    covariates: Doubles
    # As a factor on the polymerase's.
    speed: Doubles

    @classmethod
    def blank(cls, strands: BinnedStrands, *, templates: int, covariates: int) -> "Placements":
        count, knots = strands.errors.shape
        time, low, high = np.full((3, count, knots), np.nan)
        return cls(
            is_placed=np.zeros(count, bool),
            score=np.full((count, templates), np.nan),
            time=time,
            time_low=low,
            time_high=high,
            confidence=np.full(count, np.nan),
            covariates=np.zeros((count, knots, covariates)),
            speed=np.full(count, np.nan),
        )


class Method(Protocol):
    """Built once from templates and options, then shared by threads: it keeps no state."""

    bin_size: int

    def place(self, strands: BinnedStrands, run: Run = ...) -> Placements:
        """Align strands of at least one bin. No strand's result depends on the others."""

    def matrices(self, strand: BinnedStrand, template: int) -> dict[str, NDArray[np.float32]]:
        """Knot x sample matrices: `similarity` (log-likelihoods), and `posterior` if it has one."""

    def cost(self, bins: int) -> tuple[float, int]:
        """Rough seconds and peak bytes to place one strand."""
