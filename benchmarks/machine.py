"""This machine's limits on one core, and each kernel beside the one that binds it."""

import numpy as np

import molrec_dist as mr
from benchmarks.measure import best_seconds, one_core, show
from molrec_dist.alignment.hmm.lattice import Emissions, Lattice, padded
from molrec_dist.alignment.model.binning import bin_strand, bin_strands
from molrec_dist.alignment.model.kinetics import bin_steps
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.paper.method import PaperMethod, PathSearch
from molrec_dist.alignment.posterior.method import PosteriorMethod
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import kernel
from molrec_dist.timecells import nulls, shuffling
from molrec_dist.traces.steps import STEPS

ROUNDS = 5_000_000
# Vector operations a cell, counted from the source: taps, pauses, the exponential and the sums.
FORWARD_OPERATIONS, SCREENING_OPERATIONS = 31, 34


@kernel
def multiply_and_add(rounds, start):
    """Sixteen independent chains. A CPU may have units that only add, so half of them do."""
    x = v.broadcast(start)
    a, b, c, d = x, x + x, x * x, x - x
    e, f, g, h = a + b, b + c, c + c, c * c
    p, q, r, s, t, u, w, y = a, b, c, d, e, f, g, h
    for _ in range(rounds):
        a, b, c, d = v.fma(a, x, x), v.fma(b, x, x), v.fma(c, x, x), v.fma(d, x, x)
        e, f, g, h = v.fma(e, x, x), v.fma(f, x, x), v.fma(g, x, x), v.fma(h, x, x)
        p, q, r, s, t, u, w, y = p + x, q + x, r + x, s + x, t + x, u + x, w + x, y + x
    return v.lane_sum(a + b + c + d + e + f + g + h + p + q + r + s + t + u + w + y)


def main():
    random = np.random.default_rng(0)
    peak = 16 * v.LANES * ROUNDS / best_seconds(lambda: multiply_and_add(ROUNDS, 0.3))
    traces = 1 + random.random((1000, 20_000), np.float32)
    copying = best_seconds(traces.copy)
    show("Peak multiply-adds and adds a second, float32", f"{peak / 1e9:.1f} billion")
    show("Copying to new memory", f"{traces.nbytes / copying / 1e9:.1f} GB/s")

    def beside_peak(name, cells, operations, function):
        rate = cells / best_seconds(function)
        show(name, f"{rate / 1e9:.2f} billion a second; {operations * rate / peak:.0%} of peak")

    bins, samples = 480, 1040
    steps = bin_steps(mr.alignment.Polymerase(), bin_size=25, rate=4.0)
    lattice = Lattice(steps, np.arange(bins), samples - np.arange(bins)[::-1], samples)
    basis, weights = (
        random.normal(size=(v.LANES, samples)).astype("f4"),
        random.normal(size=(bins, 2)).astype("f4"),
    )
    emissions = Emissions(weights, padded(basis[:2] / 10))
    beside_peak(
        "posterior, forward: cells",
        lattice.cells,
        FORWARD_OPERATIONS,
        lambda: lattice.log_evidence(emissions),
    )
    templates = mr.alignment.custom_templates(random.normal(size=(8, 5200)), rate=20)
    strands, asked = random.integers(0, 2, (8, 12_000), np.int8), []
    PosteriorMethod(templates, AlignmentOptions()).place(
        bin_strands(strands, 25), lambda passes: asked.append(passes) or passes.on_cpu()
    )
    screened = asked[0].on_cpu().cells.sum()
    beside_peak("posterior, screening: cells", screened, SCREENING_OPERATIONS, asked[0].on_cpu)
    model = PaperMethod(templates, AlignmentOptions())._model
    search = PathSearch(model, [bin_strand(strands[0], 25)])
    terms = len(model.look_back.lags) + len(model.look_back.run_terms)
    beside_peak("paper: cells", 8 * bins * 5200, 2 * terms + 3, search.on_cpu)
    trials = random.random((60, 155))
    trials[:, 70:80] += 1
    cell = nulls.rotated(trials, np.arange(155), 3, np.uint64(1))
    beside_peak(
        "time cells, scan: bins added",
        60 * 52 * 5000,
        1,
        lambda: shuffling.scan([cell], 5000, None),
    )
    for name, kind in STEPS.items():
        step = kind(**({"threshold": 1.5} if name == "events" else {}))
        taken = best_seconds(lambda step=step: step.apply(traces, 30.0), 2)
        show(
            f"{name}: samples",
            f"{traces.size / taken / 1e6:.0f} million/s; {copying / taken:.0%} of a copy's rate",
        )


if __name__ == "__main__":
    with one_core():
        main()
