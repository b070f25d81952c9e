import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from molrec_dist.alignment.hmm import lattice as lattice_module
from molrec_dist.alignment.hmm.lattice import Emissions, Lattice, padded
from molrec_dist.alignment.hmm.lattices import Lattices
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.hmm.summary_kernels import mixed_quantile
from molrec_dist.alignment.posterior.passes import Predictor, Sums, Whitened
from molrec_dist.alignment.posterior.shapes import Shapes
from tests.alignment import naive_posterior as naive

LEVELS = np.array([0.05, 0.5, 0.95])


def random_steps(rng, longest_tap):
    paused, pole = rng.choice([0, 0.02, 0.4]), rng.choice([0, 0.5, 0.97])
    taps = (1 - paused) * rng.dirichlet(np.ones(rng.integers(1, longest_tap + 1)))
    shortest = int(rng.integers(0, longest_tap // 3 + 1))
    return Steps(shortest, taps.astype(np.float32), float(paused * (1 - pole)), float(pole))


def random_emissions(rng, bins, samples, strength=1.0):
    weights = (strength * rng.normal(size=(bins, 2))).astype(np.float32)
    return Emissions(weights, padded(rng.normal(size=(2, samples))))


def whole_window(steps, bins, samples):
    return Lattice(steps, np.zeros(bins, dtype=np.int64), np.full(bins, samples), samples)


def random_band(rng, bins, spare):
    """Ragged ranges, which need not move forward, around one possible path."""
    steps = random_steps(rng, 11)
    moves = steps.shortest + rng.integers(0, len(steps.taps), bins)
    path = moves.cumsum() + rng.integers(0, spare)
    samples = int(path[-1] + 1 + rng.integers(0, spare))
    low = np.maximum(path - rng.integers(0, spare, bins), 0)
    high = np.minimum(path + 1 + rng.integers(0, spare, bins), samples)
    return Lattice(steps, low, high, samples)


@given(seed=st.integers(0, 10**6), bins=st.integers(1, 4), samples=st.integers(4, 10))
def test_tiny_cases_match_the_enumeration_of_paths(seed, bins, samples):
    rng = np.random.default_rng(seed)
    lattice = whole_window(random_steps(rng, 3), bins, samples)
    emissions = random_emissions(rng, bins, samples)
    evidence, posterior = naive.enumerate_paths(lattice, emissions)
    assert lattice.log_evidence(emissions) == pytest.approx(evidence, abs=1e-3)
    np.testing.assert_allclose(lattice.posterior(emissions), posterior, atol=3e-4)


@given(seed=st.integers(0, 10**6), bins=st.integers(1, 16), spare=st.integers(1, 90))
def test_banded_passes_match_dense_ones_in_logs(seed, bins, spare):
    rng = np.random.default_rng(seed)
    lattice = random_band(rng, bins, spare)
    emissions = random_emissions(rng, bins, lattice.samples, rng.choice([0.3, 2]))
    evidence, posterior = naive.forward_backward(lattice, emissions)
    assert lattice.log_evidence(emissions) == pytest.approx(evidence, abs=3e-3)
    np.testing.assert_allclose(lattice.posterior(emissions), posterior, atol=5e-4)


@pytest.mark.parametrize("count", [0, 1, 4, 6])
def test_summaries_are_those_of_the_posterior(count):
    rng = np.random.default_rng(count)
    lattice = random_band(rng, 12, 60)
    emissions = random_emissions(rng, 12, lattice.samples)
    evidence, posterior = naive.forward_backward(lattice, emissions)
    features = rng.normal(size=(count, lattice.samples))
    summary = lattice.summarise(emissions, LEVELS, padded(features))
    assert summary.log_evidence == pytest.approx(evidence, abs=3e-3)
    np.testing.assert_allclose(summary.means, posterior @ features.T, atol=1e-3)
    np.testing.assert_allclose(summary.quantiles, naive.quantiles(posterior, LEVELS), atol=0.05)


def test_mixed_quantiles_are_those_of_the_pooled_distribution():
    parts, shares = [norm(0, 1), norm(1, 3), norm(40, 2)], np.array([0.6, 0.3, 0.1])
    atoms = np.array([[part.ppf((np.arange(200) + 0.5) / 200)] for part in parts])
    mixed = [mixed_quantile(atoms, shares, level)[0] for level in LEVELS]
    reached = shares @ [part.cdf(mixed) for part in parts]
    np.testing.assert_allclose(reached, LEVELS, atol=0.003)


@given(seed=st.integers(0, 10**6), parts=st.integers(1, 4), level=st.floats(0.01, 0.99))
def test_a_mixed_quantile_is_that_of_the_sorted_atoms(seed, parts, level):
    rng = np.random.default_rng(seed)
    atoms = np.sort(rng.normal(rng.normal(0, 3, (parts, 1, 1)), 1, (parts, 1, 30)))
    shares, order = rng.dirichlet(np.full(parts, 0.5)), atoms.argsort(axis=None)
    slices = np.repeat(shares / 30, 30)[order]
    expected = np.interp(level, slices.cumsum() - slices / 2, atoms.ravel()[order])
    assert mixed_quantile(atoms, 3 * shares, level)[0] == pytest.approx(expected, abs=1e-6)


@given(seed=st.integers(0, 10**6), spare=st.integers(1, 90))
def test_long_ragged_bands_match_dense_passes(seed, spare):
    rng = np.random.default_rng(seed)
    steps, path = Steps(0, np.float32([0.3, 0.6]), 0.02, 0.8), np.arange(40)
    low, high = (path + way * rng.integers(0, spare, 40) for way in (-1, 1))
    lattice = Lattice(steps, low.clip(0), (high + 1).clip(0, 100), 100)
    emissions = random_emissions(rng, 40, 100, 0.3)
    evidence, posterior = naive.forward_backward(lattice, emissions)
    assert lattice.log_evidence(emissions) == pytest.approx(evidence, abs=0.01)
    np.testing.assert_allclose(lattice.posterior(emissions), posterior, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_checkpoints_give_the_same_posterior(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    lattice = random_band(rng, 60, 50)
    emissions = random_emissions(rng, 60, lattice.samples)
    whole = lattice.posterior(emissions), *lattice.summarise(emissions, LEVELS, emissions.traces)
    monkeypatch.setattr(lattice_module, "BLOCK_CELLS", 1)
    assert len(lattice._blocks()) > 1
    split = lattice.posterior(emissions), *lattice.summarise(emissions, LEVELS, emissions.traces)
    for actual, expected in zip(split, whole, strict=True):
        np.testing.assert_allclose(actual, expected, atol=1e-6)


def test_evidence_far_outside_the_range_of_floats_is_kept():
    bins, samples = 3000, 40
    lattice = whole_window(Steps(0, np.float32([1]), 0.0, 0.0), bins, samples)
    for bits in (-30, 30):
        weights = np.tile(np.float32([bits, 0]), (bins, 1))
        emissions = Emissions(weights, padded(np.ones((2, samples))))
        expected = bins * bits * np.log(2) + np.log(samples)
        assert lattice.log_evidence(emissions) == pytest.approx(expected, abs=0.01)
        np.testing.assert_allclose(lattice.posterior(emissions), 1 / samples, rtol=1e-4)


def test_a_lattice_with_no_path_has_no_evidence_and_no_posterior():
    lattice = whole_window(Steps(5, np.float32([1]), 0.0, 0.0), 4, 15)
    emissions = random_emissions(np.random.default_rng(0), 4, 15)
    assert lattice.log_evidence(emissions) == -np.inf
    assert lattice.summarise(emissions, LEVELS, emissions.traces) is None
    assert np.isnan(lattice.posterior(emissions)).all()


def test_arrays_that_the_kernels_would_overrun_are_refused():
    steps, rng = Steps(1, np.float32([1]), 0.0, 0.0), np.random.default_rng(0)
    with pytest.raises(ValueError, match="inside the window"):
        Lattice(steps, np.array([0]), np.array([11]), 10)
    with pytest.raises(ValueError, match="padded"):
        whole_window(steps, 3, 10).log_evidence(random_emissions(rng, 3, 9))
    with pytest.raises(ValueError, match="a weight for each bin"):
        whole_window(steps, 3, 10).log_evidence(random_emissions(rng, 2, 10))


@pytest.mark.parametrize("block_cells", [10**6, 1], ids=["whole", "from checkpoints"])
@pytest.mark.parametrize(
    ("shifts", "lags"), [([0], (1.3, 2.1)), ([0], (0.3, 0.4)), ([0, 1, 3, 4], (1.3, 9.5))]
)
def test_a_batch_of_sums_matches_dense_passes(shifts, lags, block_cells, monkeypatch):
    monkeypatch.setattr(lattice_module, "BLOCK_CELLS", block_cells)
    rng, counts = np.random.default_rng(len(shifts)), np.array([6, 2, 0])
    band = random_band(rng, 6, 50)
    ranges = np.tile(band.low, (3, 1)), np.tile(band.high, (3, 1))
    lattices = Lattices.of(band.steps, band.samples, *ranges, counts)
    basis, owners = rng.normal(size=(5, band.samples)), rng.permutation(np.arange(19) % 3)
    weights = np.float32(rng.normal(0, 5, (3, 6, len(shifts) + 1)))
    strands = Whitened(weights, rng.uniform(0.1, 0.7, (3, 7)), np.zeros(3, np.int64), np.zeros(3))
    shapes = Shapes(rng.integers(0, 4, 19), rng.normal(size=(19, 2)))
    predictor = Predictor(padded(basis), np.empty((1, 0)), lags, np.array(shifts))
    sums = Sums(predictor, strands, lattices, owners, shapes)
    forward, found = sums.on_cpu(), sums._replace(levels=LEVELS, features=padded(basis)).on_cpu()
    np.testing.assert_allclose(forward.log_evidence, found.log_evidence, atol=1e-4)
    assert (found.log_evidence[owners == 2] == -np.inf).all()
    loadings, twice = np.float32(rng.normal(size=(3, 6, 2))), padded([*basis, *basis])
    summed = sums._replace(levels=LEVELS, features=twice, loadings=loadings).on_cpu().means
    expected = np.einsum("ank,anf->akf", loadings[owners], found.means)
    np.testing.assert_allclose(summed.reshape(expected.shape), expected, atol=1e-3)
    for at in np.flatnonzero(owners < 2):
        owner, count = owners[at], counts[owners[at]]
        calcium = shapes.weights[at] @ basis[shapes.firsts[at] :][:2]
        traces = naive.segment_traces(
            naive.surprises(calcium, strands.filters[owner], lags), shifts
        )
        emissions = Emissions(weights[owner, :count], traces)
        evidence, posterior = naive.forward_backward(lattices.one(owner), emissions)
        assert found.log_evidence[at] == pytest.approx(evidence, abs=3e-3)
        np.testing.assert_allclose(found.means[at, :count], posterior @ basis.T, atol=1e-3)
        expected = naive.quantiles(posterior, LEVELS)
        np.testing.assert_allclose(found.quantiles[at, :count], expected, atol=0.05)


@pytest.mark.parametrize("tail", [0.0, 0.002])
def test_a_beam_computes_fewer_cells_and_loses_little(tail):
    rng = np.random.default_rng(0)
    lattice = whole_window(Steps(0, np.float32([0.02, 0.94, 0.02]), tail, 0.9), 200, 900)
    trace = rng.normal(size=900)
    seen = trace[300:500] + rng.normal(size=200)
    emissions = Emissions(
        np.column_stack([seen, np.full(200, -0.5)]).astype("f4"), padded([trace, trace**2])
    )
    exact, pruned = (
        lattice.summarise(emissions, LEVELS, emissions.traces, beam) for beam in (0.0, 1e-5)
    )
    assert exact.cells == lattice.cells > 2 * pruned.cells
    assert 0 <= exact.log_evidence - pruned.log_evidence + 1e-4 < 0.01
    np.testing.assert_allclose(pruned.quantiles[:, 1], exact.quantiles[:, 1], atol=0.02)
    # The last bins' upper bounds lie in a long, thin tail of pauses.
    np.testing.assert_allclose(pruned.quantiles, exact.quantiles, atol=2)
