"""Each fault, with real processes, ends in the result of an undisturbed run."""

import contextlib
import subprocess

import pytest
import xarray as xr

import molrec_dist as mr
from molrec_dist.jobs import local, prepare
from tests.processes import Deployment, Process, Service
from tests.waiting import wait_until

JOB = {"cells": 4000, "trials": 4, "frames": 30, "seed": 1}
SHARDS = {"shard_size": 50}


@pytest.fixture(scope="module")
def undisturbed():
    return mr.timecells.simulate(**JOB)


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("faults")) as started:
        yield started


def shards_done(out):
    return len(list(out.glob("_molrec/done/simulate*")))


@pytest.mark.parametrize("victims", ["a worker", "all workers", "scheduler", "service"])
def test_kills(deployment, undisturbed, tmp_path, victims):
    out = deployment.service.workspace / "results" / f"{victims}.zarr"
    doomed = {"a worker": deployment.workers[:1], "all workers": deployment.workers}
    with mr.connect(deployment.service.url) as session:
        job = session.simulate_timecells(out=out, overwrite=True, **JOB, **SHARDS)
        wait_until(lambda: shards_done(out) >= 3)
        for process in doomed.get(victims) or [getattr(deployment, victims)]:
            process.kill()
        assert shards_done(out) < 80
        written = {path: path.stat().st_mtime_ns for path in out.glob("_molrec/done/simulate*")}
        wait_until(lambda: deployment.revive() or job.status().has_ended)
        xr.testing.assert_equal(job.result(), undisturbed)
    # At most those that were in flight are done twice.
    assert sum(path.stat().st_mtime_ns != then for path, then in written.items()) <= 4


def test_the_client_is_killed(deployment, undisturbed, tmp_path):
    out, url = deployment.service.workspace / "results" / "orphan.zarr", deployment.service.url
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (JOB | SHARDS).items()]
    with Process(
        ["molrec", "simulate", "timecells", *flags, "--out", out, "--service", url],
        tmp_path / "log",
    ):
        wait_until(lambda: shards_done(out) >= 3)
    with mr.connect(url) as session:
        xr.testing.assert_equal(session.job(out).result(), undisturbed)


def test_two_drivers_that_miss_each_others_heartbeat(deployment, session, undisturbed, monkeypatch):
    out = deployment.service.workspace / "results" / "twice.zarr"
    for module in (prepare, local):
        monkeypatch.setattr(module, "refuse_if_running", lambda store: None)
    with mr.connect(deployment.service.url) as remote:
        jobs = [where.simulate_timecells(out=out, **JOB, **SHARDS) for where in (remote, session)]
        assert jobs[1].resumed_shards < 80
        for job in jobs:
            xr.testing.assert_equal(job.result(), undisturbed)


@contextlib.contextmanager
def small_disk(folder):
    folder.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder], capture_output=True
    ).returncode:
        pytest.skip("needs the right to mount a small file system")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_then_a_clean_stop(deployment, undisturbed, tmp_path):
    with (
        small_disk(tmp_path / "disk") as disk,
        Service(disk / "workspace", tmp_path / "log", "--scheduler", deployment.address) as service,
        mr.connect(service.ready().url) as session,
    ):
        job = session.simulate_timecells(
            out=(out := disk / "workspace" / "r.zarr"), **JOB, **SHARDS
        )
        wait_until(lambda: shards_done(out) >= 3)
        with contextlib.suppress(OSError):
            (disk / "filler").write_bytes(bytes(2**24))
        wait_until(
            lambda: (
                "No space left" in " ".join(job.status().errors) and job.status().state == "queued"
            )
        )
        (disk / "filler").unlink()
        before = shards_done(out)
        wait_until(lambda: shards_done(out) > before)
        assert service.terminate() == 0
        service.start()
        xr.testing.assert_equal(job.result(), undisturbed)
