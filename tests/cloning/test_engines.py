import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from molrec_dist.cloning import candidate_kernels, comparison, drawing_kernels
from molrec_dist.cloning import state as layout
from molrec_dist.cloning.candidates import build_candidates
from molrec_dist.cloning.chain import Chain
from molrec_dist.cloning.move_kernels import attempt_all
from molrec_dist.cloning.options import Dynamics
from molrec_dist.cloning.rejection_free_kernels import attempt_candidates
from molrec_dist.cloning.targets import RandomTarget
from molrec_dist.io.networks import Network
from tests.cloning import naive

ENGINES = ("plain", "rejection-free")


def tangled_network(seed, neurons, pairs):
    """With self-connections, repeated pairs, hubs and unconnected neurons."""
    draws = np.random.default_rng(seed).random((2, pairs))
    return Network(neurons, *(draws**2 * neurons).astype(int))


def start(chain, cells=None):
    cells = chain.state.cell_of_end.copy() if cells is None else np.array(cells, np.int32)
    state = layout.build_state(chain.network, chain.dynamics, cells, chain.state.synapses)
    found = build_candidates(state)
    candidate_kernels.review_all(state, chain.rules, found)
    return state, found


def counts_of(state):
    counts = np.zeros((len(state.loads),) * 2, int)
    np.add.at(counts, (state.cell_of_end, state.barcode_of_end), 1)
    return counts


def check_rows(state, company=None):
    for cell, (first, seats) in enumerate(zip(state.first_seat, state.seats, strict=True)):
        words, rest = np.split(state.members[first : first + seats], [state.loads[cell]])
        ends = words & layout.END_BITS
        assert sorted(ends) == np.flatnonzero(state.cell_of_end == cell).tolist()
        assert (rest == layout.EMPTY).all()
        assert company is None or ((words >= layout.LONE) == (company[ends] == 1)).all()


tangles = st.builds(tangled_network, st.integers(0, 999), st.integers(2, 9), st.integers(1, 40))
exponents, weights = st.sampled_from([1.5, 2, 3]), st.sampled_from([0.5, 1, 10])


@given(tangles, exponents, weights, st.sampled_from([0, 1e-4, 3, 300]), st.integers(1, 3000))
def test_incremental_cost_equals_recomputed_cost(network, exponent, weight, temperature, steps):
    for engine in ("plain", "auto"):
        options = Dynamics(exponent=exponent, weight=weight, temperature=temperature, engine=engine)
        chain = Chain(network, options, seed=steps, run=0)
        chain.advance(steps)
        state = chain.state
        barcodes, cells = state.barcode_of_end.tolist(), state.cell_of_end.tolist()
        assert state.cost[0] == pytest.approx(naive.cost(barcodes, cells, exponent, weight))
        assert chain.is_converged == naive.is_one_barcode_one_cell(barcodes, cells)
        np.testing.assert_array_equal(state.counts, counts_of(state))
        check_rows(state)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_chain_is_the_same_with_no_matrix_of_counts(engine, monkeypatch):
    """The hubs' rows outgrow their seats, again and again."""

    def run():
        chain = Chain(tangled_network(1, 60, 400), Dynamics(engine=engine), seed=1, run=0)
        while not chain.is_converged:
            chain.advance(10**9)
        return chain

    with_matrix = run()
    monkeypatch.setattr(layout, "count_matrix_bytes", lambda *_: 0)
    without = run()
    assert without.state.counts.size == 0 < with_matrix.state.counts.size
    np.testing.assert_equal(without.save(), with_matrix.save())
    check_rows(without.state)


