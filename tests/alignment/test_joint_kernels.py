import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import binom

from molrec_dist.alignment import Polymerase
from molrec_dist.alignment.joint import readout_kernels as readout
from molrec_dist.alignment.joint import smoothing_kernels as smoothing
from molrec_dist.alignment.joint.assembly import Assembly
from molrec_dist.alignment.joint.drift import follow_drift
from molrec_dist.alignment.joint.filter_kernels import filter_together
from molrec_dist.alignment.joint.level_kernels import believe
from molrec_dist.alignment.joint.levels import Cell
from molrec_dist.alignment.joint.motion import Motion
from molrec_dist.alignment.joint.seeding import first_consensus
from molrec_dist.alignment.joint.timeline import Timeline
from molrec_dist.alignment.joint.walk_kernels import ERRORS, FRONT, LEAST_MESSAGE, LEVELS
from molrec_dist.alignment.model.binning import bin_strand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.curve import Curve
from molrec_dist.alignment.model.kinetics import bin_duration_moments
from tests.alignment import naive_joint as naive
from tests.alignment.strands import wandering, write_strand

STEPS = 60
POLYMERASES = [
    Polymerase(pause_probability=0.01, pause_duration=0.6),
    Polymerase(pause_probability=0),
    Polymerase(step_scale=0.04, pause_probability=0.02, pause_duration=0.5),
    Polymerase(step_shape=9, step_scale=0.001, pause_probability=0.004, pause_duration=0.5),
]


def small_cell(polymerase, seed, strands=2):
    """Strands of about twenty steps, with some bases unknown."""
    rng, motion = np.random.default_rng(seed), Motion.of(polymerase, seconds=0.25)
    length = (20 * motion.walk.units + seed) * motion.unit
    calcium = wandering(rng, 1200)
    written = [write_strand(calcium, polymerase, length, rng)[0] for _ in range(strands)]
    binned = [bin_strand(np.where(rng.random(length) < 0.1, -1, w), motion.unit) for w in written]
    return Cell(binned, motion.walk.units, Curve(0.001, 0.5)), motion.walk, rng


def test_ratios_are_binomial():
    cell, walk, _ = small_cell(POLYMERASES[0], 0)
    errors, trials = (np.convolve(each, np.ones(walk.units)) for each in cell.strands[0][:2])
    known = len(cell.strands[0].errors) - 1
    likelihoods = binom.pmf(errors[:known], trials[:known], cell.rates[:, np.newaxis])
    found = naive.ratios_of(cell.rows[0])[:, FRONT + 1 : FRONT + 1 + known]
    ratios = likelihoods / (cell.chain.prior @ likelihoods)
    # Two share a float32, which rounds each by up to 2**-8.
    np.testing.assert_allclose(found, ratios, rtol=2**-8 + 3e-4, atol=1e-6)


