"""One shard, as a worker runs it: read the input, write whole chunks, then the marker."""

import contextlib
import socket
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from molrec_dist.compute.devices import Choice, Device, KernelSet, choose
from molrec_dist.compute.gpu import Gpu
from molrec_dist.compute.heap import release_freed_memory
from molrec_dist.errors import MolrecError
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.chunks import ChunkedArray
from molrec_dist.jobs.plan import Stage
from molrec_dist.jobs.spec import JobSpec
from molrec_dist.jobs.store import Failure, JobStore, shard_key
from molrec_dist.jobs.task import P, T, Task

# Gives the analysis as it is installed in the process that calls it.
Finder = Callable[[], Analysis[Any]]

CHECKPOINT_SECONDS = 20.0
_STOP_POLL_SECONDS = 0.5
_JOBS_REMEMBERED = 4
# Before a stage that needs so much, a worker gives back what the stages before it left.
_LARGE_TASK_BYTES = 2**27


class Stopped(Exception):
    """The job was asked to stop before this shard was finished."""


class _LoadedJob:
    """What the shards of one job share within a worker process."""

    def __init__(self, url: str, job_id: str) -> None:
        self.store = JobStore(url)
        self.job_id = job_id
        self.spec = self.require_current()
        self.plan = self.store.read_plan()
        self.variables = {variable.name: variable for variable in self.plan.variables}
        self.blas = ThreadpoolController()
        self._shared: dict[str, Any] = {}
        self._lock = threading.RLock()

    def require_current(self) -> JobSpec:
        spec = self.store.read_spec()
        if spec is None or spec.id != self.job_id:
            raise MolrecError(
                f"A worker does not find this job at {self.store.url}. Either it was overwritten, "
                "or workers cannot see that place: use a shared file system or an object store."
            )
        return spec

    def shared(self, name: str, build: Callable[[], T]) -> T:
        with self._lock:
            if name not in self._shared:
                self._shared[name] = build()
            return self._shared[name]


