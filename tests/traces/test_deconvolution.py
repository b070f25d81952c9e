"""Deconvolution's options against a dense solver, and what it is handed after `dff`."""

import json

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import molrec_dist as mr
from molrec_dist import traces as tr
from molrec_dist.jobs.spec import JobSpec
from molrec_dist.traces import job


def transient(frames, decay, rise):
    """With a peak of 1, and times in frames."""
    slow, fast = np.exp(-1 / decay), np.exp(-1 / rise) if rise else 0.0
    shape = lfilter([1.0], [1, -slow - fast, slow * fast], np.arange(frames + 200) == 0)
    return shape[:frames] / shape.max()


def simulate(seed, frames, decay, rise, noise, chance=0.04):
    rng = np.random.default_rng(seed)
    spikes = rng.poisson(chance, frames)
    calcium = np.convolve(spikes, transient(min(frames, 800), decay, rise))[:frames]
    return calcium + rng.normal(0, noise, frames), spikes


def design(trace, decay, rise):
    """Known frame x known event."""
    shape, known = transient(len(trace), decay, rise), np.isfinite(trace)
    return np.tril(scipy.linalg.toeplitz(shape))[np.ix_(known, known)], known


@pytest.mark.parametrize("seed", range(60))
def test_a_rise_time_equals_nnls(seed):
    rng = np.random.default_rng(seed)
    decay = rng.choice([1, 8, 60])
    rise, frames = decay * rng.choice([0.02, 0.2, 0.9]), rng.choice([1, 2, 30, 250])
    trace = simulate(seed, frames, decay, rise, rng.choice([0, 0.05, 1]))[0] + rng.choice(
        [-1, 0, 3]
    )
    trace[1:][rng.random(frames - 1) < rng.choice([0, 0.2])] = np.nan
    matrix, known = design(trace, decay, rise)
    expected = scipy.optimize.nnls(matrix, trace[known], maxiter=10**5)[0]
    found = tr.deconvolve(trace, rate=1, decay=decay, rise=rise)
    assert_allclose(found.denoised[known], matrix @ expected, atol=1e-6)
    assert_allclose(found.events[known], expected, atol=1e-4)
    assert_array_equal(np.isnan(found.events), ~known)


@pytest.mark.parametrize("rise", [None, 2])
@pytest.mark.parametrize("baseline", [5.0, "auto"])
@pytest.mark.parametrize("seed", range(8))
def test_the_sparse_fit_meets_the_conditions_of_its_optimum(rise, baseline, seed):
    trace = 5 + simulate(seed, 500, 10, rise, 0.2)[0]
    trace[[seed, 90, 91]] = np.nan
    found = tr.deconvolve(trace, rate=1, decay=10, rise=rise, baseline=baseline, noise=0.22)
    matrix, known = design(trace, 10, rise)
    events = found.events[known]
    assert_allclose(found.denoised[known], matrix @ events, atol=1e-9)
    residual = trace[known] - found.baseline - matrix @ events
    assert np.sqrt(np.mean(residual**2)) == pytest.approx(0.22, rel=1e-3)
    # Every event is pulled up alike, by the penalty, and no other frame by more.
    pulls = matrix.T @ residual
    assert events.min() == 0
    assert pulls.max() > 0
    assert_allclose(pulls[events > 0], pulls.max(), rtol=1e-6)
    assert found.baseline == pytest.approx(5, abs=0.3)
    assert baseline != "auto" or abs(residual.mean()) < 1e-4


@pytest.mark.parametrize("rise", [None, 2])
def test_a_least_size_leaves_the_spikes(rise):
    trace, spikes = simulate(0, 3000, 15, rise, 0.05, chance=0.01)
    events = tr.deconvolve(trace, rate=1, decay=15, rise=rise, min_size=0.5).events
    assert events[events > 0].min() >= 0.5
    assert_array_equal(events.round(), spikes)


@pytest.mark.parametrize("rise", [0, 0.1])
def test_the_rise_and_the_noise_are_estimated(rise):
    traces = [simulate(seed, 6000, 30, 30 * rise, 0.1, chance=0.02)[0] for seed in range(3)]
    found = tr.deconvolve(traces, rate=30, decay=1, rise="auto", noise="auto")
    assert_allclose(found.rise, rise, atol=0.0126)
    assert_allclose(found.noise, 0.1, rtol=0.35)
    assert found.baseline is None


