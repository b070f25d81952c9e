"""The jobs that a service has accepted. Each change is stored, so a restart goes on with them."""

import hashlib
import logging
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from molrec_dist.catalogue import find_servable
from molrec_dist.errors import InputError, MolrecError, TryAgainLater
from molrec_dist.jobs import urls
from molrec_dist.jobs.deleting import delete_result, is_half_deleted
from molrec_dist.jobs.driver import Driver
from molrec_dist.jobs.local import LocalJob
from molrec_dist.jobs.order import Order
from molrec_dist.jobs.store import Failure, JobStore, unless_storage_fails
from molrec_dist.service import objects, rights
from molrec_dist.service.messages import Input, JobRecord, JobRequest, ResumeRequest
from molrec_dist.service.people import EVERYONE, Person
from molrec_dist.service.turns import in_turn
from molrec_dist.service.workspace import Workspace
from molrec_dist.wording import plural

MOST_RUNNING = 32
_MOST_REMEMBERED = 10_000
_READERS = 4
_TICK_SECONDS = 0.05
# A job that storage or the scheduler stopped is tried again, ever less often, for a day.
_FIRST_PAUSE, _LONGEST_PAUSE, _PATIENCE = 1.0, 60.0, 86_400.0

log = logging.getLogger("molrec")


class Conflict(InputError):
    """Another job is writing there."""


class QueueFull(MolrecError):
    pass


class UnknownJob(InputError):
    pass


