"""What `--dry-run` says of memory and files, beside what each kind of job then takes."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import molrec_dist as mr
from benchmarks.measure import dry_run, molrec, show
from benchmarks.million import tiled
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.io.strands import write_reads
from molrec_dist.jobs.datasets import save_dataset


def reads(folder):
    if not (folder / "reads.fq").exists():
        velocity = synthetic.reaching_velocity(5200, rate=20, seed=0)
        cells = [synthetic.cosine_neuron(at, velocity, rate=20, seed=0) for at in range(20)]
        activity = [cell.activity for cell in cells]
        made = mr.alignment.simulate_strands(activity, rate=20, strands=30, seed=0)
        write_reads(made, folder / "reads.fq", folder / "ref.fa", seed=0)
        templates = mr.alignment.cosine_templates(velocity, rate=20)
        save_dataset(templates, folder / "t.zarr", kind="templates")
    return f"{folder}/reads.fq {folder}/t.zarr --reference {folder}/ref.fa"


def recording(folder, cells, frames):
    block = np.random.default_rng(0).normal(200, 10, (2000, frames)).astype(np.float32)
    np.save(folder / "in.npy", np.tile(block, (cells // 2000, 1)))
    return folder / "in.npy"


def trials(folder):
    made = mr.timecells.simulate(cells=2000, trials=20, frames=100, seed=0)
    return tiled(folder / "trials.zarr", made["trials"].values, 6000)


JOBS = {
    "align": lambda at: f"align {reads(at)}",
    "joint": lambda at: f"align {reads(at)} --joint",
    "calibrate": lambda at: f"calibrate {reads(at)} --sample 40",
    "traces": lambda at: f"traces {recording(at, 10_000, 10_000)} --steps okada,dff --rate 30",
    "similarity": lambda at: f"similarity {recording(at, 12_000, 1000)} --top 20",
    "timecells": lambda at: f"timecells {trials(at)} --rate 14.5 --methods recommended --seed 0",
    "clone": lambda _: "clone barabasi-albert --neurons 3000 --degree 5 --runs 2 --seed 0",
    "simulate": lambda _: "simulate strands --neurons 100 --strands 30 --seed 0",
}


def main(names, workers):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in names:
            job = JOBS[name](folder).split()
            for threads in workers:
                command = [*job, "--workers", threads, "--out", folder / "out.zarr", "--overwrite"]
                said, (_, peak) = dry_run(*command), molrec(*command)
                files = sum(1 for _ in (folder / "out.zarr").rglob("*"))
                show(
                    f"{name}, {threads} thread(s): MB said and taken; files said and left",
                    f"{said['memory']:,.0f} and {peak:,.0f} ({said['memory'] / peak:.2f}); "
                    f"{said['files']:,.0f} and {files:,}",
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--workers", nargs="+", type=int, default=[1, 2])
    chosen = parser.parse_args()
    main(chosen.only, chosen.workers)
