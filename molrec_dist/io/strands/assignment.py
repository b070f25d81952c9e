"""Which of a reference's several sequences a read copies.

Short words of the read vote for the sequences that hold them, and the read is then compared in
full with each that comes near the most votes. So variants that share a backbone are all tried.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.io.strands.bases import UNKNOWN, Codes
from molrec_dist.io.strands.comparison import Comparer, Placement, seeds_of
from molrec_dist.io.strands.comparison_kernels import count_votes

_WORD_LENGTH = 10
# Of the most votes beyond chance, the share that earns a sequence a full comparison.
_CONTENDING_SHARE = 0.6
# With half its bases wrong a read has hardly more votes than chance gives, so until one sequence
# fits, this many are tried.
_MOST_TRIED_IN_VAIN = 8


class Assignment(NamedTuple):
    sequence: int
    placement: Placement
    # Whether another sequence fits just as well, as where the read lies in a part that they share.
    is_tied: bool


class _Words(NamedTuple):
    # `owners[starts[word] : starts[word + 1]]` are the sequences that hold a word.
    starts: NDArray[np.int32]
    owners: NDArray[np.int32]
    # For each sequence, the share of all possible words that it holds.
    shares: NDArray[np.float64]


@functools.lru_cache(maxsize=2)
def _words(sequences: tuple[bytes, ...]) -> _Words:
    held = []
    for codes in sequences:
        words, known = seeds_of(np.frombuffer(codes, np.uint8), _WORD_LENGTH)
        held.append(np.unique(words[known]))
    sizes, words = np.array([len(each) for each in held]), np.concatenate(held)
    order = np.argsort(words, kind="stable")
    owners = np.repeat(np.arange(len(held), dtype=np.int32), sizes)[order]
    counts = np.bincount(words + 1, minlength=4**_WORD_LENGTH + 1)
    return _Words(counts.cumsum().astype(np.int32), owners, sizes / 4**_WORD_LENGTH)


class Assigner:
    """Places reads on a reference of any number of sequences. Each thread needs its own."""

    def __init__(self, sequences: Sequence[bytes]) -> None:
        self._sequences = tuple(sequences)
        self._comparer = Comparer(self._sequences[0])

    def assign(
        self, read: Codes, offset: int, mapped_to: int | None = None, *, strict: bool = False
    ) -> Assignment | None:
        """None if it fits no sequence. See `Comparer.place` for `offset` and `strict`."""
        if mapped_to is not None or len(self._sequences) == 1:
            placement = self._place(read, offset, mapped_to or 0, strict)
            return Assignment(mapped_to or 0, placement, is_tied=False) if placement else None
        votes, noise = self._votes(read)
        found: list[tuple[int, int, Placement]] = []
        enough = -np.inf
        for tried, sequence in enumerate(np.argsort(-votes, kind="stable").tolist()):
            if votes[sequence] < enough or (not found and tried >= _MOST_TRIED_IN_VAIN):
                break
            if placement := self._place(read, offset, sequence, strict=True):
                found.append((-placement.score, sequence, placement))
                enough = max(enough, _CONTENDING_SHARE * votes[sequence] - noise)
        if not found:
            return None
        (cost, sequence, placement), *others = sorted(found, key=lambda each: each[:2])
        return Assignment(sequence, placement, is_tied=bool(others) and others[0][0] == cost)

    def _place(self, read: Codes, offset: int, sequence: int, strict: bool) -> Placement | None:
        self._comparer.turn_to(self._sequences[sequence])
        return self._comparer.place(read, offset, strict=strict)

    def _votes(self, read: Codes) -> tuple[NDArray[np.float64], float]:
        """Each sequence's votes beyond chance, and how many more chance alone might give."""
        words = _words(self._sequences)
        votes = np.zeros((2, len(self._sequences)), np.int64)
        count_votes(read, _WORD_LENGTH, words.starts, words.owners, votes)
        chance = np.count_nonzero(read != UNKNOWN) * words.shares
        return votes.max(axis=0) - chance, 4 * float(np.sqrt(chance.max())) + _WORD_LENGTH
