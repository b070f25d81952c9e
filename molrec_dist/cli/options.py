"""Options that several commands take."""

import sys
from typing import Annotated, Any

import typer

from molrec_dist import keywords
from molrec_dist.cli.flags import flag
from molrec_dist.cli.paths import as_typed
from molrec_dist.options import declared

JOB_PANEL = declared(keywords.Job)["device"][1].panel

DEFAULT_PORT = 8750
DEFAULT_SERVICE = f"http://127.0.0.1:{DEFAULT_PORT}"

Out = Annotated[str, typer.Option(metavar="R.zarr", help="Path or URL of the Zarr store to write.")]
Result = Annotated[
    str,
    typer.Argument(metavar="RESULT", help="The --out of a job; on a service, its id or name too."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Service = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The service that has the job.", rich_help_panel=JOB_PANEL),
]
ServiceToAsk = Annotated[str, typer.Option(metavar="URL", help="The service to ask.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what molrec wrote there.")]
Seed = Annotated[int | None, flag(keywords.Job, "seed", min=0)]


def described(text: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def say(message: str) -> None:
    """Tell the user something. Standard output is kept for what a script would read."""
    print(as_typed(message), file=sys.stderr, flush=True)


def show(text: str) -> None:
    """Print what was asked for, such as the path of a file that was made."""
    print(as_typed(text))


def printable(text: str) -> str:
    """A colleague's text must not drive this terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set, so that defaults live in the parameter models alone."""
    return {name: value for name, value in options.items() if value is not None}
