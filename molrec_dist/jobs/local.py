"""A job that this process drives: which shard is next, and what a failure means."""

import shlex
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Collection
from typing import Any, Literal

import xarray as xr

from molrec_dist.errors import InputError, MolrecError
from molrec_dist.jobs import copying, layout, urls
from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.datasets import open_result
from molrec_dist.jobs.deleting import delete_result, is_half_deleted
from molrec_dist.jobs.job import Job
from molrec_dist.jobs.options import RunOptions
from molrec_dist.jobs.plan import Resources, Stage
from molrec_dist.jobs.prepare import remaining_work
from molrec_dist.jobs.status import JobStatus, State
from molrec_dist.jobs.store import (
    HEARTBEAT_SECONDS,
    Failure,
    JobStore,
    StopReason,
    refuse_if_running,
    shard_key,
    unless_storage_fails,
)
from molrec_dist.jobs.worker import Finder

# "suspect": a worker died while it held the shard, which may or may not be the cause.
Outcome = Failure | Literal["done", "stopped", "suspect"]

# Seconds to wait before each new try. Storage faults often pass.
_RETRY_DELAYS = (0.2, 2.0)
# So many failed shards in a row mean that the fault is not in the shards.
_FAILURES_THAT_END_A_JOB = 10
_STOP_POLL_SECONDS = 0.5
_STOP_GRACE_SECONDS = 15.0