class _StoredTask(Task[P]):
    def __init__(
        self, analysis: Analysis[P], job: _LoadedJob, stage: Stage, shard: int, device: Device
    ) -> None:
        self.parameters: P = job.shared(
            "parameters", lambda: analysis.parameters(**job.spec.parameters)
        )
        self.seed: int = job.spec.seed or 0
        self.plan = job.plan
        self.context = job.plan.context
        self.staging = job.store.staging(job.spec.staged_as)
        self.rows = stage.rows_of(shard)
        self._device, self._choice = device, Choice(None)
        self.attrs: dict[str, Any] = {}
        self._job = job
        # The size of each object, for the marker, so that a resumed job can verify it.
        self.written: dict[str, int] = {}
        self._next_look = self.storage_seconds = 0.0
        self._next_checkpoint = time.monotonic() + CHECKPOINT_SECONDS

    def shared(self, name: str, build: Callable[[], T]) -> T:
        return self._job.shared(f"analysis.{name}", build)

    def gpu(self, kernels: KernelSet) -> Gpu | None:
        self._choice = choose(self._device, kernels)
        return self._choice.gpu

    def note_device(self) -> None:
        label, fallback = self._choice.label, self._choice.fallback
        self._job.shared(
            f"device.{label}.{fallback}", lambda: self._job.store.note_device(label, fallback)
        )

    def raise_if_stopped(self) -> None:
        if self._job.store.stop_reason():
            raise Stopped

    def last_checkpoint(self, name: str) -> dict[str, np.ndarray] | None:
        return self._job.store.load_checkpoint(f"{self._job.job_id}.{name}")

    def checkpoint(self, name: str, snapshot: Callable[[], Mapping[str, Any]]) -> None:
        now = time.monotonic()
        if now < self._next_look:
            return
        self._next_look = now + _STOP_POLL_SECONDS
        is_stopping = self._job.store.stop_reason() is not None
        if is_stopping or now >= self._next_checkpoint:
            self._job.require_current()
            self._job.store.save_checkpoint(f"{self._job.job_id}.{name}", snapshot())
            self._next_checkpoint = time.monotonic() + CHECKPOINT_SECONDS
        if is_stopping:
            raise Stopped

    def read(self, name: str, region: Any = ...) -> np.ndarray:
        with self.storing():
            return self._array(name)[region]

    @contextlib.contextmanager
    def storing(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.storage_seconds += time.perf_counter() - started

    def write(self, name: str, values: ArrayLike, region: tuple[slice, ...] | None = None) -> None:
        if not self.written:
            self._job.require_current()
        region, cast = (self.rows,) if region is None else region, self._job.variables[name].cast
        with self.storing():
            self.written |= self._array(name).write(region, cast(values))

    def write_scratch(self, name: str, payload: bytes | bytearray) -> None:
        self._job.require_current()
        with self.storing():
            urls.write_bytes(self._job.store.path("scratch", name), payload)
        self.written[urls.join(layout.BOOKKEEPING, "scratch", name)] = len(payload)

    def read_scratch(self, ranges: Sequence[tuple[str, int, int]]) -> list[bytes]:
        with self.storing():
            return urls.read_ranges(self._job.store.path("scratch"), ranges)

    def _array(self, name: str) -> ChunkedArray:
        job = self._job
        return job.shared(
            f"array.{name}", lambda: ChunkedArray.open(job.store.url, job.variables[name])
        )


_loaded_jobs: OrderedDict[str, _LoadedJob] = OrderedDict()
_process_lock = threading.Lock()
_running_tasks = 0
_blas_limit = contextlib.ExitStack()


def _load(url: str, job_id: str, run_id: str) -> _LoadedJob:
    with _process_lock:
        job = _loaded_jobs.pop(run_id, None) or _LoadedJob(url, job_id)
        _loaded_jobs[run_id] = job
        while len(_loaded_jobs) > _JOBS_REMEMBERED:
            _loaded_jobs.popitem(last=False)
        return job


@contextlib.contextmanager
def _one_blas_thread(blas: ThreadpoolController) -> Iterator[None]:
    """Dask supplies the threads. The setting is process-wide, and the process may be the user's."""
    global _running_tasks
    with _process_lock:
        if _running_tasks == 0:
            _blas_limit.enter_context(blas.limit(limits=1))
        _running_tasks += 1
    try:
        yield
    finally:
        with _process_lock:
            _running_tasks -= 1
            if _running_tasks == 0:
                _blas_limit.close()


def _require_same_method(version: str, spec: JobSpec) -> None:
    if version != spec.method_version:
        raise MolrecError(
            f"The worker on {socket.gethostname()} has version {version} of the `{spec.kind}` "
            f"method, but this job uses version {spec.method_version}. Install the same releases "
            "on the workers as where the job is submitted, and restart them."
        )


def run_shard(
    analysis: Analysis[Any] | Finder,
    *,
    url: str,
    job_id: str,
    run_id: str,
    stage_index: int,
    shard: int,
    device: Device,
) -> Failure | Literal["done", "stopped"]:
    """The function that Dask maps. All else that it needs, it reads from the store.

    Errors are returned, since Dask would log a traceback for each, and not all of them pickle.
    """
    try:
        analysis = analysis() if callable(analysis) else analysis
        job = _load(url, job_id, run_id)
        stage = job.plan.stages[stage_index]
        task = _StoredTask(analysis, job, stage, shard, device)
        _require_same_method(analysis.version_for(task.parameters), job.spec)
        task.raise_if_stopped()
        if stage_index and stage.task_bytes > _LARGE_TASK_BYTES:
            job.shared(f"room for {stage_index}", release_freed_memory)
        started = time.perf_counter()
        with _one_blas_thread(job.blas):
            analysis.stages[stage.name](task)
        job.require_current()
        if stage.name in analysis.gpu_stages or not analysis.gpu_stages:
            task.note_device()
        job.store.mark_done(
            shard_key(stage.name, shard),
            written=task.written,
            seconds=time.perf_counter() - started,
            storage_seconds=task.storage_seconds,
            attrs=task.attrs,
        )
    except Stopped:
        return "stopped"
    except Exception as error:
        return Failure.from_error(error)
    return "done"
