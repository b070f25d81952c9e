"""The GPU against the CPU. Each test runs on the emulator, and with `-m gpu` on a real device."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import molrec_dist as mr
from molrec_dist.alignment.gpu.self_check import compare_paper, compare_posterior
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.timecells.shuffling import compare_shuffles
from molrec_dist.traces.gpu import compare_steps


@pytest.mark.parametrize(
    ("compare", "sizes"),
    [
        *((compare_posterior, sizes) for sizes in [(20, 1), (128, 5), (257, 33), (6100, 3)]),
        *((compare_paper, sizes) for sizes in [(20, 1), (128, 5), (257, 33), (6100, 3)]),
        *((compare_steps, sizes) for sizes in [(3, 1), (3, 2), (128, 31), (5, 333)]),
        *((compare_shuffles, sizes) for sizes in [(4, 7), (67, 32), (5, 9001)]),
    ],
)
def test_kernels_match_at_awkward_sizes(gpu, compare, sizes):
    """The longest do not fit in shared memory."""
    found = list(compare(gpu, *sizes))
    assert found
    assert [each.kernel for each in found if not each.agrees] == []


@pytest.mark.parametrize("method", ["posterior", "paper"])
@pytest.mark.parametrize("tuning", ["cosine", "linear"])
def test_alignment(gpu, method, tuning):
    polymerase = mr.alignment.Polymerase(length=500, pause_probability=0.002, steepness=3)
    if tuning == "cosine":
        behaviour = synthetic.reaching_velocity(300, rate=20, seed=1)
        templates, activity = mr.alignment.cosine_templates(behaviour, rate=20), behaviour[:, 0]
    else:
        activity = np.random.default_rng(0).random(60).repeat(5)
        templates = mr.alignment.linear_templates(activity, rate=20)
    made = mr.alignment.simulate_strands(
        activity - activity.min(), rate=20, strands=2, polymerase=polymerase, seed=1
    )
    first, second = made["errors"].values
    strands = [first, second[:310], second[:3], np.tile(first, 16)]
    options = {"method": method, "polymerase": polymerase, "start_window": (0, 8)}
    expected, found = (
        mr.alignment.align(strands, templates, device=on, **options) for on in ("cpu", "gpu")
    )
    assert expected["status"].values.tolist() == [0, 0, 2, 3]
    assert (expected.attrs["devices"], found.attrs["devices"]) == (["cpu"], [f"gpu: {gpu.name}"])
    xr.testing.assert_allclose(found, expected, rtol=1e-3, atol=0.02)


@pytest.fixture
def fluorescence():
    values = 100 + np.random.default_rng(0).gamma(1, 20, (2, 5, 90)).round()
    values[0, 0, 30:45] = np.nan
    return values


def test_cupy_arrays_in_and_out(gpu, fluorescence):
    on_device, expected = (
        gpu.upload(fluorescence),
        mr.traces.dff(fluorescence, rate=10, device="cpu"),
    )
    for device in ("auto", "cpu", "gpu"):
        found = mr.traces.dff(on_device, rate=10, device=device)
        assert isinstance(found, gpu.cupy.ndarray)
        assert_allclose(gpu.download(found), expected, atol=1e-12)
    assert isinstance(mr.traces.okada(fluorescence, device="gpu"), np.ndarray)
    fit = mr.traces.deconvolve(found, rate=10, device="gpu")
    for part, wanted in zip(
        fit, mr.traces.deconvolve(expected, rate=10, device="cpu"), strict=True
    ):
        assert_allclose(gpu.download(part), wanted, atol=1e-9)
    nearest = mr.traces.similarity(on_device, top=3, device="gpu")
    assert_array_equal(
        gpu.download(nearest.neighbour), mr.traces.similarity(fluorescence, top=3, device="cpu")[0]
    )


def test_deconvolution_after_dff_is_alike_on_both_devices(gpu, session, fluorescence, tmp_path):
    for number, steps in enumerate(["dff,deconvolve", "okada,dff,ewma,deconvolve:decay=1"]):
        options = {"rate": 10, "steps": steps, "keep": ["deconvolve"]}
        found, expected = (
            session.traces(
                fluorescence.reshape(10, 90), device=on, out=tmp_path / f"{on}{number}", **options
            ).result()
            for on in ("gpu", "cpu")
        )
        xr.testing.assert_allclose(found, expected, atol=1e-9)


def test_percentiles_with_ties(gpu, fluorescence):
    for percentile in (0, 37.5, 100):
        options = {"rate": 10, "method": "percentile", "window": 2, "percentile": percentile}
        found, expected = (
            mr.traces.baseline(fluorescence // 10, device=on, **options) for on in ("gpu", "cpu")
        )
        assert_allclose(found, expected)


def test_time_cells_get_the_same_shuffles(gpu):
    trials = mr.timecells.simulate(cells=5, trials=11, frames=40, seed=1)["trials"].values
    trials[0, 3], trials[1] = np.nan, 0
    options = {"rate": 14.5, "seed": 2, "shuffles": 101, "max_shuffles": 100}
    found, expected = (mr.timecells.detect(trials, device=on, **options) for on in ("gpu", "cpu"))
    assert_array_equal(found["p_value"], expected["p_value"])
    xr.testing.assert_allclose(found, expected, rtol=1e-5)


def test_jobs_record_their_device(gpu, session, fluorescence, tmp_path):
    cells = fluorescence.reshape(10, 90)
    jobs = {
        session.traces: (
            cells,
            {"rate": 10, "steps": "okada,baseline,dff,events:threshold=0.3,ewma"},
        ),
        session.similarity: (gpu.upload(cells), {}),
        session.timecells: (
            cells.reshape(2, 15, 30),
            {"rate": 10, "seed": 1, "shuffles": 100, "max_shuffles": 100},
        ),
    }
    for submit, (given, options) in jobs.items():
        found, expected = (
            submit(
                given,
                out=tmp_path / f"{submit.__name__}-{on}.zarr",
                device=on,
                shard_size=4,
                **options,
            ).result()
            for on in ("gpu", "cpu")
        )
        assert (found.attrs["devices"], expected.attrs["devices"]) == (
            [f"gpu: {gpu.name}"],
            ["cpu"],
        )
        xr.testing.assert_allclose(found, expected, atol=1e-6)
