"""The paper's moves, their cost, and the plain Metropolis loop.

A move is (end, its new cell, its partner's new cell) for one pair, then the same for a second pair
if it is a swap. An end of -1 means no such pair.
"""

import math

import numpy as np

from molrec_dist.cloning import seat_kernels as seats
from molrec_dist.cloning.seat_kernels import at, count_of, member
from molrec_dist.cloning.state import (
    DRAWS,
    GROUPS,
    IS_CRAMPED,
    MOVES,
    OCCUPIED_CELLS,
    STEP,
    Rules,
    State,
)
from molrec_dist.compute.counter_kernels import random_bits, two_below, unit_interval
from molrec_dist.compute.jit import borrowing_helper, kernel

Move = tuple[int, int, int, int, int, int]

NO_MOVE = (-1, 0, 0, -1, 0, 0)


@borrowing_helper
def draw(state: State, key: np.uint64) -> np.uint64:
    state.tally[DRAWS] += 1
    return random_bits(key, state.tally[DRAWS])


@borrowing_helper
def bit(bits: np.uint64, place: int) -> bool:
    return bool((bits >> np.uint64(place)) & np.uint64(1))


@borrowing_helper
def jump(state: State, pivot: int, cell: int, is_turned: bool) -> Move:
    """The pair takes the synapse between the pivot's cell and `cell`, either way round."""
    home = at(state.cell_of_end, pivot)
    return pivot, cell if is_turned else home, home if is_turned else cell, -1, 0, 0


@borrowing_helper
def flip(state: State, end: int) -> Move:
    return jump(state, end, at(state.cell_of_end, end ^ 1), True)


@borrowing_helper
def swap(state: State, pivot: int, bits: np.uint64) -> Move:
    """The pair trades synapses with another in the pivot's cell. Each is turned or not."""
    home = at(state.cell_of_end, pivot)
    seat, _ = two_below(bits, at(state.loads, home), 1)
    other = member(state, home, seat)
    if other >> 1 == pivot >> 1:
        return NO_MOVE
    first, second = at(state.cell_of_end, pivot ^ 1), at(state.cell_of_end, other ^ 1)
    return pivot ^ bit(bits, 0), home, second, other ^ bit(bits, 1), home, first


@borrowing_helper
def has_synapse(state: State, end: int, cell: int, partner_cell: int) -> bool:
    if not state.synapses.size or end < 0:
        return True
    return state.synapses[partner_cell, cell] if end & 1 else state.synapses[cell, partner_cell]


@borrowing_helper
def propose(state: State, rules: Rules, key: np.uint64) -> Move:
    """One attempt of the paper's."""
    bits, neurons = draw(state, key), len(state.loads)
    pivot, cell = two_below(draw(state, key), len(state.cell_of_end), neurons)
    kind = unit_interval(bits)
    if kind < rules.jump_share:
        move = jump(state, pivot, cell, bit(bits, 0))
        while not has_synapse(state, move[0], move[1], move[2]):
            cell, is_turned = two_below(draw(state, key), neurons, 2)
            move = jump(state, pivot, cell, is_turned == 1)
        return move
    if kind < rules.jump_share + rules.swap_share:
        return swap(state, pivot, draw(state, key))
    return flip(state, pivot) if bit(bits, 0) else NO_MOVE


@borrowing_helper
def gain(rules: Rules, at_source: int, at_target: int) -> float:
    """The change in a sum of powers when one item moves between two different heaps."""
    return rules.increment[np.uintp(at_target)] - rules.increment[np.uintp(at_source - 1)]


