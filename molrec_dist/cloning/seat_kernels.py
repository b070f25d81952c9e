"""Which ends a cell holds: reading and changing its row of `State.members`."""

import numpy as np

from molrec_dist.cloning.state import (
    BARCODE_BITS,
    BARCODE_SHIFT,
    EMPTY,
    END_BITS,
    FREE_SEAT,
    IS_CRAMPED,
    LONE,
    State,
)
from molrec_dist.compute.jit import borrowing_helper
from molrec_dist.compute.words import WORDS, count_ones, matching

# A move brings at most so many ends to one cell.
_MOST_ARRIVALS = 4
# For each byte, the places of its ones in order.
_NTH_ONE = np.argsort(
    np.unpackbits(~np.arange(256, dtype=np.uint8)[:, np.newaxis], axis=1, bitorder="little"),
    kind="stable",
).astype(np.uint8)


@borrowing_helper
def at(array: np.ndarray, index: int) -> int:
    """Unsigned indices spare Numba its test for negative ones."""
    return np.int64(array[np.uintp(index)])  # type: ignore[return-value]


@borrowing_helper
def member(state: State, cell: int, seat: int) -> int:
    return at(state.members, at(state.first_seat, cell) + seat) & END_BITS


@borrowing_helper
def count_matches(state: State, cell: int, mask: int, value: int) -> int:
    first, count = at(state.first_seat, cell), 0
    for place in range(first, first + at(state.loads, cell), WORDS):
        count += count_ones(matching(state.members, place, mask, value))
    return count


@borrowing_helper
def find_match(state: State, cell: int, mask: int, value: int, rank: int) -> int:
    """The place in `members` of the cell's match that has `rank` others before it."""
    first, found = at(state.first_seat, cell), 0
    for place in range(first, first + at(state.loads, cell), WORDS):
        ones = matching(state.members, place, mask, value)
        here = place + _NTH_ONE[np.uintp(ones), np.uintp(rank & (WORDS - 1))]
        found = here if rank >= 0 else found
        rank -= count_ones(ones)
    return found


@borrowing_helper
def find_end(state: State, end: int) -> int:
    return find_match(state, at(state.cell_of_end, end), END_BITS, end, 0)


@borrowing_helper
def find_lone(state: State, cell: int, rank: int) -> int:
    return find_match(state, cell, LONE, LONE, rank)


@borrowing_helper
def count_of(state: State, cell: int, barcode: int) -> int:
    if state.counts.size:
        return np.int64(state.counts[np.uintp(cell), np.uintp(barcode)])  # type: ignore[return-value]
    return count_matches(state, cell, BARCODE_BITS, barcode << BARCODE_SHIFT)


@borrowing_helper
def _recount(state: State, cell: int, word: int, change: int) -> None:
    if state.counts.size:
        state.counts[np.uintp(cell), np.uintp((word & BARCODE_BITS) >> BARCODE_SHIFT)] += change


@borrowing_helper
def unseat(state: State, cell: int, place: int) -> int:
    """Returns the word that was there."""
    word, load = at(state.members, place), at(state.loads, cell) - 1
    last = np.uintp(at(state.first_seat, cell) + load)
    state.members[np.uintp(place)] = state.members[last]
    state.members[last], state.loads[np.uintp(cell)] = EMPTY, load
    _recount(state, cell, word, -1)
    return word


@borrowing_helper
def seat(state: State, cell: int, word: int) -> None:
    """The cell's row must have room."""
    load = at(state.loads, cell)
    state.members[np.uintp(at(state.first_seat, cell) + load)] = word
    state.loads[np.uintp(cell)], state.cell_of_end[np.uintp(word & END_BITS)] = load + 1, cell
    _recount(state, cell, word, 1)


@borrowing_helper
def make_room(state: State, cell: int) -> None:
    """For one more end. A full row moves to the free seats, and doubles."""
    load, first, free = at(state.loads, cell), at(state.first_seat, cell), state.tally[FREE_SEAT]
    if load == at(state.seats, cell):
        for place in range(load):
            state.members[free + place] = state.members[first + place]
        state.first_seat[cell], state.seats[cell] = free, 2 * load
        state.tally[FREE_SEAT] = free = free + 2 * load
    is_full = free + 2 * _MOST_ARRIVALS * state.load_limit > len(state.members)
    state.tally[IS_CRAMPED] |= is_full | (load + 1 + _MOST_ARRIVALS >= state.load_limit)
