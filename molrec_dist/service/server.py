"""Starts the service: its checks, its cluster, its queue and the web server."""

import contextlib
import ipaddress
import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import uvicorn
from distributed import Security
from pydantic import Field

from molrec_dist.catalogue import find_servable
from molrec_dist.errors import InputError
from molrec_dist.jobs import clients, layout, urls
from molrec_dist.jobs.cluster import Cluster
from molrec_dist.jobs.driver import Driver
from molrec_dist.jobs.parameters import Parameters
from molrec_dist.jobs.store import (
    HEARTBEAT_SECONDS,
    SILENCE_OF_A_DEAD_DRIVER,
    JobStore,
    unless_storage_fails,
)
from molrec_dist.service.app import build_app
from molrec_dist.service.connection import token_from_environment
from molrec_dist.service.people import SHORTEST_SAFE_TOKEN, People, PeopleInFile
from molrec_dist.service.queue import JobQueue, log
from molrec_dist.service.workspace import Workspace

_GRACE_SECONDS = 5


class Settings(Parameters):
    workspace: str
    root: tuple[str, ...] = ()
    host: str = "127.0.0.1"
    port: int = Field(ge=0, le=65535)
    workers: int | None = None
    scheduler: str | None = None
    slurm: str | None = None
    tokens: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    behind_proxy: bool = False
    dask_ca: str | None = None
    dask_cert: str | None = None
    dask_key: str | None = None
    max_queue: int = Field(ge=1)
    max_upload: float = Field(ge=0)


def serve(settings: Settings) -> None:
    token = token_from_environment() if settings.tokens is None else PeopleInFile(settings.tokens)
    _check(settings, token)
    workspace = Workspace(settings.workspace, settings.root)
    if settings.tokens and any(
        urls.contains(root, urls.normalise(settings.tokens)) for root in workspace.roots
    ):
        raise InputError(
            f"{settings.tokens} is inside a root, where any job could read it. Keep it elsewhere."
        )
    log.addHandler(handler := logging.StreamHandler())
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    log.setLevel(logging.INFO)
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_listen(settings))
        stack.enter_context(_sole_use(workspace))
        driver = stack.enter_context(
            contextlib.closing(Driver(_cluster(settings, workspace), find_servable))
        )
        queue = stack.enter_context(
            contextlib.closing(JobQueue(workspace, driver, longest=settings.max_queue))
        )
        config = uvicorn.Config(
            build_app(queue, token=token, largest_upload_bytes=int(settings.max_upload * 1e9)),
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
            log_level="warning",
            timeout_graceful_shutdown=_GRACE_SECONDS,
            ws="none",
        )
        scheme, port = "https" if settings.tls_cert else "http", listener.getsockname()[1]
        log.info("Serving %s at %s://%s:%d", workspace.url, scheme, settings.host, port)
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
        log.info("Stopping. Unfinished jobs go on when the service is started again.")


def _check(settings: Settings, token: str | People) -> None:
    if sum(each is not None for each in (settings.workers, settings.scheduler, settings.slurm)) > 1:
        raise InputError("Give at most one of --workers, --scheduler and --slurm.")
    for names in (("tls_cert", "tls_key"), ("dask_ca", "dask_cert", "dask_key")):
        files = {f"--{name.replace('_', '-')}": getattr(settings, name) for name in names}
        if any(files.values()) and not all(
            file and Path(file).is_file() for file in files.values()
        ):
            raise InputError(f"Give all of {', '.join(files)}, each an existing PEM file.")
    if _is_loopback(settings.host):
        return
    if not (settings.tls_cert or settings.behind_proxy):
        raise InputError(
            f"On {settings.host}, the token would cross the network in the clear. Give --tls-cert "
            "and --tls-key, or --behind-proxy if something in front provides TLS."
        )
    if isinstance(token, str) and len(token) < SHORTEST_SAFE_TOKEN:
        raise InputError(
            f"Off loopback, MOLREC_TOKEN needs {SHORTEST_SAFE_TOKEN} characters or more."
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _listen(settings: Settings) -> socket.socket:
    """First of all, so that a port in use is found before a cluster has started."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}. "
            "Choose another --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextlib.contextmanager
def _sole_use(workspace: Workspace) -> Iterator[None]:
    """By a heartbeat, as for a job. One from another machine may be of a service that just died."""
    store, deadline = JobStore(workspace.url), time.monotonic() + SILENCE_OF_A_DEAD_DRIVER + 5
    with layout.writing(workspace.url):
        while other := store.live_driver():
            if other["host"] == socket.gethostname() or time.monotonic() > deadline:
                raise InputError(
                    f"Process {other['pid']} on {other['host']} already serves {workspace.url}. "
                    "Stop it, or choose another --workspace."
                )
            time.sleep(1)
        store.beat(seconds_left=None)
    stopped = threading.Event()

    def beat() -> None:
        while not stopped.wait(HEARTBEAT_SECONDS):
            with unless_storage_fails():
                store.beat(seconds_left=None)

    (beating := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        stopped.set()
        beating.join()
        with unless_storage_fails():
            store.end_run()


def _cluster(settings: Settings, workspace: Workspace) -> Cluster:
    security = None
    if settings.dask_ca:
        files = {
            f"tls_{role}_{part}": os.path.abspath(getattr(settings, f"dask_{part}"))
            for role in ("client", "scheduler", "worker")
            for part in ("cert", "key")
        }
        security = Security(
            tls_ca_file=os.path.abspath(settings.dask_ca), require_encryption=True, **files
        )
    if settings.slurm:
        from molrec_dist.jobs.slurm import slurm_cluster

        shared = urls.join(workspace.url, "_molrec") if urls.is_local(workspace.url) else None
        return slurm_cluster(settings.slurm, security=security, shared_folder=shared)
    return clients.open_cluster(
        settings.scheduler,
        workers=settings.workers,
        device="auto",
        security=security,
        in_processes=True,
    )
