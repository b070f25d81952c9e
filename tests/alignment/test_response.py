import numpy as np
import pytest
import xarray as xr
from scipy.special import expit

import molrec_dist as mr
from molrec_dist.alignment import Polymerase
from molrec_dist.alignment.hmm.lattice import padded
from molrec_dist.alignment.job import ALIGN
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.response import Response
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.alignment.posterior.prediction_kernels import predict
from molrec_dist.compute.vectors import LANES
from tests.alignment.strands import RATE, wandering, write_strand

CALCIUM = np.linspace(-4, 6, 101)
HILL = {"response": "hill", "hill_coefficient": 6, "half_calcium": 0.8, "zero_calcium": -1.5}
HILL |= {"baseline_error_rate": 0.04, "max_error_rate": 0.3, "length": 4000}
TABLE = {"response": "table", "table_calcium": (-1, 0, 2), "table_error_rate": (0.4, 0.3, 0.05)}


class Threshold(Polymerase):
    edge: float = 0.5

    def error_rate(self, calcium):
        return 0.05 + 0.3 * expit(4 * (np.asarray(calcium) - self.edge))


@pytest.fixture(scope="module")
def templates():
    stimulus = wandering(np.random.default_rng(0), 100 * RATE, seconds=1)
    return mr.alignment.linear_templates(stimulus, rate=RATE, is_stimulus=True)


def test_each_response_is_its_equation():
    rest = Polymerase(baseline_error_rate=0.1, steepness=2, half_calcium=1).error_rate(CALCIUM)
    np.testing.assert_allclose(rest, 0.1 + 0.4 / (1 + np.exp(2 - 2 * CALCIUM)))
    bound = np.maximum(CALCIUM + 1.5, 0) ** 6
    expected = 0.04 + 0.26 * bound / (2.3**6 + bound)
    np.testing.assert_allclose(Polymerase(**HILL).error_rate(CALCIUM), expected)
    np.testing.assert_allclose(Polymerase(**TABLE).error_rate([-5, 1, 9]), [0.4, 0.175, 0.05])


@pytest.mark.parametrize("fields", [HILL, TABLE, {"baseline_error_rate": 0.1, "steepness": -1}])
def test_what_alignment_uses_is_the_same_response(fields):
    polymerase = Polymerase(**fields)
    response, read = Response.of(polymerase, 0.01), 0.01 + 0.99 * polymerase.error_rate(CALCIUM)
    drive = response.steepness * (CALCIUM - response.centre)
    np.testing.assert_allclose(response.curve.error_rate(drive), read, atol=1e-4)
    level = response.curve.level_of(read, 0)
    is_rising = (level > 0.02) & (level < 0.98)
    np.testing.assert_allclose(response.calcium_at(level)[is_rising], CALCIUM[is_rising], atol=0.01)

    slope, intercept, curve = response.averaged(0.6)
    misfit = 0.8 * np.random.default_rng(0).normal(size=(20_000, 1))
    averaged = 0.01 + 0.99 * polymerase.error_rate(0.6 * CALCIUM + misfit).mean(axis=0)
    np.testing.assert_allclose(curve.error_rate(slope * CALCIUM + intercept), averaged, atol=0.005)
    no_filter = np.array([[slope, intercept, curve.span, 0, 0, 0, 0]])
    shared, row = (padded([CALCIUM]), curve.table[np.newaxis], (1.0, 1.0)), np.zeros(1, np.int64)
    predicted = predict((*shared, row, np.ones((1, 1)), no_filter, row), 0)[::LANES]
    np.testing.assert_allclose(predicted, averaged - averaged.mean(), atol=0.005)