@borrowing_helper
def _jump_rise(state: State, rules: Rules, move: Move) -> float:
    """The partner moves, and then the end, which finds the counts as the partner left them."""
    end, target, first_target = move[:3]
    source, first_source = at(state.cell_of_end, end), at(state.cell_of_end, end ^ 1)
    barcode, first_barcode = at(state.barcode_of_end, end), at(state.barcode_of_end, end ^ 1)
    gathering = crowding = 0.0
    if first_source != first_target:
        gathering = gain(
            rules,
            count_of(state, first_source, first_barcode),
            count_of(state, first_target, first_barcode),
        )
        crowding = gain(rules, at(state.loads, first_source), at(state.loads, first_target))
    if source != target:
        at_source = int(source == first_target) - int(source == first_source)
        at_target = int(target == first_target) - int(target == first_source)
        is_alike = barcode == first_barcode
        gathering += gain(
            rules,
            count_of(state, source, barcode) + is_alike * at_source,
            count_of(state, target, barcode) + is_alike * at_target,
        )
        crowding += gain(
            rules, at(state.loads, source) + at_source, at(state.loads, target) + at_target
        )
    return rules.weight * crowding - (1 + rules.weight) * gathering


@borrowing_helper
def parts(move: Move) -> tuple[tuple[int, int], ...]:
    """Each end of a move with its new cell. The last two ends are negative unless it is a swap."""
    return (move[0], move[1]), (move[0] ^ 1, move[2]), (move[3], move[4]), (move[3] ^ 1, move[5])


@borrowing_helper
def _swap_rise(state: State, rules: Rules, move: Move) -> float:
    """Loads do not change. Each end finds the counts as those before it left them."""
    gathering, ends = 0.0, parts(move)
    for turn in range(len(ends)):
        end, target = ends[turn]
        source, barcode = at(state.cell_of_end, end), at(state.barcode_of_end, end)
        if source != target:
            left, found = count_of(state, source, barcode), count_of(state, target, barcode)
            for earlier in range(turn):
                other, went_to = ends[earlier]
                if at(state.barcode_of_end, other) == barcode:
                    came_from = at(state.cell_of_end, other)
                    left += int(went_to == source) - int(came_from == source)
                    found += int(went_to == target) - int(came_from == target)
            gathering += gain(rules, left, found)
    return -(1 + rules.weight) * gathering


@borrowing_helper
def rise(state: State, rules: Rules, move: Move) -> float:
    """The change in cost. It is twice the paper's equation 4."""
    return _jump_rise(state, rules, move) if move[3] < 0 else _swap_rise(state, rules, move)


@borrowing_helper
def accepts(state: State, rules: Rules, key: np.uint64, move: Move) -> bool:
    """The Metropolis test. The caller must then make the move, whose cost is already booked."""
    if move[0] < 0 or not (
        has_synapse(state, move[0], move[1], move[2])
        and has_synapse(state, move[3], move[4], move[5])
    ):
        return False
    change = rise(state, rules, move)
    if change > rules.steepest or (
        change > rules.tie
        and unit_interval(draw(state, key)) >= math.exp(-change / rules.temperature)
    ):
        return False
    changes_something = False
    for end, cell in parts(move):
        changes_something |= end >= 0 and at(state.cell_of_end, end) != cell
    state.cost[0] += change
    state.tally[MOVES] += changes_something
    return changes_something


@borrowing_helper
def move_end(state: State, end: int, target: int) -> None:
    """To a cell other than its own."""
    source, barcode = at(state.cell_of_end, end), at(state.barcode_of_end, end)
    state.tally[GROUPS] += int(count_of(state, target, barcode) == 0)
    state.tally[GROUPS] -= int(count_of(state, source, barcode) == 1)
    seats.make_room(state, target)
    seats.seat(state, target, seats.unseat(state, source, seats.find_end(state, end)))
    state.tally[OCCUPIED_CELLS] += int(state.loads[target] == 1) - int(state.loads[source] == 0)


@borrowing_helper
def is_converged(state: State, rules: Rules) -> bool:
    return state.tally[GROUPS] == rules.types == state.tally[OCCUPIED_CELLS]


@kernel(borrows=True)
def attempt_all(state: State, rules: Rules, key: np.uint64, until: int) -> None:
    """The plain engine. Stops at step `until`, on convergence, or when `members` needs room."""
    while state.tally[STEP] < until:
        state.tally[STEP] += 1
        move = propose(state, rules, key)
        if accepts(state, rules, key, move):
            for end, cell in parts(move):
                if end >= 0 and at(state.cell_of_end, end) != cell:
                    move_end(state, end, cell)
            if is_converged(state, rules) or state.tally[IS_CRAMPED]:
                return
