import numpy as np
import pytest

from molrec_dist.alignment.hmm.steps import UNREACHABLE, reach
from molrec_dist.alignment.model.kinetics import bin_duration_pmf, bin_steps
from molrec_dist.alignment.model.polymerase import PRESETS, Polymerase
from tests.alignment.naive_posterior import step_probabilities
from tests.alignment.strands import nucleotide_durations

POLYMERASES = [
    *PRESETS.values(),
    Polymerase(step_scale=0.2),
    Polymerase(step_shape=0.3, step_scale=0.001),
    Polymerase(pause_probability=0.3, pause_duration=0.05),
]
every_kind_of_bin = pytest.mark.parametrize(
    ("polymerase", "bin_size"), [(each, size) for each in POLYMERASES for size in (1, 60)]
)


@every_kind_of_bin
def test_durations_are_those_of_simulated_bins(polymerase, bin_size):
    rng = np.random.default_rng(0)
    times = nucleotide_durations(polymerase, 10_000 * bin_size, rng).cumsum()[::bin_size]
    observed = np.bincount(np.diff(np.floor(20 * times).astype(int)), minlength=601)[:601]
    pmf = bin_duration_pmf(polymerase, bin_size=bin_size, rate=20, steps=600)
    np.testing.assert_allclose(pmf.cumsum(), observed.cumsum() / (len(times) - 1), atol=0.02)


@every_kind_of_bin
def test_taps_and_tail_keep_the_mass_the_mean_and_the_shape(polymerase, bin_size):
    steps = step_probabilities(bin_steps(polymerase, bin_size=bin_size, rate=20), 3000)
    exact = bin_duration_pmf(polymerase, bin_size=bin_size, rate=20, steps=2999)
    assert steps.sum() == pytest.approx(1, abs=1e-6)
    assert steps @ np.arange(3000) == pytest.approx(exact @ np.arange(3000), rel=1e-3)
    np.testing.assert_allclose(steps.cumsum(), exact.cumsum(), atol=0.08)


@pytest.mark.parametrize("rate", [4, 20])
def test_a_chain_of_steps_spreads_no_faster_than_a_real_strand(rate):
    steps = step_probabilities(bin_steps(PRESETS["center-out-steady"], bin_size=25, rate=rate), 50)
    assert steps @ (np.arange(50) / rate - 0.25) ** 2 == pytest.approx(25 * 0.01**2, rel=0.1)


@pytest.mark.parametrize("polymerase", PRESETS.values())
def test_reach_leaves_out_almost_nothing_and_is_tight(polymerase):
    steps = bin_steps(polymerase, bin_size=25, rate=4)
    step, total = step_probabilities(steps, 1500), np.eye(1, 1500)[0]
    for fewest, most in zip(*reach(steps, 100), strict=True):
        outside = total[:fewest].sum(), total[most + 1 :].sum()
        assert max(outside) <= UNREACHABLE
        total = np.convolve(total, step)[:1500]
    assert min(outside) > 1e-4 * UNREACHABLE
