from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.io import loadmat

from molrec_dist.alignment.model.binning import bin_strand, knot_positions
from molrec_dist.alignment.model.calcium import filter_calcium, standardise
from molrec_dist.alignment.model.polymerase import PRESETS, Polymerase
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.grid import segment_bins
from molrec_dist.alignment.posterior.method import PosteriorMethod
from molrec_dist.alignment.templates.kinds import (
    cosine_templates,
    custom_templates,
    linear_templates,
)
from molrec_dist.alignment.templates.tuning import fit_tuning, preferred_direction
from tests.alignment.strands import (
    RATE,
    STEADY,
    measure,
    method_for,
    place,
    place_all,
    wandering,
    write_strand,
)
from tests.seeds import rng_of

TRACES = wandering(rng_of(0), (3, 2400))
# Where a bound is about one template, which another seed would make easier or harder to follow.
FIXED_TRACES = wandering(np.random.default_rng(0), (3, 2400))
TEMPLATES = custom_templates(TRACES, rate=RATE)
VELOCITY = wandering(rng_of(1), (2, 3000)).T
COSINE = cosine_templates(VELOCITY, rate=RATE)


def strands_of(calcium, polymerase, length, count, seed=0):
    rng = rng_of(seed)
    return [write_strand(calcium, polymerase, length, rng) for _ in range(count)]


@pytest.mark.parametrize(
    ("polymerase", "length", "bin_size", "limit"),
    [
        (Polymerase(), 5000, None, 1),
        (STEADY, 5000, None, 0.15),
        (STEADY, 5000, 1, 0.15),
        (STEADY, 5000, 7, 0.15),
        (STEADY, 5000, 100, 0.25),
        (Polymerase(steepness=-2, half_calcium=0.5), 5000, None, 0.7),
        (Polymerase(max_error_rate=1, steepness=10), 3000, None, 0.5),
        (Polymerase(max_error_rate=0.05, step_scale=0.001, pause_probability=0), 60_000, None, 0.1),
        (Polymerase(max_error_rate=1, steepness=3, step_scale=0.1), 700, None, 0.6),
        (Polymerase(pause_probability=0.3, pause_duration=0.05), 3000, None, 0.4),
    ],
)
def test_strands_are_placed_with_honest_intervals(polymerase, length, bin_size, limit):
    method = method_for(TEMPLATES, polymerase=polymerase, bin_size=bin_size)
    cells = [strands_of(TRACES[cell], polymerase, length, 20, seed=cell) for cell in range(3)]
    rmsd, coverage, confidence = np.hstack([measure(method, strands) for strands in cells])
    assert np.median(rmsd) < limit
    assert 0.8 < coverage.mean() < 0.99
    assert np.median(confidence) > 0.9
    found = place_all(method, [strand for strand, _ in cells[1][:7]])
    assert np.bincount([each.best_template for each in found]).argmax() == 1
    score = np.median([each.score for each in found], axis=0)
    assert score[1] > 5 > max(score[0], score[2])


def test_a_direction_between_the_templates_is_found():
    templates = cosine_templates(VELOCITY, rate=RATE, directions=6)
    calcium = cosine_templates(VELOCITY, rate=RATE, directions=12).calcium.values[3]
    method = method_for(templates)
    for strand, _ in strands_of(calcium, Polymerase(), 8000, 3):
        binned = bin_strand(strand, method.bin_size)
        found = place(method, strand)
        tuning = fit_tuning(binned, found.covariates, templates, AlignmentOptions())
        assert tuning["direction"] == pytest.approx(np.pi / 2, abs=0.2)
        assert found.best_template in (1, 2)


def test_a_cell_that_follows_only_speed_is_placed():
    calcium = standardise(filter_calcium(np.hypot(*VELOCITY.T), rate=RATE))
    method = method_for(cosine_templates(VELOCITY, rate=RATE, lead=0))
    assert np.median(measure(method, strands_of(calcium, Polymerase(), 8000, 20))[0]) < 1.5


def test_an_inhibited_cell_is_found_in_a_long_window_of_blocks():
    stimulus = np.repeat(rng_of(2).random(400), 5 * RATE)
    templates = linear_templates(stimulus, rate=RATE)
    method = method_for(templates, polymerase="base")
    strands = strands_of(templates.calcium.values[1], PRESETS["base"], 10_000, 24)
    assert np.median(measure(method, strands)[0]) < 5
    assert place(method, strands[0][0]).best_template == 1


