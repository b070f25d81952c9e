"""Confidence and intervals stay honest for cells that mimic a template.

Cells that obey the model cannot show this: it is calibrated for them with no safeguard at all.
"""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from molrec_dist.alignment.model.calcium import standardise
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.alignment.simulation.synthetic import reaching_velocity
from molrec_dist.alignment.templates.kinds import cosine_templates, custom_templates
from tests.alignment.strands import RATE, STEADY, measure, method_for, wandering, write_strand
from tests.seeds import rng_of

SAMPLES = 2400
WRONG_SECONDS = 5
MOST_MISLED_BY_TWINS = 0.07
MOST_MISLED_BY_STRANGERS = 0.09
MOST_MISLED_BY_BUMPS = 0.03


@pytest.fixture(scope="module")
def twins():
    """Two templates resemble the cell equally, a minute apart, so any preference is luck."""
    rng, experiments = rng_of(0), []
    for _ in range(50):
        calcium, *flaws = wandering(rng, (3, SAMPLES))
        pair = [calcium, np.roll(calcium, SAMPLES // 2)] + 0.23 * np.array(flaws)
        strands = [write_strand(calcium, STEADY, 2000, rng) for _ in range(12)]
        experiments.append((custom_templates(pair, rate=RATE), STEADY, strands))
    return experiments


@pytest.fixture(scope="module")
def strangers():
    """Half of each cell's variance follows reaches, but not those that the templates show."""
    rng, experiments = rng_of(1), []

    def reaches():
        velocity = reaching_velocity(SAMPLES, rate=RATE, seed=int(rng.integers(2**32)))
        return cosine_templates(velocity, rate=RATE)

    for _ in range(10):
        tuned = np.vstack([reaches().calcium.values for _ in range(5)])
        cells = np.sqrt(0.5) * (tuned + wandering(rng, tuned.shape))
        strands = [write_strand(calcium, Polymerase(), 5000, rng) for calcium in cells]
        experiments.append((reaches(), Polymerase(), strands))
    return experiments


def measure_all(experiments):
    return np.hstack(
        [
            measure(method_for(templates, polymerase=polymerase), strands)
            for templates, polymerase, strands in experiments
        ]
    )


def misled(measures, least_confidence):
    """The share of strands that are misplaced, and yet have that confidence."""
    rmsd, _, confidence = measures
    return np.mean((confidence >= least_confidence) & (rmsd > WRONG_SECONDS))


def test_a_lucky_template_is_seldom_trusted(twins):
    _, coverage, confidence = measures = measure_all(twins)
    assert misled(measures, 0.9) < MOST_MISLED_BY_TWINS
    assert 0.8 < coverage.mean() < 0.97
    # One of the two placements is right, so to doubt everything is no honest answer either.
    assert confidence.mean() > 0.4


def test_untempered_odds_would_be_noticed(twins, monkeypatch):
    monkeypatch.setitem(vars(CONSTANTS), "temper", 1.0)
    assert misled(measure_all(twins), 0.9) > MOST_MISLED_BY_TWINS


def test_a_chance_likeness_is_seldom_called_likely(strangers):
    measures = measure_all(strangers)
    assert misled(measures, 0.5) < MOST_MISLED_BY_STRANGERS
    assert misled(measures, 0.9) < 0.03


def test_no_allowance_for_chance_would_be_noticed(strangers, monkeypatch):
    monkeypatch.setitem(vars(CONSTANTS), "chance_evidence", 0.0)
    assert misled(measure_all(strangers), 0.5) > MOST_MISLED_BY_STRANGERS


@pytest.fixture(scope="module")
def bursters():
    """Cells burst at random, and templates have bumps at other random times."""
    rng, experiments = rng_of(2), []

    def bursts(count):
        onsets = rng.random((count, SAMPLES)) < 0.004
        return standardise(gaussian_filter1d(onsets.astype(float), 12))

    for _ in range(6):
        strands = [write_strand(calcium, Polymerase(), 6000, rng) for calcium in bursts(25)]
        experiments.append((custom_templates(bursts(12), rate=RATE), Polymerase(), strands))
    return experiments


def test_bursts_are_not_taken_for_a_templates_bumps(bursters, monkeypatch):
    measures = measure_all(bursters)
    assert misled(measures, 0.9) < MOST_MISLED_BY_BUMPS
    monkeypatch.setitem(vars(CONSTANTS), "mimicry_weight", 0.0)
    unwary = measure_all(bursters)
    assert misled(unwary, 0.5) > 2 * misled(measures, 0.5) + 0.05
    assert measures[1].mean() > unwary[1].mean() + 0.05
