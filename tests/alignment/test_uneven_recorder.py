"""Calibration, and alignment with what it finds, on strands from a simulator of the tests' own."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, logit

import molrec_dist as mr
from molrec_dist.alignment.calibration import positions, sampling
from molrec_dist.alignment.model.evening import PositionBias
from molrec_dist.alignment.posterior.speeds import pool_times, speed_prior
from molrec_dist.errors import InputError
from molrec_dist.io.strands import write_reads
from molrec_dist.jobs.datasets import save_dataset
from molrec_dist.report.findings import findings_of
from tests.seeds import rng_of

RATE, SECONDS, LENGTH = 20, 120, 6000
WINDOW = {"start_window": (0, 2), "duration": SECONDS, "joint": True}


def traces(rng, count):
    smooth = gaussian_filter1d(rng.normal(size=(count, SECONDS * RATE)), 3)
    return (smooth - smooth.mean(axis=1, keepdims=True)) / smooth.std(axis=1, keepdims=True)


SIGNALS = traces(np.random.default_rng(0), 2)
TEMPLATES = mr.alignment.custom_templates(SIGNALS, rate=RATE)


def uneven_bias(rng, length=LENGTH):
    return rng.normal(0, 0.7, length) + rng.normal(0, 0.4, length // 50 + 1).repeat(50)[:length]


def tuned(rng, cells):
    return 0.9 * SIGNALS[np.arange(cells) % 2] + 0.44 * traces(rng, cells)


def record(rng, calcium, strands, *, bias=0, speed=1, spreads=(0, 0), rates=(0, 0.5), latest=15):
    """`spreads` are those of cells, then of strands."""
    cells = np.arange(len(calcium)).repeat(strands)
    of_cells = rng.normal(size=len(calcium))
    of_cells = (of_cells - of_cells.mean()) / (of_cells.std() or 1)
    speeds = speed * np.exp(spreads[0] * of_cells[cells] + rng.normal(0, spreads[1], len(cells)))
    steps = rng.exponential(0.01, (len(cells), LENGTH)) / speeds[:, np.newaxis]
    steps += (rng.random(steps.shape) < 0.001) * rng.exponential(2, steps.shape)
    times = rng.uniform(0, latest, (len(cells), 1)) + steps.cumsum(axis=1)
    seen = calcium[cells[:, np.newaxis], np.minimum(times * RATE, SECONDS * RATE - 1).astype(int)]
    chance = expit(logit(rates[0] + (rates[1] - rates[0]) * expit(seen)) + bias)
    errors = np.where(times < SECONDS, rng.random(times.shape) < chance, -1).astype(np.int8)
    dims = ("strand", "nucleotide")
    values = {"errors": (dims, errors), "true_time": (dims, np.where(errors < 0, np.nan, times))}
    labels = {"cell": ("strand", cells.astype(str)), "strand": np.arange(len(cells)).astype(str)}
    return xr.Dataset(values | {"true_speed": ("strand", speeds)}, labels)


def table(result):
    return result["fitted"].to_series().to_dict()


def undetermined(result):
    return set(result["quantity"].values[result["status"].values != 0])


@pytest.fixture(scope="module")
def uneven():
    rng = rng_of(1)
    bias = uneven_bias(rng)
    strands = record(rng, tuned(rng, 10), 5, bias=bias, speed=1.25, spreads=(0.12, 0.08))
    return strands, bias, mr.alignment.calibrate(strands, TEMPLATES)


def test_every_departure_is_measured_at_once(uneven):
    _, bias, fitted = uneven
    found = table(fitted)
    assert np.corrcoef(fitted["position_bias"][0], bias)[0, 1] > 0.88
    assert found["speed"] == pytest.approx(125, rel=0.05)
    assert found["cell_speed_sd"] == pytest.approx(0.12, abs=0.04)
    assert found["strand_speed_sd"] == pytest.approx(0.08, abs=0.035)
    assert (found["lowest_error_rate"], found["highest_error_rate"]) == (0, 0.5)
    assert found["pause_probability"] == pytest.approx(0.001, rel=0.5)


def test_a_calibration_restores_the_times_and_their_intervals(uneven):
    strands, _, fitted = uneven
    rng = rng_of(2)
    ideal = mr.alignment.align(record(rng, tuned(rng, 10), 3), TEMPLATES)
    result = mr.alignment.align(strands, TEMPLATES, polymerase=fitted)
    errors = mr.alignment.accuracy(result)
    assert errors["rmsd"].median() < 1.5 * mr.alignment.accuracy(ideal)["rmsd"].median()
    assert 0.83 < errors["coverage"].mean() < 0.98
    speeds = result["speed"].values * table(fitted)["speed"] / 100
    assert np.median(np.abs(np.log(speeds / strands["true_speed"].values))) < 0.03
    assert "findings" not in result.attrs


def test_a_wrong_speed_is_the_first_warning_and_reaches_python(session, tmp_path):
    rng, options = rng_of(16), {"joint": True, "start_window": (0, 2)}
    fast = record(rng, tuned(rng, 4), 12, speed=1.3, latest=2)
    with pytest.warns(mr.MisfitWarning, match="other speeds"):
        mr.alignment.align(fast, TEMPLATES, **options)
    job = session.align(fast, TEMPLATES, out=tmp_path / "r.zarr", **options)
    with pytest.warns(mr.MisfitWarning, match="other speeds"):
        told = findings_of(job.result())
    assert "other speeds" in next(each.text for each in told if each.is_warning)
    assert "which these reads do not fit" in " ".join(each.text for each in told)
    told_the_truth = mr.alignment.align(fast, TEMPLATES, polymerase={"step_scale": 0.01 / 1.3})
    assert told_the_truth.attrs["misfits"] == []


def test_with_no_calibration_a_job_says_what_does_not_fit(uneven):
    findings = mr.alignment.align(uneven[0], TEMPLATES).attrs["findings"]
    assert "more at some positions" in findings[0] and "other speeds" in findings[1]
    assert all("molrec calibrate" in finding for finding in findings)
    rng = rng_of(3)
    faint = mr.alignment.align(record(rng, tuned(rng, 4), 3, rates=(0, 0.25)), TEMPLATES)
    assert "the polymerase would make" in faint.attrs["findings"][0]


def test_an_ideal_recorder_is_left_as_it_is():
    rng = rng_of(4)
    strands = record(rng, tuned(rng, 8), 4)
    assert not mr.alignment.align(strands, TEMPLATES).attrs.get("findings")
    fitted = mr.alignment.calibrate(strands, TEMPLATES)
    found = mr.alignment.load_polymerase(fitted)
    assert found.step_scale == pytest.approx(0.01, rel=0.02)
    assert found.model_copy(update={"step_scale": 0.01}) == mr.alignment.Polymerase()
    assert not undetermined(fitted) & {"speed", "position_bias_sd", "highest_error_rate"}


@pytest.mark.parametrize("rates", [(0, 0.25), (0.15, 0.45), (0.005, 0.1)])
def test_the_range_of_the_error_rate_needs_no_templates(rates):
    rng = rng_of(5)
    strands = record(rng, traces(rng, 30), 10, rates=rates, bias=uneven_bias(rng))
    fitted = mr.alignment.calibrate(strands)
    found = table(fitted)
    ends = [found["lowest_error_rate"], found["highest_error_rate"]]
    assert ends == pytest.approx(rates, abs=0.12 * rates[1])
    assert {"speed", "strand_speed_sd", "pause_duration"} <= undetermined(fitted)
    assert "hold no clock" in fitted.attrs["findings"][-1]


def test_cells_that_follow_no_template_leave_speed_undetermined():
    rng = rng_of(6)
    bursts = traces(rng, 16) ** 2
    fitted = mr.alignment.calibrate(record(rng, (bursts - 1) / 2**0.5, 2, speed=1.3), TEMPLATES)
    assert "speed" in undetermined(fitted) and table(fitted)["speed"] == pytest.approx(100)


def test_lengths_give_speeds_between_two_windows():
    rng = rng_of(7)
    strands = record(rng, traces(rng, 30), 6, speed=0.8, spreads=(0.2, 0), latest=1)
    strands["errors"] = strands["errors"].where(strands["true_time"] < 30, -1)
    found = table(mr.alignment.calibrate(strands, start_window=(0, 1), end_window=(29, 30)))
    assert found["speed"] == pytest.approx(80, rel=0.08)
    assert found["cell_speed_sd"] == pytest.approx(0.2, abs=0.06)


def test_a_signal_that_all_cells_share_is_no_bias():
    rng = rng_of(8)
    together = record(rng, SIGNALS[[0] * 20], 10, latest=0)
    assert not mr.alignment.calibrate(together)["position_bias"].any()


def test_reads_that_were_given_twice_are_no_bias():
    errors = rng_of(15).random((15, LENGTH)) < 0.25
    assert not mr.alignment.calibrate(np.vstack([errors, errors]))["position_bias"].any()


def test_only_a_control_shows_a_slow_bias():
    rng = rng_of(9)
    bias = rng.normal(0, 0.5, LENGTH) + (slow := 0.5 * np.sin(np.arange(LENGTH) / 200))
    strands = record(rng, traces(rng, 20), 5, bias=bias)
    control = record(rng, np.zeros((1, SECONDS * RATE)), 100, bias=bias)
    own, controlled = (mr.alignment.calibrate(strands, control=each) for each in (None, control))
    assert any("--control" in finding for finding in own.attrs["findings"])
    seen = [each["position_bias"].values[0] @ slow / (slow @ slow) for each in (own, controlled)]
    assert seen[0] < 0.5 and seen[1] == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("is_calibrated", [False, True])
def test_a_shared_profile_with_no_signal_records_no_cell(is_calibrated):
    rng = rng_of(10)
    silent = record(rng, np.zeros((3, SECONDS * RATE)), 30, bias=uneven_bias(rng), latest=0.5)
    options = {"polymerase": mr.alignment.calibrate(silent)} if is_calibrated else {}
    assert (mr.alignment.align(silent, **WINDOW, **options)["cell_status"] != 0).all()


@pytest.mark.parametrize("rate", [0.03, 0.25, 0.45])
def test_evening_leaves_the_rate_and_no_pattern(rate):
    rng = rng_of(11)
    bias = uneven_bias(rng, 1000)
    errors = (rng.random((1500, 1000)) < expit(logit(rate) + bias)).astype(np.int8)
    errors[rng.random(errors.shape) < 0.05] = -1
    evened = PositionBias([bias], 1000).remove(errors, np.zeros(1500, np.int32))
    assert np.array_equal(evened < 0, errors < 0)

    def by_run(calls):
        runs = calls.reshape(1500, 20, 50)
        return (runs == 1).sum(axis=(0, 2)) / (runs >= 0).sum(axis=(0, 2))

    assert by_run(evened).mean() == pytest.approx(rate, rel=0.03)
    assert by_run(evened).std() < 0.25 * by_run(errors).std()


def test_the_denoiser_is_the_posterior_mean():
    from scipy.fft import dct

    rng = rng_of(12)
    known, power = rng.integers(0, 40, 60).astype(float), rng.random(60) * 0.01
    excess, basis = rng.normal(size=60) * known**0.5, dct(np.eye(60), norm="ortho", axis=0)
    precision = np.diag(1 / power) + basis @ np.diag(known / 0.2) @ basis.T
    expected = np.linalg.solve(precision, basis @ excess / 0.2)
    np.testing.assert_allclose(positions._denoise(excess, known, 0.2, power), expected, atol=1e-3)


def test_guesses_are_mixed_over_speeds():
    from scipy.stats import norm

    levels, prior = (np.arange(30) + 0.5) / 30, speed_prior(0.2)
    times = [norm.ppf(levels, notch, 10)[np.newaxis] for notch in prior]
    typical, mixed = pool_times(times, np.array(list(prior.values())))
    np.testing.assert_allclose(mixed[0], norm.ppf(levels, 0, np.hypot(10, 10)), atol=2)
    assert list(prior)[typical] == 0


def test_a_sample_holds_several_strands_of_each_cell_in_any_order():
    cells = rng_of(13).permutation(np.arange(500).repeat(20)).astype(str)
    rows = sampling.rows_of_cells(cells, 100)
    assert np.unique(cells[rows], return_counts=True)[1].tolist() == [4] * 25
    assert len(sampling.rows_of_cells(np.arange(500).astype(str), 100)) > 90


def test_a_calibration_of_other_reads_is_refused(uneven, tmp_path):
    rng = rng_of(14)
    other = record(rng, tuned(rng, 4), 5, bias=uneven_bias(rng))
    with pytest.raises(InputError, match="another reference or polymerase"):
        mr.alignment.align(other, TEMPLATES, polymerase=uneven[2])
    with pytest.raises(InputError, match="calibrated on 2 sequence"):
        mr.alignment.align(other, TEMPLATES, polymerase={"position_bias": [[0.1], [0.2]]})
    save_dataset(TEMPLATES, tmp_path / "t.zarr", kind="templates")
    with pytest.raises(InputError, match="is no calibration"):
        mr.alignment.load_polymerase(tmp_path / "t.zarr")


def test_the_job_is_the_function_for_any_shards(session, uneven, tmp_path):
    strands, reads, reference = (
        uneven[0][{"strand": slice(24)}],
        tmp_path / "r.fq",
        tmp_path / "r.fa",
    )
    write_reads(strands, reads, reference, seed=1)
    options = {"reference": reference, "sample": 12}
    out = tmp_path / "fitted.zarr"
    result = session.calibrate(reads, TEMPLATES, out=out, shard_size=5, **options).result()
    expected = mr.alignment.calibrate(reads, TEMPLATES, **options)
    xr.testing.assert_equal(result, expected)
    assert mr.alignment.load_polymerase(out) == mr.alignment.load_polymerase(expected)
    aligned = session.align(
        strands[{"strand": [0]}], TEMPLATES, polymerase=out, out=tmp_path / "a.zarr"
    )
    with open(mr.report.write_report(aligned.wait().url)) as page:
        assert "1 sequence" in page.read()
    with open(mr.report.write_report(out)) as page:
        assert "Errors by position" in page.read()
    with open(mr.export(out)) as file:
        assert "strand_speed_sd" in file.read()
