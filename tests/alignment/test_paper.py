"""The striped kernel against the recurrence as written, and against every path."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.kinetics import bin_duration_pmf
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.paper.method import PaperMethod
from molrec_dist.alignment.templates.kinds import custom_templates
from molrec_dist.errors import InputError
from tests.alignment.strands import place_binned

RATE = 20


def random_case(seed, *, templates, samples, bins, bin_size):
    rng = np.random.default_rng(seed)
    bank = custom_templates(rng.normal(size=(templates, samples)), rate=RATE)
    trials = rng.integers(1, bin_size + 1, bins).astype(np.int32)
    return bank, BinnedStrand(rng.binomial(trials, 0.3).astype(np.int32), trials, bins * bin_size)


def ingredients(bank, strand, options):
    """A for each template, and the weighted ln q of steps from 0."""
    rate = options.polymerase.error_rate(bank.calcium.values)
    rate += options.sequencing_error * (1 - rate)
    similarity = binom.logpmf(strand.errors[:, None], strand.trials[:, None], rate[:, None, :])
    q = bin_duration_pmf(
        options.polymerase,
        bin_size=options.bin_size,
        rate=RATE,
        steps=round(options.look_back * RATE),
    )
    return similarity, options.kinetic_weight * np.log(np.maximum(q, 1e-300))


def naive_score(similarity, log_q, kept):
    score = similarity[0]
    for row in similarity[1:]:
        score = row + [
            max(
                (kept * score[t - i] + log_q[i] for i in range(1, min(len(log_q), t + 1))),
                default=-np.inf,
            )
            for t in range(len(row))
        ]
    return score.max()


def path_score(path, similarity, log_q, kept):
    score = similarity[0, path[0]]
    for n in range(1, len(path)):
        step = path[n] - path[n - 1]
        if not 1 <= step < len(log_q):
            return -np.inf
        score = similarity[n, path[n]] + kept * score + log_q[step]
    return score


def path_of(placement):
    return np.round(placement.time * RATE - 0.5).astype(int)


@given(
    seed=st.integers(0, 10**6),
    samples=st.integers(10, 300),
    bins=st.integers(1, 9),
    look_back=st.sampled_from([0.3, 1.0, 2.0]),
    discount=st.sampled_from([0, 1 / 240, 0.3]),
    kinetic_weight=st.sampled_from([1, 1 / 240]),
)
def test_matches_the_naive_recurrence(seed, samples, bins, look_back, discount, kinetic_weight):
    bank, strand = random_case(seed, templates=2, samples=samples, bins=bins, bin_size=25)
    options = AlignmentOptions(
        bin_size=25, look_back=look_back, discount=discount, kinetic_weight=kinetic_weight
    )
    method = PaperMethod(bank, options)
    placed = place_binned(method, [strand])[0]
    similarity, log_q = ingredients(bank, strand, options)
    expected = [naive_score(each, log_q, 1 - discount) for each in similarity]
    np.testing.assert_allclose(placed.score, expected, atol=2e-4)
    best = similarity[placed.best_template]
    assert path_score(path_of(placed), best, log_q, 1 - discount) == pytest.approx(
        max(expected), abs=2e-4
    )
    found = method.matrices(strand, placed.best_template)["similarity"]
    np.testing.assert_allclose(found, best, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "windows", [{}, {"start_window": (0.075, 0.225), "end_window": (0.475, 0.625)}]
)
def test_finds_the_best_of_all_paths(seed, windows):
    bank, strand = random_case(seed, templates=1, samples=14, bins=4, bin_size=10)
    options = AlignmentOptions(bin_size=10, look_back=0.25, discount=0.1, **windows)
    (similarity,), log_q = ingredients(bank, strand, options)
    times = bank.sample_time.values
    paths = list(itertools.combinations(range(14), 4))
    if windows:
        # A knot is five nucleotides, or 50 ms, inside each end of the strand.
        paths = [p for p in paths if 0.12 < times[p[0]] < 0.28 and 0.42 < times[p[-1]] < 0.58]
    best = max(paths, key=lambda path: path_score(path, similarity, log_q, 0.9))
    assert tuple(path_of(place_binned(PaperMethod(bank, options), [strand])[0])) == best


def test_a_strand_with_more_bins_than_samples_cannot_fit():
    bank, strand = random_case(0, templates=1, samples=12, bins=13, bin_size=25)
    assert place_binned(PaperMethod(bank, AlignmentOptions()), [strand]) == [None]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"bin_size": 1}, "finer `resolution`"), ({"bin_size": 300}, "`look_back` is 2 s")],
)
def test_bins_that_the_steps_cannot_describe_are_refused(options, message):
    bank, _ = random_case(0, templates=1, samples=100, bins=1, bin_size=1)
    with pytest.raises(InputError, match=message):
        PaperMethod(bank, AlignmentOptions(**options))
