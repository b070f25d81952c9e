"""The whole alignment job, FASTQ to Zarr, beside dtaidistance on the same sizes."""

import contextlib
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from distributed import LocalCluster
from dtaidistance import dtw

import molrec_dist as mr
from benchmarks import reach
from benchmarks.measure import best_seconds, molrec, one_core, seconds, show
from molrec_dist.alignment.posterior.passes import Sums


@contextlib.contextmanager
def worker_processes(count):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **local) as cluster,
        mr.connect(cluster.scheduler_address) as session,
    ):
        yield session


def job_seconds(folder, reads, connection, method="posterior", repeats=3):
    """From submission to a finished store, with the kernels loaded."""
    with connection as session:

        def run(strands, **options):
            session.align(
                strands,
                folder / "templates.zarr",
                reference=folder / "1.fa",
                out=folder / "result.zarr",
                method=method,
                overwrite=True,
                **options,
            ).wait(progress=False)

        run(folder / "1.fastq", shard_size=1)
        return min(seconds(lambda: run(reads)) for _ in range(repeats))


def share_computed(folder):
    """Of the cells that the job is credited with. A pass forward and back counts twice."""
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
    show("posterior: cells really computed", f"{sum(counted) / credited:.0%}")


def scaling(folder, reads, strands, repeats):
    kinds = {"embedded": lambda n: mr.connect(workers=n), "processes": worker_processes}
    for name, connect in kinds.items():
        # In turns, so that both meet the same load on the machine.
        rounds = [
            [job_seconds(folder, reads, connect(count), repeats=repeats) for count in (1, 2)]
            for _ in range(2)
        ]
        one, two = np.min(rounds, axis=0)
        show(
            f"posterior, {strands:,} strands: two workers against one, {name}",
            f"{one / two:.2f} times",
        )


def main(folder):
    reach.make_templates(folder)
    # One seed gives one reference.
    _, reads, many = (
        reach.simulate(folder, count, "--strands", count, "--seed", 1)[1] for count in (1, 100, 500)
    )

    times = {}
    with one_core():
        for method in ("paper", "posterior"):
            times[method] = job_seconds(folder, reads, mr.connect(workers=1), method)
            sizes = mr.open(folder / "result.zarr").sizes
            strand, template = (
                np.random.default_rng(0).random(sizes[d]) for d in ("knot", "sample")
            )
            cells = sizes["knot"] * sizes["sample"]
            peer = cells / best_seconds(lambda a=strand, b=template: dtw.distance_fast(a, b), 30)
            ours = cells * sizes["template"] * sizes["strand"] / times[method]
            show(
                f"{method}: {sizes['strand']} x {sizes['knot']} x {sizes['sample']} x "
                f"{sizes['template']}, 1e9 cells/s",
                f"{ours / 1e9:.2f}; dtaidistance {peer / 1e9:.3f}; {ours / peer:.1f} times",
            )
    share_computed(folder)
    scaling(folder, reads, 1000, repeats=3)
    scaling(folder, many, 5000, repeats=1)

    for strands in (reads, many):
        elapsed, peak = molrec(
            *("align", strands, folder / "templates.zarr", "--reference", folder / "1.fa"),
            *("--out", folder / "result.zarr", "--overwrite", "--workers", 2),
        )
        count = mr.open(folder / "result.zarr").sizes["strand"]
        show(f"`molrec align`, {count:,} strands, two workers", f"{elapsed:.1f} s, {peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
