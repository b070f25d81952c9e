"""Strands as counts of errors in bins. Each bin's middle nucleotide is a knot."""

from collections.abc import Sequence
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


class BinnedStrands(NamedTuple):
    """Many strands, as strand x bin. Past its own `bins`, a strand has no trials."""

    errors: NDArray[np.int32]
    trials: NDArray[np.int32]
    bins: NDArray[np.int64]
    lengths: NDArray[np.int64]

    @classmethod
    def of(cls, strands: Sequence[BinnedStrand]) -> "BinnedStrands":
        bins = np.array([len(strand.errors) for strand in strands], np.int64)
        errors, trials = np.zeros((2, len(bins), bins.max(initial=0)), np.int32)
        for row, strand in enumerate(strands):
            errors[row, : bins[row]], trials[row, : bins[row]] = strand.errors, strand.trials
        return cls(errors, trials, bins, np.array([each.length for each in strands], np.int64))

    def one(self, row: int) -> BinnedStrand:
        known = row, slice(self.bins[row])
        return BinnedStrand(self.errors[known], self.trials[known], int(self.lengths[row]))

    def take(self, rows: np.ndarray) -> "BinnedStrands":
        """No wider than the longest of them."""
        kept = rows, slice(self.bins[rows].max(initial=0))
        errors, trials = (np.ascontiguousarray(each[kept]) for each in (self.errors, self.trials))
        return BinnedStrands(errors, trials, self.bins[rows], self.lengths[rows])

    def backwards(self) -> "BinnedStrands":
        errors, trials = (reverse_rows(each, self.bins) for each in (self.errors, self.trials))
        return self._replace(errors=errors, trials=trials)

    def grouped(self, group: int) -> "BinnedStrands":
        """In bins of so many of these. Those left over at the end are dropped."""
        if group == 1:
            return self
        bins, width = self.bins // group, self.errors.shape[1] // group
        errors, trials = (
            counts[:, : width * group].reshape(len(bins), width, group).sum(axis=2, dtype=np.int32)
            * (np.arange(width) < bins[:, np.newaxis])
            for counts in (self.errors, self.trials)
        )
        return BinnedStrands(errors, trials, bins, self.lengths)


def reverse_rows(values: np.ndarray, counts: NDArray[np.int64]) -> np.ndarray:
    """Reverse the first `counts` values of each row, whose padding stays behind them."""
    places = counts[:, np.newaxis] - 1 - np.arange(values.shape[1])
    return np.take_along_axis(values, places, axis=1)


def knot_positions(length: int, bin_size: int) -> NDArray[np.int64]:
    """The nucleotide index, from 0, of each knot of a strand."""
    return np.arange(bin_size // 2, length, bin_size, dtype=np.int64)


def bin_strand(strand: NDArray[np.int8], bin_size: int) -> BinnedStrand:
    """Count a strand of 1 (error), 0 (correct) and -1 (unknown or padding)."""
    return bin_strands(np.asarray(strand)[np.newaxis], bin_size).one(0)


def bin_strands(strands: NDArray[np.int8], bin_size: int) -> BinnedStrands:
    """Likewise for strand x nucleotide."""
    width = (strands.shape[1] - bin_size // 2 + bin_size - 1) // bin_size
    errors, trials = np.zeros((2, len(strands), width), np.int32)
    bins, lengths = np.zeros((2, len(strands)), np.int64)
    _count(np.require(strands, np.int8, ["C", "W"]), bin_size, errors, trials, bins, lengths)
    return BinnedStrands(errors, trials, bins, lengths)


@kernel
def _count(
    strands: NDArray[np.int8],
    bin_size: int,
    errors: NDArray[np.int32],
    trials: NDArray[np.int32],
    bins: NDArray[np.int64],
    lengths: NDArray[np.int64],
) -> None:
    for row in range(len(strands)):
        strand, length = strands[row], strands.shape[1]
        while length and strand[length - 1] < 0:
            length -= 1
        bins[row], lengths[row] = (length - bin_size // 2 + bin_size - 1) // bin_size, length
        for n in range(bins[row]):
            wrong = known = 0
            for at in range(n * bin_size, min((n + 1) * bin_size, length)):
                wrong += strand[np.uint64(at)] == 1
                known += strand[np.uint64(at)] >= 0
            errors[row, n], trials[row, n] = wrong, known
