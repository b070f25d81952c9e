import numpy as np
import pytest

from molrec_dist.alignment.templates.kinds import (
    MAX_TEMPLATES,
    cosine_templates,
    custom_templates,
    linear_templates,
)
from molrec_dist.alignment.templates.schema import check_templates
from molrec_dist.errors import InputError

VELOCITY = np.random.default_rng(0).normal(size=(400, 2))


def test_cosine_templates_are_the_filtered_velocity_along_each_direction():
    templates = cosine_templates(VELOCITY, rate=20, directions=6, lead=0.1, decay=0.3)
    ahead = np.r_[VELOCITY[2:], VELOCITY[[-1, -1]]]
    for calcium, angle in zip(templates.calcium.values, templates.direction.values, strict=True):
        drive = ahead @ [np.cos(angle), np.sin(angle)]
        expected = np.convolve(drive - drive.mean(), np.exp(-np.arange(400) / 6))[:400]
        np.testing.assert_allclose(
            calcium, (expected - expected.mean()) / expected.std(), atol=1e-5
        )
    np.testing.assert_allclose(np.diff(templates.direction), np.pi / 3)
    assert templates.attrs == {"tuning": "cosine", "rate": 20}
    assert all({"description", "units"} <= set(v.attrs) for v in templates.variables.values())


def test_velocity_may_have_time_on_either_axis():
    assert cosine_templates(VELOCITY.T, rate=20).identical(cosine_templates(VELOCITY, rate=20))


def test_a_fast_stimulus_is_averaged_and_keeps_its_clock():
    templates = linear_templates(np.arange(10_020) >= 4000, rate=1000, decay=0.001)
    assert templates.attrs["rate"] == 20
    np.testing.assert_allclose(templates.sample_time[[0, -1]], [0.025, 9.975])
    excited, inhibited = templates.calcium.sel(template=["excited", "inhibited"]).values
    np.testing.assert_array_equal(excited > 0, templates.sample_time > 4)
    np.testing.assert_array_equal(inhibited, -excited)


def test_custom_templates_are_only_z_scored():
    templates = custom_templates(100 + 7 * VELOCITY.T, rate=10, names=["a", "b"])
    expected = (VELOCITY - VELOCITY.mean(axis=0)) / VELOCITY.std(axis=0)
    np.testing.assert_allclose(templates.calcium.T, expected, atol=1e-6)
    assert list(templates.template.values) == ["a", "b"]
    assert "covariates" not in templates


@pytest.mark.parametrize(
    ("make", "values", "options", "message"),
    [
        (cosine_templates, np.ones((50, 3)), {}, "time x 2"),
        (cosine_templates, VELOCITY * [1, 0], {}, "'90 deg' is flat"),
        (cosine_templates, VELOCITY[:5], {}, "5 samples"),
        (cosine_templates, VELOCITY, {"directions": 0}, "`directions`"),
        (cosine_templates, VELOCITY, {"lead": 100}, "`lead`"),
        (cosine_templates, VELOCITY, {"decay": 0}, "`decay`"),
        (cosine_templates, VELOCITY, {"rate": np.nan}, "`rate`"),
        (linear_templates, VELOCITY, {}, "one value a sample"),
        (linear_templates, np.r_[np.arange(30), np.inf], {}, "infinite at 1.525 s"),
        (linear_templates, ["a"] * 30, {}, "not an array of numbers"),
        (custom_templates, np.r_[np.arange(30), np.nan], {"names": ["x"]}, "'x' is NaN at 1.525"),
        (custom_templates, VELOCITY.T, {"names": ["a"]}, "each of 2 templates, not 1"),
        (custom_templates, VELOCITY.T, {"names": ["a", "a"]}, "named 'a'"),
        (custom_templates, np.ones((MAX_TEMPLATES + 1, 10)), {}, "The limits are"),
    ],
)
def test_bad_input_is_explained(make, values, options, message):
    with pytest.raises(InputError, match=message):
        make(values, **{"rate": 20} | options)


def test_stored_templates_are_checked():
    good = cosine_templates(VELOCITY, rate=20)
    holed = good.copy(deep=True)
    holed.calcium[1, 40] = np.nan
    for broken, message in [
        (holed, r"t\.zarr: template '45 deg' is NaN at 2\.025 s"),
        (good.drop_vars("covariates"), "holds no `covariates"),
        (good.transpose(), "holds no `calcium"),
        (good.drop_attrs(), "attribute"),
        (good.isel(sample=slice(0, None, 2)), "evenly spaced"),
        (good.isel(covariate=[0]), "needs the covariates"),
    ]:
        with pytest.raises(InputError, match=message):
            check_templates(broken, "t.zarr")
