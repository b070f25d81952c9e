"""Workers as Slurm jobs, through dask-jobqueue, as many as there are shards to do."""

import asyncio
import contextlib
import logging
import math
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from distributed import Adaptive, Client, Security

from molrec_dist.errors import InputError, import_extra
from molrec_dist.jobs.cluster import Cluster

_SQUEUE_SECONDS = 15.0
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
        "shared_temp_directory": shared_folder,
    }
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    settings["scheduler_options"] = private | settings.get("scheduler_options", {})

    class ToTheBacklog(Adaptive):
        """Dask's own rule sees only the few tasks in flight, so it would grow slowly."""

        next_look = 0.0

        async def target(self) -> int:
            if (now := asyncio.get_running_loop().time()) >= self.next_look:
                self.next_look = now + _SQUEUE_SECONDS
                await _forget_ended_jobs(self.cluster)
            slurm: Any = self.cluster
            return math.ceil(cluster.backlog / slurm._dummy_job.worker_process_threads)

    @contextlib.contextmanager
    def connect() -> Iterator[Client]:
        try:
            _queued_jobs()
            slurm = jobqueue.SLURMCluster(**(usual | {"silence_logs": logging.ERROR} | settings))
        except (OSError, TypeError, ValueError, subprocess.SubprocessError) as error:
            raise InputError(f"Slurm cannot be used with {settings_file}: {error}") from None
        with slurm, Client(slurm, set_as_default=False) as client:
            yield client

    cluster = Cluster(connect)
    # A worker is given up only after half a minute with nothing to do: getting one may take hours.
    cluster.client.cluster.adapt(Adaptive=ToTheBacklog, interval="1s", wait_count=30, **scaling)
    return cluster


def _queued_jobs() -> set[str]:
    command = ["squeue", "--me", "--noheader", "--format=%i"]
    return set(
        subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=60
        ).stdout.split()
    )


async def _forget_ended_jobs(slurm: Any) -> None:
    """dask-jobqueue goes on counting a job that ran out of time or never started a worker."""
    submitted = {name: job.job_id for name, job in slurm.workers.items() if job.job_id}
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        alive = await asyncio.to_thread(_queued_jobs)
        for name in (name for name, job_id in submitted.items() if job_id not in alive):
            slurm.worker_spec.pop(name, None)
        await slurm._correct_state()
