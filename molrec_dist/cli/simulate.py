"""`molrec simulate`."""

from typing import Annotated

import typer

from molrec_dist import keywords
from molrec_dist.cli import options
from molrec_dist.cli.flags import Without, with_flags
from molrec_dist.cli.running import How
from molrec_dist.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Make data whose truth is known.")

_READS = "As sequenced reads"


@app.command()
@with_flags
def strands(
    how: How,
    chosen: Annotated[keywords.SimulateStrands, Without("is_stimulus")],
    out: options.Out,
    activity: Annotated[
        str | None,
        typer.Argument(help="Spike counts or rates, cell x sample. Default: synthetic neurons."),
    ] = None,
    velocity: Annotated[
        str | None, typer.Option(metavar="FILE", help="Time x 2, for the cells' true directions.")
    ] = None,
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
    seed: options.Seed = None,
) -> None:
    """The strands that a polymerase would write in recorded or synthetic neurons."""
    flags = {"activity": activity, "velocity": velocity, "out": out, "seed": seed, **chosen}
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
    from molrec_dist.io.export import require_new

    if (fastq is None) != (reference is None) or (fastq is None and is_noisy):
        raise InputError("To write reads, give both --fastq FILE and --reference FILE.")
    if not overwrite:
        for name in filter(None, (fastq, reference)):
            require_new(name)