def test_a_hill_polymerase_is_aligned_better_as_itself(session, templates, tmp_path):
    rng, hill = np.random.default_rng(1), Polymerase(**HILL)
    calcium = templates["calcium"].values[0]
    strands, times = zip(*(write_strand(calcium, hill, 4000, rng) for _ in range(150)), strict=True)
    right, wrong = (mr.alignment.align(strands, templates, polymerase=p) for p in (hill, {}))
    job = session.align(strands, templates, polymerase=hill, out=tmp_path / "r.zarr").result()
    xr.testing.assert_equal(job, right)
    assert Polymerase(**job.attrs["parameters"]["polymerase"]) == hill
    assert job.attrs["constants"] == CONSTANTS.model_dump(mode="json")

    def error(result):
        squares = (result["time"] - np.array(times)[:, result["position"]]) ** 2
        return float(np.sqrt(squares.mean("knot")).median())

    assert error(right) < 0.95 * error(wrong)
    assert (right["confidence"] > 0.9).mean() > (wrong["confidence"] > 0.9).mean() + 0.25
    slope = np.polyfit(templates["covariates"].values[:, 0], calcium, 1)[0]
    assert right["slope"].median() == pytest.approx(slope, rel=0.12)


def test_a_subclass_is_honoured_by_jobs_and_in_memory(session, templates, tmp_path):
    own, activity = Threshold(edge=0.2, length=3000), templates["calcium"].values[:1] + 9
    options = {"rate": RATE, "polymerase": own, "strands": 4, "seed": 1}
    made = mr.alignment.simulate_strands(activity, **options)
    stored = session.simulate_strands(activity, **options, out=tmp_path / "s.zarr").result()
    np.testing.assert_array_equal(stored["errors"], made["errors"])
    used = Polymerase(**stored.attrs["parameters"]["polymerase"])
    np.testing.assert_allclose(used.error_rate(CALCIUM), own.error_rate(CALCIUM), atol=1e-4)
    job = session.align(made, templates, polymerase=own, joint=True, out=tmp_path / "r.zarr")
    in_memory = mr.alignment.align(made, templates, polymerase=own, joint=True)
    xr.testing.assert_equal(job.result(), in_memory)
    assert not in_memory["score"].equals(mr.alignment.align(made, templates)["score"])


class Remembering(Polymerase):
    def error_rate(self, calcium):
        return 0.5 * expit(np.cumsum(calcium))


class Hasty(Polymerase):
    @property
    def mean_step(self):
        return 0.001


@pytest.mark.parametrize(
    ("polymerase", "message"),
    [
        (HILL | {"steepness": 2}, "`steepness` would do nothing"),
        ({"hill_coefficient": 3}, "`hill_coefficient` would do nothing"),
        (TABLE | {"max_error_rate": 0.3}, "`max_error_rate` would do nothing"),
        ({"baseline_error_rate": 0.5}, "must be below"),
        (HILL | {"half_calcium": -2}, "must be above"),
        (TABLE | {"table_calcium": (0, 1)}, "as long as each other"),
        (TABLE | {"table_calcium": (0, 2, 1)}, "Sort it"),
        (TABLE | {"table_error_rate": (0.1, 0.4, 0.2)}, "only rise, or only fall"),
        (Remembering(), "that calcium alone"),
        (Hasty(), "its own `mean_step`"),
    ],
)
def test_what_cannot_be_honoured_is_refused(polymerase, message, templates):
    with pytest.raises(mr.InputError, match=message):
        mr.alignment.align(np.zeros((1, 100), int), templates, polymerase=polymerase)


def test_a_table_is_read_from_a_file(tmp_path):
    path = tmp_path / "enzyme.toml"
    path.write_text(
        "\n".join(f"{k} = {list(v) if k != 'response' else repr(v)}" for k, v in TABLE.items())
    )
    assert mr.alignment.load_polymerase(path) == Polymerase(**TABLE)


def test_every_constant_is_described_and_frozen():
    assert all(field.description for field in type(CONSTANTS).model_fields.values())
    with pytest.raises(ValueError, match="frozen"):
        CONSTANTS.temper = 1.0


def test_another_constant_is_another_version_of_the_method(monkeypatch):
    before = ALIGN.version_for(AlignParameters())
    monkeypatch.setitem(vars(CONSTANTS), "temper", 1.0)
    assert ALIGN.version_for(AlignParameters()) != before
