"""`molrec align` and `molrec calibrate`."""

from typing import Annotated

import typer

from molrec_dist import keywords
from molrec_dist.cli import options, reads
from molrec_dist.cli.flags import with_flags
from molrec_dist.cli.running import How


@with_flags
def align(
    how: How,
    chosen: keywords.Align,
    files: reads.ReadFiles,
    strands: reads.Strands,
    out: options.Out,
    templates: Annotated[
        list[str] | None,
        reads.then_templates(
            "Made by `molrec templates`. With none, give --joint, --duration and a window."
        ),
    ] = None,
) -> None:
    """Find when each nucleotide was written, how sure that is, and each neuron's tuning."""
    inputs = files.inputs(strands, templates)
    how.run({**inputs, "out": out, **chosen}, lambda session: session.align)


@with_flags
def calibrate(
    how: How,
    chosen: keywords.Calibrate,
    files: reads.ReadFiles,
    strands: reads.Strands,
    out: options.Out,
    templates: Annotated[
        list[str] | None,
        reads.then_templates("Made by `molrec templates`. Speed needs them, or both windows."),
    ] = None,
    control: Annotated[
        str | None,
        typer.Option(
            metavar="READS", help="Reads written with calcium held steady, for position bias."
        ),
    ] = None,
) -> None:
    """Measure the polymerase from its reads. Give the result to `align` as --polymerase."""
    inputs = files.inputs(strands, templates) | {"control": control}
    how.run({**inputs, "out": out, **chosen}, lambda session: session.calibrate)