class LocalJob(Job):
    """One attempt to finish it. Threads other than the driver's only look at it, or `stop` it."""

    _is_detached = False

    def __init__(
        self,
        analysis: Analysis[Any],
        workers_analysis: Analysis[Any] | Finder,
        store: JobStore,
        resources: Resources,
        options: RunOptions,
        name: str | None,
        owner: str | None,
    ) -> None:
        self.url, self.options, self.name, self.owner = store.url, options, name, owner
        self._in_commands = shlex.quote(store.url)
        self.faults_may_pass = True
        # Whether the driver last found no worker with the GPU that it needs.
        self.lacks_gpu = False
        self.weight = 2.0**options.priority
        self.analysis, self.workers_analysis = analysis, workers_analysis
        self.store = store
        self.spec = store.require_spec()
        self.plan = store.read_plan()
        self.id = uuid.uuid4().hex[:12]
        self.ended = threading.Event()
        self.stage_index = 0
        self.in_flight: set[int] = set()

        self._was_finished = (layout.read_attrs(store.url) or {}).get("state") == "done"
        if not self._was_finished:
            refuse_if_running(store)
        self._waiting = [deque(shards) for shards in remaining_work(store, self.plan)]
        for stage, shards in zip(self.plan.stages, self._waiting, strict=True):
            if shards:
                resources.require_room(
                    stage, "Or start again with --overwrite, for smaller shards."
                )
        self._retries: list[tuple[float, int]] = []
        self._suspects: deque[int] = deque()
        self._alone: int | None = None
        self._attempts: Counter[int] = Counter()
        self._errors: list[str] = []
        self._failures_in_a_row = 0
        self._done = self._resumed = self.plan.shards - sum(map(len, self._waiting))
        self._stage_started = time.monotonic()
        self._stage_done = 0
        self._state: State = "running"
        self._stop: StopReason | Literal["failed"] | None = None
        self._give_up_at = float("inf")
        self._next_poll = self._next_beat = 0.0

        if self._was_finished:
            self._state = "done"
            self.ended.set()
        else:
            with layout.writing(store.url):
                store.begin_run()

    @property
    def stage(self) -> Stage:
        return self.plan.stages[self.stage_index]

    @property
    def backlog(self) -> int:
        again = len(self._retries) + len(self._suspects)
        return len(self._waiting[self.stage_index]) + len(self.in_flight) + again

    @property
    def needs_gpu(self) -> bool:
        return self.options.device == "gpu" and self.stage.name in self.analysis.gpu_stages

    @property
    def shard_seconds(self) -> float:
        """A guess at how long a shard is in flight."""
        elapsed = time.monotonic() - self._stage_started
        return elapsed * max(len(self.in_flight), 1) / max(self._stage_done, 1)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self.plan.notes)

    @property
    def resumed_shards(self) -> int:
        return self._resumed

    def _collect(self) -> None:
        """The result is already where it was asked for."""

    def _open(self, without: Collection[str]) -> xr.Dataset:
        return open_result(self.url, without)

    def _fetch(self, out: str | None, *, overwrite: bool) -> str:
        if out:
            copying.refuse_another_result(out, self.spec.id, overwrite=overwrite)
        self.wait(progress=not self.ended.is_set())
        if not self._owns_store():
            raise InputError(f"{self.url} was removed or overwritten. Run the job again.")
        if out and not copying.has_copy(out, self.spec.id):
            copying.copy_result(self.url, out)
        return out or self.url

    def _delete(self) -> list[str]:
        if not self.ended.is_set():
            raise InputError(f"The job of {self.url} is at work. Wait for it, or cancel it first.")
        return delete_result(self.url) if self._owns_store() or is_half_deleted(self.url) else []

    def _ask_to_stop(self, reason: StopReason) -> None:
        self.stop(reason)

    def _poll(self, seconds: float) -> JobStatus:
        self.ended.wait(seconds)
        return JobStatus(
            state=self._state,
            kind=self.spec.kind,
            shards_done=self._done,
            shards_total=self.plan.shards,
            seconds_left=self._seconds_left(),
            errors=tuple(self._errors),
        )

    def _seconds_left(self) -> float | None:
        if self._state != "running" or not self._stage_done:
            return None
        pace = (time.monotonic() - self._stage_started) / self._stage_done
        left = [len(shards) for shards in self._waiting]
        left[self.stage_index] = self.backlog
        return pace * self.plan.work_left(left, self.stage)

    def stop(self, reason: StopReason) -> None:
        """Start no more shards. Those that have begun get a moment to finish and be kept."""
        if self._stop is None and not self.ended.is_set():
            with unless_storage_fails():
                self.store.request_stop(reason)
            self._wind_down(reason)

    def _wind_down(self, reason: StopReason | Literal["failed"]) -> None:
        self._stop = self._stop or reason
        self._give_up_at = min(self._give_up_at, time.monotonic() + _STOP_GRACE_SECONDS)

    # Handing out shards

    @property
    def needs_cluster_alone(self) -> bool:
        """Dask blames every task of a dying worker, so suspects are tried last, one at a time."""
        others_left = self._waiting[self.stage_index] or self._retries
        has_suspect = bool(self._suspects) and not others_left and self._stop is None
        return has_suspect or self._alone is not None

    def take_shard(self) -> int | None:
        if self._stop is not None:
            return None
        if self._retries and self._retries[0][0] <= time.monotonic():
            shard = self._retries.pop(0)[1]
        elif self._waiting[self.stage_index]:
            shard = self._waiting[self.stage_index].popleft()
        elif self.needs_cluster_alone and not self.in_flight:
            shard = self._alone = self._suspects.popleft()
        else:
            return None
        self.in_flight.add(shard)
        return shard

    def record(self, shard: int, outcome: Outcome) -> None:
        self.in_flight.discard(shard)
        was_alone, self._alone = shard == self._alone, None
        if outcome == "done":
            self._done += 1
            self._stage_done += 1
            self._failures_in_a_row = 0
        elif outcome == "stopped":
            self._waiting[self.stage_index].appendleft(shard)
            self._next_poll = 0.0
        elif outcome == "suspect" and was_alone:
            cause = "it kills the worker that runs it, most often by running out of memory"
            self._give_up_shard(shard, Failure(message=cause))
        elif outcome == "suspect":
            self._suspects.append(shard)
        elif self._attempts[shard] < len(_RETRY_DELAYS):
            due = time.monotonic() + _RETRY_DELAYS[self._attempts[shard]]
            self._attempts[shard] += 1
            self._retries = sorted([*self._retries, (due, shard)])
        else:
            self._give_up_shard(shard, outcome)

    def _give_up_shard(self, shard: int, failure: Failure) -> None:
        stage, rows = self.stage, self.stage.rows_of(shard)
        where = f"{stage.row_name} {rows.start}"
        if rows.stop - rows.start > 1:
            where = f"{stage.row_name}s {rows.start} to {rows.stop - 1}"
        message = f"Shard {shard} of `{stage.name}` ({where}) failed: {failure.message}"
        self._note(shard_key(stage.name, shard), failure.model_copy(update={"message": message}))
        self._failures_in_a_row += 1
        if self._failures_in_a_row >= _FAILURES_THAT_END_A_JOB:
            self._wind_down("failed")

    def _note(self, key: str, failure: Failure) -> None:
        self._errors.append(failure.message)
        self.faults_may_pass &= failure.may_pass
        # The disk may be what failed. The message still reaches whoever waits for the job.
        with unless_storage_fails():
            if self._owns_store():
                self.store.record_failure(key, failure)

    def _owns_store(self) -> bool:
        spec = self.store.read_spec()
        return spec is not None and spec.id == self.spec.id

    # Moving on

    def advance(self) -> None:
        """Keep in touch with the store, and move to the next stage or the end when it is time."""
        self._keep_in_touch()
        if self.in_flight and time.monotonic() < self._give_up_at:
            return
        while not (
            self.in_flight or self._waiting[self.stage_index] or self._retries or self._suspects
        ):
            if self._errors:
                return self._end("failed")
            if self.stage_index + 1 == len(self.plan.stages):
                self.store.finish(self.spec, self.plan)
                return self._end("done")
            self.stage_index += 1
            self._attempts.clear()
            self._stage_started, self._stage_done = time.monotonic(), 0
        if self._stop is not None:
            self._end(self._stop)

    def _keep_in_touch(self) -> None:
        now = time.monotonic()
        with unless_storage_fails():
            if now >= self._next_poll:
                self._next_poll = now + _STOP_POLL_SECONDS * (1 if urls.is_local(self.url) else 4)
                if reason := self.store.stop_reason():
                    self._wind_down(reason)
            if now >= self._next_beat:
                self._next_beat = now + HEARTBEAT_SECONDS
                if not self._owns_store():
                    raise MolrecError(f"{self.store.url} was removed or overwritten meanwhile.")
                self.store.beat(seconds_left=self._seconds_left())

    def abort(self, error: BaseException) -> None:
        """End at once, for a fault that is no shard's."""
        self._note("job", Failure.from_error(error))
        self._end("failed")

    def _end(self, state: State) -> None:
        with unless_storage_fails():
            if self._owns_store():
                self.store.end_run()
        self._state = state
        self.ended.set()
