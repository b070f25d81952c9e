"""The commands that take a result: status, resume, cancel, report, export, fetch and delete."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from molrec_dist import keywords
from molrec_dist.cli import options
from molrec_dist.cli.flags import split_list, with_flags
from molrec_dist.cli.running import Detach, Where, see_through
from molrec_dist.errors import InputError, JobCancelled, JobFailed

if TYPE_CHECKING:
    from molrec_dist.service.client import RemoteJob

_CANCEL_WAIT_SECONDS = 30

NoWait = Annotated[
    bool, typer.Option("--no-wait", help="Take what a service's unfinished job has done so far.")
]


@contextlib.contextmanager
def _on_service(result: str, service: str) -> Iterator["RemoteJob"]:
    with Where(service=service).session() as session:
        yield cast("RemoteJob", session.job(result))


def _source(
    result: str, service: str | None, out: str | None, suffix: str, *, no_wait: bool
) -> tuple[Any, str | None]:
    """A result's path, or the dataset that a service gives for it; and the file to make of it."""
    if service is None:
        return result, out
    with _on_service(result, service) as job:
        # Only if asked: a script that waits here learns from the exit status that the job failed.
        is_partial = no_wait and job.status().state != "done"
        try:
            dataset = job.so_far() if is_partial else job.result()
        except (JobFailed, JobCancelled) as error:
            hint = "\nFor the rows that are done, add --no-wait." if job.record.shards_done else ""
            raise type(error)(f"{error}{hint}") from None
        if job.is_here and not is_partial:
            return job.url, out
        return dataset, out or job.local_path.removesuffix(".zarr") + suffix


def status(
    result: options.Result, as_json: options.AsJson = False, service: options.Service = None
) -> None:
    """Say how far a job is."""
    from molrec_dist.jobs import status as stored

    if service is None:
        found = stored.status(result)
    else:
        with _on_service(result, service) as job:
            found = job.status()
    if as_json:
        print(json.dumps(dataclasses.asdict(found)))
    else:
        options.show("\n".join([str(found), *found.errors]))


@with_flags
def resume(
    where: Where,
    result: options.Result,
    trust_inputs: Annotated[
        bool, typer.Option("--trust-inputs", help="Skip the check that inputs are unchanged.")
    ] = False,
    detach: Detach = False,
) -> None:
    """Go on with a job that was stopped or that failed."""
    where.check_detaching(detach)
    with where.session() as session:
        job = session.resume(result, trust_inputs=trust_inputs)
        if detach:
            print(job.id)
        else:
            see_through(job)


def cancel(result: options.Result, service: options.Service = None) -> None:
    """Stop a job, from any shell. Its finished shards are kept."""
    from molrec_dist.jobs import status as stored

    if service is not None:
        with _on_service(result, service) as job:
            job.cancel()
            return options.say(str(job.status()))
    stored.cancel(result)
    deadline = time.monotonic() + _CANCEL_WAIT_SECONDS
    while (found := stored.status(result)).state == "running" and time.monotonic() < deadline:
        time.sleep(0.2)
    options.say(str(found))


@with_flags
def report(
    extras: keywords.Report,
    result: options.Result,
    out: Annotated[
        str | None, typer.Option(metavar="PAGE.html", help="Default: beside the result.")
    ] = None,
    service: options.Service = None,
    no_wait: NoWait = False,
) -> None:
    """Write one self-contained HTML page about a result."""
    from molrec_dist.report import write_report

    source, out = _source(result, service, out, ".html", no_wait=no_wait)
    options.show(write_report(source, out=out, **extras))


def export(
    result: options.Result,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help=".csv, .npy, .mat or .graphml; - for standard output. Default: CSV beside it.",
        ),
    ] = None,
    variables: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES", help="As in time,time_low,time_high. Default: the main ones."
        ),
    ] = None,
    network: Annotated[
        int | None, typer.Option(metavar="RUN", help="The network that this cloning run made.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    service: options.Service = None,
    no_wait: NoWait = False,
) -> None:
    """Write a result's variables as CSV, NumPy or MATLAB."""
    from molrec_dist.io.export import export as export_result

    suffix = ".csv" if network is None else f"-run{network}.csv"
    result, out = _source(result, service, out, suffix, no_wait=no_wait)
    if network is None:
        names = split_list(variables)
        written = export_result(result, out, variables=names, overwrite=overwrite)
    elif variables is None:
        from molrec_dist.cloning import export_network

        written = export_network(result, out, run=network, overwrite=overwrite)
    else:
        raise InputError("Give --network or --variables, not both.")
    if out != "-":
        options.show(written)


def fetch(
    result: options.Result,
    out: Annotated[
        str | None, typer.Option(metavar="R.zarr", help="Default: its own name, in this folder.")
    ] = None,
    overwrite: options.Overwrite = False,
    service: options.ServiceToAsk = options.DEFAULT_SERVICE,
) -> None:
    """Copy a result from a service to this machine, once its job is done."""
    with _on_service(result, service) as job:
        options.show(job.fetch(out, overwrite=overwrite))


def delete(result: options.Result, service: options.Service = None) -> None:
    """Delete a result whose job has ended. Nothing that molrec did not make is removed."""
    from molrec_dist.jobs import urls
    from molrec_dist.jobs.deleting import delete_result

    if service is None:
        others = delete_result(url := urls.normalise(result))
        said = f"Deleted {url}."
    else:
        with _on_service(result, service) as job:
            others = job.delete()
        said = f"Deleted job {job.id}, and any result that it had at {job.record.request.out}."
    if others:
        said += f" The folder stays, since it also holds: {', '.join(others[:5])}."
    options.say(options.printable(said))
