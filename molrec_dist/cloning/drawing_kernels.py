"""Draws from the `Candidates`, and rules out the hopeless ones cheaply."""

import numpy as np

from molrec_dist.cloning.candidate_kernels import cells_within, restless_ends, room_for
from molrec_dist.cloning.candidates import (
    Candidates,
)
from molrec_dist.cloning.move_kernels import Move, gain
from molrec_dist.cloning.seat_kernels import at
from molrec_dist.cloning.state import Rules, State
from molrec_dist.compute.counter_kernels import two_below
from molrec_dist.compute.jit import borrowing_helper


@borrowing_helper
def draw_restless(found: Candidates, bits: np.uint64) -> int:
    place, side = two_below(bits, restless_ends(found) >> 1, 2)
    return 2 * at(found.pairs_by_unrest.items, found.pairs_by_unrest.below[1] + place) + side


@borrowing_helper
def is_hopeless_jump(
    state: State, rules: Rules, found: Candidates, pivot: int, cell: int, is_turned: bool, met: int
) -> bool:
    """A bound on a jump to at most `met` of the arriving type, which reads no counts."""
    home, far = at(state.cell_of_end, pivot), at(state.cell_of_end, pivot ^ 1)
    count, is_alike = (
        at(found.company, pivot),
        state.barcode_of_end[pivot] == state.barcode_of_end[pivot ^ 1],
    )
    others = at(state.loads, home) - count
    # Turned into its own cell, the pivot stays, and its partner arrives among the others there.
    stays = is_turned & (home == cell)
    gained = rules.increment[np.uintp(others if stays else met)] - 1
    gained += (is_turned & (not stays)) * gain(rules, count, others)
    room = room_for(rules, at(found.company, pivot ^ 1), at(state.loads, far))
    crowding = rules.weight * rules.increment[np.uintp(at(state.loads, cell))]
    is_tangled = (home == far) | is_alike
    return (not is_tangled) & (crowding > room + (1 + rules.weight) * gained)


@borrowing_helper
def draw_to_holder(
    state: State, found: Candidates, choice: int, bits: np.uint64
) -> tuple[int, int, int]:
    """An end, another cell that holds its barcode, and the most that cell can hold.

    `choice` is uniform below the total of such choices.
    """
    barcode, stride = 0, len(found.tree) >> 1
    while stride:
        passed = at(found.tree, barcode + stride)
        is_past = int(passed <= choice)
        choice -= is_past * passed
        barcode += is_past * stride
        stride >>= 1
    first, others = at(found.first_of_type, barcode), at(found.spread, barcode) - 1
    degree = at(found.first_of_type, barcode + 1) - first
    place, holder = two_below(bits, degree, others)
    end = at(found.ends_by_type, first + place)
    cell = at(state.cell_of_end, at(found.holders, first + holder))
    if cell == at(state.cell_of_end, end):
        cell = at(state.cell_of_end, at(found.holders, first + others))
    most = degree - at(found.company, end) - others + 1
    return end, cell, most


@borrowing_helper
def draw_to_low_load(
    state: State, found: Candidates, choice: int, bits: np.uint64
) -> tuple[int, int]:
    """An end and a cell within its reach. `choice` is uniform below their total."""
    ends, cells = found.ends_by_reach, found.cells_by_load
    reach = at(state.loads, cells.items[0])
    while choice >= 0:
        reach += 1
        choice -= (at(ends.below, reach + 1) - at(ends.below, reach)) * cells_within(found, reach)
    first = at(ends.below, reach)
    end, cell = two_below(bits, at(ends.below, reach + 1) - first, cells_within(found, reach))
    return at(ends.items, first + end), at(cells.items, cell)


@borrowing_helper
def _most_gain(state: State, rules: Rules, found: Candidates, end: int, spare: int) -> float:
    """From trading an end for one of another type, were all others in its cell of that type."""
    count, load = at(found.company, end), at(state.loads, at(state.cell_of_end, end))
    return gain(rules, max(count - spare, 1), load - count + spare)


@borrowing_helper
def is_hopeless_swap(state: State, rules: Rules, found: Candidates, swap: Move) -> bool:
    """Likewise. The home cell may trade two ends, so each has one to `spare` for the other."""
    end, home, second, other, _, first = swap
    barcodes = state.barcode_of_end
    most, is_tangled = 0.0, (home == first) | (home == second) | (first == second)
    for staying, arriving in ((end, other ^ 1), (other, end ^ 1)):
        is_turned = at(state.cell_of_end, staying) != home
        far = staying ^ 1 ^ is_turned
        most += _most_gain(state, rules, found, far, 0)
        most += is_turned * _most_gain(state, rules, found, far ^ 1, 1)
        is_tangled |= at(barcodes, far) == at(barcodes, arriving)
        is_tangled |= at(barcodes, far) == at(barcodes, far ^ 1)
    return (not is_tangled) & (-(1 + rules.weight) * most > rules.steepest)
