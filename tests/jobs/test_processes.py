"""Jobs on a scheduler with worker processes."""

import logging
import socket

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import molrec_dist as mr
from molrec_dist.jobs import clients
from tests.jobs.toy import submit


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        # Blame at the first death, so that the test waits for few restarts.
        scheduler_kwargs={"dashboard": False, "allowed_failures": 0},
        silence_logs=logging.CRITICAL,
    ) as started:
        yield started


def test_an_address_and_a_users_client_give_the_embedded_result(session, cluster, values, tmp_path):
    expected = submit(session, values, tmp_path / "embedded.zarr").result()
    with mr.connect(cluster.scheduler_address) as remote:
        xr.testing.assert_identical(submit(remote, values, tmp_path / "a.zarr").result(), expected)
    with Client(cluster, set_as_default=False) as client:
        with mr.connect(client) as borrowed:
            result = submit(borrowed, values, tmp_path / "b.zarr").result()
        xr.testing.assert_identical(result, expected)
        assert client.submit(abs, -1).result() == 1


def test_workers_that_cannot_see_the_store_say_so(cluster, values):
    with (
        mr.connect(cluster.scheduler_address) as remote,
        pytest.raises(mr.JobFailed, match="shared file system"),
    ):
        submit(remote, values, "memory://only-in-the-driver.zarr").wait()


def test_a_shard_that_kills_workers_fails_alone(cluster, values, out, script):
    (script / "kill-2").touch()
    with mr.connect(cluster.scheduler_address) as remote, pytest.raises(mr.JobFailed):
        submit(remote, values, out, script=str(script)).wait()
    status = mr.status(out)
    assert status.shards_done == 5
    (error,) = status.errors
    assert "rows 2 to 3" in error
    assert "kills the worker" in error


def test_no_scheduler_at_the_address(monkeypatch):
    monkeypatch.setattr(clients, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(mr.InputError, match="No Dask scheduler answers"):
            mr.connect(f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
