import json
import shutil

import networkx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import molrec_dist as mr
from tests.service.crowd import submit_from_many_clients
from tests.waiting import wait_until

TRACES = 1 + np.random.default_rng(0).random((6, 40))
ENDLESS = {"cells": 100_000, "trials": 4, "frames": 30, "shard_size": 50}


@pytest.mark.parametrize(
    "given",
    [
        TRACES,
        TRACES.tolist(),
        np.ma.masked_greater(TRACES, 1.9),
        pd.DataFrame(TRACES.T, columns=list("abcdef")),
        xr.DataArray(TRACES, {"cell": list("uvwxyz")}, ("cell", "frame")),
    ],
    ids=lambda given: type(given).__name__,
)
def test_objects_give_the_embedded_result(remote, session, given, tmp_path):
    found, expected = (
        where.traces(given, rate=10, steps="okada,dff", out=tmp_path / name).result()
        for name, where in (("remote.zarr", remote), ("local.zarr", session))
    )
    xr.testing.assert_equal(found, expected)
    xr.testing.assert_equal(mr.open(tmp_path / "remote.zarr"), expected)


def test_files_folders_datasets_and_graphs(remote, session, experiment, tmp_path):
    given = {
        "strands": experiment.reads,
        "templates": experiment.templates_store,
        "reference": experiment.reference,
    }
    given |= {"method": "paper", "polymerase": "center-out-steady"}
    expected = session.align(**given, out=tmp_path / "local.zarr").result()
    xr.testing.assert_equal(remote.align(**given, out=tmp_path / "a.zarr").result(), expected)
    ragged = {
        "strands": [np.zeros(200, int), np.ones(90, int)],
        "templates": mr.open(experiment.templates_store),
    }
    assert remote.align(**ragged, method="paper", out=tmp_path / "b.zarr").result()[
        "length"
    ].values.tolist() == [200, 90]
    assert remote.clone(networkx.path_graph(5), out=tmp_path / "c.zarr").result()["converged"].all()


def test_the_next_morning(service, tmp_path):
    np.save(service.lab / "cells.npy", TRACES)
    with mr.connect(service.url) as evening:
        job = evening.traces(
            service.lab / "cells.npy", steps="ewma", out=service.lab / "r.zarr", name="night"
        )
    assert "6 cell" in job.notes[0]
    with mr.connect(service.url) as morning:
        (found,) = [each for each in morning.jobs() if each.name == "night"]
        result = found.result()
    # Read lazily, through the service, after the session has closed.
    np.testing.assert_array_equal(result["ewma"], mr.traces.ewma(TRACES))
    assert result.attrs["inputs"]["input"]["url"] == str(service.lab / "cells.npy")


def test_submitting_again(remote, service, tmp_path):
    out, options = tmp_path / "r.zarr", {"steps": "ewma", "shard_size": 2}
    first = remote.traces(TRACES, out=out, **options).wait()
    again = remote.traces(TRACES, out=out, **options).wait()
    assert (again.id, again.resumed_shards) == (first.id, 3)
    with pytest.raises(mr.InputError, match="different job"):
        remote.traces(2 * TRACES, out=out, **options)
    assert remote.job(out).id == first.id
    replaced = remote.traces(2 * TRACES, out=out, overwrite=True, **options).result()
    np.testing.assert_array_equal(replaced["ewma"], mr.traces.ewma(2 * TRACES))

    request = {
        "kind": "simulate-timecells",
        "parameters": {"cells": 4},
        "out": "keyed.zarr",
        "overwrite": True,
        "key": "k",
    }
    job = remote.job(service.request("POST", "/api/v1/jobs", json=request).json()["id"]).wait()
    assert service.request("POST", "/api/v1/jobs", json=request).json()["state"] == "done"
    assert job.url == str(service.workspace / "results" / "keyed.zarr")


def test_bad_input_is_said_at_submission_and_nothing_is_replaced(remote, session, tmp_path):
    with pytest.raises(mr.InputError, match="rate"):
        remote.traces(TRACES, steps="dff", out=tmp_path / "r.zarr")
    with pytest.raises(mr.InputError, match="does not exist"):
        remote.traces(tmp_path / "absent.npy", steps="ewma", out=tmp_path / "r.zarr")
    with pytest.raises(mr.InputError, match=r"limit of 0\.02 GB"):
        remote.traces(np.zeros((100, 30_000)), steps="ewma", out=tmp_path / "r.zarr")
    session.traces(TRACES, steps="okada", out=tmp_path / "r.zarr").wait()
    with pytest.raises(mr.InputError, match="holds another result"):
        remote.traces(TRACES, steps="ewma", out=tmp_path / "r.zarr")


