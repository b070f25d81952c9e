"""100,000 and a million strands and cells, on a real scheduler and worker processes."""

import argparse
import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import zarr
from distributed import Client

import molrec_dist as mr
from benchmarks.measure import high_water_mark, molrec, show
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.jobs.datasets import save_dataset
from tests.processes import Process, free_port

BLOCK = 10_000
PRIVATE = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")


def tiled(path, block, count):
    """The same rows again and again: what they hold does not change the work."""
    store = zarr.create_array(
        path, shape=(count, *block.shape[1:]), chunks=(2000, *block.shape[1:]), dtype=block.dtype
    )
    for start in range(0, count, len(block)):
        store[start : start + len(block)] = block[: count - start]
    return path


def strands(folder, count, method):
    velocity = synthetic.reaching_velocity(200, rate=20, seed=0)
    save_dataset(
        mr.alignment.cosine_templates(velocity, rate=20),
        folder / "t.zarr",
        kind="templates",
        overwrite=True,
    )
    activity = np.maximum(velocity[:, 0] + 0.3, 0)
    made = mr.alignment.simulate_strands(
        activity, rate=20, strands=1000, polymerase={"length": 400}, seed=0
    )
    return (
        "align",
        tiled(folder / "in.zarr", np.tile(made["errors"], (10, 1)), count),
        folder / "t.zarr",
        "--method",
        method,
    )


def dff(folder, count, _):
    block = np.random.default_rng(0).poisson(200, (BLOCK, 1000)).astype(np.uint16)
    return (
        "traces",
        tiled(folder / "in.zarr", block, count),
        "--steps",
        "dff",
        "--rate",
        30,
        "--dtype",
        "float32",
    )


def timecells(folder, count, _):
    made = mr.timecells.simulate(
        cells=2000, trials=8, frames=40, time_cell_percent=5, cell_order="random", seed=0
    )
    given = tiled(folder / "in.zarr", made["trials"].values, count)
    return "timecells", given, "--rate", 14.5, "--methods", "recommended", "--seed", 0


@contextlib.contextmanager
def cluster(folder, workers):
    """Its address; and its processes, the scheduler first."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    commands = [["dask", "scheduler", f"--port={port}"]]
    commands += [["dask", "worker", address, "--nthreads=1", "--no-nanny"]] * workers
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(Process([*each, *PRIVATE], folder / "log", port=port))
            for each in commands
        ]
        processes[0].ready()
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, processes


def measure(job, method, workers):
    with tempfile.TemporaryDirectory() as scratch:
        folder, times = Path(scratch), []
        with cluster(folder, workers) as (address, (scheduler, *pool)):
            for count in (10_000, 100_000, 1_000_000):
                for name in ("in.zarr", "out.zarr"):
                    shutil.rmtree(folder / name, ignore_errors=True)
                taken, driver = molrec(
                    *job(folder, count, method),
                    "--scheduler",
                    address,
                    "--out",
                    folder / "out.zarr",
                )
                times.append(taken)
            markers = [
                json.loads(path.read_text()) for path in folder.glob("out.zarr/_molrec/done/*")
            ]
            busy = sum(marker["seconds"] for marker in markers)
            storing = sum(marker["storage_seconds"] for marker in markers)
            worker = max(high_water_mark(each.pid) for each in pool)
            peaks = f"{driver:.0f}, {high_water_mark(scheduler.pid):.0f}, {worker:.0f}"
    show(
        f"{job.__name__}: 100,000 and 1,000,000",
        f"{times[1]:.0f} s and {taken:.0f} s: {taken / times[1]:.1f} times",
    )
    show("  peak MB of the driver, the scheduler and a worker", peaks)
    show(
        f"  outside {len(markers):,} tasks, and in their storage",
        f"{1 - busy / workers / taken:.1%} and {storing / workers / taken:.1%}",
    )


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (strands, dff, timecells)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=jobs)
    parser.add_argument("--method", default="posterior", help="For the strands.")
    parser.add_argument("--workers", type=int, default=2)
    chosen = parser.parse_args()
    for name in [chosen.only] if chosen.only else jobs:
        measure(jobs[name], chosen.method, chosen.workers)
