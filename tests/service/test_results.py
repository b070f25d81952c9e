import os
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import molrec_dist as mr
from molrec_dist.jobs import deleting, urls
from molrec_dist.jobs.store import JobStore
from molrec_dist.service import places
from molrec_dist.service import queue as queue_module
from molrec_dist.service.client import RemoteJob
from molrec_dist.service.messages import ServiceInfo
from tests.waiting import wait_until

TRACES = 1 + np.random.default_rng(0).random((3, 20))


def smooth(person, out, traces=TRACES, **options):
    return person.traces(traces, steps="ewma", out=out, **options)


def refusal(ran):
    assert ran.returncode == 2
    return ran.stderr


def test_a_listed_name_works_from_any_folder(lab, command, tmp_path, monkeypatch):
    job = smooth(lab.ada, tmp_path / "named.zarr").wait()
    for verb in ("status", "cancel", "resume"):
        ran = command("ada", verb, "named.zarr")
        assert (ran.returncode, "done" in (ran.stdout + ran.stderr).lower()) == (0, True)
    with monkeypatch.context() as far_away:
        far_away.setattr(RemoteJob, "is_here", False)
        assert command("ben", "export", "named.zarr").stdout.strip() == "named.csv"
    assert len(pd.read_csv("named.csv")) == 20

    his = smooth(lab.ben, lab.data / "his.zarr", name="named.zarr").wait()
    assert (lab.ada.job("named.zarr").id, lab.ben.job("named.zarr").id) == (job.id, his.id)
    asked = refusal(command("root", "delete", "named.zarr"))
    assert (job.id in asked, his.id in asked) == (True, True)


def test_fetch(lab, command, session, tmp_path):
    job = smooth(lab.ada, tmp_path / "fetched.zarr", name="../night")
    for _ in range(2):
        assert command("ben", "fetch", "../night").stdout.strip() == "fetched.zarr"
    xr.testing.assert_identical(mr.open("fetched.zarr"), mr.open(job.record.request.out))

    smooth(session, "other.zarr", 2 * TRACES).wait()
    assert "another result" in refusal(command("ben", "fetch", job.id, "--out", "other.zarr"))
    command("ben", "fetch", job.id, "--out", "other.zarr", "--overwrite")
    xr.testing.assert_identical(mr.open("other.zarr"), mr.open("fetched.zarr"))
    assert "did not make" in refusal(command("ben", "fetch", job.id, "--out", ".", "--overwrite"))
    # Onto itself, where the client shares the service's disk.
    there = job.record.request.out
    assert command("ben", "fetch", job.id, "--out", there, "--overwrite").returncode == 0
    xr.testing.assert_identical(mr.open(there), mr.open("fetched.zarr"))


def test_delete_through_a_service(lab, command, monkeypatch):
    job = smooth(lab.ada, out := lab.data / "deleted.zarr").wait()
    assert "only ada or an admin" in refusal(command("ben", "delete", job.id))
    with pytest.raises(mr.InputError, match="different job"):
        smooth(lab.ada, out, 2 * TRACES)
    assert command("ada", "delete", lab.ada.jobs()[-1].id).returncode == 0
    assert mr.status(out).state == "done"

    monkeypatch.setattr(queue_module, "MOST_RUNNING", 0)
    reader = smooth(lab.ben, lab.data / "reader.zarr", out, variable="ewma")
    assert "cancel it first" in refusal(command("root", "delete", reader.id))
    assert "still reading" in refusal(command("ada", "delete", job.id))
    reader.cancel()
    (out / "notes.txt").write_text("mine")
    assert "notes.txt" in command("ada", "delete", "deleted.zarr").stderr
    assert os.listdir(out) == ["notes.txt"]
    assert command("root", "delete", reader.id).returncode == 0
    assert not (lab.data / "reader.zarr").exists()
    assert not {job.id, reader.id} & {each.id for each in lab.queue.workspace.records()}
    assert "has no job" in refusal(command("root", "delete", lab.data))


def test_delete_without_one(molrec, session, tmp_path, monkeypatch):
    smooth(session, out := tmp_path / "r[1].zarr").wait()
    assert "is a folder" in refusal(molrec("delete", tmp_path))
    assert "not made by molrec" in refusal(molrec("delete", out / "ewma"))
    JobStore(str(out)).beat(seconds_left=None)
    assert "is running" in refusal(molrec("delete", out))
    JobStore(str(out)).end_run()

    def fail_at_an_array(url, remove=urls.remove):
        if url.endswith("/ewma"):
            raise OSError("the disk went away")
        remove(url)

    with monkeypatch.context() as failing:
        failing.setattr(urls, "remove", fail_at_an_array)
        assert "went away" in refusal(molrec("delete", out))
    with pytest.raises(mr.InputError, match="no result"):
        mr.open(out)
    assert (molrec("delete", out).returncode, os.listdir(tmp_path)) == (0, [])


