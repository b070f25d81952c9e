"""`molrec serve` and `molrec jobs`."""

import contextlib
import json
from typing import Annotated

import typer

from molrec_dist.cli import options
from molrec_dist.cli.options import described
from molrec_dist.cli.running import load_libraries
from molrec_dist.errors import import_extra

_CLUSTER, _SAFETY = "The cluster", "Safety"
_WORKERS_SHOWN = 10


def serve(
    workspace: Annotated[str, described("Holds the queue, uploads and results.", "URL")],
    port: Annotated[int, described("0 picks a free one.")] = options.DEFAULT_PORT,
    workers: Annotated[
        int | None, described("Processes on this machine. Default: one a core.", panel=_CLUSTER)
    ] = None,
    scheduler: Annotated[
        str | None, described("Use this Dask scheduler.", "ADDRESS", _CLUSTER)
    ] = None,
    slurm: Annotated[
        str | None, described("Run workers as Slurm jobs.", "FILE.yaml", _CLUSTER)
    ] = None,
    root: Annotated[
        list[str] | None,
        described("Another place that jobs may use. Repeat for more.", "URL", _SAFETY),
    ] = None,
    tokens: Annotated[
        str | None,
        described(
            "Lines of NAME TOKEN, and `admin` if so. Default: MOLREC_TOKEN.", "FILE", _SAFETY
        ),
    ] = None,
    host: Annotated[str, described("The address to listen on.", panel=_SAFETY)] = "127.0.0.1",
    tls_cert: Annotated[str | None, described("Serve HTTPS.", "PEM", _SAFETY)] = None,
    tls_key: Annotated[str | None, described("Its key.", "PEM", _SAFETY)] = None,
    behind_proxy: Annotated[
        bool,
        typer.Option("--behind-proxy", help="TLS is provided in front.", rich_help_panel=_SAFETY),
    ] = False,
    dask_ca: Annotated[str | None, described("Reach Dask over TLS.", "PEM", _SAFETY)] = None,
    dask_cert: Annotated[str | None, described("The certificate for that.", "PEM", _SAFETY)] = None,
    dask_key: Annotated[str | None, described("Its key.", "PEM", _SAFETY)] = None,
    max_queue: Annotated[int, described("Unfinished jobs of one person.", panel=_SAFETY)] = 1000,
    max_upload: Annotated[float, described("Of one uploaded file.", "GB", _SAFETY)] = 20,
) -> None:
    """Keep a queue of jobs that outlives clients, workers and restarts. Needs a token."""
    flags = options.given(**locals())
    for module in ("fastapi", "uvicorn", "prometheus_client", "cryptography"):
        import_extra(module, extra="service", purpose="`molrec serve`")
    load_libraries("molrec_dist.service.server")
    from molrec_dist.service import server

    server.serve(server.Settings.checked(**flags))


def jobs(
    service: options.ServiceToAsk = options.DEFAULT_SERVICE,
    as_json: options.AsJson = False,
) -> None:
    """List a service's jobs, and its workers."""
    from molrec_dist.service import wording
    from molrec_dist.service.client import ServiceClient

    with contextlib.closing(ServiceClient(service)) as client:
        records = [job.record for job in client.jobs()]
        cluster = None if as_json else client.workers()
    if as_json:
        print(json.dumps([record.model_dump(mode="json") for record in records]))
        return
    for record in records:
        facts = [record.id, record.request.name or record.request.out, str(record.status())]
        if record.owner:
            facts.append(f"owner {record.owner}")
        facts.append(f"priority {record.request.priority}")
        if record.seconds_taken is not None:
            facts.append(f"duration {wording.duration(record.seconds_taken)}")
        waiting = [f"Waiting: {record.waiting_for}"] if record.waiting_for else []
        for text in ("  ".join(facts), *(f"    {each}" for each in waiting + record.errors[:3])):
            print(options.printable(text))
    if not records:
        options.say("There are no jobs.")
    if cluster:
        options.say(options.printable(wording.describe_workers(cluster)))
        for worker in cluster.workers[:_WORKERS_SHOWN]:
            options.say(options.printable(f"    {wording.describe_worker(worker)}"))
        if more := cluster.workers[_WORKERS_SHOWN:]:
            options.say(f"    ... and {len(more):,} more, which the service's page lists.")