class JobQueue:
    """One lock guards the records. Slow work, such as reading input, is done outside it."""

    def __init__(self, workspace: Workspace, driver: Driver, *, longest: int) -> None:
        self.workspace, self.driver, self.longest = workspace, driver, longest
        self._lock = threading.RLock()
        self._records = {record.id: record for record in workspace.records()}
        self._unfinished = {id for id, r in self._records.items() if not r.status().has_ended}
        self._jobs: dict[str, LocalJob] = {}
        # Being prepared or started; not yet stored; and (since when, next try) after a fault.
        self._busy: set[str] = set()
        self._unsaved: set[str] = set()
        self._paused: dict[str, tuple[float, float]] = {}
        self._to_cancel: set[str] = set()
        for id in self._unfinished:
            record = self._records[id]
            record.state = "preparing" if record.state == "preparing" else "queued"
        # Apart, so that slow inputs never hold up a job that is ready.
        self._readers, self._starters = (ThreadPoolExecutor(_READERS) for _ in range(2))
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._dispatch, name="molrec-queue", daemon=True)
        self._thread.start()

    @property
    def is_healthy(self) -> bool:
        return self._thread.is_alive() and self.driver.is_alive

    def close(self) -> None:
        """Running jobs stay recorded as such, and so are resumed by the next service."""
        self._closing.set()
        self._thread.join()
        self._readers.shutdown(wait=False, cancel_futures=True)
        self._starters.shutdown(cancel_futures=True)

    # What clients ask

    def records(self) -> list[JobRecord]:
        with self._lock:
            return [self._as_told(record) for record in self._records.values()]

    def record(self, id: str) -> JobRecord:
        with self._lock:
            if id not in self._records:
                raise UnknownJob(f"This service has no job {id}. `molrec jobs` lists them.")
            return self._as_told(self._records[id])

    def _as_told(self, record: JobRecord) -> JobRecord:
        return record.model_copy(update={"waiting_for": self._why_waiting(record)})

    def _why_waiting(self, record: JobRecord) -> str | None:
        if job := self._jobs.get(record.id):
            return self.driver.why_waiting(job)
        if record.id not in self._unfinished or record.id in self._busy:
            return None
        if record.state == "preparing":
            return "Other jobs' input is being read."
        if (seconds := self._paused.get(record.id, (0, -math.inf))[1] - time.monotonic()) > 0:
            return f"A fault stopped it. The next try is in {math.ceil(seconds)} s."
        if len(self._jobs) >= MOST_RUNNING:
            return (
                f"{plural(len(self._jobs), 'job is', 'jobs are')} running, which fills every place."
            )
        return None

    def submit(self, request: JobRequest, person: Person = EVERYONE) -> JobRecord:
        request = self._checked(request)
        same_job = request.model_dump_json(include={"kind", "inputs", "parameters", "out", "seed"})
        id = hashlib.sha256(same_job.encode()).hexdigest()[:12]
        with self._lock:
            record = JobRecord(id=id, request=request, submitted=time.time(), owner=person.name)
            earlier = self._records.get(id)
            if earlier and (id in self._unfinished or rights.has_its_store(earlier)):
                rights.require_own_job(person, earlier, "submit")
                record.owner = earlier.owner
                record.earlier_store_id = earlier.store_id or earlier.earlier_store_id
            is_repeat = earlier and request.key and earlier.request.key == request.key
            if not (is_repeat or id in self._unfinished):
                self._accept(record, person)
            return self.record(id)

    def resume(self, id: str, how: ResumeRequest, person: Person = EVERYONE) -> JobRecord:
        with self._lock:
            rights.require_own_job(person, record := self.record(id), "resume")
            if id not in self._unfinished and record.state != "done":
                request = record.request.model_copy(update=how.model_dump(exclude={"trust_inputs"}))
                state = "queued" if record.store_id else "preparing"
                changes = {"state": state, "errors": [], "is_bad_input": False, "request": request}
                afresh = {"trust_inputs": how.trust_inputs, "started": None, "seconds_taken": None}
                self._accept(record.model_copy(update=changes | afresh), person)
            return self.record(id)

    def cancel(self, id: str, person: Person = EVERYONE) -> JobRecord:
        with self._lock:
            rights.require_own_job(person, self.record(id), "cancel")
            self._cancel(id)
            return self.record(id)

    def _cancel(self, id: str) -> None:
        if job := self._jobs.get(id):
            job.stop("cancelled")
        elif id in self._busy and self._records[id].state == "queued":
            # It is about to take its store, so whoever heard that it had stopped would collide.
            self._to_cancel.add(id)
        elif id in self._unfinished:
            self._update(id, state="cancelled")

    def delete(self, id: str, person: Person = EVERYONE) -> list[str]:
        """Forget a job, and delete the result that it made. Returns what else was in its folder."""
        with self._lock:
            rights.require_own_job(person, record := self.record(id), "delete")
            if id in self._unfinished | self._busy:
                raise Conflict(f"Job {id} is still at work. Wait for it, or cancel it first.")
            out = record.request.out
            if not (rights.has_its_store(record) or (record.store_ids and is_half_deleted(out))):
                self._forget(id)
                return []
            # The roots may be others than when it was submitted, and a link may have come since.
            if self.workspace.confine_output(out) != out:
                raise Conflict(f"{out} has become a link to another place, so is not deleted.")
            self._refuse_if_in_use(out, even_as_input=True)
            # This keeps new jobs away from `out` meanwhile.
            self._busy.add(id)
        try:
            self.workspace.check_links(JobStore(out).path())
            others = delete_result(out)
            with self._lock:
                self._forget(id)
            log.info("Job %s: deleted", id)
            return others
        finally:
            with self._lock:
                self._busy.discard(id)

    def _checked(self, request: JobRequest) -> JobRequest:
        analysis = find_servable(request.kind)
        parameters = analysis.parameters.from_request(request.parameters)
        inputs = {
            name: self._confined(name, each, may_be_many=name in analysis.file_sets)
            for name, each in sorted(request.inputs.items())
        }
        out = self.workspace.confine_output(request.out)
        return request.model_copy(
            update={"inputs": inputs, "out": out, "parameters": parameters.model_dump(mode="json")}
        )

    def _confined(self, name: str, given: Input, *, may_be_many: bool) -> Input:
        if may_be_many and given.form == "file":
            named = list(map(self.workspace.confine_as_named, given.urls))
            return Input(url=named if named[1:] else named[0])
        if not isinstance(given.url, str):
            raise InputError(f"The input `{name}` is one file. Give its path, not a list.")
        return Input(url=self.workspace.confine(given.url, relative_to="uploads"), form=given.form)

    def _refuse_if_in_use(self, out: str, *, even_as_input: bool = False) -> None:
        for other in (self._records[id] for id in self._unfinished | self._busy):
            if urls.contains(other.request.out, out) or urls.contains(out, other.request.out):
                raise Conflict(
                    f"Job {other.id} is still at work on {other.request.out}. Wait for it, cancel "
                    "it, or choose another output."
                )
            read = (url for each in other.request.inputs.values() for url in each.urls)
            if even_as_input and any(urls.contains(out, url) for url in read):
                raise Conflict(f"Job {other.id} is still reading {out}. Wait for it to end.")

    def _require_room(self, owner: str | None) -> None:
        """Each person has the whole limit, so that nobody's jobs shut out anyone else's."""
        if sum(self._records[id].owner == owner for id in self._unfinished) >= self.longest:
            whose = f" of {owner}'s, the limit for one person" if owner else ", its limit"
            raise QueueFull(
                f"The queue holds {plural(self.longest, 'job')}{whose}. Try again later."
            )

    def _accept(self, record: JobRecord, person: Person) -> None:
        out = record.request.out
        rights.require_own_output(person, out, self._records.values())
        self._refuse_if_in_use(out)
        self._require_room(record.owner)
        self.workspace.save(record)
        self._records.pop(record.id, None)
        self._records[record.id] = record
        self._unfinished.add(record.id)
        if len(self._records) - len(self._unfinished) > _MOST_REMEMBERED:
            self._forget(
                next(id for id in self._records if id not in self._unfinished | self._busy)
            )

    # The records

    def _update(self, id: str, **changes: Any) -> None:
        record = self._records[id] = self._records[id].model_copy(update=changes)
        if record.status().has_ended:
            log.info("Job %s: %s", id, record.status())
            self._unfinished.discard(id)
            self._paused.pop(id, None)
        self._save(id)

    def _save(self, id: str) -> None:
        self._unsaved.add(id)
        # With the disk full, the job goes on from memory and is stored once there is room.
        with unless_storage_fails():
            self.workspace.save(self._records[id])
            self._unsaved.discard(id)

    def _forget(self, id: str) -> None:
        self._unsaved.discard(id)
        with unless_storage_fails():
            self.workspace.forget(self._records.pop(id))

    def _fail_or_pause(self, id: str, errors: list[str], *, may_pass: bool) -> None:
        now = time.monotonic()
        since = self._paused.get(id, (now, now))[0]
        if not may_pass or now - since > _PATIENCE:
            return self._update(id, state="failed", errors=errors)
        self._paused[id] = since, now + min(max(now - since, _FIRST_PAUSE), _LONGEST_PAUSE)
        self._update(id, state="queued", errors=[f"Waiting to try again. {errors[0]}"])

    # Moving jobs along

    def _dispatch(self) -> None:
        while not self._closing.wait(_TICK_SECONDS):
            with self._lock:
                for id, job in list(self._jobs.items()):
                    self._follow(id, job)
                for id in list(self._unsaved):
                    self._save(id)
                self._hand_out()

    def _follow(self, id: str, job: LocalJob) -> None:
        status = job.status()
        progress = {name: getattr(status, name) for name in ("shards_done", "seconds_left")}
        progress["seconds_taken"] = max(0, time.time() - (self._records[id].started or math.inf))
        self._records[id] = self._records[id].model_copy(
            update=progress | {"errors": list(status.errors)}
        )
        if status.has_ended:
            del self._jobs[id]
            self.driver.forget(job)
            if status.shards_done > job.resumed_shards:
                self._paused.pop(id, None)
            if status.state == "failed":
                self._fail_or_pause(id, list(status.errors), may_pass=job.faults_may_pass)
            else:
                self._update(id, state=status.state)

    def _hand_out(self) -> None:
        idle = [self._records[id] for id in self._unfinished - self._busy - self._jobs.keys()]
        active = [self._records[id] for id in self._busy | self._jobs.keys()]
        now = time.monotonic()
        ready = (
            each
            for each in idle
            if each.state != "preparing" and self._paused.get(each.id, (0, now))[1] <= now
        )
        running = (each for each in active if each.state in ("queued", "running"))
        for record in in_turn(ready, running, most=MOST_RUNNING):
            self._busy.add(record.id)
            self._starters.submit(self._attempt, record)
        unread = [each for each in idle if each.state == "preparing"]
        reading = (each for each in active if each.state == "preparing")
        # The readers take jobs as they come, so one person's hundreds are held back here.
        most = 2 * _READERS if any(each.owner for each in unread) else math.inf
        for record in in_turn(unread, reading, most=most):
            self._busy.add(record.id)
            self._readers.submit(self._attempt, record)

    def _attempt(self, record: JobRecord) -> None:
        id, is_ready = record.id, record.state == "queued"
        try:
            for each in record.request.inputs.values():
                for url in each.urls:
                    self.workspace.check_links(url)
            self.workspace.check_links(record.request.out)
            (self._start if is_ready else self._prepare)(record)
        except Exception as error:
            failure = Failure.from_error(error)
            if not isinstance(error, MolrecError | OSError):
                log.error("Job %s: %s", id, failure.traceback)
            with self._lock:
                if id in self._unfinished and not self._closing.is_set():
                    may_pass = is_ready and (failure.may_pass or isinstance(error, TryAgainLater))
                    self._records[id].is_bad_input = isinstance(error, InputError) and not may_pass
                    self._fail_or_pause(id, [failure.message], may_pass=may_pass)
        finally:
            with self._lock:
                self._busy.discard(id)
                if id in self._to_cancel:
                    self._to_cancel.remove(id)
                    self._cancel(id)

    def _prepare(self, record: JobRecord) -> None:
        request, analysis = record.request, find_servable(record.request.kind)
        inputs = {
            name: objects.unpack(each.urls[0]) if each.form == "object" else each.url
            for name, each in request.inputs.items()
        }
        parameters = analysis.parameters.from_request(request.parameters)
        store = self.driver.prepare(
            Order(analysis, inputs, parameters, request.out, request.job_options())
        )
        plan, store_id = store.read_plan(), store.require_spec().id
        with self._lock:
            for id, other in list(self._records.items()):
                if other.request.out == request.out and id != record.id:
                    self._forget(id)
            state = "queued" if record.id in self._unfinished else "cancelled"
            self._update(
                record.id,
                state=state,
                store_id=store_id,
                notes=plan.notes,
                shards_total=plan.shards,
            )

    def _start(self, record: JobRecord) -> None:
        request = record.request
        # The store says what is run, and users can write to it.
        find_servable(JobStore(request.out).require_spec().kind)
        job = self.driver.resume(
            request.out, request.job_options(), trust_inputs=record.trust_inputs, owner=record.owner
        )
        with self._lock:
            self._jobs[record.id] = job
            self._update(
                record.id,
                state="running",
                started=record.started or time.time(),
                resumed_shards=job.resumed_shards,
                errors=[],
                # These change if it had to start again.
                store_id=job.spec.id,
                notes=job.plan.notes,
                shards_total=job.plan.shards,
            )
