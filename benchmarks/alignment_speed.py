"""The whole alignment job, FASTQ to Zarr: on one core beside dtaidistance."""

import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from dtaidistance import dtw

import molrec_dist as mr
from benchmarks import panel, reach
from benchmarks.measure import one_core, show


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


def prepare(folder):
    """Returns the reads of ordinary cells."""
    reach.make_templates(folder)
    reads_of(folder, 10)
    return reads_of_ordinary_cells(folder)


def main(folder):
    ordinary = prepare(folder)
    beside_the_peer("paper", reads_of(folder, 300), method="paper")
    for name, options in (("posterior", {}), ("--joint", {"joint": True})):
        beside_the_peer(f"{name}, the ten best", reads_of(folder, 1000), **options)
        beside_the_peer(f"{name}, ordinary cells", ordinary, **options)
    share_computed(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
