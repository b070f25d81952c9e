"""Options that several commands take."""

import sys
from enum import StrEnum
from typing import Annotated, Any

import typer

JOB_PANEL = "Where and how it runs"

Out = Annotated[str, typer.Option(metavar="R.zarr", help="Path or URL of the Zarr store to write.")]
Result = Annotated[str, typer.Argument(metavar="RESULT", help="The --out of a job.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Service = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The service that has the job.", rich_help_panel=JOB_PANEL),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what molrec wrote there.")]
Seed = Annotated[
    int | None,
    typer.Option(min=0, help="Default: drawn, and recorded.", rich_help_panel=JOB_PANEL),
]
PolymeraseName = Annotated[
    str,
    typer.Option(
        "--polymerase", metavar="NAME", help="center-out, center-out-steady, base or FILE.toml."
    ),
]


def described(text: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def say(message: str) -> None:
    """Tell the user something. Standard output is kept for what a script would read."""
    print(message, file=sys.stderr, flush=True)


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set, so that defaults live in the parameter models alone."""
    return {
        name: value.value if isinstance(value, StrEnum) else value
        for name, value in options.items()
        if value is not None
    }


def split_list(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",") if part.strip()]
