"""What the rejection-free engine keeps, so as to draw only among moves that could be accepted.

A jump takes one end out of a cell and brings one to a cell. It can be accepted only if

- the new cell already holds the arriving barcode: each type has a list of its `holders`;
- the end that leaves is `lone`, the only one of its type there, and the new load is lower; or
- the new cell is nearly empty, with a load below the `reach` of the end that leaves.

A swap or a flip can be accepted only if it takes a `restless` pair: one with an end that is not
settled among a clear majority of its cell and of its type.

A reach may be too high and a settled pair still listed, which costs a rejection; never the reverse.
"""

from typing import NamedTuple

import numpy as np

from molrec_dist.cloning.state import EMPTY, END_BITS, LONE, State, on_large_pages

# The places of `Candidates.totals`: how many (end, cell) choices there are of each kind.
TO_HOLDERS, TO_LOW_LOADS, OF_LONE_ENDS = range(3)
# Draws whose memory is fetched together. A power of two.
_DRAWS_AHEAD = 128


class Ranking(NamedTuple):
    """Items in order of a small whole number that changes by one at a time."""

    items: np.ndarray
    place: np.ndarray
    # How many items have a value below each value.
    below: np.ndarray


class Candidates(NamedTuple):
    # The ends of barcode b start at `first_of_type[b]`, and so do its `spread[b]` holders.
    # An end of each group stands for its cell, so that a lone end takes its entry with it.
    first_of_type: np.ndarray
    ends_by_type: np.ndarray
    holders: np.ndarray
    spread: np.ndarray
    # A Fenwick tree over types, of ends x their other holders. Its length is a power of two.
    tree: np.ndarray
    # The size of each end's group.
    company: np.ndarray
    # How many lone ends each cell has, and the cells of each load together.
    lone: np.ndarray
    lone_at_load: np.ndarray
    reach: np.ndarray
    # This reach takes in every cell, so that no end has far to be shifted.
    widest: int
    # Up to this load, a cell's ends need no higher reach and none of them is unsettled. A load too
    # high for its int16 comes out lower, which only costs a review.
    reviewed_load: np.ndarray
    ends_by_reach: Ranking
    # Ranked by twice the load, and one more if the cell has a lone end.
    cells_by_load: Ranking
    # Ranked 1 if restless, and 0 if not.
    pairs_by_unrest: Ranking
    totals: np.ndarray
    # The random bits of the next draws of lone ends, and scratch for foreseeing them.
    tries: np.ndarray
    ahead: np.ndarray


def _rank(values: np.ndarray, highest: int) -> Ranking:
    items = np.argsort(values, kind="stable").astype(np.int32)
    place = np.empty_like(items)
    place[items] = np.arange(len(items))
    below = np.searchsorted(values[items], np.arange(highest + 2))
    return Ranking(items, place, below)


def build_candidates(state: State) -> Candidates:
    """With no reach and no unrest: `review_all` completes it. Marks the lone members."""
    neurons, highest = len(state.loads), state.load_limit
    degrees = np.bincount(state.barcode_of_end, minlength=neurons)
    first_of_type = np.concatenate([[0], np.cumsum(degrees)]).astype(np.int32)
    keys = state.barcode_of_end * np.int64(neurons) + state.cell_of_end
    keys, delegates, group, sizes = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    (barcodes, cells), company = np.divmod(keys, neurons), sizes.astype(np.int16)[group]
    taken = np.flatnonzero(state.members != EMPTY)
    state.members[taken[company[state.members[taken] & END_BITS] == 1]] |= LONE
    spread = np.bincount(barcodes, minlength=neurons).astype(np.int32)
    holders = np.zeros_like(state.cell_of_end)
    within_type = np.arange(len(cells)) - np.searchsorted(barcodes, barcodes)
    holders[first_of_type[barcodes] + within_type] = delegates
    sums = np.concatenate([[0], np.cumsum(degrees * (spread - 1))])
    nodes = np.arange(1 << int(neurons).bit_length())
    reach = np.zeros_like(state.cell_of_end)
    lone = np.bincount(cells[sizes == 1], minlength=neurons)
    cells_by_load = _rank(2 * state.loads + (lone > 0), 2 * highest + 1)
    halves, places = state.records.view(np.int16), state.records[2::4]
    halves[6::8], halves[7::8], places[:] = lone, 0, cells_by_load.place
    widest = min(highest, 2 * len(reach) // neurons + 8)
    lone_at_load = np.bincount(state.loads[cells[sizes == 1]], minlength=highest + 2)
    return Candidates(
        first_of_type=first_of_type,
        ends_by_type=np.argsort(state.barcode_of_end, kind="stable").astype(np.int32),
        holders=holders,
        spread=spread,
        tree=sums[np.minimum(nodes, neurons)] - sums[np.minimum(nodes & (nodes - 1), neurons)],
        company=on_large_pages(company),
        lone=halves[6::8],
        lone_at_load=lone_at_load,
        reach=reach,
        widest=widest,
        reviewed_load=halves[7::8],
        ends_by_reach=_rank(reach, widest),
        cells_by_load=Ranking(on_large_pages(cells_by_load.items), places, cells_by_load.below),
        pairs_by_unrest=_rank(reach[::2], 1),
        totals=np.array([sums[-1], 0, lone_at_load @ cells_by_load.below[::2]]),
        tries=np.empty(_DRAWS_AHEAD, np.uint64),
        ahead=np.empty((3, _DRAWS_AHEAD), np.int64),
    )