@pytest.mark.parametrize("least_posterior", [0.0, 1e-6])
@pytest.mark.parametrize("seed", range(len(POLYMERASES)))
def test_a_pass_equals_the_dense_model(seed, least_posterior):
    cell, walk, rng = small_cell(POLYMERASES[seed], seed)
    rows, length = cell.rows[0], cell.lengths[0]
    beliefs = rng.dirichlet(np.full(LEVELS, 2), STEPS).astype(np.float32)
    windows = np.array([np.r_[rng.dirichlet(np.ones(9)), np.zeros(STEPS - 9)], rng.random(STEPS)])
    room = smoothing.Pass.of(STEPS, rows.shape[1])._replace(beliefs=beliefs)
    expected, message = np.empty((smoothing.EXPECTATIONS, STEPS), "f4"), np.empty_like(beliefs)
    span, chain = np.array([0, 9, STEPS]), cell.chain._replace(credit=0.0)
    bounds = smoothing.Bounds(span, np.tile([0, rows.shape[1]], (STEPS, 1)), 1e-20, least_posterior)
    evidence = smoothing.place(
        rows, cell.ends[0], walk, chain, windows, bounds, room, expected, message
    )

    true_evidence, posterior, likelihoods = naive.smooth(rows, length, walk, windows, beliefs)
    ran, says = posterior[:, naive.RAN], message.any(axis=1)
    assert evidence == pytest.approx(true_evidence, abs=1e-3)
    np.testing.assert_allclose(np.where(says[:, None], message, 1), likelihoods, atol=1e-3)
    np.testing.assert_allclose(expected[smoothing.RAN], ran.sum(axis=1), atol=1e-4)
    ended = posterior[:, :, length:].sum(axis=(1, 2))
    np.testing.assert_allclose(expected[smoothing.ENDED], ended, atol=1e-4)
    assert expected[smoothing.STARTED].sum() == pytest.approx(1, abs=1e-4)
    wrong = ran @ rows[ERRORS, FRONT : FRONT + ran.shape[1]]
    np.testing.assert_allclose(expected[smoothing.WRONG], wrong, atol=1e-3)

    counts, units = cell.strands[0][:2], walk.units
    steps, deposits = np.full((2, rows.shape[1]), np.inf, "f4"), np.zeros((2, STEPS * units))
    readout.read_out(rows, counts, units, span, room, steps, deposits)
    # Unit x step x tick within it.
    ticks = np.array([ran[:, unit + units : unit : -1] for unit in range(length)])
    ticks = ticks.reshape(length, -1)
    np.testing.assert_allclose(deposits, np.array(counts) @ ticks, atol=0.02 * np.max(counts))
    (first, last), every = steps[:, FRONT : FRONT + length], np.arange(STEPS)[:, np.newaxis]
    assert ran[:, :length][(every < first) | (every > last)].max() < 1.1 * readout.FAINT
    known = np.flatnonzero(np.isfinite(first))
    assert ran[np.array([first, last])[:, known].astype(int), known].min() > 0.9 * readout.FAINT


def test_corridors_leave_the_answer_as_it_was(monkeypatch):
    polymerase, rng = Polymerase(), np.random.default_rng(0)
    motion, calcium = Motion.of(polymerase, seconds=0.25), wandering(rng, 3000)
    written = [write_strand(calcium, polymerase, 5000, rng, start=1)[0] for _ in range(24)]
    cell = Cell([bin_strand(w, motion.unit) for w in written], motion.walk.units, Curve(0.001, 0.5))

    def assemble():
        blank = Assembly(cell, motion, Timeline((0, 150), motion.step, 8), (0, 2), (0, 150))
        return first_consensus(blank, None).best

    narrow = assemble()
    monkeypatch.setitem(vars(CONSTANTS), "least_posterior", 0.0)
    monkeypatch.setitem(vars(CONSTANTS), "corridor_seconds", 150.0)
    wide = assemble()
    assert np.median(wide.support) > 15
    np.testing.assert_allclose(narrow.support, wide.support, atol=0.5)


@pytest.mark.parametrize("prior", [[1.0], [0.3, 0.7]])
def test_the_filter_equals_the_dense_model_step_by_step(prior):
    """Any two rows can stand for one strand at two speeds."""
    cell, walk, rng = small_cell(POLYMERASES[0], 1, strands=3 * len(prior))
    moves, size = naive.transitions(walk, length := cell.lengths.max())
    cell.ends[:], steps = FRONT + length, 12
    guidance = rng.normal(size=(steps, LEVELS)).astype(np.float32)
    starts, found = np.tile(np.eye(1, steps), (3, 1)), np.empty((3, steps, LEVELS), np.float32)
    model = cell.rows, cell.ends, walk, cell.chain, starts, guidance
    filter_together(*model, (0.8, 1e-20, 0.0), found, np.tile(prior, (3, 1)))

    ratios = np.array([naive.ratios_of(rows)[:, FRONT : FRONT + size] for rows in cell.rows])
    ratios = ratios.reshape(3, len(prior), LEVELS, size)
    # Strand x speed x kind x position.
    states = np.zeros((3, len(prior), 3, size))
    states[:, :, naive.RESUMED, : walk.units + 1] = np.outer(prior, naive.partial(walk))
    priors = np.tile(cell.chain.prior, (3, 1))
    for t in range(steps):
        silent = states[:, :, 1:].sum(axis=(1, 2, 3))[:, np.newaxis] + LEAST_MESSAGE
        messages = 0.8 * np.log(np.einsum("svp,svlp->sl", states[:, :, naive.RAN], ratios) + silent)
        np.testing.assert_allclose(found[:, t], messages, atol=1e-3)
        beliefs = softmax(np.log(priors) + guidance[t] + messages.sum(axis=0) - messages, axis=1)
        states[:, :, naive.RAN] *= np.einsum("sl,svlp->svp", beliefs, ratios)
        states /= states.sum(axis=(1, 2, 3), keepdims=True)
        states = (states.reshape(-1, 3 * size) @ moves).reshape(states.shape)
        priors = beliefs @ cell.chain.transitions


