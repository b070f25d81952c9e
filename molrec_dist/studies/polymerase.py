"""Figure 2 of Cybulski et al. (2017): what a polymerase needs, given a neuron of known tuning."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from molrec_dist import alignment
from molrec_dist.alignment.model.calcium import filter_calcium, standardise
from molrec_dist.alignment.model.polymerase import PRESETS, Polymerase
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.alignment.templates.behaviour import check_gaps, read_signals
from molrec_dist.errors import InputError
from molrec_dist.io.series import ReadOptions
from molrec_dist.studies.design import (
    Arrays,
    Chart,
    Claim,
    Condition,
    Design,
    Study,
    StudyParameters,
    bootstrap,
)

_SWEEPS = {
    "length": (1_000, 2_500, 5_000, 10_000),
    "step_scale": (0.01, 0.02, 0.04, 0.08),
    "steepness": (0.1, 0.3, 1, 3, 10),
    "max_error_rate": (0.05, 0.1, 0.25, 0.5),
}
# As printed, `base` pauses for two thirds of the time, and its bins outlast the look-back.
_FEWER_PAUSES = 0.001
# Strands start in the stimulus's first quarter, and longer ones would be cut short.
_MOST_OF_THE_STIMULUS = 0.75


def design(options: StudyParameters, inputs: Mapping[str, Any], seed: int) -> Design:
    rate, notes = synthetic.RATE, ["The stimulus takes a random level every 5 s, for 2,000 s."]
    if "stimulus" in inputs:
        signals = read_signals(inputs["stimulus"], options.for_reading(), "single", options)
        check_gaps(signals)
        stimulus, rate, notes = signals.values[0], signals.rate, signals.notes
    else:
        stimulus = synthetic.block_stimulus(round(2_000 * rate), rate=rate, seed=seed)
    alignment.linear_templates(stimulus, rate=rate, is_stimulus=True)
    base = options.polymerase or PRESETS["base"]
    variants = {"": base}
    if options.polymerase is None:
        variants[f", pauses {_FEWER_PAUSES}"] = base.model_copy(
            update={"pause_probability": _FEWER_PAUSES}
        )
    sweeps = options.sweep or {
        name: options.by_size((v[1], v[-1]), v) for name, v in _SWEEPS.items()
    }
    if not all(sweeps.values()):
        raise InputError("A sweep has no values. Write it as steepness=0.5,1,2.")
    conditions = [
        Condition(
            panel=name,
            series=method + suffix,
            x=value,
            settings={
                "polymerase": Polymerase.checked(
                    **variant.model_dump() | {name: value}
                ).model_dump(),
                "method": method,
                "rate": rate,
            },
        )
        for name, values in sweeps.items()
        for value in values
        for suffix, variant in variants.items()
        for method in ("posterior", "paper")
    ]
    window = len(stimulus) / rate
    fitting = [each for each in conditions if _seconds(each) <= _MOST_OF_THE_STIMULUS * window]
    if not fitting:
        raise InputError(
            f"The shortest strand takes {min(map(_seconds, conditions)):,.0f} s, too long for a "
            f"stimulus of {window:,.0f} s. Give a longer one, or a polymerase of less `length`."
        )
    if left := dict.fromkeys(f"{c.panel} {c.x:g}" for c in conditions if c not in fitting):
        notes.append(f"Left out where strands would outlast the stimulus: {', '.join(left)}.")
    return Design(fitting, options.by_size(6, 50), {"stimulus": stimulus}, notes)


def _seconds(condition: Condition) -> float:
    polymerase = Polymerase(**condition.settings["polymerase"])
    pausing = polymerase.pause_probability * polymerase.pause_duration
    return polymerase.length * (polymerase.mean_step + pausing)


def run(condition: Condition, arrays: Arrays, replicates: int, seed: int) -> Arrays:
    stimulus, rate = arrays["stimulus"], condition.settings["rate"]
    polymerase = Polymerase(**condition.settings["polymerase"])
    level = (stimulus - stimulus.min()) / np.ptp(stimulus)
    spikes = synthetic.linear_neuron(0, level, rate=rate, seed=seed).activity
    strands = alignment.simulate_strands(
        spikes, rate=rate, polymerase=polymerase, strands=replicates, seed=seed
    )
    result = alignment.align(
        strands,
        # As in the paper, the neuron is known to be excited.
        alignment.linear_templates(stimulus, rate=rate, is_stimulus=True).isel(template=[0]),
        polymerase=polymerase,
        method=condition.settings["method"],
        # The paper's 2 s are two bins of its usual polymerase.
        look_back=max(2.0, 2 * polymerase.paper_bin_size * polymerase.mean_step),
        device="cpu",
    )
    calcium = standardise(filter_calcium(spikes, rate=rate))
    slope = np.polyfit(filter_calcium(stimulus, rate=rate), calcium, 1)[0]
    return {
        "rmsd": alignment.accuracy(result)["rmsd"].to_numpy(),
        "slope_error": np.abs(result["slope"].to_numpy() / slope - 1),
    }


def charts(table: pd.DataFrame) -> list[Chart]:
    return [
        Chart(panel, [measure], statistic, ylabel, panel.replace("_", " "), is_log=True)
        for panel in table["panel"].unique()
        for measure, statistic, ylabel in (
            ("rmsd", np.mean, "mean RMSD (s)"),
            ("rmsd", np.median, "median RMSD (s)"),
            ("slope_error", np.median, "median relative error of slope"),
        )
    ]


def claims(table: pd.DataFrame) -> list[Claim]:
    lengths = table[(table["panel"] == "length") & table["x"].isin([2_500, 10_000])]
    return [
        Claim(
            f"Median RMSD (s) at {x:,.0f} nucleotides: {series}",
            (0, 5),
            bootstrap(rows["rmsd"], np.median),
            "lower",
        )
        for (x, series), rows in lengths.groupby(["x", "series"])
    ]


POLYMERASE = Study(
    "What a polymerase needs",
    design,
    run,
    ("rmsd", "slope_error"),
    charts,
    claims,
    0.1,
    frozenset(
        {"stimulus", "polymerase", "sweep", "max_gap", "ignore_stamps", "is_stimulus"}
        | set(ReadOptions.model_fields)
    ),
)
