"""The array functions against naive versions, and against the peer's published results."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import molrec_dist as mr
from molrec_dist import traces as tr
from tests.traces import naive


@st.composite
def fluorescence(draw):
    """Positive counts with ties, and perhaps with scattered and long gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    trace = rng.gamma(4, 5, draw(st.integers(1, 200))).round(draw(st.sampled_from([0, 6]))) + 1
    trace[rng.random(len(trace)) < draw(st.sampled_from([0, 0.2]))] = np.nan
    start = draw(st.integers(0, 200))
    trace[start : start + draw(st.sampled_from([0, 1, 40]))] = draw(
        st.sampled_from([np.nan, np.inf])
    )
    return trace


def close(found, expected, tolerance=1e-9):
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@given(fluorescence(), st.integers(1, 30), st.integers(1, 250), st.sampled_from([None, 0.5, 20]))
def test_dff(trace, mean_window, window, smoothing):
    options = {"rate": 1, "mean_window": mean_window, "window": window}
    baseline = naive.minimum_baseline(trace, mean_window, window)
    close(tr.baseline(trace, **options), baseline)
    kept = np.exp(-1 / smoothing) if smoothing else 0.0
    close(tr.dff(trace, smoothing=smoothing, **options), naive.dff(trace, baseline, kept))


def test_dff_across_tiles():
    trace = np.random.default_rng(0).gamma(4, 5, 4200)
    trace[2040:2051] = np.nan
    baseline = naive.minimum_baseline(trace, 22, 90)
    close(tr.dff(trace, rate=30), naive.dff(trace, baseline, np.exp(-1 / 6)))


@given(fluorescence(), st.integers(1, 450), st.sampled_from([0, 8, 50, 100]))
def test_percentile_baseline(trace, window, percentile):
    options = {"rate": 1, "method": "percentile", "window": window, "percentile": percentile}
    baseline = naive.percentile_baseline(trace, window, percentile)
    close(tr.baseline(trace, **options), baseline)
    close(tr.dff(trace, smoothing=2, **options), naive.dff(trace, baseline, np.exp(-0.5)))


@given(fluorescence(), st.sampled_from([None, 0.01]))
def test_okada(trace, steepness):
    close(tr.okada(trace, steepness=steepness), naive.okada(trace, steepness))


@given(fluorescence(), st.sampled_from([0.02, 1, 8, 300]), st.sampled_from([0, 20, 60]))
def test_deconvolve(trace, decay, offset):
    found = tr.deconvolve(trace - offset, rate=1, decay=decay)
    events, denoised = naive.deconvolve(trace - offset, np.exp(-1 / decay))
    close(found.events, events, 1e-7)
    close(found.denoised, denoised, 1e-7)


@given(fluorescence(), st.integers(0, 4))
def test_detectors(trace, min_below):
    close(tr.ewma(trace, weight=0.3), naive.ewma(trace, 0.3))
    close(tr.cusum(trace, slack=2), naive.cusum(trace, 2))
    expected = naive.events(trace, 22, min_below) == 1
    assert_array_equal(tr.events(trace, threshold=22, min_below=min_below), expected)


@given(fluorescence(), st.integers(2, 250))
def test_matched(trace, window):
    found = tr.matched(trace, rate=1, window=window, amplitude=9, rise=1.5, decay=12)
    close(found, naive.matched(trace, window, 9, 1.5, 12))


def test_the_peers_results(shared_data):
    raw = np.load(shared_data / "traces" / "cal590.npy")
    with np.load(shared_data / "expected" / "cal590_filters.npz") as file:
        expected = dict(file)
    dff = tr.dff(raw, rate=13.5)
    found = {
        "dff": dff,
        "dff_unsmoothed": tr.dff(raw, rate=13.5, smoothing=None),
        "okada": tr.okada(raw),
        "ewma": tr.ewma(dff),
    }
    for name, values in found.items():
        assert_allclose(values, expected[name], rtol=0, atol=1e-9)
    assert_allclose(tr.matched(dff, rate=13.5)[:, 14:], expected["matched"][:, 14:], 0, 1e-9)
    assert_array_equal(tr.events(dff, threshold=0.2, min_below=3), expected["events"])
    assert_allclose(tr.deconvolve(dff, rate=13.5, decay=0.5).events, expected["nnls"], 0, 1e-6)


# Where pyNeuroTrace is wrong.


def test_one_nan_frame_spoils_no_other():
    trace = np.full(200, 10.0)
    trace[[50, 150]] = np.nan, 15
    dff = tr.dff(trace, rate=10, smoothing=None)
    close(dff, np.where(np.isnan(trace), np.nan, (trace == 15) * 0.5))
    assert list(np.flatnonzero(np.isnan(tr.dff(trace, rate=10)))) == [50]
    found = tr.deconvolve([0, 4, np.nan, 1, 0.5], rate=1, decay=1 / np.log(2))
    close(found.events, [0, 4, np.nan, 0, 0])


