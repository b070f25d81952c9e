"""Stopping, failing and resuming, on the embedded cluster."""

import os

import numpy as np
import psutil
import pytest
import xarray as xr

import molrec_dist as mr
from molrec_dist.jobs import local
from tests.jobs.toy import TOY, submit
from tests.waiting import wait_until


@pytest.fixture(autouse=True)
def quick_retries_and_a_known_toy(session, monkeypatch):
    monkeypatch.setattr(local, "_RETRY_DELAYS", (0.0, 0.0))
    monkeypatch.setattr(session._backend, "_find_analysis", lambda kind: TOY)


@pytest.fixture
def undisturbed(session, values, tmp_path):
    return submit(session, values, tmp_path / "undisturbed.zarr").result()


def starts(script):
    return [int(line) for line in (script / "started").read_text().split()]


@pytest.fixture
def stalled(session, values, out, script):
    """A job with every shard done except that of rows 4 and 5."""
    (script / "stall-4").touch()
    job = submit(session, values, out, script=str(script))
    wait_until(lambda: job.status().shards_done == 5)
    yield job
    job.cancel()


@pytest.fixture
def cancelled(stalled, script):
    stalled.cancel()
    (script / "stall-4").unlink()
    (script / "started").unlink()


def test_an_unfinished_store_says_so(stalled, out):
    status = mr.status(out)
    assert (status.state, status.shards_done, status.shards_total) == ("running", 5, 7)
    assert stalled.status().seconds_left > 0
    with pytest.warns(mr.UnfinishedWarning):
        result = mr.open(out)
    assert result.attrs["state"] == "unfinished"
    assert list(np.flatnonzero(result.status)) == [4, 5]
    assert list(np.flatnonzero(np.isnan(result.noisy))) == [4, 5]
    with pytest.raises(TimeoutError):
        stalled.wait(timeout=0.01)


def test_cancel_by_name_then_resume_only_the_rest(session, stalled, out, script, undisturbed):
    mr.cancel(out)
    with pytest.raises(mr.JobCancelled, match="molrec resume"):
        stalled.wait()
    assert mr.status(out).state == "cancelled"
    (script / "stall-4").unlink()
    (script / "started").unlink()
    xr.testing.assert_equal(session.resume(out).result(), undisturbed)
    assert starts(script) == [4]


def test_a_running_job_is_not_driven_twice(session, stalled, values, out, script):
    assert submit(session, values, out, script=str(script)).status().shards_done == 5
    assert starts(script).count(4) == 1
    with mr.connect(workers=1) as other:
        for overwrite in (False, True):
            with pytest.raises(mr.InputError, match="is running, in process"):
                submit(other, values, out, script=str(script), overwrite=overwrite)


@pytest.mark.usefixtures("cancelled")
def test_chunks_lost_in_a_power_cut_are_redone(session, out, script, undisturbed):
    (out / "noisy" / "c.0").write_bytes(b"")
    (out / "_molrec" / "done" / "add-noise.3").write_bytes(b"")
    xr.testing.assert_equal(session.resume(out).result(), undisturbed)
    assert sorted(starts(script)) == [0, 4, 6]


@pytest.mark.usefixtures("cancelled")
def test_resume_refuses_changed_input_unless_trusted(session, values, out):
    np.save(values, np.ones(11))
    with pytest.raises(mr.InputError, match="has changed since"):
        session.resume(out)
    assert session.resume(out, trust_inputs=True).wait().status().state == "done"


@pytest.mark.usefixtures("cancelled")
def test_the_same_command_follows_a_moved_input(session, values, out, script, undisturbed):
    moved = values.rename(values.with_name("moved.npy"))
    xr.testing.assert_equal(submit(session, moved, out, script=str(script)).result(), undisturbed)


def test_a_passing_fault_is_retried(session, values, out, script, undisturbed):
    (script / "fail-once-6").touch()
    xr.testing.assert_equal(submit(session, values, out, script=str(script)).result(), undisturbed)
    assert starts(script).count(6) == 2


def test_a_failing_shard_fails_alone(session, values, out, script, undisturbed):
    (script / "fail-7").touch()
    with pytest.raises(mr.JobFailed, match=r"rows 6 to 7\) failed: RuntimeError: scripted"):
        submit(session, values, out, script=str(script)).wait()
    status = mr.status(out)
    assert (status.state, status.shards_done, len(status.errors)) == ("failed", 5, 1)
    (script / "fail-7").unlink()
    xr.testing.assert_equal(session.resume(out).result(), undisturbed)
    assert mr.status(out).errors == ()


def test_a_fault_in_every_shard_ends_the_job_early(session, out, script):
    for row in range(200):
        (script / f"fail-{row}").touch()
    with pytest.raises(mr.JobFailed, match=r"and \d+ more"):
        submit(session, np.zeros(200), out, script=str(script), shard_size=1).wait()
    assert len(set(starts(script))) < 50


def test_a_small_job_does_not_wait_for_a_large_one(session, values, out, tmp_path):
    large = submit(session, np.zeros(5000), tmp_path / "large.zarr", shard_size=1)
    submit(session, values, out).wait()
    large.cancel()
    assert large.status().shards_done < 1000


def test_leaving_the_block_waits_unless_by_an_exception(values, out, script, tmp_path):
    with mr.connect(workers=1) as session:
        submit(session, values, tmp_path / "waited.zarr")
    assert mr.status(tmp_path / "waited.zarr").state == "done"
    with pytest.raises(mr.InputError, match="closed"):
        submit(session, values, out)

    (script / "stall-0").touch()
    with pytest.raises(KeyError), mr.connect(workers=1) as session:
        submit(session, values, out, script=str(script))
        raise KeyError
    assert mr.status(out).state == "interrupted"


def test_the_embedded_cluster_listens_on_loopback_only(session):
    sockets = [each for each in psutil.net_connections() if each.pid == os.getpid()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} <= {"127.0.0.1"}
