"""Baselines that would mislead are reported, and ordinary ones are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import molrec_dist as mr
from molrec_dist import traces as tr
from molrec_dist.traces import checks

RNG = np.random.default_rng(0)
TIME = np.arange(1200) / 10
CALCIUM = lfilter([1], [1, -0.9], RNG.random((20, 1200)) < 0.015)
NOISE = RNG.normal(size=(20, 1200))
PLATEAU = 100 + 50 * ((TIME > 40) & (TIME < 55)) + 3 * NOISE


@pytest.mark.parametrize(
    "traces",
    [CALCIUM + 1e-12, 5e4 * CALCIUM + 1, CALCIUM + 0.1 * NOISE + 0.13, 4 * CALCIUM + NOISE - 0.5],
    ids=["denoised", "denoised counts", "dF/F over a percentile", "z-scores"],
)
def test_a_removed_baseline_is_flagged(session, tmp_path, traces):
    result = session.traces(traces, steps="okada,dff", rate=10, out=tmp_path / "r").result()
    assert set(result.status.values) <= {3, 4}
    assert all("subtract_baseline" in finding for finding in result.attrs["findings"])
    with pytest.warns(mr.BaselineWarning, match="subtract_baseline"):
        tr.dff(traces, rate=10)


@pytest.mark.parametrize(
    "traces",
    [
        100 + 1000 * CALCIUM + NOISE,
        0.001 * (1 + CALCIUM),
        20 + 30 * CALCIUM + 10 * NOISE,
        (100 + 30 * CALCIUM + NOISE) * np.exp(-TIME / 100),
        100 + TIME / 3 + 0.1 * NOISE,
        RNG.poisson(3 + 3 * CALCIUM),
    ],
    ids=["large transients", "volts", "less neuropil", "bleaching", "drifting up", "photons"],
)
@pytest.mark.filterwarnings("error")
def test_raw_fluorescence_gives_no_warning(traces):
    assert np.isfinite(tr.dff(traces, rate=10)).all()


def test_real_recordings(shared_data):
    for name, rate, expected in (
        ("traces/inscopix.csv", 10, True),
        ("traces/caiman.nwb", 30, True),
        ("traces/cal590.npy", 13.5, False),
        ("traces/suite2p_complete", 5, False),
        ("trials/ofc_fluorescence.npy", 5, False),
    ):
        traces = np.ascontiguousarray(tr.read(shared_data / name), float)
        assert set(checks.examine(traces, rate).has_baseline_removed) == {expected}


def test_the_command_gives_advice_that_works(molrec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("f.npy", cells := np.array([CALCIUM[0] + 1e-9, *PLATEAU[:2], 100 + NOISE[0]]))
    said = molrec("traces", "f.npy", "--rate", "10", "--steps", "dff", "--out", "a.zarr").stderr
    assert "1 of 4 cells (named 0), the signal rests near zero" in said
    assert "2 of 4 cells (named 1, 2), there is a sustained response" in said
    assert "3 ok, 1 baseline_removed" in said
    molrec(
        "traces", "f.npy", "--rate", "10", "--steps", "subtract_baseline:window=60", "--out", "b"
    )
    result = mr.open("b")
    assert (result.attrs["findings"], result.status.values.tolist()) == ([], [0] * 4)
    assert_array_equal(result.subtract_baseline, cells - tr.baseline(cells, rate=10, window=60))


def test_a_flattened_response_is_reported():
    with pytest.warns(mr.BaselineWarning, match="20 trace.*dff:window=60"):
        assert tr.dff(PLATEAU, rate=10)[:, 500].mean() < 0.05
    with pytest.warns(mr.BaselineWarning, match="subtract_baseline:window=60"):
        tr.subtract_baseline(PLATEAU - 100, rate=10)
    for options in ({"window": 60}, {"method": "percentile"}):
        assert_allclose(tr.dff(PLATEAU, rate=10, **options)[:, 500].mean(), 0.55, atol=0.05)


def test_similarity_tells_an_empty_cell_from_a_flat_one(session, tmp_path):
    cells = [NOISE[0], np.full(1200, np.nan), np.ones(1200), NOISE[1]]
    status = session.similarity(cells, out=tmp_path / "r").result().status
    assert status.values.tolist() == [0, 1, 2, 0]
    assert status.attrs["flag_meanings"].startswith("ok empty flat")
