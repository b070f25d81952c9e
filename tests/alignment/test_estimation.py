import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import molrec_dist as mr

RATE = 20


@pytest.mark.parametrize("given", [0.0125, 0.005])
def test_a_wrong_speed_is_estimated(experiment, given):
    strands, wrong = experiment.strands, {"step_scale": given}
    found = mr.alignment.align(
        strands, experiment.templates, polymerase=wrong, estimate_kinetics=True
    )
    assert found.attrs["polymerase"]["step_scale"] == pytest.approx(0.01, rel=0.04)
    right = mr.alignment.align(strands, experiment.templates)
    assert (
        mr.alignment.accuracy(found)["rmsd"].median()
        < 1.5 * mr.alignment.accuracy(right)["rmsd"].median()
    )
    noise = (np.random.default_rng(0).random((6, 3000)) < 0.25).astype(int)
    kept = mr.alignment.align(noise, experiment.templates, polymerase=wrong, estimate_kinetics=True)
    assert kept.attrs["polymerase"]["step_scale"] == given
    assert (kept["confidence"] < 0.9).all()


def test_untuned_cells_do_not_change_the_speed():
    random = np.random.default_rng(1)
    velocity = gaussian_filter1d(random.normal(size=(120 * RATE, 2)), 5, axis=0)
    # Bursts that follow nothing can still earn some evidence, at any speed.
    bursts = gaussian_filter1d(random.normal(size=(24, 120 * RATE)), 4) ** 2
    strands = mr.alignment.simulate_strands(
        bursts, rate=RATE, strands=1, polymerase={"length": 5000}, seed=1
    )
    templates = mr.alignment.cosine_templates(velocity, rate=RATE)
    found = mr.alignment.align(strands, templates, estimate_kinetics=True)
    assert found.attrs["polymerase"]["step_scale"] == 0.01
    assert "those given were kept" in found.attrs["findings"][0]


def test_quiet_strands_are_screened_out(experiment):
    strands = np.random.default_rng(0).random((2, 3000)) < [[0.005], [0.1]]
    assert mr.alignment.align(strands, experiment.templates)["status"].values.tolist() == [5, 0]
    for limit, expected in ((0, [0, 0]), (0.2, [5, 5])):
        assert (
            mr.alignment.align(strands, experiment.templates, min_error_rate=limit)[
                "status"
            ].values.tolist()
            == expected
        )
