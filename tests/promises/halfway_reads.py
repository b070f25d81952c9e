"""A joint job left half done, with its reads staged in parts and its records in scratch files.

halfway-reads.zip was written by running this file.
"""

import contextlib
import time
import zipfile
from pathlib import Path

import fsspec
import numpy as np

import molrec_dist as mr
from molrec_dist.jobs.local import LocalJob

ROOT = "memory://halfway"
ARCHIVE = Path(__file__).with_name("halfway-reads.zip")
READS, URL = f"{ROOT}/reads", f"{ROOT}/joint.zarr"
# All four of `align`, and one of `joint`'s two.
SHARDS_DONE = 5


def submit(session, out, **more):
    known = {"duration": 8, "start_window": (0, 1), "reference": f"{ROOT}/reference.fa"}
    return session.align(READS, joint=True, out=out, **known, **more)


def _make(session):
    activity = np.random.default_rng(0).poisson(0.3, (4, 160))
    short = {"polymerase": {"length": 300}, "start_window": (0, 1), "seed": 1}
    strands = mr.alignment.simulate_strands(activity, rate=20, strands=3, **short)
    for number, rows in enumerate((slice(0, None, 2), slice(1, None, 2))):
        files = f"{READS}/{number}.fastq", f"{ROOT}/reference.fa"
        mr.write_reads(strands.isel(strand=rows), *files, seed=1, reverse_fraction=0.5)
    take_shard = LocalJob.take_shard

    def take_only_some(self):
        return take_shard(self) if self._done + len(self.in_flight) < SHARDS_DONE else None

    LocalJob.take_shard = take_only_some
    job = submit(session, URL, shard_size=3)
    while job.status().shards_done < SHARDS_DONE:
        time.sleep(0.01)
    job.cancel()


if __name__ == "__main__":
    with contextlib.closing(mr.connect(workers=2)) as connected:
        _make(connected)
    stored = fsspec.filesystem("memory").cat(ROOT, recursive=True, on_error="omit")
    # A released archive is never written again.
    with zipfile.ZipFile(ARCHIVE, "x", zipfile.ZIP_DEFLATED) as archive:
        for path, content in stored.items():
            archive.writestr(path.removeprefix("/halfway/"), content)
