"""Place a read on the reference, and call each position correct, wrong or unknown.

The cheapest explanation that fits is taken: the read lies where it is expected, in either
direction; it lies without gaps where its seeds say; or it needs a gapped alignment.
"""

import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.io.strands import gapped_kernels
from molrec_dist.io.strands.bases import UNKNOWN, Codes, reverse_complement
from molrec_dist.io.strands.comparison_kernels import (
    END_FALL,
    GAIN_LIMITS,
    MATCH,
    MISMATCH,
    NAT,
    SHIFTS,
    call_colinear,
    colinear_score,
    find_anchors,
)
from molrec_dist.io.strands.staging import ReadBlock

Calls = NDArray[np.int8]
# Rows of score, read index and reference position, best first.
Anchors = list[list[int]]
# The costs of a mismatch, of opening a gap and of each of its bases.
Costs = tuple[int, int, int]

FEW_GAPS: Costs = (-MISMATCH, 36, 8)
MANY_GAPS: Costs = (6, 18, 10)
# Gaps a base, as found with the first costs, above which the second suit a read better.
_MANY_GAPS_RATE = 0.02
_ANCHORS_TRIED = 12
# A shared primer or adapter is not a match: this much of the shorter sequence must align.
_LEAST_SHARE = 0.1
# When this much aligns, no better place is looked for.
_AMPLE_SHARE = 0.8
# Seeds from this many bases in a long read's middle are tried first.
_PROBE_LENGTH = 768
# Room for a hundred sequences of 10,000 bases.
_INDEX_BYTES = 100 << 20


class _Index(NamedTuple):
    codes: Codes
    padded: Codes
    seed_length: int
    first_hit: NDArray[np.int32]
    next_hit: NDArray[np.int32]


class _Box(NamedTuple):
    """A range of the read and a range of the reference."""

    read_start: int
    read_stop: int
    start: int
    stop: int


class Piece(NamedTuple):
    box: _Box
    calls: Calls
    score: int
    gaps: int
    # How many of the read's bases each position takes. None if each takes one.
    used: NDArray[np.int32] | None = None


class _Extension(NamedTuple):
    calls: Calls
    used: NDArray[np.int32]
    # Of the read.
    bases: int
    score: int
    gaps: int


class Placement(NamedTuple):
    # Whether the read had to be reverse-complemented.
    turned: bool
    pieces: list[Piece]
    # The read as it lies on the reference.
    read: Codes
    reference: Codes

    @property
    def score(self) -> int:
        """On one scale, whichever costs it was aligned with."""
        return sum(
            MATCH * int(np.count_nonzero(piece.calls == 0))
            + MISMATCH * int(np.count_nonzero(piece.calls == 1))
            - sum(FEW_GAPS[1:]) * piece.gaps
            for piece in self.pieces
        )


def calls_of(bases: Codes, expected: Codes) -> Calls:
    unknown = (bases | expected) >= UNKNOWN
    return (bases != expected).view(np.int8) | -unknown.view(np.int8)


def seeds_of(codes: Codes, length: int) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """The word of that length which ends at each base, and whether all its bases are known."""
    padded = np.pad(codes, (length - 1, 0), constant_values=UNKNOWN)
    seeds, known = np.zeros(len(codes), np.int32), np.ones(len(codes), bool)
    for shift in range(length):
        bases = padded[shift : shift + len(codes)]
        seeds = seeds << 2 | bases & 3
        known &= bases != UNKNOWN
    return seeds, known


class _Indexes:
    """Those of the sequences that were used last, in a bounded memory."""

    def __init__(self) -> None:
        self._kept, self._lock = dict[bytes, _Index](), threading.Lock()
        self._bytes = 0

    def __call__(self, reference: bytes) -> _Index:
        with self._lock:
            index = self._kept.pop(reference, None)
            if index is None:
                index = _build_index(reference)
                self._bytes += index.first_hit.nbytes
            self._kept[reference] = index
            while self._bytes > _INDEX_BYTES:
                self._bytes -= self._kept.pop(next(iter(self._kept))).first_hit.nbytes
            return index


_index = _Indexes()