@pytest.mark.parametrize("where", ["service", "embedded"])
def test_fetch_and_delete_from_python(where, lab, session, tmp_path):
    person = lab.ada if where == "service" else session
    job = smooth(person, out := lab.data / f"{where}[1].zarr")
    copy = tmp_path / "copy.zarr"
    assert job.fetch(copy) == job.fetch(copy) == str(copy)
    xr.testing.assert_identical(mr.open(copy), mr.open(out))
    with pytest.raises(mr.InputError, match="overlaps"):
        job.fetch(out / "inside.zarr")

    later = smooth(session, out, 2 * TRACES, overwrite=True).wait()
    with pytest.raises(mr.InputError, match="another result"):
        later.fetch(copy)
    with pytest.raises(mr.InputError, match="overwritten"):
        job.fetch(tmp_path / "stale.zarr")
    assert (job.delete(), mr.status(out).state) == ([], "done")
    assert (mr.delete(out), out.exists()) == ([], False)
    assert (smooth(person, out).wait().delete(), out.exists()) == ([], False)
    np.testing.assert_array_equal(mr.open(copy)["ewma"], mr.traces.ewma(TRACES))


def test_a_job_at_work_is_not_deleted(session, tmp_path, one_shard_only):
    job = smooth(session, out := tmp_path / "r.zarr", shard_size=1)
    try:
        with pytest.raises(mr.InputError, match="cancel it first"):
            job.delete()
    finally:
        job.cancel()
    assert (job.delete(), out.exists()) == ([], False)


def test_a_bucket_that_holds_a_result_stays(session, monkeypatch):
    smooth(session, bucket := "memory://a-whole-bucket").wait()
    removed, remove = [], urls.remove
    monkeypatch.setattr(urls, "remove", lambda url: (removed.append(url), remove(url)))
    assert deleting.delete_result(bucket) == urls.list_names(bucket) == []
    assert all(url.startswith(f"{bucket}/") for url in removed)


@pytest.mark.filterwarnings("always::molrec_dist.errors.UnfinishedWarning")
def test_an_unfinished_result_is_exported(lab, command, molrec, one_shard_only):
    job = smooth(lab.ada, lab.data / "partial.zarr", shard_size=1)
    wait_until(lambda: job.status().shards_done)
    asked = ("export", "partial.zarr", "--variables", "ewma", "--out")
    running = command("ben", *asked, "running.npy", "--no-wait")
    job.cancel()
    for unasked in ((*asked, "whole.npy"), ("report", job.id)):
        ran = command("ben", *unasked)
        assert (ran.returncode, "--no-wait" in ran.stderr, os.listdir()) == (
            1,
            True,
            ["running.npy"],
        )
    stopped = command("ben", *asked, "stopped.npy", "--no-wait")
    local = molrec("export", job.url, *asked[2:], "local.npy")
    for ran in (running, stopped, local):
        assert (ran.returncode, "is unfinished" in ran.stderr) == (0, True)
    expected = mr.traces.ewma(TRACES)
    expected[1:] = np.nan
    for file in ("running.npy", "stopped.npy", "local.npy"):
        np.testing.assert_array_equal(np.load(file), expected)
    assert "molrec resume" in command("ben", "fetch", job.id).stderr
    stale = f"/api/v1/jobs/{job.id}/result/zarr.json?store_id=earlier"
    assert lab.request("ben", "GET", stale).status_code == 409


def test_a_windows_client_keeps_the_services_paths(windows):
    limits = {"largest_upload_bytes": 1, "longest_queue": 1}
    found = places.Places(ServiceInfo(version="1", workspace="/w", roots=["/w", "/data"], **limits))
    for given in ("/data/r.zarr", "/data/a/../r.zarr/", "file:///data/r.zarr", "\\data\\r.zarr"):
        assert found.of_result(given) == ("/data/r.zarr", None)
    assert found.shared(PureWindowsPath("/data/*.bam")) == "/data/*.bam"
    assert found.shared("s3://bucket/a.npy") == "s3://bucket/a.npy"
    for given in ("C:\\data\\r.zarr", "data/r.zarr", "/database/r.zarr", "\\\\data\\x\\r.zarr"):
        there, here = found.of_result(given)
        assert (there[:11], places.file_name(there)) == ("/w/results/", "r.zarr")
        assert PureWindowsPath(here).drive


def test_a_windows_client_submits_them_so(lab, windows, monkeypatch):
    client = lab.ada._backend
    monkeypatch.setattr(client, "_places", places.Places(client._info))
    np.save(given := lab.data / "windows.npy", TRACES)
    out = lab.data / "windows.zarr"
    job = smooth(lab.ada, PureWindowsPath(out), PureWindowsPath(given)).wait()
    assert (job.url, job.record.request.inputs["input"].url) == (str(out), str(given))
    assert lab.ada.job(PureWindowsPath(out)).id == job.id
    assert (out / "ewma").is_dir()
