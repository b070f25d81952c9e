"""`molrec timecells` and `molrec simulate timecells`."""

from typing import Annotated

import typer

from molrec_dist.cli import options, reading
from molrec_dist.cli.events import EventFlags
from molrec_dist.cli.options import described
from molrec_dist.cli.recordings import RecordingFlags
from molrec_dist.cli.running import How, with_flags


@with_flags
def timecells(
    how: How,
    read: RecordingFlags,
    cut: EventFlags,
    recording: Annotated[
        str,
        typer.Argument(
            metavar="INPUT", help="Cell x trial x frame, an NWB file, or a recording with --events."
        ),
    ],
    out: options.Out,
    dff: Annotated[
        bool, typer.Option("--dff", help="Divide each trial by its own 10th percentile.")
    ] = False,
    baseline: Annotated[
        tuple[float, float] | None,
        described("Also test the rest of the window against these seconds.", "FROM TO"),
    ] = None,
    rotate: Annotated[
        bool,
        typer.Option(
            "--rotate", help="Rotate trials, not move events: for trials joined end to end."
        ),
    ] = False,
    fdr: Annotated[float, described("False discovery rate of the recommended call.")] = 0.05,
    max_p: Annotated[float | None, described("Highest p-value to call. Default: FDR / 25.")] = None,
    max_shuffles: Annotated[
        int | None, described("The most that a p-value gets. Default: 2,000 to 10,000.")
    ] = None,
    methods: Annotated[str, described("all, or recommended to skip the paper's ten.")] = "all",
    shuffles: Annotated[int, described("For the paper's methods.")] = 1000,
    peq_threshold: Annotated[float | None, described("For the method peq. Default: 0.02.")] = None,
    seed: options.Seed = None,
) -> None:
    """Find cells that fire at a reliable time within trials."""
    how.run(locals(), lambda session: session.timecells)


@with_flags
def simulate(
    how: How,
    out: options.Out,
    recording: Annotated[
        str | None,
        typer.Argument(help="dF/F to take events from. Default: a built-in indicator."),
    ] = None,
    regime: Annotated[
        str, described("Sets the defaults: physiological, canonical or unphysiological.")
    ] = "physiological",
    cells: int = 135,
    trials: int = 60,
    frames: int = 246,
    rate: Annotated[float, described("Frames a second.", "HZ")] = 14.5,
    time_cell_percent: float = 50,
    cell_order: Annotated[str, described("basic (time cells first) or random.")] = "basic",
    max_hit_percent: Annotated[float | None, described("Of trials. Default: 66.")] = None,
    hit_assignment: Annotated[
        str | None, described("fixed, or random from half of that up. Default: random.")
    ] = None,
    trial_order: Annotated[str, described("basic (hits first) or random.")] = "random",
    width_percentile: Annotated[float, described("Of each cell's event widths.")] = 60,
    width_spread: Annotated[float | None, described("Deviations around it. Default: 1.")] = None,
    amplification: Annotated[float, described("Multiplies every event.")] = 1,
    timing: Annotated[str, described("sequential or random.")] = "sequential",
    sequence: Annotated[
        tuple[float, float] | None, described("Seconds of the first and last peak.", "FROM TO")
    ] = None,
    imprecision: Annotated[float, described("Full width of the peaks' jitter.", "S")] = 0,
    imprecision_type: Annotated[str, described("uniform or normal.")] = "uniform",
    noise_percent: Annotated[float | None, described("Of the largest signal. Default: 10.")] = None,
    background: Annotated[float | None, described("Untuned events a trial. Default: 1.")] = None,
    background_in: Annotated[str, described("all, time_cells or other_cells.")] = "all",
    variable: reading.Variable = None,
    seed: options.Seed = None,
) -> None:
    """Trials of time cells and other cells, as in Ananthamurthy and Bhalla (2023)."""
    how.run(locals(), lambda session: session.simulate_timecells)
