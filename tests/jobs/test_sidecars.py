"""The embedded cluster's subprocesses."""

import dataclasses
import os
import subprocess
import sys

import psutil
import pytest
import xarray as xr

import molrec_dist as mr
from molrec_dist.jobs import sidecars
from tests.jobs.toy import TOY, submit
from tests.waiting import wait_until

IN_PYTHON = dataclasses.replace(TOY, python_stages=("add-noise",))


def submit_until_shared(session, values, out, script):
    """Starts a job, and returns it with the sidecar that holds one of its last two shards."""
    sidecars._SECONDS_OF_WORK_EACH, usual = 0.01, sidecars._SECONDS_OF_WORK_EACH
    for row in (0, 2, 8, 10):
        (script / f"stall-{row}").touch()
    options = {"seed": 1, "shard_size": 2, "script": str(script)}
    job = session._submit(IN_PYTHON, {"values": values}, out, options)
    wait_until(lambda: sidecars._pool._idle)
    sidecars._SECONDS_OF_WORK_EACH = usual
    for row in (0, 2):
        (script / f"stall-{row}").unlink()
    notes = [script / f"process-{row}" for row in (8, 10)]
    wait_until(lambda: all(note.exists() and note.read_text() for note in notes))
    (other,) = {int(note.read_text()) for note in notes} - {os.getpid()}
    return job, psutil.Process(other)


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_sidecar_changes_no_result_and_ends_with_the_session(values, out, script, is_killed):
    with mr.connect(workers=2) as session:
        expected = submit(session, values, out.with_name("plain.zarr")).result()
        job, sidecar = submit_until_shared(session, values, out, script)
        if is_killed:
            sidecar.kill()
        for row in (8, 10):
            (script / f"stall-{row}").unlink()
        xr.testing.assert_equal(job.result(), expected)
    assert not sidecar.is_running()


def test_a_busy_sidecar_ends_when_the_driver_is_killed(values, out, script):
    program = """if True:
        import pathlib, sys, molrec_dist
        from tests.jobs.test_sidecars import submit_until_shared
        session = molrec_dist.connect(workers=2)
        job, sidecar = submit_until_shared(session, *map(pathlib.Path, sys.argv[1:]))
        print(sidecar.pid, flush=True)
        job.wait(progress=False)
    """
    command = [sys.executable, "-c", program, values, out, script]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as driver:
        sidecar = psutil.Process(int(driver.stdout.readline()))
        driver.kill()
    wait_until(lambda: not sidecar.is_running() or sidecar.status() == psutil.STATUS_ZOMBIE)


def test_a_store_in_memory_stays_with_the_threads(values, monkeypatch):
    monkeypatch.setattr(sidecars, "_SECONDS_OF_WORK_EACH", 0.01)
    with mr.connect(workers=2) as session:
        session._submit(IN_PYTHON, {"values": values}, "memory://threads.zarr", {}).wait()
        assert sidecars._pool._count == 0
