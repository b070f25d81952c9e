"""The arguments and flags of every command that takes reads."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from molrec_dist.errors import InputError

Strands = Annotated[
    str, typer.Argument(metavar="STRANDS", help="FASTA, FASTQ, SAM, BAM, .npy or Zarr.")
]


def then_templates(text: str) -> Any:
    """The argument after `Strands`, a `list[str] | None`: more strands, then any templates."""
    return typer.Argument(metavar="TEMPLATES", help=text)


@dataclass(frozen=True)
class ReadFiles:
    """The files that go with reads. A command takes it as it takes `How`."""

    reference: Annotated[
        str | None, typer.Option(metavar="REF.fa", help="The sequence that was copied.")
    ] = None

    def inputs(self, first: str, others: list[str] | None) -> dict[str, Any]:
        """`strands`, `templates` and these files, named as a `Session` method names them."""
        templates = others[-1] if others else None
        if others and others[1:]:
            raise InputError("Give one file of strands, then the templates.")
        return {"strands": first, "templates": templates, "reference": self.reference}
