"""A Dask cluster as the runner sees it: its workers, and a connection that may be lost."""

import contextlib
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

from distributed import Client

from molrec_dist.compute.devices import Device, no_gpu_error, why_no_gpu
from molrec_dist.compute.memory_limit import memory_limit
from molrec_dist.errors import InputError, MolrecError
from molrec_dist.jobs.plan import Resources

# Dask pauses a worker at 80% of its limit, and the process itself needs some.
_SHARE_FOR_TASKS = 0.6
# For a cluster that has no workers yet, or whose workers have no limit.
_ASSUMED_BYTES_PER_THREAD = 2 * 2**30
_CENSUS_SECONDS = 1.0
_ANSWER_SECONDS = 20


class WorkerInfo(NamedTuple):
    name: str
    threads: int
    # 0 if it has no limit.
    memory_bytes: int


class Cluster:
    """`connect` is called again when the scheduler is lost, for up to `patience` seconds."""

    def __init__(
        self, connect: Callable[[], AbstractContextManager[Client]], *, patience: float = 0
    ) -> None:
        self._connect, self._patience = connect, patience
        self._connection = contextlib.ExitStack()
        self.client = self._connection.enter_context(connect())
        # By address: threads, bytes a thread if limited, and why there is no GPU.
        self._threads: dict[str, int] = {}
        self._shares: list[float] = []
        self._no_gpu: dict[str, str | None] = {}
        # The shards that could run now, for a cluster that can grow. The runner sets it.
        self.backlog = 0
        # Why such a cluster has fewer workers than it wants, in a sentence.
        self.waiting_for: str | None = None
        self._workers: list[WorkerInfo] = []
        self._next_census = 0.0
        self._lost_at: float | None = None
        self._reconnecting: threading.Thread | None = None
        self._is_closed = False

    def close(self) -> None:
        self._is_closed = True
        if self._reconnecting is not None:
            self._reconnecting.join()
        self._connection.close()

    @property
    def is_connected(self) -> bool:
        return self.client.status == "running"

    def take_census(self, *, at_once: bool = False) -> None:
        if not self.is_connected or not (at_once or time.monotonic() >= self._next_census):
            return
        self._next_census = time.monotonic() + _CENSUS_SECONDS
        # A scheduler that has just gone shows in `is_connected` soon enough.
        with contextlib.suppress(OSError, RuntimeError, AttributeError):
            ask = self.client.scheduler.identity
            found = self.client.sync(ask, n_workers=-1, callback_timeout=_ANSWER_SECONDS)["workers"]
            self._threads = {address: worker["nthreads"] for address, worker in found.items()}
            self._workers = [
                WorkerInfo(str(each["name"]), each["nthreads"], each["memory_limit"] or 0)
                for each in found.values()
            ]
            self._shares = [
                limit / worker["nthreads"]
                for address, worker in found.items()
                if (
                    limit := worker["memory_limit"]
                    or (address.startswith("inproc:") and memory_limit())
                )
            ]

    def reconnect(self) -> None:
        """Try in the background, so that jobs can still be cancelled. Raises if out of patience."""
        if self._reconnecting is not None and self._reconnecting.is_alive():
            return
        self._lost_at = self._lost_at or time.monotonic()
        if time.monotonic() - self._lost_at >= self._patience:
            raise MolrecError(
                "The connection to the Dask scheduler was lost."
            ) from ConnectionError()
        self._reconnecting = threading.Thread(target=self._connect_again, daemon=True)
        self._reconnecting.start()

    def _connect_again(self) -> None:
        with contextlib.suppress(Exception):
            self._connection.close()
        with contextlib.suppress(InputError, OSError):
            if not self._is_closed:
                self.client = self._connection.enter_context(self._connect())
                self._lost_at, self._next_census = None, 0.0

    def workers(self) -> list[WorkerInfo]:
        """As of the last census."""
        return self._workers

    def threads(self, workers: list[str] | None = None) -> int:
        known = self._threads
        return sum(known.get(address, 0) for address in (known if workers is None else workers))

    def resources(self, *, shard_size: int | None = None) -> Resources:
        """The threads of the cluster, and the memory that its smallest one can give a task."""
        self.take_census(at_once=True)
        smallest = min(self._shares, default=_ASSUMED_BYTES_PER_THREAD)
        return Resources(self.threads(), int(_SHARE_FOR_TASKS * smallest), shard_size)

    def gpu_workers(self) -> list[str]:
        present = list(self._threads)
        if new := [address for address in present if address not in self._no_gpu]:
            with contextlib.suppress(OSError):
                self._no_gpu |= self.client.run(why_no_gpu, workers=new, on_error="ignore")
        return [address for address in present if self._no_gpu.get(address, "") is None]

    def require_device(self, device: Device) -> None:
        """Or a task would wait for ever. A cluster with no workers yet may still get a GPU."""
        if device == "gpu":
            self.take_census(at_once=True)
            if self._threads and not self.gpu_workers():
                reasons = {self._no_gpu.get(address) for address in self._threads}
                raise no_gpu_error(f"no worker has one: {'; '.join(sorted(filter(None, reasons)))}")
