"""A short cut for the move that a large network makes most.

Lone ends fill the emptiest cells to one level, and then hop from cells that are one fuller to those
that are not. That costs nothing, and happens about N ** 2 times while all other moves grow as N.
A hop among strangers, whose barcodes and partners are all unlike its own, changes almost none of
the `Candidates`. Any other is left to the general code.
"""

import numpy as np

from molrec_dist.cloning import seat_kernels as seats
from molrec_dist.cloning.candidate_kernels import cells_below, shift
from molrec_dist.cloning.candidates import OF_LONE_ENDS, Candidates
from molrec_dist.cloning.seat_kernels import at
from molrec_dist.cloning.state import (
    BARCODE_SHIFT,
    END_BITS,
    LONE_DRAWS,
    MOVES,
    PARTNER_SHIFT,
    TAG_BITS,
    State,
)
from molrec_dist.compute.counter_kernels import random_bits, two_below
from molrec_dist.compute.jit import borrowing_helper
from molrec_dist.compute.words import WORDS, count_ones, matching, prefetch

# Lone ends are drawn from far parts of the stream, so that their draws can be foreseen.
_FIRST_TRY, _FIRST_AIM = 2**61, 2**62
# A smaller network is in the cache anyway.
_FEWEST_SEATS_TO_FETCH = 2**18


@borrowing_helper
def _try_seat(found: Candidates, bits: np.uint64, load: int) -> tuple[int, int]:
    """One of the cells of that load that have lone ends, and a rank that may be too high."""
    below = found.cells_by_load.below
    first, stop = at(below, 2 * load + 1), at(below, 2 * load + 2)
    place, rank = two_below(bits, stop - first, load)
    return at(found.cells_by_load.items, first + place), rank


@borrowing_helper
def _aim(found: Candidates, key: np.uint64, number: int, load: int) -> tuple[int, bool]:
    place, way = two_below(random_bits(key, _FIRST_AIM + number), cells_below(found, load), 2)
    return at(found.cells_by_load.items, place), way == 1


@borrowing_helper
def _fetch_ahead(state: State, found: Candidates, key: np.uint64, first: int, load: int) -> None:
    """Warms the cache for the draws from `first` on, as if nothing moved. It changes no result.

    Each loop asks for what the next will read, so that the misses of many draws overlap.
    """
    sources, ranks, others = found.ahead[0], found.ahead[1], found.ahead[2]
    for each in range(len(sources)):
        sources[each], ranks[each] = _try_seat(found, found.tries[each], load)
        prefetch(state.records, 4 * sources[each])
    count = turned = 0
    for each in range(len(sources)):
        cell, rank, kept = sources[each], ranks[each], np.uintp(count)
        sources[kept], ranks[kept], others[kept] = cell, rank, first + each
        count += rank < at(found.lone, cell)
    for each in range(count):
        target, is_turned = _aim(found, key, others[each], load)
        others[each] = 2 * target + is_turned
        prefetch(state.records, 4 * target)
    for each in range(count):
        for cell in (sources[each], others[each] >> 1):
            prefetch(state.members, at(state.first_seat, cell))
            prefetch(state.members, at(state.first_seat, cell) + load - 1)
    for each in range(count):
        end = at(state.members, seats.find_lone(state, sources[each], ranks[each])) & END_BITS
        prefetch(state.cell_of_end, end)
        sources[np.uintp(turned)] = end ^ 1
        turned += others[each] & 1
    for each in range(turned):
        prefetch(found.company, sources[each])
        sources[each] = home = at(state.cell_of_end, sources[each])
        prefetch(state.records, 4 * home)
    for each in range(turned):
        prefetch(state.members, at(state.first_seat, sources[each]))
        prefetch(state.members, at(state.first_seat, sources[each]) + load - 1)


