"""The whole alignment job, FASTQ to Zarr: beside dtaidistance, and on two workers beside one."""

import argparse
import contextlib
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
from distributed import LocalCluster
from dtaidistance import dtw

import molrec_dist as mr
from benchmarks import panel, reach
from benchmarks.measure import molrec, one_core, show

PARTS = ("peer", "workers", "command")


@contextlib.contextmanager
def worker_processes(count):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **local) as cluster,
        mr.connect(cluster.scheduler_address) as session,
    ):
        yield session


def timed(function):
    """Seconds by the clock, and of this process's CPU, which other programs disturb less."""
    clock, cpu = time.perf_counter(), time.process_time()
    function()
    return time.perf_counter() - clock, time.process_time() - cpu


def job_seconds(session, reads, **options):
    """From submission to a finished store."""
    folder = reads.parent
    given = {"reference": folder / "1.fa", "out": folder / "result.zarr", "overwrite": True}
    templates = folder / "templates.zarr"
    return timed(lambda: session.align(reads, templates, **given, **options).wait(progress=False))


def reads_of(folder, strands):
    """Of the ten best-tuned units. One seed gives one reference."""
    reads = folder / f"{strands // 10}.fastq"
    if not reads.exists():
        reach.simulate(folder, reads.stem, "--strands", strands // 10, "--seed", 1)
    return reads


def reads_of_ordinary_cells(folder):
    """30 strands from each of 34 units, which start anywhere in the first 65 s."""
    from molrec_dist.io.strands import write_reads

    recording = panel.load("M1")
    spikes, reads = recording.held_out(34), folder / "ordinary.fastq"
    made = mr.alignment.simulate_strands(spikes, rate=recording.rate, strands=30, seed=1)
    write_reads(made, reads, folder / "ordinary.fa", seed=1)
    return reads


def beside_the_peer(name, reads, **options):
    """A cell is one bin of a strand at one sample of a template, whatever the method computes."""
    with one_core(), mr.connect(workers=1) as session:
        job_seconds(session, reads.with_name("1.fastq"), **options)
        sizes = mr.open(reads.with_name("result.zarr")).sizes
        strand, template = (np.random.default_rng(0).random(sizes[d]) for d in ("knot", "sample"))
        ours, theirs = [], []
        for _ in range(3):
            ours.append(job_seconds(session, reads, **options))
            theirs += [timed(lambda: dtw.distance_fast(strand, template)) for _ in range(10)]
    sizes = mr.open(reads.with_name("result.zarr")).sizes
    shape = [sizes["strand"], len(strand), len(template), sizes["template"]]
    rate = np.prod(shape) / np.min(ours, axis=0)
    peer = len(strand) * len(template) / np.min(theirs, axis=0)
    show(
        f"{name}: {' x '.join(map(str, shape))}",
        f"{1e3 * np.min(ours, axis=0)[0] / shape[0]:.2f} ms a strand, {rate[0] / 1e9:.2f}e9 "
        f"cells/s; dtaidistance {peer[0] / 1e9:.3f}e9; {rate[0] / peer[0]:.1f} times "
        f"({rate[1] / peer[1]:.1f} by CPU time)",
    )


def share_computed(folder):
    """Of the cells that the job is credited with. A pass forward and back counts twice."""
    from molrec_dist.alignment.posterior.passes import Sums

    counted = []

    def on_cpu(asked, run=Sums.on_cpu):
        found = run(asked)
        counted.append(found.cells.sum() * (2 if len(asked.levels) else 1))
        return found

    with mock.patch.object(Sums, "on_cpu", on_cpu):
        sizes = mr.alignment.align(
            folder / "1.fastq", folder / "templates.zarr", reference=folder / "1.fa"
        ).sizes
    credited = sizes["strand"] * sizes["knot"] * sizes["sample"] * sizes["template"]
    show("posterior: cells really computed", f"{sum(counted) / credited:.1%}")


def first_job(reads, workers, **options):
    with mr.connect(workers=workers) as session:
        return job_seconds(session, reads, **options)


def first_job_of_a_process(reads, workers, **options):
    """It also imports the method, and loads its kernels from the cache."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(first_job, reads, workers, **options).result()


def later_job(reads, workers, connect=lambda workers: mr.connect(workers=workers), **options):
    with connect(workers) as session:
        job_seconds(session, reads.with_name("1.fastq"), shard_size=1, **options)
        return job_seconds(session, reads, **options)


def later_job_on_processes(reads, workers):
    return later_job(reads, workers, worker_processes)


def two_against_one(name, job, reads, **options):
    # In turns, so that both meet the same load on the machine.
    rounds = [[job(reads, workers, **options)[0] for workers in (1, 2)] for _ in range(2)]
    one, two = np.min(rounds, axis=0)
    show(f"Two workers against one, {name}", f"{one:.2f} s / {two:.2f} s = {one / two:.2f} times")


def main(folder, parts):
    reach.make_templates(folder)
    reads_of(folder, 10)
    ordinary = reads_of_ordinary_cells(folder)
    if "peer" in parts:
        beside_the_peer("paper", reads_of(folder, 1000), method="paper")
        beside_the_peer("posterior", reads_of(folder, 1000))
        beside_the_peer("posterior, ordinary cells", ordinary)
        beside_the_peer("--joint, ordinary cells", ordinary, joint=True)
        share_computed(folder)
    if "workers" in parts:
        for strands in (1000, 5000, 20_000):
            reads = reads_of(folder, strands)
            two_against_one(f"{strands:,} strands, a session's first job", first_job, reads)
            two_against_one("  a new process's first job", first_job_of_a_process, reads)
            if strands < 20_000:
                two_against_one("  a later job", later_job, reads)
                two_against_one("  a later job, on processes", later_job_on_processes, reads)
        two_against_one("--joint, 1,020 strands, a first job", first_job, ordinary, joint=True)
    for strands in (1000, 5000) if "command" in parts else ():
        elapsed, peak = molrec(
            *("align", reads_of(folder, strands), folder / "templates.zarr"),
            *("--reference", folder / "1.fa", "--out", folder / "result.zarr"),
            *("--overwrite", "--workers", 2),
        )
        show(f"`molrec align`, {strands:,} strands, two workers", f"{elapsed:.1f} s, {peak:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="The workers need two idle cores.")
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), [only] if only else PARTS)
