"""`molrec traces` and `molrec similarity`."""

from typing import Annotated

import typer

from molrec_dist.cli import options, reading
from molrec_dist.cli.recordings import RecordingFlags
from molrec_dist.cli.running import How, with_flags

_STEPS = (
    "In order, from okada, baseline, dff, subtract_baseline, deconvolve, ewma, cusum, matched and "
    "events. Options follow colons: dff:window=30,deconvolve:decay=0.5:rise=0.05:noise=auto"
)


@with_flags
def traces(
    how: How,
    read: RecordingFlags,
    recording: reading.Recording,
    steps: Annotated[str, typer.Option(metavar="LIST", help=_STEPS)],
    out: options.Out,
    keep: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Store only these. Default: every step.")
    ] = None,
    dtype: Annotated[
        str | None,
        typer.Option(metavar="TYPE", help="float32 or float64. Default: float32 if the input is."),
    ] = None,
) -> None:
    """Filter calcium traces: dF/F, denoising, deconvolution and event detection."""
    how.run(locals() | {"keep": options.split_list(keep)}, lambda session: session.traces)


@with_flags
def similarity(
    how: How,
    read: RecordingFlags,
    recording: reading.Recording,
    out: options.Out,
    top: Annotated[
        int | None,
        typer.Option(metavar="K", help="Keep each cell's K nearest. Default: the whole matrix."),
    ] = None,
    metric: Annotated[str, typer.Option(metavar="NAME", help="pearson or cosine.")] = "pearson",
) -> None:
    """Compare every cell with every other, out of core."""
    how.run(locals(), lambda session: session.similarity)
