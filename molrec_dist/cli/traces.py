"""`molrec traces` and `molrec similarity`."""

from typing import Annotated

import typer

from molrec_dist import keywords
from molrec_dist.cli import options
from molrec_dist.cli.flags import with_flags
from molrec_dist.cli.running import How

Recording = Annotated[
    str,
    typer.Argument(
        metavar="INPUT", help="A Suite2p folder, NWB, MATLAB, HDF5, NumPy, Zarr, CSV or Excel."
    ),
]
_STEPS = (
    "In order, from okada, baseline, dff, subtract_baseline, deconvolve, ewma, cusum, matched and "
    "events. Options follow colons: dff:window=30,deconvolve:decay=0.5:rise=0.05:noise=auto"
)


@with_flags
def traces(
    how: How,
    chosen: keywords.Traces,
    recording: Recording,
    steps: Annotated[str, typer.Option(metavar="LIST", help=_STEPS)],
    out: options.Out,
) -> None:
    """Filter calcium traces: dF/F, denoising, deconvolution and event detection."""
    flags = {"recording": recording, "steps": steps, "out": out, **chosen}
    how.run(flags, lambda session: session.traces)


@with_flags
def similarity(
    how: How,
    chosen: keywords.Similarity,
    recording: Recording,
    out: options.Out,
) -> None:
    """Compare every cell with every other, out of core."""
    how.run({"recording": recording, "out": out, **chosen}, lambda session: session.similarity)
