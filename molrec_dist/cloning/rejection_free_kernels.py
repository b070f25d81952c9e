"""The rejection-free engine: the plain engine's chain, without its hopeless attempts.

Every attempt that could be accepted belongs to exactly one kind of candidate, and has the chance
that the plain engine gives it. The attempts between two candidates are a geometric draw.
"""

import math

import numpy as np

from molrec_dist.cloning import candidate_kernels as candidates
from molrec_dist.cloning import drawing_kernels as drawing
from molrec_dist.cloning import hop_kernels as hops
from molrec_dist.cloning import move_kernels as moves
from molrec_dist.cloning.candidates import OF_LONE_ENDS, TO_HOLDERS, TO_LOW_LOADS, Candidates
from molrec_dist.cloning.move_kernels import NO_MOVE, Move, bit, draw
from molrec_dist.cloning.seat_kernels import at, count_of
from molrec_dist.cloning.state import END_BITS, IS_CRAMPED, STEP, Rules, State
from molrec_dist.compute.counter_kernels import two_below, unit_interval
from molrec_dist.compute.jit import borrowing_helper, kernel


@borrowing_helper
def _hopeful_jump(
    state: State, rules: Rules, found: Candidates, pivot: int, cell: int, is_turned: bool, met: int
) -> Move:
    # That is no move if straight, and is a kind of its own if turned.
    if cell == at(state.cell_of_end, pivot ^ 1):
        return NO_MOVE
    if drawing.is_hopeless_jump(state, rules, found, pivot, cell, is_turned, met):
        return NO_MOVE
    return moves.jump(state, pivot, cell, is_turned)


@borrowing_helper
def _jump_to_stranger(
    state: State, rules: Rules, found: Candidates, pivot: int, cell: int, is_turned: bool
) -> Move:
    """A jump to a holder of the arriving barcode is of another kind."""
    move = _hopeful_jump(state, rules, found, pivot, cell, is_turned, 0)
    arriving_type = at(state.barcode_of_end, pivot ^ (not is_turned))
    return NO_MOVE if move[0] < 0 or count_of(state, cell, arriving_type) else move


@borrowing_helper
def _draw_jump(
    state: State, rules: Rules, found: Candidates, key: np.uint64, choice: int, is_turned: bool
) -> Move:
    """The choices are those of `found.totals` but for lone ends, in order; then each pair closing
    into a loop; then restless pairs turning in place.
    """
    past_holders = choice - found.totals[TO_HOLDERS]
    past_low_loads = past_holders - found.totals[TO_LOW_LOADS]
    if past_low_loads >= len(state.cell_of_end) >> 1:
        return _draw_flip(state, found, key)
    if past_low_loads >= 0:
        # To its own cell an end can only jump turned, so the two ways round serve the two ends.
        pivot, is_turned = 2 * past_low_loads + is_turned, True
        cell, met = at(state.cell_of_end, pivot), 0
    elif past_holders < 0:
        arriving, cell, met = drawing.draw_to_holder(state, found, choice, draw(state, key))
        pivot = arriving ^ (not is_turned)
    else:
        leaving, cell = drawing.draw_to_low_load(state, found, past_holders, draw(state, key))
        candidates.lower_reach(state, rules, found, leaving)
        load = at(state.loads, at(state.cell_of_end, leaving))
        if at(found.company, leaving) == 1 and at(state.loads, cell) < load:
            return NO_MOVE
        return _jump_to_stranger(state, rules, found, leaving ^ 1, cell, is_turned)
    return _hopeful_jump(state, rules, found, pivot, cell, is_turned, met)


@borrowing_helper
def _draw_flip(state: State, found: Candidates, key: np.uint64) -> Move:
    end = drawing.draw_restless(found, draw(state, key))
    candidates.calm(state, found, end)
    return moves.flip(state, end)


