"""Taking each position's bias out of strands, so that every method sees an even recorder.

A base's expected error, given its position and the rate around it, is replaced by the one that an
unbiased position would have. What that leaves is rounded to errors again, with the remainder
carried to the next base, so the count in any bin is right to about half an error.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.compute.jit import kernel

Calls = NDArray[np.int8]


class PositionBias:
    """For each sequence, what each position adds to the log odds of an error. Past its end, 0."""

    def __init__(self, log_odds: Sequence[Sequence[float]], length: int) -> None:
        self.factors = np.ones((len(log_odds), length))
        for row, given in zip(self.factors, log_odds, strict=True):
            row[: len(given)] = np.exp(given[:length])

    def remove(self, errors: Calls, sequences: NDArray[np.int32]) -> Calls:
        """From strand x nucleotide calls, each of which copies one of the sequences."""
        if not len(self.factors):
            return errors
        evened = np.array(errors, np.int8, order="C")
        for strand, sequence in zip(evened, sequences.tolist(), strict=True):
            _even_out(strand, self.factors[sequence], *CONSTANTS.evening_reach)
        return evened


@kernel
def _even_out(strand: Calls, factors: NDArray[np.float64], reach: int, pull: int) -> None:
    length = len(strand)
    # The unbiased odds are the errors, over the correct bases each counted by its factor.
    wrong, right = np.zeros(length + 1), np.zeros(length + 1)
    for at in range(length):
        wrong[at + 1] = wrong[at] + (strand[at] == 1)
        right[at + 1] = right[at] + (strand[at] == 0) * factors[at]
    if not wrong[length] or not right[length]:
        return
    share = pull / length
    even, expected = np.empty(length), np.empty(length)
    wanted = found = 0.0
    for at in range(length):
        start, stop = max(at - reach, 0), min(at + reach + 1, length)
        errs = wrong[stop] - wrong[start] + share * wrong[length]
        holds = right[stop] - right[start] + share * right[length]
        even[at] = errs / (errs + holds)
        expected[at] = errs * factors[at] / (errs * factors[at] + holds)
        if strand[at] >= 0:
            wanted += even[at] * (1 - even[at])
            found += expected[at] * (1 - expected[at])
    # Bias also changes how far calcium moves the rate, by the ratio of the variances.
    gain, carried = wanted / found, 0.0
    for at in range(length):
        if strand[at] >= 0:
            carried += even[at] + gain * (strand[at] - expected[at])
            strand[at] = carried > 0.5
            carried -= strand[at]
