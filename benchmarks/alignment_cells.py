"""Joint alignment of ordinary cells from every recording of the panel, beside the oracle.

A cell is placed if the median RMSD of its strands is at most 2 s. The oracle aligns single strands
to the cell's true calcium.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import molrec_dist as mr
from benchmarks import panel, reach
from benchmarks.measure import show

TOGETHER = {"joint": True, "start_window": (0, 2), "duration": panel.SECONDS}
UNEVEN = {"polymerase": {"strand_speed_sd": 0.1, "cell_speed_sd": 0.1}}
OTHER_POLYMERASES = {
    "no pauses": {"pause_probability": 0},
    "1.5 times the pauses": {"pause_probability": 0.0015},
    "twice the pauses": {"pause_probability": 0.002},
    "three times the pauses": {"pause_probability": 0.003, "length": 11_000},
    "pauses of 5 s": {"pause_duration": 5, "length": 10_000},
    "five times the pauses, of 0.5 s": {"pause_probability": 0.005, "pause_duration": 0.5},
    "half the errors": {"max_error_rate": 0.25},
}
# Its `--joint` timed only the best-tuned cells.
_FIRST_RELEASE = "4396bf4"
_TIMED_JOB = """
import sys, time, xarray as xr, molrec_dist as mr
strands, templates = (xr.open_zarr(f"{sys.argv[1]}/{name}").load() for name in ("s", "t"))
mr.alignment.align(strands.isel(strand=slice(60)), templates, joint=True)
started = time.process_time()
mr.alignment.align(strands, templates, joint=True)
print(1e3 * (time.process_time() - started) / strands.sizes["strand"])
"""
_ORACLE_STRANDS, _STRETCH_SECONDS, _MOST_LAG_SECONDS = 9, 40, 2


def simulate(spikes, rate, seed, *, strands=30, starts=2, **options):
    options |= {"strands": strands, "start_window": (0, starts), "seed": seed}
    return mr.alignment.simulate_strands(spikes, rate=rate, **options)


def describe(result):
    """Cells placed and ok; then, of the ok ones, those within 5 s and their intervals' coverage."""
    errors, cells = mr.alignment.accuracy(result), result.sizes["cell"]
    rmsd, coverage = (errors[name].values.reshape(cells, -1) for name in ("rmsd", "coverage"))
    typical, is_ok = np.nanmedian(rmsd, axis=1), result["cell_status"].values == 0
    text = f"{cells} cells, {np.mean(typical <= 2):.0%} placed, {is_ok.mean():.0%} ok"
    if is_ok.any():
        text += f"; {np.mean(typical[is_ok] <= 5):.0%} within 5 s, "
        text += f"{np.nanmean(coverage[is_ok]):.0%} covered"
    return f"{text}; {describe_confident(result, errors)}"


def describe_confident(result, errors):
    rmsd = errors["rmsd"].values[result["confidence"].values >= 0.9]
    return f"{np.sum(rmsd <= 5)} of {len(rmsd)} confident strands within 5 s"


def correlation(result, made):
    """The median cell's, with the true error rate, over stretches each at its best lag."""
    rate, times = result.attrs["rate"], result["sample_time"].values
    samples = (times * made.attrs["rate"]).astype(int)
    true = mr.alignment.Polymerase().error_rate(made["true_calcium"].values[:, samples])
    length, lags = round(_STRETCH_SECONDS * rate), round(_MOST_LAG_SECONDS * rate)

    def at_best_lag(found, real, start):
        moved = np.lib.stride_tricks.sliding_window_view(real[start - lags :], length)
        return np.corrcoef(found[start : start + length], moved[: 2 * lags + 1])[0, 1:].max()

    starts = lags + length * np.arange(3)
    cells = [
        np.mean([at_best_lag(np.nan_to_num(found, nan=real.mean()), real, at) for at in starts])
        for found, real in zip(result["cell_error_rate"].values, true, strict=True)
    ]
    return np.median(cells)