@pytest.mark.parametrize("seconds", [0.01, 0.5, 10])
def test_unrelated_cells_get_wide_intervals_and_no_confidence(seconds):
    rng = rng_of(3)
    strands = [
        write_strand(z, Polymerase(), 5000, rng) for z in wandering(rng, (50, 3000), seconds)
    ]
    _, coverage, confidence = measure(method_for(cosine_templates(VELOCITY, rate=RATE)), strands)
    assert coverage.mean() > 0.7
    assert confidence.max() < 0.9
    assert confidence.mean() < 0.2


def test_drift_does_not_make_intervals_too_narrow():
    rng = rng_of(14)
    cells = 0.6 * FIXED_TRACES[0] + 0.8 * wandering(rng, (300, 2400), 10)
    strands = [write_strand(calcium, Polymerase(), 8000, rng) for calcium in cells]
    rmsd, coverage, _ = measure(method_for(custom_templates(FIXED_TRACES, rate=RATE)), strands)
    assert np.median(rmsd) < 2
    assert coverage.mean() > 0.8


def test_unknown_nucleotides_take_time():
    strands = strands_of(TRACES[0], STEADY, 8000, 3)
    for strand, _ in strands:
        strand[:1000] = strand[3000:6000] = strand[:-1:3] = -1
    assert measure(method_for(TEMPLATES, polymerase=STEADY), strands)[0].max() < 0.35


def test_windows_pin_the_ends_of_a_strand_with_no_signal():
    strand = (rng_of(5).random(4000) < 0.25).astype(np.int8)
    found = place(method_for(TEMPLATES, start_window=(20, 20), end_window=(80, 81)), strand)
    assert 20 <= found.time_low[0] < found.time_high[0] <= 20.5
    assert 79.5 <= found.time_low[-1] < found.time_high[-1] <= 81.25


def test_times_are_on_the_clock_of_templates_that_were_cut():
    strands = [write_strand(TRACES[0], STEADY, 4000, rng_of(6), start=70)]
    method = method_for(TEMPLATES.isel(sample=slice(1200, None)), polymerase=STEADY)
    assert measure(method, strands)[0] < 0.2


def test_strands_that_barely_fit_are_placed_and_longer_ones_are_not():
    method = method_for(TEMPLATES, polymerase=STEADY)
    strand, times = write_strand(TRACES[2], STEADY, 12_100, rng_of(7), start=0)
    assert measure(method, [(strand, times)])[0] < 0.2
    assert place(method, np.r_[strand, strand[:2000]]) is None
    assert place(method_for(TEMPLATES, polymerase=STEADY, start_window=(30, 40)), strand) is None
    too_far = method_for(TEMPLATES, polymerase=STEADY, start_window=(0, 1), end_window=(100, 120))
    assert place(too_far, strand[:3000]) is None


