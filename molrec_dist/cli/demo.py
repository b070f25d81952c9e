"""`molrec demo`."""

from pathlib import Path
from typing import Annotated

import typer

from molrec_dist.cli import options
from molrec_dist.cli.flags import with_flags
from molrec_dist.cli.running import Where, see_through
from molrec_dist.errors import InputError

_SEED = 1
# Strands start with a pulse, which ties even an untuned cell to the clock.
_START_WINDOW = (0.0, 2.0)


@with_flags
def demo(
    where: Where,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder to write in.")] = Path(
        "molrec-demo"
    ),
) -> None:
    """Simulate a reaching experiment, record every cell from its strands, and write a report."""
    from molrec_dist.alignment import accuracy, cosine_templates
    from molrec_dist.io.strands import write_reads
    from molrec_dist.jobs.datasets import save_dataset
    from molrec_dist.report import write_report

    # A folder that an earlier demo made is reused. In any other, the files are someone's own.
    reads, reference, templates = out / "reads.fastq.gz", out / "ref.fa", out / "templates.zarr"
    if (reads.exists() or reference.exists()) and not _made_by_demo(out):
        raise InputError(
            f"{out} has reads or a reference that the demo would replace. Change --out."
        )
    with where.session() as session:
        simulation = session.simulate_strands(
            out=out / "strands.zarr",
            neurons=10,
            untuned=4,
            strands=20,
            start_window=_START_WINDOW,
            duration=200,
            seed=_SEED,
            overwrite=True,
        )
        see_through(simulation)
        strands = simulation.result()
        write_reads(strands, reads, reference, seed=_SEED, reverse_fraction=0.5)
        bank = cosine_templates(strands["velocity"], rate=strands.attrs["rate"])
        save_dataset(bank, templates, kind="templates", overwrite=True)
        alignment = session.align(
            reads,
            templates,
            reference=reference,
            joint=True,
            start_window=_START_WINDOW,
            matrices=[0],
            out=out / "aligned.zarr",
            overwrite=True,
        )
        see_through(alignment)
    error = float(accuracy(alignment.url, strands)["rmsd"].median())
    options.say(f"The median strand was placed to within {error:.2f} s (RMSD). The report:")
    options.show(write_report(alignment.url, out / "report.html", truth=strands))


def _made_by_demo(folder: Path) -> bool:
    from molrec_dist.jobs.layout import read_attrs

    attrs = read_attrs(str(folder.absolute() / "strands.zarr")) or {}
    return attrs.get("seed") == _SEED and attrs.get("inputs") == {}
