"""Start or reach a Dask cluster."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Scheduler, Security, SpecCluster, Worker
from distributed.comm import inproc

from molrec_dist.compute.devices import Device, no_gpu_error, why_no_gpu
from molrec_dist.errors import DeviceWarning, InputError
from molrec_dist.jobs.cluster import Cluster

_CONNECT_SECONDS = 10
# A scheduler that is being restarted is waited for so long.
_RECONNECT_SECONDS = 600
_PRIVATE: dict[str, Any] = {
    # Other users of this machine could otherwise run code through the scheduler.
    "security": True,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.ERROR,
}
# With no dashboard to show them, Dask's gauges would only take the GIL 200 times a second.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
# A lone worker has nobody to share with.
_ALONE = {
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
}


@contextlib.contextmanager
def embedded_client(workers: int | None) -> Iterator[Client]:
    """Threads in this process: spawned workers would re-import a script with no main guard."""
    # Dask names in-process peers by this machine's outward address, which it finds by asking for a
    # route to the internet. That warns when offline.
    if not getattr(inproc.global_manager, "_ip", None):
        inproc.global_manager._ip = "127.0.0.1"
    # Even with no dashboard, Dask serves HTTP, and by default on every interface.
    private = {"protocol": "inproc://", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # The process is the user's: her own arrays must not make Dask pause the worker.
    worker = private | {"nthreads": workers or CPU_COUNT, "memory_limit": 0}
    with dask.config.set(_UNWATCHED | _ALONE):
        cluster = SpecCluster(
            scheduler={"cls": Scheduler, "options": private},
            workers={0: {"cls": Worker, "options": worker}},
            silence_logs=logging.ERROR,
        )
    with cluster, Client(cluster, set_as_default=False) as client:
        logging.getLogger("asyncio").addFilter(_is_no_leftover_wait)
        client.wait_for_workers(1)
        yield client


def _is_no_leftover_wait(record: logging.LogRecord) -> bool:
    """A batch timer of Dask's can fire as its loop stops, which asyncio logs some time later."""
    error = record.exc_info[1] if record.exc_info else None
    is_timer = repr(error) == "TimeoutError('Timeout')"
    return not (is_timer and str(record.msg).startswith("Future exception was never retrieved"))


@contextlib.contextmanager
def process_client(workers: int | None) -> Iterator[Client]:
    """For a service, which must outlive a worker that crashes, and go on answering."""
    with _main_hidden(), dask.config.set(_UNWATCHED):
        cluster = LocalCluster(n_workers=workers or CPU_COUNT, threads_per_worker=1, **_PRIVATE)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@contextlib.contextmanager
def scheduler_client(address: str, security: Security | None = None) -> Iterator[Client]:
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). "
            "Give the address that it printed, such as tcp://HOST:8786."
        ) from None
    with client:
        yield client


@contextlib.contextmanager
def cuda_client(workers: int | None) -> Iterator[Client]:
    """A process for each GPU, with the cores shared out, since each kernel has work on the host."""
    from dask_cuda import LocalCUDACluster, utils

    threads = max(1, (workers or CPU_COUNT) // max(utils.get_n_gpus(), 1))
    with _main_hidden():
        cluster = LocalCUDACluster(
            threads_per_worker=threads,
            # Tasks keep no results on the device, so there is nothing to spill.
            device_memory_limit=None,
            **_PRIVATE,
        )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned process re-imports the user's script, unless that claims to be named `__main__`."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def open_cluster(
    target: str | Client | None,
    *,
    workers: int | None,
    device: Device,
    security: Security | None = None,
    in_processes: bool = False,
) -> Cluster:
    if isinstance(target, str):
        return Cluster(lambda: scheduler_client(target, security), patience=_RECONNECT_SECONDS)
    if isinstance(target, Client):
        return Cluster(lambda: contextlib.nullcontext(target))
    if target is not None:
        raise InputError(f"Cannot connect to {target!r}. Give an address or a Dask Client.")
    if workers is not None and workers < 1:
        raise InputError(f"`workers` is {workers}. Use 1 or more, or leave it out for every core.")
    reason = "it is not wanted" if device == "cpu" else why_no_gpu()
    if device == "gpu" and reason:
        raise no_gpu_error(reason)
    if reason is None and find_spec("dask_cuda"):
        try:
            return Cluster(lambda: cuda_client(workers))
        except Exception as error:
            message = f"dask-cuda did not start ({error}), so only the first GPU is used."
            warnings.warn(message, DeviceWarning, stacklevel=4)
    if in_processes:
        return Cluster(lambda: process_client(workers))
    return Cluster(lambda: embedded_client(workers))
