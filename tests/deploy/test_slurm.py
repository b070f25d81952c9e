from pathlib import Path

import pytest
import xarray as xr
import yaml

import molrec_dist as mr
from tests.deploy.slurm import one_node_slurm, slurm
from tests.extras import require_module
from tests.processes import TOKEN, Service
from tests.waiting import wait_until

FILES = Path(__file__).parents[2] / "deploy" / "slurm"
JOB = {"cells": 6000, "trials": 4, "frames": 30, "seed": 1}


@pytest.fixture(scope="module")
def env():
    with one_node_slurm() as found:
        yield found


def has_begun(out):
    return len(list(out.glob("_molrec/done/*"))) >= 3


def test_a_service_outlives_its_workers(env, tmp_path, monkeypatch):
    """Slurm ends the first job as it would at the wall time, without the minute's wait."""
    require_module("dask_jobqueue")
    settings = yaml.safe_load((FILES / "workers.yaml").read_text())
    settings |= {
        "cores": 2,
        "processes": 2,
        "maximum_jobs": 1,
        "scheduler_options": {"host": "127.0.0.1"},
    }
    (tmp_path / "workers.yaml").write_text(yaml.safe_dump(settings))
    monkeypatch.setenv("MOLREC_TOKEN", TOKEN)
    with (
        Service(
            tmp_path / "workspace",
            tmp_path / "log",
            "--slurm",
            "workers.yaml",
            env=env,
            cwd=tmp_path,
        ) as service,
        mr.connect(service.ready().url) as session,
    ):
        assert not slurm(env, "squeue", "--noheader")
        job = session.simulate_timecells(
            out=(out := tmp_path / "workspace" / "r.zarr"), shard_size=50, **JOB
        )
        wait_until(lambda: has_begun(out))
        first = slurm(env, "squeue", "--noheader", "--format=%i")
        slurm(env, "scancel", first)
        xr.testing.assert_equal(job.wait(timeout=120).result(), mr.timecells.simulate(**JOB))
        assert slurm(env, "squeue", "--noheader", "--format=%i") not in ("", first)
        assert service.terminate() == 0
        wait_until(lambda: not slurm(env, "squeue", "--noheader"))


def test_the_sbatch_script_queues_again_when_warned(env, tmp_path):
    out, flags = tmp_path / "r.zarr", [f"--{name}={value}" for name, value in JOB.items()]
    command = ("simulate", "timecells", *flags, "--shard-size=50", "--out", out)
    job = slurm(
        env,
        "sbatch",
        "--parsable",
        "--cpus-per-task=1",
        FILES / "job.sbatch",
        *command,
        cwd=tmp_path,
    )
    wait_until(lambda: has_begun(out))
    slurm(env, "scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: slurm(env, "squeue", "--noheader", "--format=%T") == "PENDING")
    assert mr.status(out).state == "interrupted"
    wait_until(lambda: mr.status(out).state == "done")
    xr.testing.assert_equal(mr.open(out), mr.timecells.simulate(**JOB))
