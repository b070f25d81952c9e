"""`molrec align` and `molrec calibrate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from molrec_dist import keywords
from molrec_dist.cli import options, reads
from molrec_dist.cli.flags import with_flags
from molrec_dist.cli.running import How
from molrec_dist.wording import plural

if TYPE_CHECKING:
    import xarray as xr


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
    how.run(
        {**inputs, "out": out, **chosen}, lambda session: session.align, _say_how_many_are_placed
    )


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


def _say_how_many_are_placed(result: "xr.Dataset") -> None:
    from molrec_dist.alignment.model.constants import CONSTANTS

    if result.attrs["parameters"]["method"] != "posterior":
        return
    placed = int((result["confidence"] >= CONSTANTS.confident).sum())
    options.say(
        f"{plural(placed, 'strand is', 'strands are')} placed with a confidence of "
        f"{CONSTANTS.confident} or more."
    )
    if not placed and "cell_status" not in result:
        options.say(
            "So the times are guesses. Check the polymerase (`molrec calibrate`), any windows, "
            "that the templates are of this experiment, and that each row of an array is a strand."
        )
