import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import expit
from scipy.stats import multivariate_normal, skew

from molrec_dist.alignment.hmm.lattice import padded
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.model.binning import BinnedStrand, BinnedStrands
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.posterior.emission_kernels import (
    likeliest_spectra,
    remove_skew,
    whiten_strands,
)
from molrec_dist.alignment.posterior.prediction_kernels import predict
from molrec_dist.alignment.posterior.spectra import (
    BAND_EDGES,
    BANDS,
    Counts,
    PathSpectra,
    Periodograms,
    band_means,
)
from molrec_dist.compute.vectors import LANES
from tests.alignment.naive_posterior import step_probabilities
from tests.alignment.strands import wandering

VARIANCES, MEMORIES, BINOMIAL = (0.006, 0.001), (0.6, 0.95), 0.19


def dense_log_likelihood(residuals, trials):
    lags, known = np.arange(len(trials)), trials > 0
    misfit = toeplitz(sum(v * m**lags for v, m in zip(VARIANCES, MEMORIES, strict=True)))
    covariance = misfit[known][:, known] + np.diag(BINOMIAL / trials[known])
    constant = known.sum() / 2 * np.log(2 * np.pi)
    return multivariate_normal(cov=covariance).logpdf(residuals[known]) + constant


def whiten(fractions, trials, segment=1):
    weights = np.zeros((1, -(-len(trials) // segment), segment + 1), dtype=np.float32)
    given = fractions, trials, BINOMIAL, 0.25, (VARIANCES, MEMORIES)
    whiten_strands(*(np.array([each]) for each in given), weights, found := np.empty((1, 3)))
    return weights[0], *found[0]


def periodograms(*strands):
    return Periodograms(Counts.of(BinnedStrands.of([BinnedStrand(*each, 0) for each in strands])))


def test_the_filter_gives_the_dense_normal_likelihood_and_ignores_unknown_bins():
    rng = np.random.default_rng(0)
    fractions, trials = rng.normal(0.25, 0.1, 300), rng.choice([0.0, 3, 25], 300)
    weights, baseline, *_ = whiten(fractions, trials)
    assert baseline == pytest.approx(dense_log_likelihood(fractions - 0.25, trials))
    assert not weights[trials == 0].any()
    segments = whiten(fractions, trials, 4)[0]
    np.testing.assert_array_equal(segments[:, :4].ravel(), weights[:, 0])
    np.testing.assert_allclose(segments[:, 4], weights[:, 1].reshape(-1, 4).mean(axis=1), rtol=1e-6)


@pytest.mark.parametrize("lag", [1, 3])
def test_emissions_along_a_steady_path_add_up_to_the_dense_likelihood_ratio(lag):
    rng, bins = np.random.default_rng(1), 500
    basis = wandering(rng, (3, bins * lag)).astype(np.float32)
    rates = 0.5 * expit(0.8 * (0.6 * basis[1] - 0.8 * basis[2]) + 0.1)
    signal = (rates - rates.mean())[::lag]
    residuals, trials = signal + rng.normal(0, 0.1, bins), np.full(bins, 25.0)
    weights, baseline, *gains = whiten(0.25 + residuals, trials)
    filters, lags = np.array([[0.8, 0.1, 0.5, *gains, *MEMORIES]]), (float(lag), float(lag))
    shape, no_table = (np.array([1]), np.array([[0.6, -0.8]])), np.empty((1, 0))
    predicted = predict((padded(basis), no_table, lags, *shape, filters, np.array([0])), 0)
    seen = predicted[:: LANES * lag]
    nats = np.log(2) * (weights[:, 0] @ seen + weights[:, 1] @ seen**2)
    expected = dense_log_likelihood(residuals - signal, trials) - baseline
    assert nats == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_only_unexplained_skew_is_removed_and_unknown_bins_have_no_say(sign):
    rng = np.random.default_rng(4)
    trials = rng.choice([0.0, 25, 25], 3000)
    known = trials > 0
    fractions = np.where(known, 0.5 + sign * rng.gamma(12, 0.02, 3000), 0)
    third = np.mean((fractions[known] - fractions[known].mean()) ** 3)

    def bent(share):
        copy = fractions.copy()
        remove_skew(
            copy[None],
            trials[None],
            (min(share * third, 0.0), max(share * third, 0.0)),
            CONSTANTS.most_bend,
        )
        return copy[known]

    before = fractions[known]
    for share in (0, 0.5):
        after = bent(share)
        assert skew(after) / skew(before) == pytest.approx(share, abs=0.12)
        assert (after.mean(), after.var()) == pytest.approx((before.mean(), before.var()))
        np.testing.assert_array_equal(after.argsort(), before.argsort())
    np.testing.assert_array_equal(bent(1.5), before)


@pytest.mark.parametrize("errors", [[0] * 9, [25] * 9, [0] * 500 + [25], [25] * 500 + [0], [3]])
def test_removing_skew_leaves_flat_and_extreme_strands_finite(errors):
    fractions = np.array(errors) / 25
    remove_skew(fractions[None], np.full((1, len(errors)), 25.0), (0.0, 0.0), CONSTANTS.most_bend)
    np.testing.assert_allclose(fractions, np.array(errors) / 25, atol=1e-9)


def test_the_likeliest_spectrum_has_the_best_whittle_likelihood():
    rng = np.random.default_rng(3)
    spectra, costs = np.float32(rng.lognormal(-5, 2, (BANDS, 48))), np.float32(rng.random(48))
    shared, frequencies = rng.random((200, BANDS)) / 100, 1.0 * rng.integers(0, 30, (200, BANDS))
    power, best = frequencies * rng.lognormal(-4, 1, shared.shape), np.empty(200, np.int64)
    likeliest_spectra(spectra, costs, shared, power, frequencies, best)
    levels = spectra + shared[..., None]
    totals = costs + (power[..., None] / levels + frequencies[..., None] * np.log(levels)).sum(
        axis=1
    )
    np.testing.assert_allclose(totals[np.arange(200), best], totals.min(axis=1), atol=1e-3)


@pytest.mark.parametrize("bins", [61, 64])
def test_the_matcher_is_a_weighted_product_of_spectra(bins):
    rng = np.random.default_rng(bins)
    trials = rng.choice([0, 9, 25], bins)
    errors = rng.binomial(trials, 0.3)
    series, weights = rng.normal(size=bins), rng.random(BANDS)
    ours, strands = (
        np.fft.rfft((each - np.average(each, weights=trials)) * trials / np.linalg.norm(trials))[1:]
        for each in (series, errors / trials.clip(1))
    )
    bands = np.searchsorted(BAND_EDGES[1:-1], 2 * np.pi * np.arange(1, len(ours) + 1) / bins)
    expected = (weights[bands] * ours * strands.conj()).real.sum()
    beside_a_longer = periodograms((errors, trials), (np.arange(99) % 7, np.full(99, 25)))
    matcher = beside_a_longer.matchers(np.array([weights, weights]))[0]
    assert np.pad(series, (0, 99 - bins), constant_values=5) @ matcher == pytest.approx(expected)


def test_path_spectra_predict_the_periodograms_of_simulated_paths():
    rng, steps = np.random.default_rng(2), Steps(1, np.float32([0.3, 0.5]), 0.02, 0.9)
    trace, moves = 0.25 + 0.05 * wandering(rng, 20_000), step_probabilities(steps, 300)
    trials, power = np.full(2000, 10**6), 0
    for _ in range(100):
        path = rng.integers(20_000) + rng.choice(300, 2000, p=moves / moves.sum()).cumsum()
        errors = (trace[path % 20_000] * trials).astype(int)
        periodogram = periodograms((errors, trials))
        power += periodogram.power[0] / periodogram.frequencies[0] / 100
    expected = PathSpectra(steps, 20_000).cross(trace[np.newaxis])[0, 0]
    np.testing.assert_allclose(power, expected, rtol=0.15)
    np.testing.assert_allclose(band_means(np.zeros(1)), 1)
