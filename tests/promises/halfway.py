"""Jobs that release 4396bf4 left half done, with inputs that exist only in their stores.

halfway-4396bf4.zip was written by running this file with that release on the path.
"""

import contextlib
import time
import zipfile
from pathlib import Path

import fsspec
import numpy as np

import molrec_dist as mr
from molrec_dist.jobs.datasets import save_dataset

ROOT = "memory://halfway"
ARCHIVE = Path(__file__).with_name("halfway-4396bf4.zip")
NAMES = ("align", "joint", "traces", "events", "trials", "clone")


def submit(session, name, out, **more):
    """One of the jobs, on the archive's own inputs."""
    strands, templates, made = (
        mr.open(f"{ROOT}/{each}.zarr").load() for each in ("strands", "templates", "simulated")
    )
    traces, more = 2 + made["trials"].values.reshape(4, -1), more | {"out": out}
    shuffles = {"shuffles": 100, "seed": 1}
    match name:
        case "align":
            return session.align(strands, templates, **more)
        case "joint":
            return session.align(strands, templates, joint=True, start_window=(0, 2), **more)
        case "traces":
            return session.traces(traces, rate=10, steps="dff,deconvolve", **more)
        case "events":
            cut = {"events": 1.0 + 2 * np.arange(6), "window": (0, 1.2)}
            return session.timecells(traces, rate=10, **cut, **shuffles, **more)
        case "trials":
            return session.timecells(made, **shuffles, **more)
    return session.clone(np.eye(4, k=1), runs=4, seed=1, **more)


def _make(session):
    from molrec_dist.jobs import run

    short = {"polymerase": {"length": 300}, "duration": 8, "seed": 1}
    out = f"{ROOT}/strands.zarr"
    strands = session.simulate_strands(neurons=1, strands=4, **short, out=out).result()
    templates = mr.alignment.cosine_templates(strands["velocity"], rate=20, directions=2)
    save_dataset(templates, f"{ROOT}/templates.zarr", kind="templates")
    out = f"{ROOT}/simulated.zarr"
    session.simulate_timecells(cells=4, trials=6, frames=24, seed=1, out=out).wait()
    take_shard = run.Run.take_shard

    def take_only_two(self):
        return take_shard(self) if self._done + len(self.in_flight) < 2 else None

    run.Run.take_shard = take_only_two
    for name in NAMES:
        job = submit(session, name, f"{ROOT}/{name}.zarr", shard_size=1)
        while job.status().shards_done < 2:
            time.sleep(0.01)
        job.cancel()


if __name__ == "__main__":
    with contextlib.closing(mr.connect(workers=1)) as connected:
        _make(connected)
    stored = fsspec.filesystem("memory").cat(ROOT, recursive=True, on_error="omit")
    # A released archive is never written again.
    with zipfile.ZipFile(ARCHIVE, "x", zipfile.ZIP_DEFLATED) as archive:
        for path, content in stored.items():
            archive.writestr(path.removeprefix("/halfway/"), content)