def oracle(made):
    placed, each = [], made.sizes["strand"] // made.sizes["neuron"]
    for cell, calcium in enumerate(made["true_calcium"].values):
        truth = mr.alignment.custom_templates(calcium, rate=made.attrs["rate"])
        strands = made.isel(strand=slice(cell * each, cell * each + _ORACLE_STRANDS))
        result = mr.alignment.align(strands, truth, start_window=(0, 2))
        placed.append(mr.alignment.accuracy(result)["rmsd"].median() <= 2)
    return np.mean(placed)


def with_no_templates(seed):
    for name in panel.NAMES:
        recording = panel.load(name)
        made = simulate(recording.held_out(40), recording.rate, seed)
        result = mr.alignment.align(made, **TOGETHER)
        show(f"{name}, no templates", describe(result))
        show("  oracle places; correlation", f"{oracle(made):.0%}; {correlation(result, made):.2f}")


def with_behaviour(seed):
    for name in panel.NAMES:
        recording = panel.load(name)
        made = simulate(
            recording.held_out(40 if name == "M1" else 20), recording.rate, seed, starts=65
        )
        alone = mr.alignment.align(made, recording.templates)
        errors = mr.alignment.accuracy(alone)
        together = mr.alignment.align(made, recording.templates, joint=True)
        show(f"{name}, behaviour and no window", describe(together))
        show(
            "  single strands",
            f"{errors['coverage'].mean():.0%} covered; {describe_confident(alone, errors)}",
        )


def with_more_strands(seed):
    recording = panel.load("M1")
    made = simulate(recording.held_out(40), recording.rate, seed, strands=100, starts=65)
    show(
        "M1, behaviour, 100 strands",
        describe(mr.alignment.align(made, recording.templates, joint=True)),
    )


def with_other_polymerases(seed):
    recording = panel.load("M1")
    for name, polymerase in OTHER_POLYMERASES.items():
        made = simulate(recording.held_out(20), recording.rate, seed, polymerase=polymerase)
        result = mr.alignment.align(made, polymerase=polymerase, **TOGETHER)
        show(f"M1, no templates, {name}", describe(result))
        covered = mr.alignment.accuracy(result)["coverage"].mean()
        show("  all strands", f"{covered:.0%} covered")


def with_uneven_speeds(seed):
    """Speed varies by 10% between strands and between cells, and the job is told that much."""

    def run(name, made, *templates, **options):
        started = time.process_time()
        result = mr.alignment.align(made, *templates, **{"joint": True} | options | UNEVEN)
        seconds = (time.process_time() - started) / made.sizes["strand"]
        errors, is_ok = mr.alignment.accuracy(result), result["on_clock"].values
        true = np.log(made["true_speed"].values).reshape(len(is_ok), -1).mean(axis=1)
        missed = (np.log(result["cell_speed"].values) - true)[is_ok]
        show(f"Uneven speeds, {name}", describe(result))
        show(
            "  all strands; speed of ok cells; cost",
            f"median {errors['rmsd'].median():.2f} s, {errors['coverage'].mean():.0%} covered; "
            f"{np.sqrt(np.mean(missed**2)) if len(missed) else np.nan:.1%}; {1e3 * seconds:.0f} ms",
        )

    best, rate, templates = panel.load("M1", list(map(int, reach.UNITS.split(","))))
    run("ten best units", simulate(best, rate, seed, starts=65, **UNEVEN), templates)
    ordinary = panel.load("M1").held_out(20)
    run("behaviour alone", simulate(ordinary, rate, seed, starts=65, **UNEVEN), templates)
    made = simulate(ordinary, rate, seed, **UNEVEN)
    run("behaviour and a start window", made, templates, start_window=(0, 2))
    run("a start window alone", made, **TOGETHER)
    stops = np.random.default_rng(seed).uniform(100, 102, (made.sizes["strand"], 1))
    stopped = made.assign(errors=made["errors"].where(made["true_time"] < stops, -1))
    run("both windows", stopped, **TOGETHER, end_window=(100, 102))


