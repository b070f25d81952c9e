import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import binom

from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.templates.kinds import (
    cosine_templates,
    custom_templates,
    linear_templates,
)
from molrec_dist.alignment.templates.tuning import fit_tuning, preferred_direction, tuning_variables
from molrec_dist.errors import InputError

MOVEMENT = np.random.default_rng(0).normal(size=(2000, 2)) @ [[0.1, 0.05], [0, 0.2]]
COSINE, LINEAR = cosine_templates(MOVEMENT, rate=20), linear_templates(MOVEMENT[:, 0], rate=20)


def counted(calcium, polymerase):
    rng = np.random.default_rng(1)
    trials = rng.choice([0, 10, 25], len(calcium))
    return BinnedStrand(rng.binomial(trials, polymerase.error_rate(calcium)), trials, 50_000)


@pytest.mark.parametrize("steepness", [1, -2])
@pytest.mark.parametrize("angle", [0.3, 2, 5.5])
def test_direction_is_recovered_from_lopsided_movement(angle, steepness):
    options = AlignmentOptions(polymerase=Polymerase(steepness=steepness))
    strand = counted(5 * MOVEMENT @ [np.cos(angle), np.sin(angle)], options.polymerase)
    fitted = fit_tuning(strand, MOVEMENT, COSINE, options)
    assert fitted == {"direction": pytest.approx(angle, abs=0.1)}


@pytest.mark.parametrize("slope", [8, -3])
def test_slope_maximises_the_binomial_likelihood(slope):
    polymerase = Polymerase(steepness=1.5, half_calcium=0.4, max_error_rate=0.3)
    stimulus = 3 + MOVEMENT[:, :1]
    strand = counted(slope * (stimulus[:, 0] - 3), polymerase)

    def cost(line):
        rates = polymerase.error_rate(line[0] + line[1] * (stimulus[:, 0] - 3))
        return -binom.logpmf(strand.errors, strand.trials, rates).sum()

    options = AlignmentOptions(polymerase=polymerase, sequencing_error=0)
    fitted = fit_tuning(strand, stimulus, LINEAR, options)["slope"]
    assert fitted == pytest.approx(minimize(cost, [0, 0], method="Nelder-Mead").x[1], rel=1e-3)
    assert fitted == pytest.approx(slope, rel=0.15)


def test_strands_that_cannot_show_tuning_give_nan_and_separated_ones_stay_finite():
    options, trials = AlignmentOptions(), np.full(2000, 25)

    def direction(errors, covariates):
        strand = BinnedStrand(errors, trials, 50_000)
        return fit_tuning(strand, covariates, COSINE, options)["direction"]

    assert np.isnan(direction(0 * trials, MOVEMENT))
    assert np.isnan(direction(trials // 5, np.ones((2000, 2))))
    assert direction(trials * (MOVEMENT[:, 1] > 0), MOVEMENT) == pytest.approx(np.pi / 2, abs=0.05)


def test_each_kind_of_template_declares_what_is_fitted():
    strand = counted(MOVEMENT[:, 0], Polymerase())
    custom = custom_templates(MOVEMENT.T, rate=20)
    for templates, names in [(COSINE, ["direction"]), (LINEAR, ["slope"]), (custom, [])]:
        assert [variable.name for variable in tuning_variables(templates)] == names
        assert list(fit_tuning(strand, MOVEMENT, templates, AlignmentOptions())) == names


def test_preferred_direction_of_a_poisson_neuron():
    spikes = np.random.default_rng(2).poisson(np.exp(1 + 4 * MOVEMENT @ [np.cos(4), np.sin(4)]))
    assert preferred_direction(spikes, MOVEMENT) == pytest.approx(4, abs=0.05)
    assert np.isnan(preferred_direction(0 * spikes, MOVEMENT))
    with pytest.raises(InputError, match="same samples"):
        preferred_direction(spikes[1:], MOVEMENT)
    with pytest.raises(InputError, match="negative"):
        preferred_direction(-spikes, MOVEMENT)
