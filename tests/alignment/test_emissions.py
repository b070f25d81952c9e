import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import expit
from scipy.stats import multivariate_normal, skew

from molrec_dist.alignment.hmm.lattice import padded
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.posterior.emission_kernels import (
    pool_weights,
    predict,
    remove_skew,
    whiten_strand,
)
from molrec_dist.alignment.posterior.spectra import (
    BAND_EDGES,
    BANDS,
    Counts,
    PathSpectra,
    Periodogram,
    band_means,
)
from tests.alignment.naive_posterior import step_probabilities
from tests.alignment.strands import wandering

VARIANCES, MEMORIES, BINOMIAL = (0.006, 0.001), (0.6, 0.95), 0.19


def dense_log_likelihood(residuals, trials):
    lags, known = np.arange(len(trials)), trials > 0
    misfit = toeplitz(sum(v * m**lags for v, m in zip(VARIANCES, MEMORIES, strict=True)))
    covariance = misfit[known][:, known] + np.diag(BINOMIAL / trials[known])
    constant = known.sum() / 2 * np.log(2 * np.pi)
    return multivariate_normal(cov=covariance).logpdf(residuals[known]) + constant


def whiten(fractions, trials):
    weights = np.empty((len(trials), 2), dtype=np.float32)
    return weights, *whiten_strand(fractions, trials, BINOMIAL, 0.25, VARIANCES, MEMORIES, weights)


def test_the_filter_gives_the_dense_normal_likelihood_and_ignores_unknown_bins():
    rng = np.random.default_rng(0)
    fractions, trials = rng.normal(0.25, 0.1, 80), rng.choice([0.0, 3, 25], 80)
    weights, baseline, *_ = whiten(fractions, trials)
    assert baseline == pytest.approx(dense_log_likelihood(fractions - 0.25, trials))
    assert not weights[trials == 0].any()


@pytest.mark.parametrize("lag", [1, 3])
def test_emissions_along_a_steady_path_add_up_to_the_dense_likelihood_ratio(lag):
    rng, bins = np.random.default_rng(1), 500
    basis = wandering(rng, (3, bins * lag)).astype(np.float32)
    rates = 0.5 * expit(0.8 * (0.6 * basis[1] - 0.8 * basis[2]) + 0.1)
    signal = (rates - rates.mean())[::lag]
    residuals, trials = signal + rng.normal(0, 0.1, bins), np.full(bins, 25.0)
    weights, baseline, *gains = whiten(0.25 + residuals, trials)
    traces = padded(np.zeros((2, bins * lag)))
    whitening = tuple(gains), MEMORIES, (float(lag), float(lag))
    predict(basis, 1, np.array([0.6, -0.8]), (0.8, 0.1, 0.5), *whitening, np.empty(0), traces)
    nats = np.log(2) * (weights * traces[:, : bins * lag : lag].T).sum()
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
            copy, trials, (min(share * third, 0.0), max(share * third, 0.0)), CONSTANTS.most_bend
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
    remove_skew(fractions, np.full(len(errors), 25.0), (0.0, 0.0), CONSTANTS.most_bend)
    np.testing.assert_allclose(fractions, np.array(errors) / 25, atol=1e-9)


def test_pooling_leaves_few_weights_and_moves_each_little():
    rng = np.random.default_rng(3)
    exact, *_ = whiten(rng.normal(0.25, 0.12, 2000), rng.choice([0.0, 3, 25, 25], 2000))
    pooled = exact.copy()
    pool_weights(pooled, CONSTANTS.pooled_surprise)
    assert len(np.unique(pooled, axis=0)) < 150
    assert not pooled[exact[:, 1] == 0].any()
    np.testing.assert_allclose(pooled.sum(axis=0, dtype=float), exact.sum(axis=0), atol=0.5)
    np.testing.assert_allclose(pooled[:, 1], exact[:, 1], rtol=0.26)
    assert (pooled - exact)[:, 0].var() < 0.008 * exact[:, 0].var()


@pytest.mark.parametrize("bins", [61, 64])
def test_the_matcher_is_a_weighted_product_of_spectra(bins):
    rng = np.random.default_rng(bins)
    trials = rng.choice([0, 9, 25], bins)
    counts = Counts(BinnedStrand(rng.binomial(trials, 0.3), trials, 0))
    series, weights = rng.normal(size=bins), rng.random(BANDS)
    ours, strands = (
        np.fft.rfft((each - np.average(each, weights=trials)) * trials / np.linalg.norm(trials))[1:]
        for each in (series, counts.fractions)
    )
    bands = np.searchsorted(BAND_EDGES[1:-1], 2 * np.pi * np.arange(1, len(ours) + 1) / bins)
    expected = (weights[bands] * ours * strands.conj()).real.sum()
    assert series @ Periodogram(counts).matcher(weights) == pytest.approx(expected)


def test_path_spectra_predict_the_periodograms_of_simulated_paths():
    rng, steps = np.random.default_rng(2), Steps(1, np.float32([0.3, 0.5]), 0.02, 0.9)
    trace, moves = 0.25 + 0.05 * wandering(rng, 20_000), step_probabilities(steps, 300)
    trials, power = np.full(2000, 10**6), 0
    for _ in range(100):
        path = rng.integers(20_000) + rng.choice(300, 2000, p=moves / moves.sum()).cumsum()
        errors = (trace[path % 20_000] * trials).astype(int)
        periodogram = Periodogram(Counts(BinnedStrand(errors, trials, 0)))
        power += periodogram.power / periodogram.frequencies / 100
    expected = PathSpectra(steps, 20_000).cross(trace[np.newaxis])[0, 0]
    np.testing.assert_allclose(power, expected, rtol=0.15)
    np.testing.assert_allclose(band_means(np.zeros(1)), 1)
