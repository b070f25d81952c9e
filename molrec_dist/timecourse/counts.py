"""What is kept of a sample's reads: sums in *slots*, by a read's length and a base's place in it.

Each base is first reduced to a *score*: the log of how much likelier it is, after the base before
it, in the high control than in the low. A mean score then runs in a straight line from one
control's to the other's with the share of bases that were written while the signal was high.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel

Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]

# Codes are bases from 0 to 3, or 0 for correct and 1 for an error; and 4 for unknown.
CODES, UNKNOWN = 5, 4
_PAIRS = CODES * (CODES - 1)
# For each class: sums over reads of a total score squared, times its bases, and those squared.
_OF_A_CLASS = 3
# Reads, their lengths and squared lengths, and squared scores.
_OVERALL = 4


@dataclass(frozen=True)
class Slots:
    """Class `k` has lengths from `edges[k]` to under `edges[k + 1]`, cut into `bins[k]` parts."""

    edges: tuple[int, ...]
    bins: tuple[int, ...]

    @cached_property
    def firsts(self) -> Integers:
        return np.r_[0, np.cumsum(self.bins)]

    @cached_property
    def class_of_slot(self) -> Integers:
        return np.repeat(np.arange(len(self.bins)), self.bins)

    def __len__(self) -> int:
        return sum(self.bins)

    @property
    def width(self) -> int:
        """Of one sample's row of sums."""
        return 2 * len(self) + _OF_A_CLASS * len(self.bins) + _OVERALL + _PAIRS


class Counts:
    """One sample's row of sums, by name."""

    def __init__(self, row: Doubles, slots: Slots) -> None:
        ends = np.cumsum([len(slots), len(slots), _OF_A_CLASS * len(slots.bins), _OVERALL])
        self.bases, self.scores, by_class, overall, pairs = np.split(row, ends)
        self.reads, lengths, squared_lengths, squares = overall.tolist()
        # Previous code x base.
        self.pairs = pairs.reshape(CODES, -1)
        self.total = float(self.bases.sum())
        self.mean = float(self.scores.sum()) / max(self.total, 1)
        self.mean_length = lengths / max(self.reads, 1)
        self.length_variance = squared_lengths / max(self.reads, 1) - self.mean_length**2
        alone = max(squares / max(self.total, 1) - self.mean**2, 1e-12)
        # A read's bases share its speed, its stop and its quality, so they count for less.
        bases, scores = (
            np.add.reduceat(each, slots.firsts[:-1]) for each in (self.bases, self.scores)
        )
        means, (squared, crossed, sizes) = scores / np.maximum(bases, 1), by_class.reshape(-1, 3).T
        together = (squared - 2 * means * crossed + means**2 * sizes).sum() / max(self.total, 1)
        # What one base adds to the variance of a sum.
        self.variance = max(alone, float(together))


def add_reads(
    codes: NDArray[np.uint8],
    lengths: Integers,
    samples: Integers,
    first_read: int,
    scores: Doubles,
    slots: Slots,
    rows: Doubles,
) -> None:
    """Add each read to its sample's row, or to none for -1.

    `scores`, 2 x previous code x base, are for even reads and odd ones, counted from `first_read`.
    """
    layout = np.array(slots.edges, np.int64), slots.firsts.astype(np.int64)
    _add(
        codes, lengths.astype(np.int64), samples.astype(np.int64), first_read, scores, *layout, rows
    )


@kernel
def _add(
    codes: NDArray[np.uint8],
    lengths: Integers,
    samples: Integers,
    first_read: int,
    scores: Doubles,
    edges: Integers,
    firsts: Integers,
    rows: Doubles,
) -> None:
    slots, end = firsts[-1], 0
    overall = 2 * slots + _OF_A_CLASS * (len(edges) - 1)
    for read in range(len(lengths)):
        length = lengths[read]
        end += length
        if samples[read] < 0 or not length:
            continue
        row, table = rows[samples[read]], scores[(first_read + read) % 2]
        row[overall] += 1
        row[overall + 1] += length
        row[overall + 2] += length * length
        if not edges[0] <= length < edges[-1]:
            continue
        group = 0
        while length >= edges[group + 1]:
            group += 1
        stride = (firsts[group + 1] - firsts[group]) / length
        previous, known, total, squares = UNKNOWN, 0, 0.0, 0.0
        for at in range(length):
            base = int(codes[end - length + at])
            if base != UNKNOWN:
                slot, score = firsts[group] + int((at + 0.5) * stride), table[previous, base]
                row[slot] += 1
                row[slots + slot] += score
                row[overall + _OVERALL + (CODES - 1) * previous + base] += 1
                known, total, squares = known + 1, total + score, squares + score * score
            previous = base
        row[overall + 3] += squares
        mine = 2 * slots + _OF_A_CLASS * group
        row[mine] += total * total
        row[mine + 1] += total * known
        row[mine + 2] += known * known
