"""The arguments and flags of every command that takes reads."""

import contextlib
import glob
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from molrec_dist.errors import InputError

Strands = Annotated[
    str,
    typer.Argument(
        metavar="STRANDS...",
        help="Reads as FASTQ, FASTA, SAM or BAM: files, a quoted pattern, a folder, or a folder of "
        "barcode folders. Or one .npy or Zarr of error calls.",
    ),
]


def then_templates(text: str) -> Any:
    """The argument after `Strands`, a `list[str] | None`: more strands, then any templates."""
    return typer.Argument(metavar="TEMPLATES", help=text)


@dataclass(frozen=True)
class ReadFiles:
    """The files that go with reads. A command takes it as it takes `How`."""

    reference: Annotated[
        str | None, typer.Option(metavar="REF.fa", help="The sequences that were copied.")
    ] = None
    cell_table: Annotated[
        str | None,
        typer.Option(metavar="CELLS.csv", help="Read names or barcodes, and the cell of each."),
    ] = None

    def inputs(self, first: str, others: list[str] | None) -> dict[str, Any]:
        """`strands`, `templates` and these files, named as a `Session` method names them."""
        paths = [first, *(others or [])]
        templates = paths.pop() if others and _is_templates(paths[-1], paths[:-1]) else None
        strands = paths if paths[1:] else first
        files = {"reference": self.reference, "cell_table": self.cell_table}
        return {"strands": strands, "templates": templates, **files}


def _is_templates(last: str, earlier: list[str]) -> bool:
    """Templates are a Zarr store. What is neither that nor reads is refused as templates."""
    if last.rstrip("/").endswith(".zarr"):
        return True
    from molrec_dist.io.strands.files import READ_FORMATS, detect_format
    from molrec_dist.io.strands.folders import is_folder_of_files, is_named_as_reads
    from molrec_dist.jobs import urls

    if is_named_as_reads(last):
        return False
    # Only a service may be able to see it.
    with contextlib.suppress(InputError, OSError):
        if is_folder_of_files(url := urls.normalise(last)):
            return False
        kind = detect_format(url, may_be_empty=True)
        # After several files, it is a summary that the shell's `*` brought along.
        return kind in ("zarr", "npy") or (kind not in READ_FORMATS and len(earlier) == 1)
    return not glob.has_magic(last)
