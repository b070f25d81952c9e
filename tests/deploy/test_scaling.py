"""Scaling on a busy Slurm, whose commands are stand-ins, and under the Dask operator's calls."""

import os
import time

import dask
import httpx
import pytest
import yaml
from distributed import LocalCluster, Worker

from molrec_dist.compute import memory_limit as memory
from molrec_dist.jobs import slurm
from tests.deploy.test_containers import kubernetes_containers
from tests.deploy.test_slurm import FILES
from tests.extras import require_module
from tests.waiting import wait_until

COMMANDS = {
    "sbatch": """
        if [ -e refuse ]; then echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1; fi
        echo sbatch >> log; touch queue/$$; echo "Submitted batch job $$" """,
    "scancel": 'echo scancel >> log; rm -f "queue/$1"',
    # Every job is in a hidden partition.
    "squeue": 'case "$*" in *--all*) ls queue | sed "s/$/|PENDING|Priority/";; esac',
}
IDLE = 0.2


@pytest.fixture
def busy(tmp_path, monkeypatch):
    """A cluster whose jobs never start, and whose clock runs 150 times as fast."""
    require_module("dask_jobqueue")
    (tmp_path / "queue").mkdir()
    (tmp_path / "log").touch()
    for name, script in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    for name in ("_ADJUSTING", "_SQUEUE", "_RESUBMITTING", "_IDLE"):
        monkeypatch.setattr(slurm, f"{name}_SECONDS", getattr(slurm, f"{name}_SECONDS") * IDLE / 30)
    settings = yaml.safe_load((FILES / "workers.yaml").read_text())
    # With TLS, dask-jobqueue leaves each job's key files for the garbage collector to close.
    settings |= {"scheduler_options": {"host": "127.0.0.1"}, "security": None, "protocol": "tcp"}
    (tmp_path / "workers.yaml").write_text(yaml.safe_dump(settings))
    cluster = slurm.slurm_cluster("workers.yaml", security=None, shared_folder=str(tmp_path))
    yield cluster
    cluster.close()


def queued(folder):
    return sorted(each.name for each in (folder / "queue").iterdir())


def test_a_small_job_keeps_one_place_in_the_queue(busy, tmp_path):
    busy.backlog = 3
    wait_until(lambda: "pending: Priority" in str(busy.waiting_for))
    first = queued(tmp_path)
    time.sleep(8 * IDLE)
    assert (tmp_path / "log").read_text().split() == ["sbatch"]
    busy.backlog = 20
    wait_until(lambda: len(queued(tmp_path)) == 3)
    busy.backlog = 3
    wait_until(lambda: queued(tmp_path) == first)
    busy.backlog = 0
    wait_until(lambda: not queued(tmp_path) and busy.waiting_for is None)


def test_a_refused_job_is_reported_and_submitted_again(busy, tmp_path):
    (tmp_path / "refuse").touch()
    busy.backlog = 3
    wait_until(lambda: "QOSMaxSubmitJobPerUserLimit" in str(busy.waiting_for))
    (tmp_path / "refuse").unlink()
    wait_until(lambda: len(queued(tmp_path)) == 1 and "pending" in str(busy.waiting_for))


def test_a_job_whose_only_worker_left_is_replaced(busy, tmp_path):
    """Dask may give such a job up before `squeue` shows that it has ended."""
    busy.backlog, jobs = 1, busy.client.cluster
    wait_until(lambda: "pending: Priority" in str(busy.waiting_for))
    first, (name,) = queued(tmp_path), jobs.workers

    async def come_and_go():
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        await (await Worker(jobs.scheduler_address, name=name, **local)).close()

    with dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}):
        jobs.sync(come_and_go)
        wait_until(lambda: first[0] not in queued(tmp_path))
    wait_until(lambda: len(queued(tmp_path)) == 1, 10)


def test_the_autoscaler_is_never_given_a_gpu_worker():
    routes = {"distributed.scheduler.http.routes": ["distributed.http.scheduler.api"]}
    (scheduler,) = (flags for flags, *_ in kubernetes_containers() if "scheduler" in flags)
    modules = [flag.partition("=")[2] for flag in scheduler if flag.startswith("--preload=")]
    preloaded = {"preload": modules, "dashboard": False}
    options = {
        "processes": False,
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": preloaded,
    }
    names = ["molrec-default-worker-a", "molrec-gpu-worker-b", "molrec-gpu-worker-c"]
    with dask.config.set(routes), LocalCluster(n_workers=0, **options) as cluster:
        cluster.worker_spec |= dict.fromkeys(names, cluster.new_spec)
        cluster.sync(cluster._correct_state)
        api = f"http://127.0.0.1:{cluster.scheduler.http_server.port}/api/v1"
        assert httpx.get(f"{api}/adaptive_target", trust_env=False).json() == {"workers": 0}
        retired = httpx.post(f"{api}/retire_workers", json={"n": 3}, trust_env=False).json()
        assert [worker["name"] for worker in retired.values()] == names[:1]


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:memory:/docker/x", "memory/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_is_the_control_groups(tmp_path, monkeypatch, membership, file):
    (tmp_path / "cgroup").write_text(f"3:cpu:/\n{membership}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f"{2**31}\n")
    (tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.memory_limit() == 2**31
