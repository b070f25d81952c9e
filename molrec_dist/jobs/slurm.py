"""Workers as Slurm jobs, through dask-jobqueue, as many as there are shards to do."""

import asyncio
import contextlib
import logging
import math
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from distributed import Client, Security, Status
from tornado.ioloop import PeriodicCallback

from molrec_dist.errors import InputError, import_extra
from molrec_dist.jobs.cluster import Cluster

_ADJUSTING_SECONDS, _SQUEUE_SECONDS, _RESUBMITTING_SECONDS = 1.0, 15.0, 30.0
# A job is given up only after so long with nothing to do: getting one may take hours.
_IDLE_SECONDS = 30.0
_log = logging.getLogger(__name__)
_SCALING = {"minimum_jobs": 0, "maximum_jobs": 4}


def slurm_cluster(
    settings_file: str, *, security: Security | None, shared_folder: str | None
) -> Cluster:
    """The file holds `SLURMCluster`'s arguments, and `minimum_jobs` and `maximum_jobs`."""
    jobqueue = import_extra("dask_jobqueue", extra="hpc", purpose="--slurm")
    try:
        settings = dict(yaml.safe_load(Path(settings_file).read_bytes()))
    except (OSError, yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(
            f"{settings_file} cannot be read: {error}. See deploy/slurm/workers.yaml."
        ) from None
    scaling = {name: settings.pop(name, usual) for name, usual in _SCALING.items()}
    # The scheduler must listen on the cluster's network, so it is never without TLS.
    usual = {
        "security": security or True,
        "protocol": "tls",
        "silence_logs": logging.ERROR,
        "shared_temp_directory": shared_folder,
    }
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    settings["scheduler_options"] = private | settings.get("scheduler_options", {})

    class Job(jobqueue.slurm.SLURMJob):  # type: ignore[name-defined]
        async def close(self) -> None:
            """Dask asserts this status of any job that the garbage collector has not yet freed."""
            await super().close()
            self.status = Status.closed

    @contextlib.contextmanager
    def connect() -> Iterator[Client]:
        try:
            _queued_jobs()
            slurm = jobqueue.SLURMCluster(job_cls=Job, **(usual | settings))
        except (OSError, TypeError, ValueError, subprocess.SubprocessError) as error:
            raise InputError(f"Slurm cannot be used with {settings_file}: {error}") from None
        with slurm, Client(slurm, set_as_default=False) as client:
            yield client

    cluster = Cluster(connect)
    slurm: Any = cluster.client.cluster
    timer = PeriodicCallback(_Scaler(cluster, slurm, **scaling).adjust, 1000 * _ADJUSTING_SECONDS)
    # Dask stops these when the cluster closes.
    slurm.periodic_callbacks["molrec"] = timer
    slurm.loop.add_callback(timer.start)
    return cluster


class _Scaler:
    """Counts whole Slurm jobs. Dask's own rule would cancel a job for one spare worker."""

    def __init__(self, cluster: Cluster, slurm: Any, minimum_jobs: int, maximum_jobs: int) -> None:
        self._cluster, self._slurm = cluster, slurm
        self._fewest, self._most = minimum_jobs, maximum_jobs
        self._next_look = self._next_submission = self._last_needed = 0.0
        self._refusal: str | None = None
        self._queue: dict[str, tuple[str, str]] = {}

    async def adjust(self) -> None:
        slurm, now = self._slurm, time.monotonic()
        if now >= self._next_look and slurm.status == Status.running:
            self._next_look = now + _SQUEUE_SECONDS
            await self._look_at_the_queue()
        # It may have closed meanwhile, and a job submitted now would never be cancelled.
        if slurm.status != Status.running:
            return
        threads = slurm._dummy_job.worker_processes * slurm._dummy_job.worker_process_threads
        wanted = min(max(math.ceil(self._cluster.backlog / threads), self._fewest), self._most)
        if len(slurm.worker_spec) <= wanted:
            self._last_needed = now
        elif now - self._last_needed >= _IDLE_SECONDS:
            await slurm.scale_down(self._spare_jobs()[: len(slurm.worker_spec) - wanted])
        if len(slurm.worker_spec) < wanted and now >= self._next_submission:
            await self._submit(wanted)
        self._cluster.waiting_for = self._describe_wait() if self._cluster.backlog else None

    async def _submit(self, wanted: int) -> None:
        slurm, self._refusal = self._slurm, None
        while len(slurm.worker_spec) < wanted:
            slurm.worker_spec.update(slurm.new_worker_spec())
        try:
            await slurm._correct_state()
        except (OSError, RuntimeError, ValueError) as error:
            said = " ".join(str(error).rpartition("stderr:")[2].split())
            self._refusal = f"Slurm refused a job for workers, and will be asked again: {said}"
            self._next_submission = time.monotonic() + _RESUBMITTING_SECONDS
            _log.warning(self._refusal)
            await slurm.scale_down([name for name, job in slurm.workers.items() if not job.job_id])

    async def _look_at_the_queue(self) -> None:
        """dask-jobqueue goes on counting a job that ran out of time or never started a worker."""
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            self._queue = await asyncio.to_thread(_queued_jobs)
            alive = {name for name, job in self._slurm.workers.items() if job.job_id in self._queue}
            # Dask drops a job from `workers` once its only worker is lost, but leaves it here.
            ended = [name for name in self._slurm.worker_spec if name not in alive]
            if ended and self._slurm.status == Status.running:
                await self._slurm.scale_down(ended)

    def _spare_jobs(self) -> list[str]:
        """Those with no busy worker: first any that still wait, from the back of the queue."""
        workers = list(self._slurm.scheduler.workers.values())
        spare = {}
        for name, spec in reversed(self._slurm.worker_spec.items()):
            names = {f"{name}{ending}" for ending in spec.get("group", [""])}
            own = [worker for worker in workers if worker.name in names]
            if not any(worker.processing for worker in own):
                spare[name] = bool(own)
        return sorted(spare, key=spare.__getitem__)

    def _describe_wait(self) -> str | None:
        for job in self._slurm.workers.values():
            state, reason = self._queue.get(job.job_id, ("PENDING", "just submitted"))
            if state == "PENDING":
                return f"Slurm job {job.job_id} is pending: {reason}."
        return self._refusal


def _queued_jobs() -> dict[str, tuple[str, str]]:
    """Each one's state and reason. Without --all, those in hidden partitions would seem ended."""
    command = ["squeue", "--me", "--all", "--noheader", "--format=%i|%T|%r"]
    listed = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    lines = [line.split("|", 2) for line in listed.splitlines() if line.count("|") >= 2]
    return {number.strip(): (state, reason) for number, state, reason in lines}
