import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import molrec_dist as mr
from tests.jobs import toy


@pytest.fixture
def disk(monkeypatch):
    usage = SimpleNamespace(total=10**9, free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    return usage


def test_an_output_larger_than_the_real_disk_is_refused(molrec, out):
    cells = 2 * shutil.disk_usage(out.parent).free // (4 * 1000 * 2000) + 1
    command = f"simulate timecells --cells {cells} --trials 1000 --frames 2000 --out".split()
    ran = molrec(*command, out)
    assert (ran.returncode, "needs at least" in ran.stderr) == (2, True), ran.stderr
    assert not out.exists()
    ran = molrec(*command, out, "--dry-run")
    assert (ran.returncode, "needs at least" in ran.stderr) == (0, True)


def test_an_old_result_is_kept_on_refusal_and_counts_as_room(session, disk, out):
    traces = np.ones((10, 10_000), np.float32)
    session.traces(traces, steps="okada", out=out).wait()
    disk.free = traces.nbytes // 2
    with pytest.raises(mr.InputError, match=r"at least 0\.8 MB.*0\.6 MB free"):
        session.traces(traces, steps="okada,ewma", out=out, overwrite=True)
    np.testing.assert_array_equal(mr.open(out)["okada"], traces)
    assert "ewma" in session.traces(traces, steps="ewma", out=out, overwrite=True).result()


def test_an_output_that_may_compress_runs_with_a_note(session, disk, values, out):
    disk.free = 100
    job = toy.submit(session, values, out).wait()
    assert "before compression" in job.notes[-1]


def test_the_check_can_be_skipped(session, disk, values, out, monkeypatch):
    disk.free = 0
    with pytest.raises(mr.InputError, match="MOLREC_SKIP_DISK_CHECK"):
        toy.submit(session, values, out)
    monkeypatch.setenv("MOLREC_SKIP_DISK_CHECK", "1")
    assert toy.submit(session, values, out).wait().status().state == "done"
