"""Strands as counts of errors in bins. Each bin's middle nucleotide is a knot."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel


class BinnedStrand(NamedTuple):
    """One strand, up to the last knot that it reaches."""

    errors: NDArray[np.int32]
    # Known nucleotides in each bin. Unknown ones take time but are no trial.
    trials: NDArray[np.int32]
    # Nucleotides up to the last known one.
    length: int

    def backwards(self) -> "BinnedStrand":
        return BinnedStrand(self.errors[::-1], self.trials[::-1], self.length)

    def grouped(self, group: int) -> "BinnedStrand":
        """In bins of so many of these. Those left over at the end are dropped."""
        if group == 1:
            return self
        bins = len(self.errors) // group
        errors, trials = (
            counts[: bins * group].reshape(bins, group).sum(axis=1, dtype=np.int32)
            for counts in (self.errors, self.trials)
        )
        return BinnedStrand(errors, trials, self.length)


def knot_positions(length: int, bin_size: int) -> NDArray[np.int64]:
    """The nucleotide index, from 0, of each knot of a strand."""
    return np.arange(bin_size // 2, length, bin_size, dtype=np.int64)


def bin_strand(strand: NDArray[np.int8], bin_size: int) -> BinnedStrand:
    """Count a strand of 1 (error), 0 (correct) and -1 (unknown or padding)."""
    return BinnedStrand(*_count(np.array(strand, np.int8), bin_size))


@kernel
def _count(
    strand: NDArray[np.int8], bin_size: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], int]:
    length = len(strand)
    while length and strand[length - 1] < 0:
        length -= 1
    bins = (length - bin_size // 2 + bin_size - 1) // bin_size
    errors, trials = np.zeros(bins, np.int32), np.zeros(bins, np.int32)
    for n in range(bins):
        wrong = known = 0
        for at in range(n * bin_size, min((n + 1) * bin_size, length)):
            wrong += strand[np.uint64(at)] == 1
            known += strand[np.uint64(at)] >= 0
        errors[n], trials[n] = wrong, known
    return errors, trials, length