def test_a_baseline_that_is_not_positive_is_flagged_not_flipped():
    traces = np.repeat([[5.0], [-5.0], [0.0]], 50, axis=1)
    traces[:2, 40] += 2
    with pytest.warns(mr.BaselineWarning, match="2 trace.*row 1"):
        dff = tr.dff(traces, rate=10, smoothing=None)
    assert dff[0, 40] == pytest.approx(0.4)
    assert np.isnan(dff[1:]).all()


def test_unsigned_integers_do_not_wrap():
    assert tr.okada(np.array([200, 10, 251, 252], np.uint8)).tolist() == [200, 225.5, 251, 252]
    assert tr.okada(np.array([9, 5, 1], np.uint16)).tolist() == [9, 5, 1]
    assert tr.subtract_neuropil(np.uint8([1]), np.uint8([10]), coefficient=0.5).tolist() == [-4]


def test_cusum_accumulates():
    close(tr.cusum([0, 6, 6, 6], slack=1), [0, 2, 3, 3.5])


def test_windows_hold_a_frame_at_low_rates():
    close(tr.dff([4, 2, 3], rate=0.5, smoothing=None), [0, 0, 0.5])
    close(tr.dff([4, 2, 3], rate=0.1), [0, 0, 0])


@pytest.mark.parametrize(("rate", "decay"), [(8, 1.2), (30, 0.4), (500, 0.7)])
def test_the_decay_is_estimated(rate, decay):
    rng = np.random.default_rng(0)
    spikes = rng.poisson(0.5 / rate, (3, 1500 * rate))
    calcium = lfilter([1], [1, -np.exp(-1 / (decay * rate))], spikes)
    noisy = calcium + rng.normal(0, 0.3, calcium.shape)
    noisy[:, ::97] = np.nan
    assert_allclose(tr.deconvolve(noisy, rate=rate).decay, decay, rtol=0.15)


def test_leading_dimensions_types_and_layouts():
    counts = np.random.default_rng(0).integers(50, 100, (2, 3, 80))
    expected = np.array([[tr.dff(trace.astype(float), rate=10) for trace in p] for p in counts])
    for given_as in (counts.astype(">u2"), np.asfortranarray(counts), counts.tolist()):
        assert_array_equal(tr.dff(given_as, rate=10), expected)
    single = tr.dff(counts.astype(np.float32), rate=10)
    assert single.dtype == np.float32
    close(single, expected, 1e-6)
    assert np.isnan(tr.ewma(np.ma.array([1, 2], mask=[0, 1]))[1])
    assert tr.deconvolve(counts, rate=10).decay.shape == (2, 3)
    assert tr.dff(np.empty((0, 5)), rate=1).shape == (0, 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tr.dff([1, 2], rate=0), "`rate` is 0"),
        (lambda: tr.dff([1, 2], rate=1, window=-1), "`window` is -1"),
        (lambda: tr.dff(["a"], rate=1), "real numbers"),
        (lambda: tr.okada([]), "frames along the last axis"),
        (lambda: tr.matched([1, 2], rate=1, rise=1, decay=0.5), "shorter than `decay`"),
        (lambda: tr.subtract_neuropil([1, 2], [1]), "Match them"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(mr.InputError, match=message):
        call()


def test_trials_and_their_average():
    ramp = np.arange(20.0)
    options = {"rate": 2, "window": (-1, 1)}
    trials = tr.cut_trials([ramp, -ramp], [0.5, 4.1, 9.5], **options)
    assert_array_equal(trials[0], [[np.nan, 0, 1, 2], [6, 7, 8, 9], [17, 18, 19, np.nan]])
    time, mean, error = tr.stimulus_average(ramp, [0.5, 4.1, 9.5], **options)
    close(time, [-1, -0.5, 0, 0.5])
    close(mean, [11.5, 25 / 3, 28 / 3, 5.5])
    close(error[[0, 3]], [5.5, 3.5])


@pytest.mark.parametrize(("rise", "decay", "scale"), [(0.05, 0.6, 1e-4), (0.3, 0.5, -200)])
def test_a_transient_is_fitted(rise, decay, scale):
    time = np.arange(150) / 50
    curve = scale * (np.exp(-time / decay) - np.exp(-time / rise))
    fit = tr.fit_transient([np.where(time == 1, np.nan, curve), 0 * curve], rate=50)
    found = [fit.rise[0], fit.decay[0], abs(fit.amplitude[0]), fit.r_squared[0]]
    assert_allclose(found, [rise, decay, abs(curve).max(), 1], rtol=0.005)
    assert np.isnan(fit.amplitude[1])