def false_cells(seed, count=200):
    random, mixed = np.random.default_rng(seed), []
    for name in ("M1", "motor_reaching", "visual_gratings", "M1 uncut"):
        spikes, rate, _ = panel.load(name)
        for _ in range(count // 4):
            chosen = random.choice(len(spikes), 30, replace=False)
            mixed.append(
                simulate(spikes[chosen], rate, int(random.integers(2**32)), strands=1)[
                    "errors"
                ].values
            )
    noise = [random.random((30, 12_000)) < 0.25 for _ in range(count)]
    for kind, cells in (("pure noise", noise), ("strands of 30 different neurons", mixed)):
        strands = xr.Dataset(
            {"errors": (("strand", "nucleotide"), np.vstack(cells).astype(np.int8))},
            {"cell": ("strand", np.repeat(np.arange(count), 30).astype(str))},
        )
        statuses = mr.alignment.align(strands, **TOGETHER)["cell_status"]
        show(f"Cells of {kind}", f"{int((statuses == 0).sum())} of {count} ok")


def scaling(seed):
    """CPU time a strand, or for longer strands a stretch of 12,000 nucleotides."""
    spikes = panel.load("M1").held_out(24)

    def milliseconds(cells, strands, times, is_spliced=False):
        polymerase = {"length": 12_000 * times}
        activity = np.tile(spikes[:cells], times)
        if is_spliced:
            # Such a cell is faint for long stretches, and seldom assembles.
            activity = spikes[: cells * times].reshape(cells, -1)
        made = mr.alignment.simulate_strands(
            activity,
            rate=20,
            strands=strands,
            start_window=(0, 2),
            polymerase=polymerase,
            seed=seed,
        )
        started = time.process_time()
        mr.alignment.align(made, **TOGETHER | {"duration": panel.SECONDS * times})
        return 1e3 * (time.process_time() - started) / (cells * strands * times)

    milliseconds(1, 30, 1)
    for name, size in {
        "6 cells of 30 strands": (6, 30, 1),
        "4 times the cells": (24, 30, 1),
        "4 times the strands": (6, 120, 1),
        "4 times the length and duration": (6, 30, 4),
        "the same, each cell spliced from 4 neurons": (6, 30, 4, True),
    }.items():
        show(f"No templates, {name}", f"{milliseconds(*size):.1f} ms")


def beside_the_first_release(seed):
    """CPU time a strand, with templates and no window, each in a process of its own."""
    recording, checkout = panel.load("M1"), Path(__file__).parents[1]
    best = panel.load("M1", list(map(int, reach.UNITS.split(",")))).spikes
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        archive = ["git", "-C", checkout, "archive", _FIRST_RELEASE, "molrec_dist"]
        subprocess.run(["tar", "-xC", scratch], input=subprocess.check_output(archive), check=True)
        recording.templates.to_zarr(f"{scratch}/t")

        def milliseconds(package):
            command = [sys.executable, "-c", _TIMED_JOB, scratch]
            place = {"cwd": package, "env": os.environ | {"PYTHONPATH": str(package)}}
            return float(subprocess.check_output(command, **place))

        for name, spikes in {"40 ordinary": recording.held_out(40), "the ten best": best}.items():
            made = simulate(spikes, recording.rate, seed, starts=65)
            made.to_zarr(f"{scratch}/s", mode="w")
            now, first = milliseconds(checkout), milliseconds(scratch)
            show(
                f"Cost on {name} M1 cells; the first release's",
                f"{now:.1f} ms; {first:.1f} ms; {now / first:.2f} times",
            )


PARTS = {
    "no-templates": with_no_templates,
    "behaviour": with_behaviour,
    "more-strands": with_more_strands,
    "other-polymerases": with_other_polymerases,
    "uneven-speeds": with_uneven_speeds,
    "false-cells": false_cells,
    "scaling": scaling,
    "cost": beside_the_first_release,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of: {', '.join(PARTS)}. Default: all.")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.seed)
