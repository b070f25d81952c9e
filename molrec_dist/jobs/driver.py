"""Runs jobs from this process, feeding their shards to one cluster a bounded number at a time."""

import contextlib
import functools
import queue
import threading
import time
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker

from molrec_dist.errors import InputError
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.cluster import Cluster
from molrec_dist.jobs.datasets import require_attrs
from molrec_dist.jobs.local import LocalJob, Outcome
from molrec_dist.jobs.options import RunOptions
from molrec_dist.jobs.order import Order
from molrec_dist.jobs.prepare import prepare_job, prepare_resumption
from molrec_dist.jobs.shares import Shares
from molrec_dist.jobs.spreading import spread_over
from molrec_dist.jobs.store import Failure, JobStore
from molrec_dist.jobs.worker import Finder, run_shard

# One running and one waiting, so that no thread idles while the driver hears of a result.
_TASKS_PER_THREAD = 2
_IDLE_SECONDS = 0.1
_RESULT_SECONDS = 30
_KEPT_SECONDS = 30


class _Flight(NamedTuple):
    job: LocalJob
    shard: int
    client: Client
    # The only workers that may take it, if it needs a GPU.
    workers: list[str] | None
    since: float


class Driver:
    """Owns one background thread, so a notebook stays free while its jobs run, and the cluster."""

    def __init__(self, cluster: Cluster, find_analysis: Callable[[str], Analysis[Any]]) -> None:
        self.cluster, self._find_analysis = cluster, find_analysis
        self._jobs: dict[str, LocalJob] = {}
        self._lock = threading.Lock()
        self._shares = Shares()
        self._tasks: dict[Future, _Flight] = {}
        self._events: queue.SimpleQueue[LocalJob | Future | None] = queue.SimpleQueue()
        self._submitted = 0
        self._kept_since: float | None = None
        self._thread = threading.Thread(target=self._drive, name="molrec-driver", daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def prepare(self, order: Order) -> JobStore:
        options = order.options
        self.cluster.require_device(options.device)
        return prepare_job(
            order.analysis,
            order.parameters,
            order.inputs,
            urls.normalise(order.out),
            seed=options.seed,
            overwrite=options.overwrite,
            resources=self.cluster.resources(shard_size=options.shard_size),
            spread=functools.partial(spread_over, self.cluster),
        )

    def submit(self, order: Order) -> LocalJob:
        return self._start(order.analysis, self.prepare(order), order.options, order.options.name)

    def resume(
        self, result: str, options: RunOptions, *, trust_inputs: bool, owner: str | None = None
    ) -> LocalJob:
        url = urls.normalise(result)
        is_finished = require_attrs(url)["state"] == "done"
        store = JobStore(url)
        spec = store.require_spec()
        analysis = self._find_analysis(spec.kind)
        self.cluster.require_device(options.device)
        if not is_finished:
            earlier = self._jobs.get(url)
            if analysis.find_users_code and earlier and earlier.spec == spec:
                analysis = earlier.analysis
            elif analysis.find_users_code:
                analysis = analysis.find_users_code(analysis.parameters.checked(**spec.parameters))
            prepare_resumption(store, analysis, self.cluster.resources(), trust_inputs=trust_inputs)
        return self._start(analysis, store, options, None, owner)

    def _start(
        self,
        analysis: Analysis[Any],
        store: JobStore,
        options: RunOptions,
        name: str | None,
        owner: str | None = None,
    ) -> LocalJob:
        with self._lock:
            # A notebook cell that is job twice gets the job that is already going.
            job = self._jobs.get(store.url)
            if job is None or job.ended.is_set():
                job = LocalJob(
                    analysis,
                    self._as_workers_find(analysis),
                    store,
                    self.cluster.resources(),
                    options,
                    name,
                    owner,
                )
                self._jobs[store.url] = job
                if not job.ended.is_set():
                    self._events.put(job)
            return job

    def _as_workers_find(self, analysis: Analysis[Any]) -> Analysis[Any] | Finder:
        """Workers look up their own copy where they can, which shows if its method is another."""
        with contextlib.suppress(InputError):
            if self._find_analysis(analysis.kind) is analysis:
                return functools.partial(self._find_analysis, analysis.kind)
        return analysis

    def jobs(self) -> list[LocalJob]:
        with self._lock:
            return list(self._jobs.values())

    def find(self, result: str) -> LocalJob:
        with self._lock:
            if (job := self._jobs.get(urls.normalise(result))) is None:
                raise InputError(f"This session has no job {result}. Use `resume`, or `mr.open`.")
            return job

    def why_waiting(self, job: LocalJob) -> str | None:
        """None if it is at work."""
        if not self.cluster.is_connected:
            return "The scheduler does not answer."
        if not self.cluster.threads():
            return self.cluster.waiting_for or "The cluster has no workers."
        if job.needs_gpu and job.lacks_gpu:
            return f"No worker has a GPU. {self.cluster.waiting_for or ''}".strip()
        if self._tasks and not job.in_flight:
            return "The workers are busy with other jobs."
        return None

    def forget(self, job: LocalJob) -> None:
        with self._lock:
            if self._jobs.get(job.url) is job:
                del self._jobs[job.url]

    def close(self) -> None:
        """Stop unfinished jobs, keeping their finished shards."""
        try:
            for job in self.jobs():
                job.stop("interrupted")
            for job in self.jobs():
                job.ended.wait()
        finally:
            self._events.put(None)
            self._thread.join()
            self.cluster.close()

    # The background thread

    def _drive(self) -> None:
        while True:
            for event in self._next_events():
                if event is None:
                    return
                if isinstance(event, LocalJob):
                    self._shares.add(event)
                elif event in self._tasks:
                    self._collect(event)
            for job in self._shares:
                with self._failing_only(job):
                    job.advance()
            self._drop_ended()
            self.cluster.backlog = sum(job.backlog for job in self._shares)
            if self._shares:
                with self._failing_only(*self._shares):
                    self._fill()

    def _next_events(self) -> list[LocalJob | Future | None]:
        events = []
        with contextlib.suppress(queue.Empty):
            events.append(self._events.get(timeout=_IDLE_SECONDS if self._shares else None))
            while True:
                events.append(self._events.get_nowait())
        return events

    @contextlib.contextmanager
    def _failing_only(self, *jobs: LocalJob) -> Iterator[None]:
        """Whatever goes wrong ends these jobs with a message, and the thread lives on."""
        try:
            yield
        except Exception as error:
            for job in jobs:
                if not job.ended.is_set():
                    job.abort(error)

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
        job, shard, _, _, since = self._tasks.pop(future)
        future.release()
        if not job.ended.is_set():
            self._shares.charge(job, time.monotonic() - since)
            with self._failing_only(job):
                job.record(shard, outcome)

    def _drop_ended(self) -> None:
        self._shares.drop_ended()
        for future in [f for f, flight in self._tasks.items() if flight.job.ended.is_set()]:
            self._land(future, "stopped")

    def _recall_stranded(self) -> None:
        """Tasks whose scheduler is gone, or all of whose workers are."""
        for future, (_, _, client, workers, _) in list(self._tasks.items()):
            if client.status != "running" or (workers and not self.cluster.threads(workers)):
                self._land(future, "stopped")

    def _fill(self) -> None:
        self.cluster.take_census()
        self._recall_stranded()
        if not self.cluster.is_connected:
            return self.cluster.reconnect()
        if self._is_kept_for_a_suspect():
            return
        # An adaptive cluster with no workers needs some tasks before it asks for any.
        while len(self._tasks) < _TASKS_PER_THREAD * max(self.cluster.threads(), 1):
            if not any(
                not job.needs_cluster_alone and self._submit_next(job)
                for job in self._shares.neediest_first()
            ):
                return

    def _is_kept_for_a_suspect(self) -> bool:
        """For a while only: one shard of hours must not idle everyone else's workers."""
        lonely, now = (
            next((r for r in self._shares if r.needs_cluster_alone), None),
            time.monotonic(),
        )
        if lonely is None:
            self._kept_since = None
            return False
        self._kept_since = self._kept_since or now
        if (not self._tasks or now - self._kept_since > _KEPT_SECONDS) and self._submit_next(
            lonely
        ):
            self._kept_since = now
        return now - self._kept_since <= _KEPT_SECONDS

    def _submit_next(self, job: LocalJob) -> bool:
        client, workers = self.cluster.client, None
        if job.needs_gpu and self.cluster.threads():
            workers = self.cluster.gpu_workers()
            job.lacks_gpu = not workers
            if len(job.in_flight) >= _TASKS_PER_THREAD * self.cluster.threads(workers):
                return False
        shard = job.take_shard()
        if shard is None:
            return False
        self._submitted += 1
        try:
            future = client.submit(
                run_shard,
                job.workers_analysis,
                url=job.url,
                job_id=job.spec.id,
                run_id=job.id,
                stage_index=job.stage_index,
                shard=shard,
                device=job.options.device,
                key=f"{job.stage.name}-{job.id}-{self._submitted}",
                workers=workers,
                # Each task waits for those submitted before it, so no job's task is passed over.
                priority=-self._submitted,
            )
        except Exception:
            if client.status == "running":
                raise
            job.record(shard, "stopped")
            return False
        self._tasks[future] = _Flight(job, shard, client, workers, time.monotonic())
        future.add_done_callback(self._events.put)
        return True
