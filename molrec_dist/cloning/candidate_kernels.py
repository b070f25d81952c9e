"""Keeps the `Candidates` true as ends move."""

import numpy as np

from molrec_dist.cloning.candidates import (
    OF_LONE_ENDS,
    TO_HOLDERS,
    TO_LOW_LOADS,
    Candidates,
    Ranking,
)
from molrec_dist.cloning.move_kernels import move_end
from molrec_dist.cloning.seat_kernels import at, count_of, find_end, member
from molrec_dist.cloning.state import LONE, Rules, State
from molrec_dist.compute.jit import borrowing_helper, kernel


@borrowing_helper
def shift(ranking: Ranking, item: int, value: int, change: int) -> None:
    """Change an item's value by one, by trading places with the item at that border."""
    border = np.uintp(value + 1 if change > 0 else value)
    place = ranking.below[border] - (change > 0)
    ranking.below[border] -= change
    other, old_place = at(ranking.items, place), at(ranking.place, item)
    ranking.items[np.uintp(old_place)], ranking.place[np.uintp(other)] = other, old_place
    ranking.items[np.uintp(place)], ranking.place[np.uintp(item)] = item, place


@borrowing_helper
def cells_below(found: Candidates, load: int) -> int:
    return at(found.cells_by_load.below, 2 * load)


@borrowing_helper
def cells_within(found: Candidates, reach: int) -> int:
    return len(found.lone) if reach == found.widest else cells_below(found, reach)


@borrowing_helper
def _shift_reach(found: Candidates, end: int, change: int) -> None:
    reach = at(found.reach, end)
    shift(found.ends_by_reach, end, reach, change)
    found.reach[np.uintp(end)] = reach + change
    found.totals[TO_LOW_LOADS] += cells_within(found, reach + change) - cells_within(found, reach)


@borrowing_helper
def _shift_load(state: State, found: Candidates, cell: int, change: int, more_lone: int) -> None:
    load, lone = at(state.loads, cell), at(found.lone, cell)
    found.lone_at_load[np.uintp(load)] -= lone
    choices = -lone * cells_below(found, load)
    rank, new_rank = 2 * load + (lone > 0), 2 * (load + change) + (lone + more_lone > 0)
    while rank != new_rank:
        shift(found.cells_by_load, cell, rank, change)
        rank += change
    border, ends_below = max(load, load + change), found.ends_by_reach.below
    if border < found.widest:
        found.totals[TO_LOW_LOADS] -= change * (at(ends_below, border + 1) - at(ends_below, border))
    choices += (lone + more_lone) * cells_below(found, load + change)
    found.totals[OF_LONE_ENDS] += choices - change * at(found.lone_at_load, border)
    found.lone_at_load[np.uintp(load + change)] += lone + more_lone
    found.lone[np.uintp(cell)] = lone + more_lone


@borrowing_helper
def _change_spread(found: Candidates, barcode: int, change: int) -> None:
    found.spread[barcode] += change
    choices = change * (at(found.first_of_type, barcode + 1) - at(found.first_of_type, barcode))
    found.totals[TO_HOLDERS] += choices
    node = barcode + 1
    while node < len(found.tree):
        found.tree[np.uintp(node)] += choices
        node += node & -node


@borrowing_helper
def _update_holders(found: Candidates, barcode: int, end: int, heir: int, is_new: bool) -> None:
    """`heir` is an end that stays in the group that `end` has left, or -1."""
    first = at(found.first_of_type, barcode)
    free = first + at(found.spread, barcode)
    if heir < 0 and is_new:
        return
    for place in range(first, free):
        if at(found.holders, place) == end:
            found.holders[place] = found.holders[free - 1] if heir < 0 else heir
            break
    if is_new:
        found.holders[free] = end
    if heir < 0 or is_new:
        _change_spread(found, barcode, 1 if is_new else -1)


@borrowing_helper
def _set_company(state: State, found: Candidates, end: int, count: int) -> None:
    if (at(found.company, end) == 1) != (count == 1):
        state.members[find_end(state, end)] ^= LONE
    found.company[np.uintp(end)] = count


@borrowing_helper
def room_for(rules: Rules, count: int, load: int) -> float:
    """The most that the crowding of a new cell may cost, for one of `count` alike in `load`."""
    lost_company = (1 + rules.weight) * (rules.increment[np.uintp(count - 1)] - 1)
    relief = rules.weight * rules.increment[np.uintp(load - 1)]
    return rules.steepest + rules.tie + relief - lost_company


@borrowing_helper
def _prefers_turning(state: State, found: Candidates, pivot: int) -> bool:
    """Whether the pivot's cell gains by taking its partner instead, which pays for any jump."""
    barcode, other = at(state.barcode_of_end, pivot), at(state.barcode_of_end, pivot ^ 1)
    cell, count = at(state.cell_of_end, pivot), at(found.company, pivot)
    could_be_outnumbered = barcode != other and 2 * count <= at(state.loads, cell)
    return could_be_outnumbered and count_of(state, cell, other) >= count


