"""Feeds the shards of every running job to one Dask cluster, a bounded number at a time."""

import contextlib
import queue
import threading
import time
from asyncio import CancelledError
from collections.abc import Iterator
from typing import NamedTuple

from distributed import Client, Future, KilledWorker

from molrec_dist.jobs.cluster import Cluster
from molrec_dist.jobs.run import Outcome, Run
from molrec_dist.jobs.sidecars import run_shard_beside, sidecars_worth_starting
from molrec_dist.jobs.store import Failure
from molrec_dist.jobs.task import Assignment

# One running and one waiting, so that no thread idles while the driver hears of a result.
_TASKS_PER_THREAD = 2
_IDLE_SECONDS = 0.1
_RESULT_SECONDS = 30
_KEPT_SECONDS = 30


class _Flight(NamedTuple):
    run: Run
    shard: int
    client: Client
    # The only workers that may take it, if it needs a GPU.
    workers: list[str] | None
    since: float


class Runner:
    """Owns one background thread, so a notebook stays free while its jobs run."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        # Each job's seconds in flight, over its weight. The one with the least goes next.
        self._runs: dict[Run, float] = {}
        self._tasks: dict[Future, _Flight] = {}
        self._events: queue.SimpleQueue[Run | Future | None] = queue.SimpleQueue()
        self._submitted = 0
        self._kept_since: float | None = None
        self._thread = threading.Thread(target=self._drive, name="molrec-runner", daemon=True)
        self._thread.start()

    def start(self, run: Run) -> None:
        if not run.ended.is_set():
            self._events.put(run)

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        self._events.put(None)
        self._thread.join()

    def _drive(self) -> None:
        while True:
            for event in self._next_events():
                if event is None:
                    return
                if isinstance(event, Run):
                    # Level with the others: it is owed nothing for the time before it came.
                    self._runs[event] = min(self._runs.values(), default=0.0)
                elif event in self._tasks:
                    self._collect(event)
            for run in self._runs:
                with self._failing_only(run):
                    run.advance()
            self._drop_ended()
            self._cluster.backlog = sum(run.backlog for run in self._runs)
            if self._runs:
                with self._failing_only(*self._runs):
                    self._fill()

    def _next_events(self) -> list[Run | Future | None]:
        events = []
        with contextlib.suppress(queue.Empty):
            events.append(self._events.get(timeout=_IDLE_SECONDS if self._runs else None))
            while True:
                events.append(self._events.get_nowait())
        return events

    @contextlib.contextmanager
    def _failing_only(self, *runs: Run) -> Iterator[None]:
        """Whatever goes wrong ends these jobs with a message, and the thread lives on."""
        try:
            yield
        except Exception as error:
            for run in runs:
                if not run.ended.is_set():
                    run.abort(error)

    def _collect(self, future: Future) -> None:
        outcome: Outcome
        try:
            outcome = future.result(timeout=_RESULT_SECONDS)
        except KilledWorker:
            outcome = "suspect"
        except (Exception, CancelledError) as error:
            # A shard that was lost with the scheduler is not at fault.
            is_lost = future.status != "error" or self._tasks[future].client.status != "running"
            outcome = "stopped" if is_lost else Failure.from_error(error)
        self._land(future, outcome)

    def _land(self, future: Future, outcome: Outcome) -> None:
        run, shard, _, _, since = self._tasks.pop(future)
        future.release()
        if not run.ended.is_set():
            self._runs[run] += (time.monotonic() - since) / run.weight
            with self._failing_only(run):
                run.record(shard, outcome)

    def _drop_ended(self) -> None:
        self._runs = {run: used for run, used in self._runs.items() if not run.ended.is_set()}
        for future in [f for f, flight in self._tasks.items() if flight.run.ended.is_set()]:
            self._land(future, "stopped")

    def _recall_stranded(self) -> None:
        """Tasks whose scheduler is gone, or all of whose workers are."""
        for future, (_, _, client, workers, _) in list(self._tasks.items()):
            if client.status != "running" or (workers and not self._cluster.threads(workers)):
                self._land(future, "stopped")

    def _fill(self) -> None:
        self._cluster.take_census()
        self._recall_stranded()
        if not self._cluster.is_connected:
            return self._cluster.reconnect()
        if self._is_kept_for_a_suspect():
            return
        # An adaptive cluster with no workers needs some tasks before it asks for any.
        while len(self._tasks) < _TASKS_PER_THREAD * max(self._cluster.threads(), 1):
            if not any(
                not run.needs_cluster_alone and self._submit_next(run) for run in self._by_share()
            ):
                return

    def _is_kept_for_a_suspect(self) -> bool:
        """For a while only: one run of hours must not idle everyone else's workers."""
        lonely, now = next((r for r in self._runs if r.needs_cluster_alone), None), time.monotonic()
        if lonely is None:
            self._kept_since = None
            return False
        self._kept_since = self._kept_since or now
        if (not self._tasks or now - self._kept_since > _KEPT_SECONDS) and self._submit_next(
            lonely
        ):
            self._kept_since = now
        return now - self._kept_since <= _KEPT_SECONDS

    def _by_share(self) -> list[Run]:
        """Dask's priorities give no fair share. Tasks in flight count for what they will take."""
        owed = {
            run: used + len(run.in_flight) * run.shard_seconds / run.weight
            for run, used in self._runs.items()
        }
        return sorted(owed, key=lambda run: (owed[run], len(run.in_flight)))

    def _sidecars_for(self, run: Run) -> int | None:
        if not (self._cluster.has_sidecars and run.stage.name in run.analysis.python_stages):
            return None
        # A URL may rest on this process alone: on its memory, or its settings for fsspec.
        if "://" in f"{run.url}{run.plan.context}":
            return None
        return sidecars_worth_starting(run.stage, self._cluster.threads())

    def _submit_next(self, run: Run) -> bool:
        client, workers = self._cluster.client, None
        if run.needs_gpu and self._cluster.threads():
            workers = self._cluster.gpu_workers()
            if len(run.in_flight) >= _TASKS_PER_THREAD * self._cluster.threads(workers):
                return False
        shard = run.take_shard()
        if shard is None:
            return False
        self._submitted += 1
        device = run.options.device
        try:
            future = client.submit(
                run_shard_beside,
                run.analysis,
                Assignment(run.url, run.spec.id, run.id, run.stage_index, shard, device),
                self._sidecars_for(run),
                key=f"{run.stage.name}-{run.id}-{self._submitted}",
                workers=workers,
                # Each task waits for those submitted before it, so no job's task is passed over.
                priority=-self._submitted,
            )
        except Exception:
            if client.status == "running":
                raise
            run.record(shard, "stopped")
            return False
        self._tasks[future] = _Flight(run, shard, client, workers, time.monotonic())
        future.add_done_callback(self._events.put)
        return True
