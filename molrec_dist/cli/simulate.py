"""`molrec simulate`."""

from typing import Annotated

import typer

from molrec_dist.cli import behaviour, options, reading
from molrec_dist.cli.running import How, with_flags
from molrec_dist.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Make data whose truth is known.")

_READS = "As sequenced reads"
_READ_FLAGS = ("fastq", "reference", "indel_rate", "reverse_fraction")
_SYNTHETIC = "With no recording"


@app.command()
@with_flags
def strands(
    how: How,
    read: reading.FileFlags,
    movement: behaviour.MovementFlags,
    out: options.Out,
    activity: Annotated[
        str | None,
        typer.Argument(help="Spike counts or rates, cell x sample. Default: synthetic neurons."),
    ] = None,
    count: Annotated[int, typer.Option("--strands", help="Strands a cell.")] = 20,
    polymerase: options.PolymeraseName = "center-out",
    cells: Annotated[
        str | None, typer.Option(metavar="ROWS", help="Rows from 0, as in 3,17. Default: all.")
    ] = None,
    velocity: Annotated[
        str | None, typer.Option(metavar="FILE", help="Time x 2, for the cells' true directions.")
    ] = None,
    velocity_variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which array of that file.")
    ] = None,
    velocity_columns: behaviour.VelocityColumns = None,
    velocity_rate: behaviour.VelocityRate = None,
    speed_range: reading.SpeedRange = None,
    duration: reading.Duration = None,
    start_window: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FROM TO", help="When strands begin. Default: the first quarter."),
    ] = None,
    decay: Annotated[float, typer.Option(metavar="S", help="The calcium's time constant.")] = 0.2,
    neurons: Annotated[int, typer.Option(help="How many.", rich_help_panel=_SYNTHETIC)] = 10,
    tuning: Annotated[
        str, typer.Option(help="cosine (reaching) or linear (blocks).", rich_help_panel=_SYNTHETIC)
    ] = "cosine",
    fastq: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write FASTQ.", rich_help_panel=_READS)
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Where to write its reference.", rich_help_panel=_READS),
    ] = None,
    indel_rate: Annotated[
        float, typer.Option(min=0, max=1, help="Indels a base.", rich_help_panel=_READS)
    ] = 0.0,
    reverse_fraction: Annotated[
        float, typer.Option(min=0, max=1, help="Share of reads reversed.", rich_help_panel=_READS)
    ] = 0.0,
    rate: reading.Rate = None,
    time_axis: reading.TimeAxis = None,
    seed: options.Seed = None,
) -> None:
    """The strands that a polymerase would write in recorded or synthetic neurons."""
    flags = {name: value for name, value in locals().items() if name not in _READ_FLAGS}
    flags |= {"strands": flags.pop("count"), "cells": options.split_list(cells)}
    _check_read_files(
        fastq, reference, how.overwrite, is_noisy=bool(indel_rate or reverse_fraction)
    )
    job = how.run(flags, lambda session: session.simulate_strands)
    if fastq is not None and reference is not None:
        from molrec_dist.io.strands import write_reads

        result = job.result()
        write_reads(
            result,
            fastq,
            reference,
            seed=result.attrs["seed"],
            indel_rate=indel_rate,
            reverse_fraction=reverse_fraction,
        )
        options.say(f"Wrote {fastq} and {reference}")


def _check_read_files(
    fastq: str | None, reference: str | None, overwrite: bool, *, is_noisy: bool
) -> None:
    from molrec_dist.jobs import urls

    if (fastq is None) != (reference is None) or (fastq is None and is_noisy):
        raise InputError("To write reads, give both --fastq FILE and --reference FILE.")
    for name in filter(None, (fastq, reference)):
        fs, path = urls.filesystem(urls.normalise(name))
        if fs.exists(path) and not overwrite:
            raise InputError(f"{name} already exists. Choose another name, or use --overwrite.")