def _build_index(reference: bytes) -> _Index:
    codes = np.frombuffer(reference, np.uint8).copy()
    padded = np.pad(codes, SHIFTS, constant_values=UNKNOWN)
    # Long enough that about one seed in twenty hits by chance.
    seed_length = min(11, max(6, math.ceil(math.log(len(codes), 4)) + 2))
    seeds, known = seeds_of(codes, seed_length)
    ends = np.flatnonzero(known)
    ends = ends[np.argsort(seeds[ends], kind="stable")]
    repeated = np.diff(seeds[ends], prepend=-1) == 0
    first_hit, next_hit = np.full(4**seed_length, -1, np.int32), np.full(len(codes), -1, np.int32)
    first_hit[seeds[ends[~repeated]]] = ends[~repeated]
    next_hit[ends[:-1][repeated[1:]]] = ends[repeated]
    return _Index(codes, padded, seed_length, first_hit, next_hit)


def _convincing_score(read_length: int, reference_length: int) -> float:
    """A score that unrelated sequences of these lengths hardly ever reach."""
    return NAT * (math.log(read_length * reference_length) + 10)


def call_whole_copies(
    block: ReadBlock, reference: bytes, calls: Calls
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Write the rows of `calls` for the reads that `Comparer.place` would lay end to end on it.

    Those are so quick to place that Python would take most of their time. Returns which they are,
    and which of them were sequenced in reverse.
    """
    index, length = _index(reference), len(reference)
    rows = np.flatnonzero((block.ends - block.starts == length) & (block.offsets == 0))
    is_called, is_turned = np.zeros((2, len(calls)), bool)
    on, least = (index.codes, index.padded, GAIN_LIMITS), _convincing_score(length, length)
    call_colinear(block.codes, block.starts, rows, *on, least, calls, is_called, is_turned)
    return is_called, is_called & (is_turned != block.flipped)


class Comparer:
    """Compares reads with one reference. It keeps a workspace, so each thread needs its own."""

    def __init__(self, reference: bytes) -> None:
        self.turn_to(reference)
        self._table = np.empty(0, np.float32)

    def turn_to(self, reference: bytes) -> None:
        self._index = _index(reference)
        self._reference = self._index.codes

    def place(self, read: Codes, offset: int, *, strict: bool = False) -> Placement | None:
        """Where the read lies, trying `offset` first. None if it fits nowhere.

        A read too short to convince is accepted where it was expected, unless `strict`.
        """
        length = len(self._reference)
        convincing = _convincing_score(len(read), length)
        turns, expected = [read], list[int]()

        def as_expected(turned: bool) -> Placement:
            piece = self._colinear(turns[turned], offset, expected[turned])
            return Placement(turned, [piece], turns[turned], self._reference)

        for turned in (False, True):
            if turned:
                turns.append(reverse_complement(read))
            expected.append(self._colinear_score(turns[turned], offset))
            if expected[turned] >= convincing:
                return as_expected(turned)

        best_score, best_pieces = 0, list[Piece]()
        for direction, anchors in self._candidates(turns):
            pieces = self._place(turns[direction], anchors)
            share = self._share(read, sum(len(piece.calls) for piece in pieces))
            score = sum(piece.score for piece in pieces)
            if share >= _LEAST_SHARE and score > best_score:
                best_score, best_pieces, turned = score, pieces, direction
            if share >= _AMPLE_SHARE:
                break
        if best_pieces:
            return Placement(turned, best_pieces, turns[turned], self._reference)

        turned = expected[1] > expected[0]
        known = int(np.count_nonzero(read != UNKNOWN))
        if expected[turned] < (
            min(convincing, MATCH * known / 2) if strict else min(80, 2 * known)
        ):
            return None
        return as_expected(turned)

    def _share(self, read: Codes, aligned: int) -> float:
        return aligned / min(len(read), len(self._reference))

    def _colinear_score(self, read: Codes, offset: int) -> int:
        overlap = min(len(read) + offset, len(self._reference)) - max(offset, 0)
        if self._share(read, overlap) < _LEAST_SHARE:
            return -1
        return colinear_score(read, self._reference, offset, self._index.padded, GAIN_LIMITS)

    def _colinear(self, read: Codes, offset: int, score: int) -> Piece:
        start, stop = max(offset, 0), min(len(read) + offset, len(self._reference))
        calls = calls_of(read[start - offset : stop - offset], self._reference[start:stop])
        return Piece(_Box(start - offset, stop - offset, start, stop), calls, score, gaps=0)

    def _candidates(self, turns: list[Codes]) -> Iterator[tuple[bool, Anchors]]:
        """Directions with their anchors: from the read's middle, then from all of it."""
        size = len(turns[0])
        middle = (size - _PROBE_LENGTH) // 2
        for margin in (middle, 0) if middle > _PROBE_LENGTH else (0,):
            box = _Box(margin, size - margin, 0, len(self._reference))
            found = [(turned, self._anchors(turns[turned], box)) for turned in (False, True)]
            yield from sorted((pair for pair in found if pair[1]), key=lambda pair: -pair[1][0][0])

    def _anchors(self, read: Codes, box: _Box) -> Anchors:
        index, part = self._index, read[box.read_start : box.read_stop]
        if min(len(part), box.stop - box.start) < index.seed_length:
            return []
        rows = np.empty((len(part) + 64, 3), np.int64)
        count = find_anchors(
            part, index.codes, index.seed_length, index.first_hit, index.next_hit, rows
        )
        rows = rows[:count] + np.array([0, box.read_start, 0])
        rows = rows[(rows[:, 2] >= box.start) & (rows[:, 2] < box.stop)]
        return rows[np.argsort(-rows[:, 0], kind="stable")[:_ANCHORS_TRIED]].tolist()

    def _place(self, read: Codes, anchors: Anchors) -> list[Piece]:
        offset = anchors[0][2] - anchors[0][1]
        score = self._colinear_score(read, offset)
        if score >= _convincing_score(len(read), len(self._reference)):
            return [self._colinear(read, offset, score)]
        pieces = self._align(read, anchors, FEW_GAPS)
        aligned = sum(len(piece.calls) for piece in pieces)
        if not pieces or sum(piece.gaps for piece in pieces) > _MANY_GAPS_RATE * aligned:
            pieces = self._align(read, anchors, MANY_GAPS) or pieces
        return pieces

    def _align(self, read: Codes, anchors: Anchors, costs: Costs) -> list[Piece]:
        """Extend the best anchor, then those on either side: a gap may be wider than the band."""
        pieces, waiting = [], [(_Box(0, len(read), 0, len(self._reference)), anchors)]
        while waiting:
            box, anchors = waiting.pop()
            for _, index, position in anchors:
                piece = self._extend_anchor(read, index, position, box, costs)
                sizes = (box.read_stop - box.read_start, box.stop - box.start)
                if piece.score >= _convincing_score(*sizes):
                    pieces.append(piece)
                    before = box._replace(read_stop=piece.box.read_start, stop=piece.box.start)
                    after = box._replace(read_start=piece.box.read_stop, start=piece.box.stop)
                    waiting += [(side, self._anchors(read, side)) for side in (before, after)]
                    break
        return pieces

    def _extend_anchor(
        self, read: Codes, index: int, position: int, box: _Box, costs: Costs
    ) -> Piece:
        reference = self._reference
        left = self._extend(
            read[box.read_start : index][::-1],
            reference[box.start : position][::-1],
            costs,
            ends=(box.read_start == 0, box.start == 0),
        )
        right = self._extend(
            read[index : box.read_stop],
            reference[position : box.stop],
            costs,
            ends=(box.read_stop == len(read), box.stop == len(reference)),
        )
        return Piece(
            _Box(
                index - left.bases,
                index + right.bases,
                position - len(left.calls),
                position + len(right.calls),
            ),
            np.concatenate([left.calls[::-1], right.calls]),
            left.score + right.score,
            left.gaps + right.gaps,
            np.concatenate([left.used[::-1], right.used]),
        )

    def _extend(
        self, read: Codes, reference: Codes, costs: Costs, *, ends: tuple[bool, bool]
    ) -> _Extension:
        # No alignment that scores well uses twice as much of one as of the other.
        reach = 2 * min(len(read), len(reference)) + 8 * gapped_kernels.BAND
        read, reference = read[:reach].copy(), reference[:reach].copy()
        size = gapped_kernels.workspace_size(len(read), len(reference))
        if size > len(self._table):
            # Vectors that straddle cache lines are slower to store.
            spare = np.empty(size + 16, np.float32)
            self._table = spare[-spare.ctypes.data % 64 // spare.itemsize :]
        calls, used = np.full(len(reference), -1, np.int8), np.zeros(len(reference), np.int32)
        bonuses = (END_FALL * ends[0], END_FALL * ends[1])
        score, read_used, reference_used, gaps = gapped_kernels.extend(
            read, reference, costs, bonuses, self._table, calls, used
        )
        return _Extension(calls[:reference_used], used[:reference_used], read_used, score, gaps)
