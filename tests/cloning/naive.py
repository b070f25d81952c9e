"""The paper's model, by enumeration. A state is the cell of each end."""

import functools
from collections import Counter, defaultdict


def cost(barcodes, cells, exponent=2, weight=10):
    groups, loads = Counter(zip(cells, barcodes, strict=True)), Counter(cells)
    gathering, crowding = (sum(n**exponent for n in each.values()) for each in (groups, loads))
    return weight * crowding - (1 + weight) * gathering


# The neighbours of neighbouring states are mostly the same.
_remembered_cost = functools.lru_cache(2**15)(cost)


def is_one_barcode_one_cell(barcodes, cells):
    return len(set(zip(cells, barcodes, strict=True))) == len(set(cells)) == len(set(barcodes))


def placed(cells, *moves):
    after = list(cells)
    for end, cell, partner_cell in moves:
        after[end], after[end ^ 1] = cell, partner_cell
    return tuple(after)


def jumps(cells, neurons):
    for pivot, home in enumerate(cells):
        for cell in range(neurons):
            yield pivot, cell, False, placed(cells, (pivot, home, cell))
            yield pivot, cell, True, placed(cells, (pivot, cell, home))


def swaps(cells):
    for pivot, home in enumerate(cells):
        for other in (end for end, cell in enumerate(cells) if cell == home):
            for first, second in ((0, 0), (0, 1), (1, 0), (1, 1)):
                move = (
                    pivot ^ first,
                    home,
                    cells[other ^ 1],
                    other ^ second,
                    home,
                    cells[pivot ^ 1],
                )
                is_itself = other // 2 == pivot // 2
                yield pivot, other, move, cells if is_itself else placed(cells, move[:3], move[3:])


def chances(barcodes, cells, neurons, density, synapses=None):
    """The chance that one attempt leads to each other state, at zero temperature."""

    def exists(state):
        return synapses is None or synapses[state[0::2], state[1::2]].all()

    flip, swap = 1 / neurons, max(0, density - 1 / neurons)
    found, ends = defaultdict(float), len(cells)
    possible = [(pivot, after) for pivot, *_, after in jumps(cells, neurons) if exists(after)]
    ways = Counter(pivot for pivot, _ in possible)
    for pivot, after in possible:
        found[after] += (1 - flip - swap) / ends / ways[pivot]
    for pivot, *_, after in swaps(cells):
        found[after] += swap / ends / cells.count(cells[pivot]) / 4
    for end in range(ends):
        found[placed(cells, (end, cells[end ^ 1], cells[end]))] += flip / ends / 2
    cost_of = functools.partial(_remembered_cost, tuple(barcodes))
    now = cost_of(cells)
    return {
        after: chance
        for after, chance in found.items()
        if after != cells and exists(after) and cost_of(after) <= now
    }
