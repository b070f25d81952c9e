"""A blank network that holds barcode pairs, laid out for the kernels.

Pair k has two ends: 2k is its presynaptic barcode and 2k + 1 its postsynaptic one, so `end ^ 1` is
an end's partner. `cell_of_end` is the whole state; everything else here is derived from it.
"""

from typing import NamedTuple

import numpy as np

from molrec_dist.cloning.options import Dynamics
from molrec_dist.io.networks import Network

# The places of `State.tally`. A group is the barcodes of one type in one cell.
GROUPS, OCCUPIED_CELLS, STEP, DRAWS, MOVES, IS_CRAMPED = range(6)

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
    # Cell x barcode.
    counts: np.ndarray
    loads: np.ndarray
    # The first `loads[cell]` of a cell's row are its ends, and `seat` is each end's column.
    members: np.ndarray
    seat: np.ndarray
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
    if earlier is None:
        counts = np.zeros((neurons, neurons), np.int16)
        counts[cells, barcodes] = sizes
    else:
        counts = earlier.counts
    loads = np.bincount(cell_of_end, minlength=neurons).astype(np.int32)
    by_cell = np.argsort(cell_of_end, kind="stable")
    seat = np.empty_like(cell_of_end)
    seat[by_cell] = np.arange(len(by_cell)) - np.repeat(np.cumsum(loads) - loads, loads)
    fullest = int(max(loads.max(), network.degrees().max()))
    members = np.empty((neurons, min(fullest + fullest // 4, len(seat)) + 16), np.int32)
    members[cell_of_end, seat] = np.arange(len(seat))
    slots = synapses.sum(0) + synapses.sum(1) if synapses.size else np.full(neurons, 2 * neurons)
    tally = np.zeros(IS_CRAMPED + 1, np.int64)
    tally[[GROUPS, OCCUPIED_CELLS]] = len(sizes), np.count_nonzero(loads)
    cost = np.array([total_cost(sizes, loads, dynamics)])
    return State(
        barcode_of_end, cell_of_end, counts, loads, members, seat, synapses, slots, tally, cost
    )
