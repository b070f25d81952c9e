"""What an alignment method must provide."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.passes import Asking


@dataclass(frozen=True)
class Placement:
    """One strand, placed in time. Times are seconds, one for each of its knots."""

    score: NDArray[np.floating]
    best_template: int
    time: NDArray[np.floating]
    # The 90% interval, and the probability that the strand is placed rather than guessed.
    # A method that has no such measure gives NaN.
    time_low: NDArray[np.floating]
    time_high: NDArray[np.floating]
    confidence: float
    # Knot x covariate: the tuning covariates that each bin is expected to have seen.
    covariates: NDArray[np.floating]
    # As a factor on the polymerase's.
    speed: float = 1.0


class Method(Protocol):
    """Built once from templates and options, then shared by threads: it keeps no state."""

    bin_size: int

    def place(self, strand: BinnedStrand) -> Asking[Placement | None]:
        """Align a strand of at least one bin. None if it cannot fit in the window."""

    def matrices(self, strand: BinnedStrand, template: int) -> dict[str, NDArray[np.float32]]:
        """Knot x sample matrices: `similarity` (log-likelihoods), and `posterior` if it has one."""

    def cost(self, bins: int) -> tuple[float, int]:
        """Rough seconds and peak bytes to place one strand."""
