"""`molrec align`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from molrec_dist.cli import options
from molrec_dist.cli.running import How, with_flags

if TYPE_CHECKING:
    import xarray as xr

_PAPER = "For --method paper"


class Method(StrEnum):
    POSTERIOR = "posterior"
    PAPER = "paper"


@with_flags
def align(
    how: How,
    strands: Annotated[str, typer.Argument(help="FASTA, FASTQ, SAM, BAM, .npy or Zarr.")],
    templates: Annotated[str, typer.Argument(help="Made by `molrec templates`.")],
    out: options.Out,
    reference: Annotated[
        str | None, typer.Option(metavar="REF.fa", help="The sequence that was copied.")
    ] = None,
    method: Method = Method.POSTERIOR,
    polymerase: options.PolymeraseName = "center-out",
    joint: Annotated[
        bool,
        typer.Option(
            "--joint", help="Align each cell's strands together, and recover its calcium."
        ),
    ] = False,
    estimate_kinetics: Annotated[
        bool,
        typer.Option("--estimate-kinetics", help="First fit the polymerase's speed and pausing."),
    ] = False,
    bin_size: Annotated[
        int | None, typer.Option(help="Nucleotides a bin. Default: from the polymerase.")
    ] = None,
    start_window: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FROM TO", help="Seconds within which strands began."),
    ] = None,
    end_window: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FROM TO", help="Seconds within which strands ended."),
    ] = None,
    sequencing_error: Annotated[
        float | None, typer.Option(help="Share of bases that are misread. Default: 0.001.")
    ] = None,
    beam: Annotated[
        float | None,
        typer.Option(help="Drop times less likely than this. Default: 1e-5. 0 is exact."),
    ] = None,
    min_error_rate: Annotated[
        float | None, typer.Option(help="Skip strands with a lower share of errors, as too quiet.")
    ] = None,
    min_quality: Annotated[
        int | None, typer.Option(help="Bases of a lower Phred quality count as unknown.")
    ] = None,
    matrices: Annotated[
        str | None,
        typer.Option(
            metavar="ROWS", help="Keep these strands' matrices: rows from 0, as in 0,5,12."
        ),
    ] = None,
    look_back: Annotated[
        float | None,
        typer.Option(help="Seconds a bin may last. Default: 2.", rich_help_panel=_PAPER),
    ] = None,
    discount: Annotated[
        float | None,
        typer.Option(help="Omega. Default: the polymerase's.", rich_help_panel=_PAPER),
    ] = None,
    kinetic_weight: Annotated[
        float | None,
        typer.Option(help="Weight of the kinetic term. Default: 1.", rich_help_panel=_PAPER),
    ] = None,
) -> None:
    """Find when each nucleotide was written, how sure that is, and each neuron's tuning."""
    flags = locals() | {"matrices": options.split_list(matrices)}
    how.run(flags, lambda session: session.align, _say_how_many_are_placed)


def _say_how_many_are_placed(result: "xr.Dataset") -> None:
    from molrec_dist.alignment.model.constants import CONSTANTS

    if result.attrs["parameters"]["method"] != "posterior":
        return
    placed = int((result["confidence"] >= CONSTANTS.confident).sum())
    options.say(
        f"{placed:,} strand(s) are placed with a confidence of {CONSTANTS.confident} or more."
    )
    if not placed:
        options.say(
            "So the times are guesses. Check the polymerase's speed, any windows, that the "
            "templates are of this experiment, and that each row of an array is a strand."
        )
