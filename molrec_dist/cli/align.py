"""`molrec align`."""

from typing import TYPE_CHECKING, Annotated

from molrec_dist import keywords
from molrec_dist.cli import options, reads
from molrec_dist.cli.flags import with_flags
from molrec_dist.cli.running import How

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


def _say_how_many_are_placed(result: "xr.Dataset") -> None:
    from molrec_dist.alignment.model.constants import CONSTANTS

    if result.attrs["parameters"]["method"] != "posterior":
        return
    placed = int((result["confidence"] >= CONSTANTS.confident).sum())
    options.say(
        f"{placed:,} strand(s) are placed with a confidence of {CONSTANTS.confident} or more."
    )
    if not placed and "cell_status" not in result:
        options.say(
            "So the times are guesses. Check the polymerase's speed, any windows, that the "
            "templates are of this experiment, and that each row of an array is a strand."
        )
