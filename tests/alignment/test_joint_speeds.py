"""Joint alignment with a polymerase whose speed varies."""

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from scipy.stats import gmean

import molrec_dist as mr
from molrec_dist.alignment.joint.speeds import Speeds
from molrec_dist.alignment.joint.variables import Anchor, CellStatus
from molrec_dist.alignment.model.binning import bin_strand
from molrec_dist.alignment.model.calcium import standardise
from tests.alignment.strands import RATE
from tests.seeds import rng_of, seed_of

SECONDS, STRANDS = 120, 24
UNEVEN = {"length": 6000, "strand_speed_sd": 0.1, "cell_speed_sd": 0.1}
# Of each cell, far enough from 1 that assuming it would misplace the last bases by seconds.
SPEEDS = (0.87, 1.13)


@pytest.fixture(scope="module")
def velocity():
    return standardise(gaussian_filter1d(rng_of(0).normal(size=(2, SECONDS * RATE)), 4))


def simulate(velocity, latest_start):
    """Errors and true times, and each strand's true speed."""
    made = [
        mr.alignment.simulate_strands(
            np.maximum(tuned + 3, 0),
            rate=RATE,
            strands=STRANDS,
            start_window=(0, latest_start),
            polymerase=UNEVEN | {"cell_speed_sd": 0, "step_scale": 0.01 / speed},
            seed=seed_of(cell),
        )
        for cell, (tuned, speed) in enumerate(zip(velocity, SPEEDS, strict=True))
    ]
    both = made[0][["errors", "true_time"]].isel(strand=np.arange(2 * STRANDS) % STRANDS)
    both = both.copy(data={name: np.vstack([each[name] for each in made]) for name in both})
    names = {"strand": np.arange(2 * STRANDS).astype(str)}
    both = both.assign_coords(names | {"cell": ("strand", np.repeat(["a", "b"], STRANDS))})
    return both, np.array(SPEEDS)[:, np.newaxis] * [each["true_speed"] for each in made]


def assert_recorded(result, speeds):
    assert result["on_clock"].all()
    np.testing.assert_allclose(result["cell_speed"], gmean(speeds, axis=1), rtol=0.025)
    errors = mr.alignment.accuracy(result)
    assert errors["rmsd"].median() < 1
    assert errors["coverage"].mean() > 0.8


def test_behaviour_shows_each_cells_speed(velocity):
    made, speeds = simulate(velocity, 20)
    templates = mr.alignment.cosine_templates(velocity.T, rate=RATE, lead=0)
    result = mr.alignment.align(made, templates, joint=True, polymerase=UNEVEN)
    assert_recorded(result, speeds)
    assert result["is_tuned"].all()
    assert np.median(abs(result["speed"] / speeds.ravel() - 1)) < 0.02


def test_so_does_a_window_at_each_end(velocity):
    made, speeds = simulate(velocity, 1)
    made["errors"] = made["errors"].where(made["true_time"] < 48, -1)
    windows = {"start_window": (0, 1), "end_window": (47.5, 48.5), "duration": 60}
    result = mr.alignment.align(made, joint=True, polymerase=UNEVEN, **windows)
    assert (result["cell_anchor"] == Anchor.START_WINDOW | Anchor.END_WINDOW).all()
    assert_recorded(result, speeds)


def test_a_start_window_alone_cannot_and_says_so(velocity):
    made, _ = simulate(velocity, 1)
    options = {"start_window": (0, 1), "duration": SECONDS, "polymerase": UNEVEN}
    result = mr.alignment.align(made, joint=True, **options)
    assert (result["cell_status"] == CellStatus.SPEED_UNKNOWN).all()
    assert (result["clock_sd"] > 3).all()
    assert "how fast the polymerase ran" in result.attrs["findings"][1]
    widths = (result["time_high"] - result["time_low"]).median("strand")
    assert widths[0] < 2 < 15 < widths[-1]
    errors = mr.alignment.accuracy(result)
    assert errors["rmsd"].median() > 3
    assert errors["coverage"].mean() > 0.8
    assert (result["confidence"] < 0.9).all()


@hypothesis.given(st.integers(1, 400), st.floats(0.3, 3), st.sampled_from([1.0, 5.0, 5.5]))
def test_a_unit_holds_the_bases_that_its_speed_gives_it(length, speed, bins):
    errors = np.random.default_rng(length).integers(0, 2, length, np.int8)
    found = Speeds(0.1, 0.1, bins).in_units(bin_strand(errors, 1), speed)
    edges = [round(unit * (bins * speed)) for unit in range(len(found.errors) + 1)]
    assert found.errors.tolist() == [each.sum() for each in np.split(errors, edges)[1:-1]]
    assert abs(found.trials.sum() - length) <= bins * speed / 2 + 0.5
