"""A tiny store of every kind. `python -m tests.promises.stores` archives them for a new format.

A kind that is added to a released format gets its own archive: give its name, from `ADDED`.
"""

import hashlib
import sys
import zipfile
from pathlib import Path

import fsspec
import numpy as np

import molrec_dist as mr
from molrec_dist.catalogue import find_analysis
from molrec_dist.jobs import urls
from molrec_dist.jobs.datasets import save_dataset
from molrec_dist.jobs.order import Order
from molrec_dist.service.messages import JobRecord, JobRequest
from molrec_dist.service.workspace import Workspace
from molrec_dist.version import FORMAT_VERSION

ROOT = "memory://stored"


def digests(dataset):
    return {
        name: hashlib.sha256(repr((array.dims, array.values.tolist())).encode()).hexdigest()[:12]
        for name, array in dataset.variables.items()
    }


def make(session):
    def out(name):
        return {"out": f"{ROOT}/{name}.zarr"}

    short = {"polymerase": {"length": 300}, "duration": 8, "seed": 1}
    strands = session.simulate_strands(neurons=1, strands=4, **short, **out("strands")).result()
    templates = mr.alignment.cosine_templates(strands["velocity"], rate=20, directions=2)
    save_dataset(templates, out("templates")["out"], kind="templates")
    trials = session.simulate_timecells(
        cells=3, trials=4, frames=12, seed=1, **out("trials")
    ).result()
    traces = 2 + trials["trials"].values.reshape(3, -1)
    jobs = [
        session.align(strands, templates, joint=True, start_window=(0, 2), **out("joint")),
        session.align(strands, templates, method="paper", **out("paper")),
        session.traces(traces, rate=10, steps="dff,deconvolve", **out("traces")),
        session.similarity(traces, top=1, **out("similarity")),
        session.timecells(trials, shuffles=100, seed=1, **out("timecells")),
        session.clone(np.eye(4, k=1), seed=1, **out("clone")),
        session.study("patches", replicates=2, **short, **out("study")),
    ]
    expected = {url: digests(mr.open(url)) for url in [job.wait().url for job in jobs]}
    expected |= {
        out(name)["out"]: digests(mr.open(out(name)["out"]))
        for name in ("strands", "trials", "templates")
    }
    urls.write_json(f"{ROOT}/expected.json", expected)

    # A service's job that has been accepted and planned, and has not run.
    request = JobRequest(
        kind="traces",
        parameters={"steps": "ewma"},
        out=f"{ROOT}/workspace/results/r.zarr",
        shard_size=2,
    )
    analysis = find_analysis(request.kind)
    order = Order(
        analysis,
        {"input": traces},
        analysis.parameters.checked(**request.parameters),
        request.out,
        request.job_options(),
    )
    store_id = session._backend.prepare(order).require_spec().id
    Workspace(f"{ROOT}/workspace").save(
        JobRecord(id="stored", request=request, submitted=0, state="running", store_id=store_id)
    )


def make_calibration(session):
    short = {"polymerase": {"length": 300}, "uneven_errors": (1, 0), "seed": 1}
    strands = mr.alignment.simulate_strands(np.arange(400) % 40, rate=20, strands=40, **short)
    return [session.calibrate(strands, sample=8, out=f"{ROOT}/calibrate.zarr")]


def make_timecourse(session):
    files = mr.timecourse.simulate("memory://reads", switches=[1800], reads=300, seed=1)
    return [session.timecourse(**files, duration=3600, points=6, out=f"{ROOT}/timecourse.zarr")]


ADDED = {"calibrate": make_calibration, "timecourse": make_timecourse}

if __name__ == "__main__":
    added = sys.argv[1:2]
    with mr.connect(workers=1) as connected:
        if added:
            made = [job.wait().url for job in ADDED[added[0]](connected)]
            urls.write_json(f"{ROOT}/expected.json", {url: digests(mr.open(url)) for url in made})
        else:
            make(connected)
    target = Path(__file__).with_name("-".join(["format", str(FORMAT_VERSION), *added]) + ".zip")
    # A released archive is never written again.
    with zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (
            fsspec.filesystem("memory").cat(ROOT, recursive=True, on_error="omit").items()
        ):
            archive.writestr(name.removeprefix("/stored/"), content)