def test_the_command_line(molrec, service, tmp_path):
    np.save(given := tmp_path / "cells.npy", TRACES)
    out, there = tmp_path / "r.zarr", ("--service", service.url)
    job = molrec(
        "traces",
        given,
        "--steps",
        "ewma",
        "--out",
        out,
        "--detach",
        "--name",
        "\x1b[2Jmine",
        *there,
    ).stdout.strip()
    wait_until(
        lambda: json.loads(molrec("status", job, "--json", *there).stdout)["state"] == "done"
    )
    assert f"{job}   [2Jmine  traces done" in molrec("jobs", *there).stdout
    assert molrec("export", job, "--out", "-", *there).stdout.count("\n") == 41
    assert not out.exists()
    assert molrec("report", out, *there).stdout.strip() == str(tmp_path / "r.html")
    assert molrec("status", "unknown", *there).returncode == 2
    assert molrec("resume", job, "--detach", *there).stdout.strip() == job


def test_a_removed_result_says_so_and_can_be_made_again(remote, service):
    job = remote.traces(TRACES, steps="ewma", out=service.lab / "removed.zarr")
    opened = job.result()
    shutil.rmtree(service.lab / "removed.zarr")
    for read in (job.result, opened["ewma"].to_numpy):
        with pytest.raises(mr.InputError, match="was removed"):
            read()
    again = remote.traces(TRACES, steps="ewma", out=service.lab / "removed.zarr").result()
    assert np.isfinite(again["ewma"]).all()


def test_sharing_priorities_cancel_and_resume(remote, service):
    low, high = (
        remote.simulate_timecells(out=service.lab / f"{level}.zarr", priority=level, **ENDLESS)
        for level in (0, 2)
    )
    with pytest.raises(mr.InputError, match="still at work"):
        remote.simulate_timecells(out=low.url, cells=5, overwrite=True)

    def progress():
        return np.array([job.status().shards_done for job in (low, high)])

    wait_until(lambda: progress().min() > 5)
    before = progress()
    small = remote.simulate_timecells(out=service.lab / "small.zarr", cells=5).wait()
    assert not low.status().has_ended
    assert small.status().shards_done == 1
    wait_until(lambda: (progress() - before).sum() > 100)
    slow, fast = progress() - before
    assert 2 < fast / slow < 8

    for job in (low, high):
        job.cancel()
    kept = low.status().shards_done
    with pytest.raises(mr.JobCancelled, match=f"molrec resume {low.id} --service"):
        low.wait()
    resumed = remote.resume(low.url)
    wait_until(lambda: resumed.status().shards_done > kept + 2)
    assert resumed.resumed_shards >= kept
    resumed.cancel()


def test_jobs_from_ten_clients_finish_once_each(service):
    submit_from_many_clients(service, service.lab, clients=10, jobs_each=3)


def test_commands_that_read_their_result_do_so_through_the_service(
    molrec, service, experiment, tmp_path, monkeypatch, request
):
    there = ("--service", service.url)
    inputs = (experiment.simulation_store, experiment.templates_store)
    aligned = molrec("align", *inputs, "--out", service.lab / "aligned.zarr", *there)
    assert " placed" in aligned.stderr
    tiny = ("--polymerase", "center-out", "--sweep", "length=300", "--replicates", 2)
    studied = molrec("study", "polymerase", *tiny, "--out", service.lab / "study", *there)
    assert studied.stdout.strip() == str(service.lab / "study" / "report.html")

    # On Windows, the service's folder is not the client's folder of that name.
    request.getfixturevalue("windows")
    monkeypatch.chdir(tmp_path)
    studied = molrec("study", "polymerase", *tiny, "--out", service.lab / "study", *there)
    assert studied.stdout.strip() == "study-report.html"
    table = (tmp_path / "study-table.csv").read_text()
    assert table == (service.lab / "study" / "table.csv").read_text()


def test_an_uploaded_file_is_said_to_ignore_its_neighbours(remote, tmp_path):
    np.save(tmp_path / "F.npy", TRACES)
    np.save(tmp_path / "iscell.npy", np.ones((len(TRACES), 2)))
    job = remote.traces(tmp_path / "F.npy", steps="okada", out=tmp_path / "r.zarr").wait()
    assert "iscell.npy beside it" in job.notes[-1]
