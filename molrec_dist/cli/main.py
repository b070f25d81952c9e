"""The `molrec` command. Its modules import nothing heavy until a command runs."""

import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from molrec_dist.cli import (
    align,
    clone,
    demo,
    doctor,
    options,
    paths,
    results,
    service,
    simulate,
    study,
    submit,
    templates,
    timecells,
    timecourse,
    traces,
)
from molrec_dist.cli.flags import show_switches_bare
from molrec_dist.errors import InputError, MolrecError
from molrec_dist.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

app.command()(demo.demo)
app.command()(doctor.doctor)
for analysis in (
    align.align,
    align.calibrate,
    timecourse.timecourse,
    timecourse.reads_needed,
    traces.traces,
    traces.similarity,
    timecells.timecells,
    clone.clone,
    study.study,
    submit.submit,
):
    app.command(rich_help_panel="Analyses")(analysis)
app.add_typer(templates.app, name="templates", rich_help_panel="Inputs")
simulate.app.command("timecells")(timecells.simulate)
simulate.app.command("timecourse")(timecourse.simulate)
simulate.app.command("network")(clone.simulate)
app.add_typer(simulate.app, name="simulate", rich_help_panel="Inputs")
for command in (
    results.status,
    results.resume,
    results.cancel,
    results.report,
    results.export,
    results.delete,
):
    app.command(rich_help_panel="Results")(command)
for command in (service.serve, service.jobs, results.fetch):
    app.command(rich_help_panel="A shared queue")(command)
show_switches_bare(app, templates.app, simulate.app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"molrec-dist {__version__}")
        raise typer.Exit


@app.callback()
def _molrec(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Distributed analysis of molecular-recorder strands and neural populations."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    options.say(f"Warning: {message}")


def run(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 when a job failed, 2 for bad input, and 130 when interrupted."""
    paths.remember(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="molrec")
    except MolrecError as error:
        options.say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)


def main() -> None:
    # Slurm and Kubernetes end a job with SIGTERM, which deserves the same clean stop as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run()
