"""The whole alignment job on two workers beside one. It needs two idle cores."""

import contextlib
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from distributed import LocalCluster

import molrec_dist as mr
from benchmarks.alignment_speed import job_seconds, prepare, reads_of
from benchmarks.measure import molrec, show


@contextlib.contextmanager
def worker_processes(count):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **local) as cluster,
        mr.connect(cluster.scheduler_address) as session,
    ):
        yield session


def first_job(reads, workers, **options):
    with mr.connect(workers=workers) as session:
        return job_seconds(session, reads, **options)


def first_job_of_a_process(reads, workers):
    """It also imports the method, and loads its kernels from the cache."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(first_job, reads, workers).result()


def later_job_on_processes(reads, workers):
    with worker_processes(workers) as session:
        job_seconds(session, reads.with_name("1.fastq"), shard_size=1)
        return job_seconds(session, reads)


def two_against_one(name, job, reads, **options):
    # In turns, so that both meet the same load on the machine.
    rounds = [[job(reads, workers, **options)[0] for workers in (1, 2)] for _ in range(2)]
    one, two = np.min(rounds, axis=0)
    show(f"Two workers against one, {name}", f"{one:.2f} s / {two:.2f} s = {one / two:.2f} times")


def main(folder):
    ordinary = prepare(folder)
    first_job(reads_of(folder, 10), 1, joint=True)
    for strands in (1000, 5000, 20_000):
        reads = reads_of(folder, strands)
        two_against_one(f"{strands:,} strands, a session's first job", first_job, reads)
    two_against_one("--joint, 1,020 strands, a first job", first_job, ordinary, joint=True)
    reads = reads_of(folder, 5000)
    two_against_one("5,000 strands, a new process's first job", first_job_of_a_process, reads)
    two_against_one("5,000 strands, a later job on processes", later_job_on_processes, reads)
    elapsed, peak = molrec(
        *("align", reads, folder / "templates.zarr", "--reference", folder / "1.fa"),
        *("--out", folder / "result.zarr", "--overwrite", "--workers", 2),
    )
    show("`molrec align`, 5,000 strands, two workers", f"{elapsed:.1f} s, {peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