@borrowing_helper
def _draw_swap(state: State, rules: Rules, found: Candidates, key: np.uint64) -> Move:
    """Either pair could have been the pivot, so two restless ones are drawn twice too often.

    While most pairs are restless, it is cheaper to draw among all as the plain engine does.
    """
    ends, pivot_bits, bits = len(state.cell_of_end), draw(state, key), draw(state, key)
    is_plain = 2 * candidates.restless_ends(found) > ends
    pivot = (
        two_below(pivot_bits, ends, 1)[0] if is_plain else drawing.draw_restless(found, pivot_bits)
    )
    move = moves.swap(state, pivot, bits)
    is_void = move[3] < 0 or (
        not is_plain and candidates.is_restless(found, move[3]) & bit(bits, 2)
    )
    if candidates.is_restless(found, pivot):
        candidates.calm(state, found, pivot)
    return NO_MOVE if is_void or drawing.is_hopeless_swap(state, rules, found, move) else move


@borrowing_helper
def _attempts_a_wait(chance: float) -> float:
    """-1 / log(1 - chance). Its series, here good to ten digits, is far quicker."""
    if chance > 1 / 32:
        return -1 / math.log1p(-chance) if chance < 1 else 0.0
    tail = 1 / 24 + chance * (19 / 720 + chance * (3 / 160))
    return 1 / chance - (1 / 2 + chance * (1 / 12 + chance * tail))


@kernel(borrows=True)
def attempt_candidates(
    state: State, rules: Rules, found: Candidates, key: np.uint64, waits: np.ndarray, until: int
) -> None:
    """As `attempt_all`, but also stops after one candidate for each of the exponential `waits`."""
    ends, fewest_slots = len(state.cell_of_end), 2 * len(state.loads)
    for slots in state.slots:
        fewest_slots = min(fewest_slots, slots or fewest_slots)
    # The most that one end and cell, both ways round, can have of an attempt's chances.
    each_choice = 2 * rules.jump_share / (ends * fewest_slots)
    each_swap = 2 * rules.swap_share / ends
    each_flip = max(0.0, 1 - rules.jump_share - rules.swap_share) / (2 * ends)
    chance = attempts_a_wait = 0.0
    for wait in waits:
        restless = candidates.restless_ends(found)
        choices = found.totals[TO_HOLDERS] + found.totals[TO_LOW_LOADS]
        choices += found.totals[OF_LONE_ENDS] + (ends >> 1) + (restless >> 1)
        swaps, flips = each_swap * min(restless, ends >> 1), each_flip * restless
        if chance != swaps + flips + each_choice * choices:
            chance = swaps + flips + each_choice * choices
            attempts_a_wait = _attempts_a_wait(chance)
        skipped = wait * attempts_a_wait
        # The wait has no memory, so one that passes `until` can simply be drawn again from there.
        if skipped >= until - state.tally[STEP]:
            state.tally[STEP] = until
            return
        state.tally[STEP] += 1 + int(skipped)

        kind_bits = draw(state, key)
        kind = unit_interval(kind_bits) * chance
        if chance >= 1:
            # Candidates overlap and are overcounted, so there may be nothing to skip.
            move = moves.propose(state, rules, key)
        elif kind < swaps:
            move = _draw_swap(state, rules, found, key)
        elif kind < swaps + flips:
            move = _draw_flip(state, found, key)
        else:
            choice = min(int((kind - swaps - flips) * (1 / each_choice)), choices - 1)
            if choice < found.totals[OF_LONE_ENDS]:
                source, place, cell, is_turned = hops.draw_lone(state, found, choice, key)
                if hops.settle_hop(state, found, source, place, cell, is_turned):
                    continue
                pivot = (at(state.members, place) & END_BITS) ^ 1
                move = _jump_to_stranger(state, rules, found, pivot, cell, is_turned)
            else:
                choice -= found.totals[OF_LONE_ENDS]
                move = _draw_jump(state, rules, found, key, choice, bit(kind_bits, 0))
            if state.synapses.size and move[0] >= 0:
                slots = at(state.slots, at(state.cell_of_end, move[0]))
                if unit_interval(draw(state, key)) * slots >= fewest_slots:
                    continue
        if moves.accepts(state, rules, key, move):
            for end, cell in moves.parts(move):
                if end >= 0 and at(state.cell_of_end, end) != cell:
                    candidates.move_tracked_end(state, rules, found, end, cell)
            if moves.is_converged(state, rules) or state.tally[IS_CRAMPED]:
                return
