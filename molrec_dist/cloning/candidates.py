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

from molrec_dist.cloning.state import State, find_groups

# The places of `Candidates.totals`: how many (end, cell) choices there are of each kind.
TO_HOLDERS, TO_LOW_LOADS, OF_LONE_ENDS = range(3)


class Ranking(NamedTuple):
    """Items in order of a small whole number that changes by one at a time."""

    items: np.ndarray
    place: np.ndarray
    # How many items have a value below each value.
    below: np.ndarray


class Candidates(NamedTuple):
    # The ends of barcode b start at `first_of_type[b]`, and so do its `spread[b]` holders.
    first_of_type: np.ndarray
    ends_by_type: np.ndarray
    holders: np.ndarray
    spread: np.ndarray
    # A Fenwick tree over types, of ends x their other holders. Its length is a power of two.
    tree: np.ndarray
    # The size of each end's group. The count matrix has it too, but is too large for the cache.
    company: np.ndarray
    # How many lone ends each cell has, and the cells of each load together.
    lone: np.ndarray
    lone_at_load: np.ndarray
    reach: np.ndarray
    # Up to this load, a cell's ends need no higher reach and none of them is unsettled.
    reviewed_load: np.ndarray
    ends_by_reach: Ranking
    cells_by_load: Ranking
    # Ranked 1 if restless, and 0 if not.
    pairs_by_unrest: Ranking
    totals: np.ndarray


def _rank(values: np.ndarray, highest: int) -> Ranking:
    items = np.argsort(values, kind="stable").astype(np.int32)
    place = np.empty_like(items)
    place[items] = np.arange(len(items))
    return Ranking(items, place, np.searchsorted(values[items], np.arange(highest + 2)))


def build_candidates(state: State) -> Candidates:
    """With no reach and no unrest: `review_all` completes it."""
    neurons, highest = state.members.shape
    degrees = np.bincount(state.barcode_of_end, minlength=neurons)
    first_of_type = np.concatenate([[0], np.cumsum(degrees)]).astype(np.int32)
    barcodes, cells, sizes = find_groups(state.barcode_of_end, state.cell_of_end, neurons)
    spread = np.bincount(barcodes, minlength=neurons).astype(np.int32)
    holders = np.zeros_like(state.cell_of_end)
    within_type = np.arange(len(cells)) - np.searchsorted(barcodes, barcodes)
    holders[first_of_type[barcodes] + within_type] = cells
    sums = np.concatenate([[0], np.cumsum(degrees * (spread - 1))])
    nodes = np.arange(1 << int(neurons).bit_length())
    reach = np.zeros_like(state.cell_of_end)
    cells_by_load = _rank(state.loads, highest)
    lone_at_load = np.bincount(state.loads[cells[sizes == 1]], minlength=highest + 2)
    return Candidates(
        first_of_type=first_of_type,
        ends_by_type=np.argsort(state.barcode_of_end, kind="stable").astype(np.int32),
        holders=holders,
        spread=spread,
        tree=sums[np.minimum(nodes, neurons)] - sums[np.minimum(nodes & (nodes - 1), neurons)],
        company=state.counts[state.cell_of_end, state.barcode_of_end],
        lone=np.bincount(cells[sizes == 1], minlength=neurons),
        lone_at_load=lone_at_load,
        reach=reach,
        reviewed_load=np.zeros_like(state.loads),
        ends_by_reach=_rank(reach, highest),
        cells_by_load=cells_by_load,
        pairs_by_unrest=_rank(reach[::2], 1),
        totals=np.array([sums[-1], 0, lone_at_load @ cells_by_load.below]),
    )
