"""`molrec timecells` and `molrec simulate timecells`."""

from typing import Annotated

import typer

from molrec_dist import keywords
from molrec_dist.cli import options
from molrec_dist.cli.flags import with_flags
from molrec_dist.cli.options import described
from molrec_dist.cli.running import How


@with_flags
def timecells(
    how: How,
    chosen: keywords.Timecells,
    recording: Annotated[
        str,
        typer.Argument(
            metavar="INPUT", help="Cell x trial x frame, an NWB file, or a recording with --events."
        ),
    ],
    out: options.Out,
    events: Annotated[str | None, described("Event times, or a trigger line.", "FILE")] = None,
    seed: options.Seed = None,
) -> None:
    """Find cells that fire at a reliable time within trials."""
    flags = {"recording": recording, "events": events, "out": out, "seed": seed, **chosen}
    how.run(flags, lambda session: session.timecells)


@with_flags
def simulate(
    how: How,
    chosen: keywords.SimulateTimecells,
    out: options.Out,
    recording: Annotated[
        str | None,
        typer.Argument(help="dF/F to take events from. Default: a built-in indicator."),
    ] = None,
    seed: options.Seed = None,
) -> None:
    """Trials of time cells and other cells, as in Ananthamurthy and Bhalla (2023)."""
    flags = {"recording": recording, "out": out, "seed": seed, **chosen}
    how.run(flags, lambda session: session.simulate_timecells)
