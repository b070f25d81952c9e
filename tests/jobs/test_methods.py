"""A resumed job never mixes two versions of a method."""

import contextlib
import dataclasses
import itertools
import json
import shutil

import numpy as np
import pytest
import xarray as xr

import molrec_dist as mr
from molrec_dist.jobs import local, urls
from molrec_dist.jobs.options import RunOptions
from molrec_dist.jobs.plan import Stage
from molrec_dist.jobs.prepare import prepare_resumption
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.store import JobStore
from molrec_dist.jobs.worker import run_shard
from molrec_dist.service import queue
from molrec_dist.service.messages import JobRecord, JobRequest
from molrec_dist.service.workspace import Workspace
from molrec_dist.version import FORMAT_VERSION
from tests.jobs import toy
from tests.waiting import wait_until

GAIN = Variable.of("gain", "row", "str", "a constant")


def plan_with_constant(request):
    plan = toy.plan(request)
    constants = {"gain": [str(row) for row in range(plan.sizes["row"])]}
    return plan.model_copy(update={"variables": [*plan.variables, GAIN], "constants": constants})


def later_stage(task):
    assert task.last_checkpoint("state") is None
    toy.add_noise(task)
    task.write("noisy", task.read("noisy", task.rows) + task.read("gain", task.rows).astype(int))


def replan(request, old, read):
    assert request.inputs == {"values": None}
    assert old.context["values"].startswith(request.staging)
    stages = [Stage(name="renamed", row_name="row", rows=11, rows_per_shard=4), old.stages[-1]]
    changes = {"stages": stages, "chunks": {"row": 4}, "constants": {"gain": read("gain")}}
    return old.model_copy(update=changes)


FIRST = dataclasses.replace(toy.TOY, plan=plan_with_constant)
LATER = dataclasses.replace(
    FIRST, method_version="2", stages={**FIRST.stages, "add-noise": later_stage}
)
REPLANNED = dataclasses.replace(
    LATER, replan=replan, stages={"renamed": later_stage, "sum": toy.add_up}
)


def submit(session, analysis, values, out, **options):
    return session._submit(
        analysis, {"values": values}, out, {"seed": 1, "shard_size": 2} | options
    )


@pytest.fixture
def begin(session, out, script, monkeypatch):
    """Leaves five shards done by the first method, a failure and a checkpoint."""
    monkeypatch.setattr(local, "_RETRY_DELAYS", ())

    def leave(values, then):
        (script / "fail-4").touch()
        with pytest.raises(mr.JobFailed):
            submit(session, FIRST, values, out, script=str(script)).wait()
        (script / "fail-4").unlink()
        store = JobStore(str(out))
        store.save_checkpoint(f"{store.require_spec().id}.state", {"step": 1})
        monkeypatch.setattr(session._backend, "_find_analysis", lambda kind: then)

    return leave


@pytest.fixture(scope="module")
def fresh(session, tmp_path_factory):
    out = tmp_path_factory.mktemp("fresh") / "r.zarr"
    return submit(session, LATER, np.arange(11.0), out).result()


@pytest.mark.parametrize("way", ["afresh", "old plan", "hook", "submitted again"])
def test_old_shards_are_redone(session, begin, fresh, values, out, script, way):
    given = values if way == "afresh" else np.load(values)
    begin(given, REPLANNED if way == "hook" else LATER)
    if way == "submitted again":
        job = submit(session, LATER, given, out, script=str(script))
    else:
        job = session.resume(out)
    xr.testing.assert_equal(result := job.result(), fresh)
    assert "its 5 finished shards are redone" in job.notes[-1]
    assert job.resumed_shards == 0
    assert (result.attrs["method_version"], result.attrs["format_version"]) == ("2", FORMAT_VERSION)
    assert not list(out.glob("_molrec/staging*"))


def test_a_finished_store_is_left_alone(session, values, out, monkeypatch):
    submit(session, FIRST, values, out).wait()
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    monkeypatch.setattr(session._backend, "_find_analysis", lambda kind: LATER)
    assert submit(session, LATER, values, out).result().attrs["method_version"] == "1"
    session.resume(out).wait()
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before


class Crash(BaseException):
    pass


@pytest.mark.parametrize(("analysis", "first"), [(LATER, 0), (REPLANNED, 2)])
def test_a_crash_while_starting_again_loses_nothing(
    session, begin, fresh, out, tmp_path, monkeypatch, analysis, first
):
    begin(np.arange(11.0), analysis)
    shutil.copytree(out, tmp_path / "begun")
    store, resources = JobStore(str(out)), session._backend.cluster.resources()
    for limit in itertools.count(first, 4):
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "begun", out)
        steps = itertools.count()

        def crashing(function, steps=steps, limit=limit):
            def call(*arguments, **options):
                if next(steps) == limit:
                    raise Crash
                return function(*arguments, **options)

            return call

        with monkeypatch.context() as patch, contextlib.suppress(Crash):
            for name in ("remove", "write_json"):
                patch.setattr(urls, name, crashing(getattr(urls, name)))
            prepare_resumption(store, analysis, resources, trust_inputs=False)
            break
        xr.testing.assert_equal(session.resume(out).result(), fresh)
    assert limit > 10
    assert (mr.status(out).shards_done, mr.status(out).errors) == (0, ())
    with pytest.warns(mr.UnfinishedWarning):
        assert mr.open(out)["noisy"].isnull().all()
    # Which is what makes the first release refuse it.
    assert json.loads((out / "zarr.json").read_text())["attributes"]["format_version"] > 1


def test_a_worker_with_another_method_refuses(session, begin, values, out):
    begin(values, FIRST)
    job_id = JobStore(str(out)).require_spec().id
    shard = {"url": str(out), "job_id": job_id, "stage_index": 0, "shard": 2, "device": "cpu"}
    refusal = run_shard(lambda: LATER, run_id="refused", **shard)
    assert "has version 2 of the `toy` method, but this job uses version 1" in refusal.message
    assert mr.status(out).shards_done == 5
    job = session._backend.resume(str(out), RunOptions(), trust_inputs=False)
    assert job.wait().workers_analysis() is FIRST


def test_a_service_says_that_it_started_again(session, begin, values, out, tmp_path, monkeypatch):
    begin(values, LATER)
    monkeypatch.setattr(queue, "find_servable", lambda kind: LATER)
    workspace, request = Workspace(str(tmp_path)), JobRequest(kind="toy", out=str(out))
    workspace.save(JobRecord(id="a", request=request, submitted=0, state="running", store_id="old"))
    with contextlib.closing(queue.JobQueue(workspace, session._backend, longest=1)) as jobs:
        wait_until(lambda: jobs.record("a").status().has_ended)
        record = jobs.record("a")
    assert (record.state, record.store_id) == ("done", JobStore(str(out)).require_spec().id)
    assert "are redone" in record.notes[-1]
