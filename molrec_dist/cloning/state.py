"""A blank network that holds barcode pairs, laid out for the kernels.

Pair k has two ends: 2k is its presynaptic barcode and 2k + 1 its postsynaptic one, so `end ^ 1` is
an end's partner. `cell_of_end` is the whole state; everything else here is derived from it.
"""

from typing import NamedTuple

import numpy as np

from molrec_dist.cloning.options import Dynamics
from molrec_dist.compute.words import WORDS
from molrec_dist.io.networks import Network

# The places of `State.tally`. A group is the barcodes of one type in one cell.
GROUPS, OCCUPIED_CELLS, STEP, DRAWS, LONE_DRAWS, MOVES, FREE_SEAT, IS_CRAMPED = range(8)

# A word of `State.members` holds an end, its barcode, and a tag: the low bits of its partner's
# barcode. So a cell's row says in a cache line or two whom an arriving end would meet.
BARCODE_SHIFT, PARTNER_SHIFT, TAG_BITS = 26, 46, 2**16 - 1
END_BITS, BARCODE_BITS = 2**BARCODE_SHIFT - 1, 2**PARTNER_SHIFT - 2**BARCODE_SHIFT
# The rejection-free engine marks the ends that are alone of their type in their cell.
LONE = 2**62
# Of no end and no barcode.
EMPTY = LONE - 1

# Counts are kept for every cell and barcode only while that is small, by itself or for each pair.
_COUNTS_IN_CACHE = 2**22
_COUNTS_A_PAIR = 100
_LARGE_PAGE = 2**21

# A rise of so many temperatures is accepted less often than a 53-bit draw can tell from never.
_TEMPERATURES_NEVER_CLIMBED = 37.0
# The paper's rule would leave a complete network no jumps, and only jumps change a cell's load.
_LEAST_JUMP_SHARE = 0.1


class Rules(NamedTuple):
    # (k + 1) ** exponent - k ** exponent, for each k that a count or a load can reach.
    increment: np.ndarray
    weight: float
    temperature: float
    # Rises up to `tie` are rounding errors, and those above `steepest` are never accepted.
    tie: float
    steepest: float
    jump_share: float
    swap_share: float
    # The barcodes that some pair carries.
    types: int


class State(NamedTuple):
    barcode_of_end: np.ndarray
    cell_of_end: np.ndarray
    # Cell x barcode; empty in a large, sparse network, where a cell's row is searched instead.
    counts: np.ndarray
    # Four int32 for each cell, so that one cache line has all that a move asks of it. `loads` and
    # `first_seat` are views of the first two, and the rest is for the `Candidates`.
    records: np.ndarray
    loads: np.ndarray
    # A cell's row has `seats[cell]` words from `first_seat[cell]`, of which the first `loads[cell]`
    # are its ends. Rows are whole cache lines, and those that outgrow their seats move to the end.
    members: np.ndarray
    first_seat: np.ndarray
    seats: np.ndarray
    fewest_seats: int
    # No load reaches this before the state is built again.
    load_limit: int
    # Presynaptic x postsynaptic cell; empty if every synapse exists.
    synapses: np.ndarray
    # How many synapses each cell has, in and out.
    slots: np.ndarray
    tally: np.ndarray
    cost: np.ndarray


def make_rules(network: Network, dynamics: Dynamics) -> Rules:
    powers = np.arange(2 * network.pairs + 20, dtype=np.float64) ** dynamics.exponent
    flips = 1 / network.neurons
    swaps = max(0.0, min(network.density, 1 - _LEAST_JUMP_SHARE) - flips)
    if dynamics.moves == "jumps":
        flips = swaps = 0.0
    degrees = network.degrees()
    tie = 1e-13 * (1 + dynamics.weight) * float(powers[degrees.max()])
    return Rules(
        increment=np.diff(powers),
        weight=dynamics.weight,
        temperature=dynamics.temperature,
        tie=tie,
        steepest=tie + _TEMPERATURES_NEVER_CLIMBED * dynamics.temperature,
        jump_share=1 - flips - swaps,
        swap_share=swaps,
        types=int(np.count_nonzero(degrees)),
    )