def test_a_corridor_that_cuts_off_likely_paths_leaves_a_posterior():
    cell, walk, rng = small_cell(POLYMERASES[0], 0)
    beliefs = rng.dirichlet(np.full(LEVELS, 2), STEPS).astype(np.float32)
    room = smoothing.Pass.of(STEPS, cell.rows.shape[2])._replace(beliefs=beliefs)
    expected, message = np.empty((smoothing.EXPECTATIONS, STEPS), "f4"), np.empty_like(beliefs)
    corridor, windows = np.tile([0, 9999], (STEPS, 1)), np.array([np.eye(STEPS)[0], np.ones(STEPS)])
    corridor[8:, 0] = FRONT + 32
    bounds = smoothing.Bounds(np.array([0, 1, STEPS]), corridor, 1e-20, 0.0)
    model = cell.rows[0], cell.ends[0], walk, cell.chain, windows, bounds, room, expected
    assert smoothing.weigh_paths(*model) == smoothing.place(*model, message) > -np.inf
    ends = expected[[smoothing.STARTED, smoothing.ENDED]].sum(axis=1)
    np.testing.assert_allclose(ends, 1, atol=1e-3)


def test_beliefs_leave_a_strands_own_message_out():
    cell, _, rng = small_cell(POLYMERASES[0], 2)
    others, own = 2 * rng.normal(size=(2, 15, LEVELS)).astype(np.float32)
    believe(others + own, own, cell.chain, 3, 14, found := np.empty_like(own))
    expected = naive.chain_posterior(np.exp(others[3:14]), cell.chain)
    np.testing.assert_allclose(found[3:14], expected, atol=1e-5)


@hypothesis.given(
    st.floats(0.3, 9),
    st.floats(-3.5, -1),
    st.sampled_from([0, 1e-4, 1e-3, 0.02, 0.3]),
    st.floats(0.02, 9),
)
def test_a_walk_keeps_the_polymerases_mean_speed(shape, log_step, chance, pause):
    polymerase = Polymerase(
        step_shape=shape,
        step_scale=10**log_step / shape,
        pause_probability=chance,
        pause_duration=pause,
    )
    motion = Motion.of(polymerase, seconds=0.25)
    units, taps, pausing, staying = motion.walk
    assert taps.min() >= 0
    assert taps.sum() + pausing == pytest.approx(1)
    # From one unpaused state to the next.
    steps, advance = 1 + pausing * staying / (1 - staying), units * (1 - pausing / 2)
    seconds = bin_duration_moments(polymerase, bin_size=motion.unit)[0]
    assert steps * motion.step / advance == pytest.approx(seconds, rel=0.08)
    assert motion.steps_a_unit * motion.step == pytest.approx(seconds, rel=0.02)


def test_drift_between_two_pins_is_a_brownian_bridge():
    offsets, steps = np.arange(-40, 41), np.array([0, 20 * 24])
    pins = -((offsets - np.array([[-6], [10]])) ** 2) / 0.02
    drift = follow_drift(np.full(21 * 24, 0.2), steps, pins, offsets, None, 0.125)
    assert drift.mean[252] == pytest.approx(2, abs=0.05)
    assert drift.spread[252] == pytest.approx(np.sqrt(0.2 * 480 / 4), rel=0.02)