@example(tangled_network(1, 22, 30), 2, 10, 150)
@example(tangled_network(2, 22, 30), 1.5, 1, 400)
@given(tangles, exponents, weights, st.integers(0, 1500))
def test_no_acceptable_move_is_missing_from_the_candidates(network, exponent, weight, draws):
    chain = Chain(network, Dynamics(exponent=exponent, weight=weight), seed=draws, run=0)
    (state, found), rules = start(chain), chain.rules
    attempt_candidates(state, rules, found, np.uint64(draws), np.ones(draws), 10**9)
    barcodes, cells = state.barcode_of_end.tolist(), tuple(state.cell_of_end.tolist())
    ceiling = naive.cost(barcodes, cells, exponent, weight) + 1e-9

    def is_acceptable(after):
        return after != cells and naive.cost(barcodes, after, exponent, weight) <= ceiling

    company, loads = state.counts[cells, barcodes], state.loads
    reach = np.where(found.reach == found.widest, state.load_limit, found.reach)
    np.testing.assert_array_equal(state.counts, counts_of(state))
    check_rows(state, company)
    ranks = 2 * loads + (state.counts == 1).any(axis=1)
    assert ranks[found.cells_by_load.items].tolist() == sorted(ranks)
    assert found.cells_by_load.below.tolist() == [
        np.sum(ranks < rank) for rank in range(len(found.cells_by_load.below))
    ]
    spread = np.count_nonzero(state.counts, axis=0)
    np.testing.assert_array_equal(found.company, company)
    assert found.totals.tolist() == [
        (spread[barcodes] - 1).sum(),
        np.sum(loads < reach[:, None]),
        np.sum(loads < loads[list(cells)][company == 1, None]),
    ]
    for barcode, first in enumerate(found.first_of_type[:-1]):
        holders = state.cell_of_end[found.holders[first : first + spread[barcode]]]
        assert sorted(holders) == np.flatnonzero(state.counts[:, barcode]).tolist()
    for pivot, cell, is_turned, after in naive.jumps(cells, network.neurons):
        leaving, arriving = pivot ^ 1, pivot ^ (not is_turned)
        if is_acceptable(after) and cell == cells[leaving]:
            assert candidate_kernels.is_restless(found, pivot)
        elif is_acceptable(after):
            met = int(state.counts[cell, barcodes[arriving]])
            is_lone_and_lower = company[leaving] == 1 and loads[cell] < loads[cells[leaving]]
            assert met or is_lone_and_lower or loads[cell] < reach[leaving]
            assert not drawing_kernels.is_hopeless_jump(
                state, rules, found, pivot, cell, is_turned, met
            )
    for pivot, other, move, after in naive.swaps(cells):
        if is_acceptable(after):
            assert any(candidate_kernels.is_restless(found, end) for end in (pivot, other))
            assert not drawing_kernels.is_hopeless_swap(state, rules, found, move)


@pytest.fixture(scope="module", params=["fixed", "turnover"])
def midway(request):
    """A chain, the chance of each next state, and each of those states' chance of staying."""
    network, synapses = tangled_network(3, 12, 30), request.param
    chain = Chain(network, Dynamics(synapses=synapses, excess=0.7, engine="plain"), seed=1, run=0)
    while chain.step < 600:
        chain.advance(600)
    barcodes, cells = chain.state.barcode_of_end.tolist(), tuple(chain.state.cell_of_end.tolist())
    present = chain.state.synapses if synapses == "turnover" else None
    expected = naive.chances(barcodes, cells, 12, network.density, present)
    stays = {
        after: 1 - sum(naive.chances(barcodes, after, 12, network.density, present).values())
        for after in expected
    }
    return chain, expected, stays


@pytest.mark.parametrize("engine", ENGINES)
def test_the_next_move_and_its_wait_are_the_papers(engine, midway):
    chain, expected, stays = midway
    total, random = sum(expected.values()), np.random.default_rng(0)
    assert len(expected) > 10

    # In a window this short, most trials have no move or one.
    window, trials, seen = round(0.7 / total), 2500, Counter()
    for trial in range(trials):
        state, found = start(chain)
        if engine == "plain":
            attempt_all(state, chain.rules, np.uint64(trial << 40), window)
        else:
            waits = random.standard_exponential(window + 1)
            attempt_candidates(state, chain.rules, found, np.uint64(trial << 40), waits, window)
        moves = state.tally[layout.MOVES]
        seen[tuple(state.cell_of_end.tolist()) if moves == 1 else min(moves, 2)] += 1

    odds = {0: (1 - total) ** window}
    for after, chance in expected.items():
        odds[after] = sum(
            (1 - total) ** k * chance * stays[after] ** (window - 1 - k) for k in range(window)
        )
    odds[2] = 1 - sum(odds.values())
    assert set(seen) <= set(odds)
    test = stats.chisquare([seen[key] for key in odds], [trials * odds[key] for key in odds])
    assert test.pvalue > 0.001