@borrowing_helper
def draw_lone(
    state: State, found: Candidates, choice: int, key: np.uint64
) -> tuple[int, int, int, bool]:
    """A lone end's cell and its place in `members`, a cell with a lower load, and a way round.

    `choice` is uniform below the total of such ends and cells.
    """
    load = at(state.loads, found.cells_by_load.items[0])
    while choice >= 0:
        load += 1
        choice -= at(found.lone_at_load, load) * cells_below(found, load)
    number, tries = state.tally[LONE_DRAWS], found.tries
    while True:
        if not number & (len(tries) - 1):
            for each in range(len(tries)):
                tries[each] = random_bits(key, _FIRST_TRY + number + each)
            if len(state.members) >= _FEWEST_SEATS_TO_FETCH:
                _fetch_ahead(state, found, key, number, load)
        cell, rank = _try_seat(found, tries[np.uintp(number & (len(tries) - 1))], load)
        if rank < at(found.lone, cell):
            break
        number += 1
    state.tally[LONE_DRAWS] = number + 1
    target, is_turned = _aim(found, key, number, load)
    return cell, seats.find_lone(state, cell, rank), target, is_turned


@borrowing_helper
def _acquaintances(state: State, cell: int, word: int) -> int:
    """How many of a cell's ends may have this end's barcode, or its partner's, or seek it."""
    own, partner = word >> BARCODE_SHIFT & TAG_BITS, word >> PARTNER_SHIFT & TAG_BITS
    members, first, count = state.members, at(state.first_seat, cell), 0
    for place in range(first, first + at(state.loads, cell), WORDS):
        count += count_ones(
            matching(members, place, TAG_BITS << BARCODE_SHIFT, own << BARCODE_SHIFT)
            | matching(members, place, TAG_BITS << BARCODE_SHIFT, partner << BARCODE_SHIFT)
            | matching(members, place, TAG_BITS << PARTNER_SHIFT, own << PARTNER_SHIFT)
        )
    return count


@borrowing_helper
def _trade_loads(found: Candidates, source: int, target: int, load: int) -> None:
    """The source had that load and the target one less. A lone end has changed that round."""
    cells, left, met = found.cells_by_load, at(found.lone, source) - 1, at(found.lone, target)
    found.lone[np.uintp(source)], found.lone[np.uintp(target)] = left, met + 1
    high, low = cells.place[np.uintp(source)], cells.place[np.uintp(target)]
    cells.items[np.uintp(high)], cells.items[np.uintp(low)] = target, source
    cells.place[np.uintp(source)], cells.place[np.uintp(target)] = low, high
    if (left > 0) != (met > 0):
        shift(cells, source, 2 * load - 2 + (met > 0), 1 if left else -1)
    found.lone_at_load[np.uintp(load)] += met - left
    found.lone_at_load[np.uintp(load - 1)] -= met - left
    level = cells_below(found, load) - cells_below(found, load - 1)
    found.totals[OF_LONE_ENDS] += (met - left) * level


@borrowing_helper
def settle_hop(
    state: State, found: Candidates, source: int, place: int, target: int, is_turned: bool
) -> bool:
    """Make or reject what `draw_lone` drew, if that is simple. Returns whether it was."""
    load, word = at(state.loads, source), at(state.members, place)
    if at(state.loads, target) != load - 1 or state.synapses.size:
        return False
    arriving, home, partners_place = word, 0, 0
    if is_turned:
        # The end takes its partner's place, and the partner goes to the target.
        partner = (word & END_BITS) ^ 1
        home, company = at(state.cell_of_end, partner), at(found.company, partner)
        own, other = word >> BARCODE_SHIFT & TAG_BITS, word >> PARTNER_SHIFT & TAG_BITS
        if home == source or own == other:
            return False
        if company > 1:
            # The partner's loss is made good only if the end finds as many of its own type.
            return 2 * company - 1 > at(state.loads, home) or not seats.count_matches(
                state, home, TAG_BITS << BARCODE_SHIFT, own << BARCODE_SHIFT
            )
        if _acquaintances(state, home, word) > 1:
            return False
        partners_place = seats.find_end(state, partner)
        arriving = at(state.members, partners_place)
    if load > min(at(found.reviewed_load, target), state.fewest_seats):
        return False
    if _acquaintances(state, target, arriving):
        return False
    seats.unseat(state, source, place)
    if is_turned:
        seats.unseat(state, home, partners_place)
        seats.seat(state, home, word)
    seats.seat(state, target, arriving)
    _trade_loads(found, source, target, load)
    state.tally[MOVES] += 1
    return True