@pytest.mark.parametrize("frames", [1, 2, 3, 50])
@pytest.mark.parametrize("rise", ["auto", 0.1])
def test_traces_with_nothing_to_fit(frames, rise):
    traces = np.repeat([[np.nan], [0], [7], [-7]], frames, axis=1).astype(np.float32)
    found = tr.deconvolve(traces, rate=30, rise=rise, baseline="auto", noise="auto")
    assert np.isnan(found.events[0]).all()
    assert not found.events[1:].any()
    assert_allclose(found.baseline, traces[:, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "fit"}, "`baseline` is 'fit'. Give a number, or auto"),
        ({"noise": -1}, "not negative"),
        ({"rise": 2, "decay": 1}, "shorter than `decay`"),
        ({"sparsity": 2}, "Add noise=auto"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(mr.InputError, match=message):
        tr.deconvolve([1, 2], rate=1, **options)


SPIKES = np.isin(np.arange(900), [100, 400, 700])
RAW = 100 * (1 + np.convolve(SPIKES, transient(900, 15, 0))[np.newaxis, :900])


def test_deconvolution_gets_unsmoothed_dff_unless_smoothing_is_asked_for(session, tmp_path):
    def run(name, steps):
        return session.traces(RAW, steps=steps, rate=30, out=tmp_path / name).result()

    smooth = tr.dff(RAW, rate=30)
    result = run("a", "dff,deconvolve:decay=0.5")
    assert_allclose(result.deconvolve[0], SPIKES, atol=1e-3)
    assert_array_equal(result.dff, smooth)
    asked = "dff:smoothing=0.2,deconvolve:decay=0.5"
    assert_array_equal(run("b", asked).deconvolve, tr.deconvolve(smooth, rate=30, decay=0.5).events)
    with pytest.raises(mr.InputError, match="smoothing_given"):
        run("a", asked)
    between = tr.okada(tr.dff(RAW, rate=30, smoothing=None))
    expected = tr.deconvolve(between, rate=30, rise=0.02, noise="auto")
    result = run("c", "dff,okada,deconvolve:rise=0.02:noise=auto")
    assert_array_equal(result.deconvolve, expected.events)
    assert_array_equal(result.fitted_noise, expected.noise)
    assert_array_equal(result.okada, tr.okada(smooth))


@pytest.mark.parametrize(("decay", "rise", "least"), [(12, 0, 0.9), (45, 3, 0.8)])
def test_the_default_chain_finds_spikes(session, tmp_path, decay, rise, least):
    trace, spikes = simulate(1, 6000, decay, rise, 0.2, chance=0.02)
    raw = (100 + 30 * trace) * np.linspace(1, 0.8, 6000)
    result = session.traces([raw], steps="dff,deconvolve", rate=30, out=tmp_path / "r").result()
    binned = [each.reshape(-1, 3).sum(axis=1) for each in (result.deconvolve.values, spikes)]
    assert np.corrcoef(binned)[0, 1] > least


@pytest.mark.parametrize(
    ("steps", "handover"),
    [
        ("dff,deconvolve", "automatic"),
        ("dff,deconvolve:decay=1", "unsmoothed"),
        ("dff:smoothing=0.2,deconvolve", "stored"),
        ([{"step": "dff", "smoothing": 0.2}, {"step": "deconvolve"}], "stored"),
        ("deconvolve,dff", "stored"),
    ],
)
def test_json_remembers_whether_smoothing_was_asked_for(steps, handover):
    dumped = job.TracesParameters(steps=steps).model_dump(mode="json")
    again = job.TracesParameters(**json.loads(json.dumps(dumped)))
    assert again.handover() == handover
    assert again.model_dump(mode="json") == dumped


@pytest.mark.parametrize("steps", ["dff,deconvolve", "dff:smoothing=0.2,deconvolve"])
def test_a_spec_with_its_defaults_written_out_is_the_same_job(steps):
    dff = {"method": "minimum", "window": None, "mean_window": 0.75, "percentile": 10}
    old = [{"step": "dff", "smoothing": 0.2, **dff}, {"step": "deconvolve", "decay": None}]
    stored, wanted = (
        JobSpec(id="a", kind="traces", parameters=parameters, inputs={}, seed=None)
        for parameters in (
            {"steps": old},
            job.TracesParameters(steps=steps).model_dump(mode="json"),
        )
    )
    assert stored.differences(wanted, job.TracesParameters) == []