def find_groups(
    barcode_of_end: np.ndarray, cell_of_end: np.ndarray, neurons: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The barcode, cell and size of each group, in order of barcode."""
    keys, sizes = np.unique(barcode_of_end * np.int64(neurons) + cell_of_end, return_counts=True)
    return keys // neurons, keys % neurons, sizes


def total_cost(sizes: np.ndarray, loads: np.ndarray, dynamics: Dynamics) -> float:
    """The paper's H, from the sizes of the groups and the loads of the cells."""
    gathering, crowding = (np.sum(each ** float(dynamics.exponent)) for each in (sizes, loads))
    return float(dynamics.weight * crowding - (1 + dynamics.weight) * gathering)


def on_large_pages(array: np.ndarray) -> np.ndarray:
    """For a flat array that is read at random, where finding small pages costs a fifth of the time.

    NumPy asks Linux for large ones only for arrays of two or more.
    """
    if array.nbytes < _LARGE_PAGE // 16:
        return array
    spare = np.empty(array.nbytes + 2 * _LARGE_PAGE, np.uint8)
    moved = spare[-spare.ctypes.data % _LARGE_PAGE :][: array.nbytes].view(array.dtype)
    moved[:] = array
    return moved


def count_matrix_bytes(neurons: int, pairs: int) -> int:
    is_kept = neurons**2 <= max(_COUNTS_IN_CACHE, _COUNTS_A_PAIR * pairs)
    return 2 * neurons**2 * is_kept


def _seat_ends(
    barcode_of_end: np.ndarray, cell_of_end: np.ndarray, loads: np.ndarray, load_limit: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`members`, `first_seat` and `seats`."""
    ends = len(cell_of_end)
    seats = (np.maximum(loads, ends // len(loads) + 2) // WORDS + 1) * WORDS
    first_seat, taken = np.cumsum(seats) - seats, int(seats.sum())
    spare = np.full(taken + taken // 2 + 16 * load_limit + WORDS, EMPTY)
    members = spare[-spare.ctypes.data // spare.itemsize % WORDS :][: len(spare) - WORDS]
    by_cell, barcodes = np.argsort(cell_of_end, kind="stable"), barcode_of_end.astype(np.int64)
    words = by_cell | barcodes[by_cell] << BARCODE_SHIFT
    words |= (barcodes[by_cell ^ 1] & TAG_BITS) << PARTNER_SHIFT
    members[np.arange(ends) + np.repeat(first_seat - np.cumsum(loads) + loads, loads)] = words
    return members, first_seat, seats


def build_state(
    network: Network,
    dynamics: Dynamics,
    cell_of_end: np.ndarray,
    synapses: np.ndarray,
    earlier: State | None = None,
) -> State:
    """Takes over the count matrix of an `earlier` state whose pairs are in the same places."""
    neurons, barcode_of_end = network.neurons, network.barcode_of_end()
    barcodes, cells, sizes = find_groups(barcode_of_end, cell_of_end, neurons)
    if not count_matrix_bytes(neurons, network.pairs):
        counts = np.zeros((0, 0), np.int16)
    elif earlier is None:
        counts = np.zeros((neurons, neurons), np.int16)
        counts[cells, barcodes] = sizes
    else:
        counts = earlier.counts
    loads = np.bincount(cell_of_end, minlength=neurons).astype(np.int32)
    fullest = int(max(loads.max(), np.bincount(barcode_of_end).max()))
    load_limit = min(fullest + fullest // 4, len(cell_of_end)) + 16
    members, first_seat, seats = _seat_ends(barcode_of_end, cell_of_end, loads, load_limit)
    slots = synapses.sum(0) + synapses.sum(1) if synapses.size else np.full(neurons, 2 * neurons)
    tally = np.zeros(IS_CRAMPED + 1, np.int64)
    tally[[GROUPS, OCCUPIED_CELLS]] = len(sizes), np.count_nonzero(loads)
    tally[FREE_SEAT] = first_seat[-1] + seats[-1]
    cost = np.array([total_cost(sizes, loads, dynamics)])
    records = on_large_pages(np.zeros(4 * neurons, np.int32))
    records[0::4], records[1::4] = loads, first_seat
    seating = records, records[0::4], members, records[1::4], seats, int(seats.min()), load_limit
    cell_of_end = on_large_pages(cell_of_end)
    return State(barcode_of_end, cell_of_end, counts, *seating, synapses, slots, tally, cost)