@pytest.mark.parametrize("bin_size", [1, 25, 10_000])
@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize("extra", [1, 2000])
def test_degenerate_strands_give_finite_results(bin_size, value, extra):
    method = method_for(cosine_templates(VELOCITY, rate=RATE), bin_size=bin_size)
    found = place(method, np.full(bin_size // 2 + extra, value, dtype=np.int8))
    assert all(np.isfinite(field).all() for field in vars(found).values())
    assert found.time_low.min() >= 0
    assert found.time_high.max() <= 150
    assert found.confidence < 0.5


@pytest.mark.parametrize("bin_size", [1, 25])
def test_matrices_show_the_path(bin_size):
    method = method_for(TEMPLATES, polymerase=STEADY, bin_size=bin_size)
    strand, times = strands_of(TRACES[1], STEADY, 3000, 1)[0]
    matrices = method.matrices(bin_strand(strand, bin_size), 1)
    truth = times[knot_positions(3000, bin_size)]
    assert matrices["similarity"].shape == matrices["posterior"].shape == (len(truth), 2400)
    np.testing.assert_allclose(matrices["posterior"].sum(axis=1), 1, atol=1e-4)
    assert np.abs(matrices["posterior"] @ TEMPLATES.sample_time.values - truth).mean() < 0.2
    assert matrices["similarity"][np.arange(len(truth)), (truth * RATE).astype(int)].sum() > 10


@pytest.mark.parametrize(
    ("templates", "options"),
    [
        (COSINE, {}),
        (COSINE, {"bin_size": 7, "polymerase": {"strand_speed_sd": 0.05}}),
        (TEMPLATES, {"polymerase": STEADY, "end_window": (20, 120)}),
    ],
    ids=["cosine", "uneven speeds", "custom"],
)
def test_a_result_does_not_depend_on_other_strands_or_threads(templates, options):
    polymerase, rng = AlignmentOptions(**options).polymerase, rng_of(8)
    lengths = [20, 60, 790, 810, 2001, 2001, 4999, 6000]
    strands = [write_strand(templates.calcium.values[2], polymerase, n, rng)[0] for n in lengths]
    strands += [np.tile(strands[-1], 4), (rng.random(3000) < 0.25).astype(np.int8)]
    strands[5][300:900] = -1
    method = method_for(templates, **options)
    with ThreadPoolExecutor(2) as pool:
        alone = list(pool.map(lambda strand: place(method, strand), strands))
    together = place_all(method_for(templates, **options), strands[::-1])[::-1]
    assert [each is None for each in alone] == [False] * 8 + [True, False]
    np.testing.assert_equal(*([each and vars(each) for each in way] for way in (alone, together)))


@pytest.mark.parametrize("templates", [COSINE, TEMPLATES], ids=["cosine", "custom"])
def test_segments_place_strands_as_single_bins_do(templates):
    rng = rng_of(9)
    cells = 0.7 * templates.calcium.values[0] + 0.7 * wandering(
        rng, (12, templates.sizes["sample"])
    )
    strands = [write_strand(calcium, Polymerase(), 7010, rng)[0] for calcium in cells]
    quick, exact = (place_all(method_for(templates, beam=beam), strands) for beam in (1e-5, 0))

    def differences(name):
        return np.abs(
            [getattr(a, name) - getattr(b, name) for a, b in zip(quick, exact, strict=True)]
        )

    assert 0 < np.median(differences("score")) < 1
    assert np.median(differences("confidence")) < 0.05
    for name in ("time", "time_low", "time_high"):
        assert np.median(differences(name)) < 0.2


@pytest.mark.parametrize(
    ("options", "segment"),
    [
        ({}, 4),
        ({"beam": 0}, 1),
        ({"polymerase": "base"}, 1),
        ({"polymerase": {"step_shape": 0.2, "step_scale": 0.05}}, 1),
    ],
)
def test_bins_move_as_one_only_if_the_polymerase_is_steady_within_them(options, segment):
    assert segment_bins(AlignmentOptions(**options), 25, RATE) == segment


def test_bursts_are_little_evidence_for_a_slightly_skewed_template(monkeypatch):
    rng = rng_of(15)
    # Chance favours one sign of both skews alike, so it cancels between them.
    rising, falling = (standardise(way * np.exp(way * 0.1 * FIXED_TRACES[0])) for way in (1, -1))
    methods = [method_for(custom_templates([each, -each], rate=RATE)) for each in (rising, falling)]
    bursts = standardise(filter_calcium(rng.poisson(0.1, (150, 2400)), rate=RATE))
    strands = [write_strand(calcium, Polymerase(), 8000, rng)[0] for calcium in bursts]

    def preference():
        scores = np.array([[each.score for each in place_all(m, strands)] for m in methods])
        return np.mean(np.diff(scores[1] - scores[0])) / 2

    corrected = preference()
    monkeypatch.setattr("molrec_dist.alignment.posterior.emissions.remove_skew", lambda *_: None)
    assert abs(corrected) < 0.5 * preference()


def test_motor_cortex_units_meet_the_targets(shared_data):
    recording = loadmat(shared_data / "reach" / "m1_stevenson_2011.mat")
    speed = np.hypot(*recording["handVel"][:2])
    kept = np.flatnonzero((speed >= 0.05) & (speed <= 0.4))[:5200]
    velocity, options = recording["handVel"][:2, kept].T, AlignmentOptions()
    templates = cosine_templates(velocity, rate=RATE)
    method, measures, direction_errors = PosteriorMethod(templates, options), [], []
    for unit in (167, 132, 50, 170, 141, 56, 133, 71, 117, 134):
        spikes = recording["spikes"][unit, kept]
        calcium = standardise(filter_calcium(spikes, rate=RATE))
        strands = strands_of(calcium, options.polymerase, 12_000, 60, seed=unit)
        measures.append(measure(method, strands))
        for strand, _ in strands[:6]:
            binned = bin_strand(strand, method.bin_size)
            fitted = fit_tuning(binned, place(method, strand).covariates, templates, options)
            direction_errors.append(fitted["direction"] - preferred_direction(spikes, velocity))
    rmsd, coverage, confidence = np.hstack(measures)
    assert np.median(rmsd) <= 2.5
    assert rmsd.mean() <= 8
    assert 0.8 <= coverage.mean() <= 0.97
    assert np.mean(rmsd[confidence >= 0.9] <= 5) >= 0.95
    assert np.median(np.abs(np.angle(np.exp(1j * np.array(direction_errors))))) <= 0.2