@borrowing_helper
def _is_settled(state: State, found: Candidates, end: int) -> bool:
    """Its cell would lose by trading two such ends for any two others."""
    cell, barcode = at(state.cell_of_end, end), at(state.barcode_of_end, end)
    count, load = at(found.company, end), at(state.loads, cell)
    degree = at(found.first_of_type, barcode + 1) - at(found.first_of_type, barcode)
    return 2 * count > max(degree, load + 3)


@borrowing_helper
def is_restless(found: Candidates, end: int) -> bool:
    return at(found.pairs_by_unrest.place, end >> 1) >= found.pairs_by_unrest.below[1]


@borrowing_helper
def restless_ends(found: Candidates) -> int:
    return len(found.reach) - 2 * at(found.pairs_by_unrest.below, 1)


@borrowing_helper
def calm(state: State, found: Candidates, end: int) -> None:
    """Strike a restless pair from the list if it has settled."""
    if _is_settled(state, found, end) and _is_settled(state, found, end ^ 1):
        shift(found.pairs_by_unrest, end >> 1, 1, -1)
        for cell in (at(state.cell_of_end, end), at(state.cell_of_end, end ^ 1)):
            found.reviewed_load[cell] = at(state.loads, cell)


@borrowing_helper
def _review(state: State, rules: Rules, found: Candidates, end: int, load: int) -> None:
    """Raise an end's reach and list its pair, as its cell now requires."""
    count = at(found.company, end)
    if count > 1:
        room = room_for(rules, count, load)
        for reach in range(at(found.reach, end), found.widest):
            if rules.weight * rules.increment[np.uintp(reach)] > room:
                break
            _shift_reach(found, end, 1)
    if not is_restless(found, end) and not _is_settled(state, found, end):
        shift(found.pairs_by_unrest, end >> 1, 0, 1)


@borrowing_helper
def _review_turning(state: State, found: Candidates, pivot: int) -> None:
    if _prefers_turning(state, found, pivot):
        for _ in range(at(found.reach, pivot ^ 1), found.widest):
            _shift_reach(found, pivot ^ 1, 1)


@borrowing_helper
def _review_cell(state: State, rules: Rules, found: Candidates, cell: int) -> None:
    load = found.reviewed_load[cell] = at(state.loads, cell)
    for seat in range(load):
        _review(state, rules, found, member(state, cell, seat), load)


@kernel(borrows=True)
def review_all(state: State, rules: Rules, found: Candidates) -> None:
    for cell in range(len(state.loads)):
        _review_cell(state, rules, found, cell)
    for end in range(len(state.cell_of_end)):
        _review_turning(state, found, end)


@borrowing_helper
def move_tracked_end(state: State, rules: Rules, found: Candidates, end: int, target: int) -> None:
    source, barcode = at(state.cell_of_end, end), at(state.barcode_of_end, end)
    left_behind, met = at(found.company, end) - 1, count_of(state, target, barcode)
    _shift_load(state, found, source, -1, int(left_behind == 1) - int(left_behind == 0))
    _shift_load(state, found, target, 1, int(met == 0) - int(met == 1))
    move_end(state, end, target)
    _set_company(state, found, end, met + 1)
    is_fuller, heir = at(state.loads, target) > at(found.reviewed_load, target), -1
    for place in range(at(found.first_of_type, barcode), at(found.first_of_type, barcode + 1)):
        other = at(found.ends_by_type, place)
        cell = at(state.cell_of_end, other)
        if (cell == source) | ((cell == target) & (met > 0)):
            _set_company(state, found, other, left_behind if cell == source else met + 1)
            found.reviewed_load[cell] = state.loads[cell]
            _review(state, rules, found, other, at(state.loads, cell))
            if cell == source:
                heir = other
                _review_turning(state, found, other)
        if at(state.cell_of_end, other ^ 1) == target:
            _review_turning(state, found, other ^ 1)
    _update_holders(found, barcode, end, heir, met == 0)
    _review_turning(state, found, end)
    _review(state, rules, found, end, at(state.loads, target))
    # Most moves are of lone ends among cells whose loads go up and down by one.
    if is_fuller:
        _review_cell(state, rules, found, target)


@borrowing_helper
def lower_reach(state: State, rules: Rules, found: Candidates, end: int) -> None:
    """Done only when an end is drawn, since most reaches that are too high are never noticed."""
    if _prefers_turning(state, found, end ^ 1):
        return
    cell = at(state.cell_of_end, end)
    count = at(found.company, end)
    found.reviewed_load[cell] = at(state.loads, cell)
    room = room_for(rules, count, at(state.loads, cell)) if count > 1 else -1.0
    while found.reach[end] and rules.weight * rules.increment[found.reach[end] - 1] > room:
        _shift_reach(found, end, -1)