def test_hops_among_strangers_have_the_papers_chances():
    """So sparse that most moves are of lone ends, which take the short cut."""
    network = RandomTarget(model="erdos-renyi", neurons=24, density=0.055).draw(0, 0)
    chain = Chain(network, Dynamics(engine="plain"), seed=1, run=0)
    chain.advance(1500)
    state, found = start(chain)
    barcodes, cells = state.barcode_of_end.tolist(), tuple(state.cell_of_end.tolist())
    expected = naive.chances(barcodes, cells, 24, network.density)
    total, random = sum(expected.values()), np.random.default_rng(0)
    # The short cut waits for a review of its target, which matters only to later moves.
    found.reviewed_load[:] = state.load_limit
    arrays = [*state, *found, *found.ends_by_reach, *found.cells_by_load, *found.pairs_by_unrest]
    saved = [(each, each.copy()) for each in arrays if isinstance(each, np.ndarray)]
    trials, seen, steps = 6000, Counter(), 0
    for trial in range(trials):
        for array, values in saved:
            array[...] = values
        while not state.tally[layout.MOVES]:
            wait = random.standard_exponential(1)
            attempt_candidates(state, chain.rules, found, np.uint64(trial << 40), wait, 10**9)
        seen[tuple(state.cell_of_end.tolist())] += 1
        steps += state.tally[layout.STEP]
    assert set(seen) <= set(expected)
    odds = [trials * chance / total for chance in expected.values()]
    assert stats.chisquare([seen[after] for after in expected], odds).pvalue > 0.001
    assert steps / trials == pytest.approx(1 / total, rel=0.05)


@pytest.mark.parametrize(
    ("target", "options"),
    [
        ({"model": "erdos-renyi", "neurons": 40, "density": 0.1}, {}),
        ({"model": "erdos-renyi", "neurons": 60, "density": 0.012}, {"exponent": 1.5, "weight": 2}),
        ({"model": "barabasi-albert", "neurons": 50, "degree": 3}, {"moves": "jumps"}),
        (
            {"model": "erdos-renyi", "neurons": 25, "density": 0.15},
            {"synapses": "turnover", "turnover_steps": 8000},
        ),
    ],
)
def test_both_engines_take_alike_many_steps_and_moves(target, options):
    network, counts = RandomTarget(**target).draw(0, 0), []
    for seed, engine in enumerate(ENGINES):
        chains = [
            Chain(network, Dynamics(engine=engine, **options), seed=seed, run=run)
            for run in range(800)
        ]
        for chain in chains:
            while not chain.is_converged:
                chain.advance(10**9)
        counts.append(np.array([(chain.step, chain.moves) for chain in chains]))
    assert stats.ks_2samp(*counts, method="asymp").pvalue.min() > 0.005
    assert stats.ttest_ind(*np.log(counts)).pvalue.min() > 0.005


def test_a_hot_chain_climbs_as_often_as_metropolis_says():
    # One pair on two cells: sharing a cell costs 2 x weight more, and half the states do.
    chain = Chain(
        Network(2, np.array([0]), np.array([1])), Dynamics(weight=1, temperature=2), seed=0, run=0
    )
    state, _ = start(chain)
    shared = 0
    for step in range(1, 20_001):
        attempt_all(state, chain.rules, np.uint64(1), step)
        shared += state.cell_of_end[0] == state.cell_of_end[1]
    assert shared / 20_000 == pytest.approx(1 / (1 + np.e), abs=0.02)


def tiny_states():
    """Every state of every network of three neurons and up to three pairs."""
    connections = list(itertools.product(range(3), repeat=2))
    for count in (1, 2, 3):
        for edges in itertools.combinations_with_replacement(connections, count):
            barcodes = sum(edges, ())
            if list(dict.fromkeys(barcodes)) == list(range(len(set(barcodes)))):
                for cells in itertools.product(range(3), repeat=2 * count):
                    yield barcodes, cells


def test_theorem_1_one_barcode_one_cell_is_a_copy():
    copies = 0
    for barcodes, cells in tiny_states():
        if naive.is_one_barcode_one_cell(barcodes, cells):
            target, ends = (
                Network(3, np.array(barcodes[::2]), np.array(barcodes[1::2])),
                np.array(cells),
            )
            assigned = comparison.assign_cells(target, ends)
            assert comparison.is_exact_copy(target, ends, assigned)
            ends[0] = (ends[0] + 1) % 3
            assert not comparison.is_exact_copy(target, ends, assigned)
            copies += 1
    assert copies > 300


def traps(weight, is_allowed=lambda barcodes, after: True):
    for barcodes, cells in tiny_states():
        if not naive.is_one_barcode_one_cell(barcodes, cells) and is_allowed(barcodes, cells):
            now = naive.cost(barcodes, cells, 2, weight)
            if not any(
                is_allowed(barcodes, after) and naive.cost(barcodes, after, 2, weight) < now
                for *_, after in naive.jumps(cells, 3)
            ):
                yield barcodes, cells


def test_theorem_2_some_jump_lowers_any_other_state():
    assert next(traps(weight=1), None) is None


def test_theorem_2_needs_its_weight_and_every_synapse():
    def avoids_one_synapse(_, cells):
        return (0, 1) not in zip(cells[::2], cells[1::2], strict=True)

    assert next(traps(0.4), None)
    assert next(traps(10, avoids_one_synapse), None)
