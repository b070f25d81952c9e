"""The most shards a second that one driver can hand out, and how soon a command gets going."""

import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.alignment_workers import worker_processes
from benchmarks.measure import best_seconds, molrec, seconds, show
from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.parameters import Parameters
from molrec_dist.jobs.plan import Plan, Stage

SHARDS = 3000


def plan(_):
    return Plan(
        sizes={}, chunks={}, variables=[], stages=[Stage(name="idle", row_name="row", rows=SHARDS)]
    )


def ceiling(folder):
    """Shards that only write their marker. The driver and the scheduler share this process."""
    idle = Analysis("idle", Parameters, plan, {"idle": bool})
    with worker_processes(2) as session:
        for name in ("warm", "timed"):
            started = time.process_time()
            taken = seconds(
                lambda name=name: session._submit(idle, {}, folder / name, {}).wait(progress=False)
            )
    busy = time.process_time() - started
    show("Empty shards a second, on two cores shared with the workers", f"{SHARDS / taken:.0f}")
    show("The same, for each core-second of the driver and the scheduler", f"{SHARDS / busy:.0f}")


def until_computing(folder, number, *command):
    """Until the first shard is done, which is later than its start."""
    out, started = folder / f"{number}.zarr", time.perf_counter()
    arguments = [
        sys.executable,
        "-m",
        "molrec_dist",
        *map(str, command),
        "--shard-size=1",
        "--out",
        out,
    ]
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as process:
        while not any(out.glob("_molrec/done/*")) and process.poll() is None:
            time.sleep(0.01)
        return time.perf_counter() - started


def start_up(folder):
    show("`molrec --help`", f"{best_seconds(lambda: molrec('--help')):.2f} s")
    np.save(folder / "cells.npy", 1 + np.random.default_rng(0).random((4, 100)))
    molrec("demo", "--out", folder / "demo")
    commands = {
        "traces": (folder / "cells.npy", "--steps", "dff", "--rate", 10),
        "align": (folder / "demo" / "strands.zarr", folder / "demo" / "templates.zarr"),
    }
    numbers = itertools.count()
    for name, arguments in commands.items():
        times = [until_computing(folder, next(numbers), name, *arguments) for _ in range(3)]
        show(f"A second `molrec {name}`, to its first finished shard", f"{min(times[1:]):.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        start_up(Path(scratch))
        ceiling(Path(scratch))
