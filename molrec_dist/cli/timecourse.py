"""`molrec timecourse`, `molrec reads-needed` and `molrec simulate timecourse`."""

from typing import Annotated

import typer

from molrec_dist import keywords
from molrec_dist.cli import options
from molrec_dist.cli.flags import Without, with_flags
from molrec_dist.cli.options import described
from molrec_dist.cli.reads import ReadFiles
from molrec_dist.cli.running import How

Low = Annotated[str, described("Reads written with the signal low throughout.", "CONTROL")]
High = Annotated[str, described("Reads written with it high, for as long.", "CONTROL")]
Duration = Annotated[float, described("From when the strands started to their stop.", "SECONDS")]


@with_flags
def timecourse(
    how: How,
    chosen: keywords.Timecourse,
    files: ReadFiles,
    reads: Annotated[
        list[str],
        typer.Argument(
            help="Files of reads, a pattern or a folder. Each file is a sample, unless the reads "
            "name their cells."
        ),
    ],
    low: Low,
    high: High,
    duration: Duration,
    out: options.Out,
) -> None:
    """A signal's course, from pooled reads: in their errors with --reference, else their bases."""
    inputs = {"reads": reads if reads[1:] else reads[0], "low": low, "high": high, **vars(files)}
    how.run(
        {**inputs, "duration": duration, "out": out, **chosen}, lambda session: session.timecourse
    )


@with_flags
def reads_needed(
    chosen: Annotated[keywords.Timecourse, Without("points", "most_switches", "cell_from")],
    precision: Annotated[float, typer.Argument(help="Seconds either way, for a 90% interval.")],
    low: Low,
    high: High,
    duration: Duration,
    at: Annotated[
        float | None, described("When it would rise. Default: half way.", "SECONDS")
    ] = None,
    reference: Annotated[str | None, described("The sequence that was copied.", "REF.fa")] = None,
) -> None:
    """How many reads a sample, and each control, needs to time a switch so precisely."""
    from molrec_dist.timecourse import reads_needed

    controls = {"low": low, "high": high, "reference": reference}
    reads = reads_needed(precision, duration=duration, at=at, **controls, **chosen)
    options.say("Reads needed in the sample, and in each control:")
    print(reads)


@with_flags
def simulate(
    chosen: keywords.TimecourseSimulation,
    out: Annotated[str, described("The folder to write.", "DIR")],
    seed: options.Seed = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace its files.")] = False,
) -> None:
    """The reads of a sample and two controls, from TdT or from a faint templated polymerase."""
    from molrec_dist.compute.streams import draw_seed
    from molrec_dist.timecourse import simulate

    seed = draw_seed() if seed is None else seed
    files = simulate(out, seed=seed, overwrite=overwrite, **chosen)
    options.say(f"Wrote {', '.join(files.values())}, with seed {seed}.")
