"""Run every benchmark, each in its own process, and keep what it prints.

One whose output is already kept is not run again, so the same command goes on after a stop.
"""

import argparse
import os
import pkgutil
import queue
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import benchmarks

HELPERS = {"__main__", "measure", "panel", "reach"}
# These time several workers, or vector kernels, which a busy neighbour slows more than their
# peers. The others get a core each, side by side.
RUN_ALONE = {
    "alignment_speed",
    "alignment_workers",
    "machine",
    "million",
    "million_cells",
    "run_folder",
    "runner",
    "service",
    "timecells",
    "timecells_scale",
    "traces",
}
NAMES = [
    each.name for each in pkgutil.iter_modules(benchmarks.__path__) if each.name not in HELPERS
]
# So that no core is left to finish a long one alone.
LONGEST = ("cloning", "alignment_cells")


def run(name, folder, cores):
    """Returns whether it succeeded."""
    command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m"]
    unfinished, started = folder / f"{name}.unfinished", time.perf_counter()
    with unfinished.open("w") as output:
        ran = subprocess.run([*command, f"benchmarks.{name}"], stdout=output, stderr=output)
        print(f"Took {(time.perf_counter() - started) / 60:.1f} minutes.", file=output)
    print(f"\n== {name}\n{unfinished.read_text()}", end="", flush=True)
    if not ran.returncode:
        unfinished.replace(folder / f"{name}.txt")
    return not ran.returncode


def run_all(names, folder):
    """Returns the names of those that failed."""
    cores, idle = sorted(os.sched_getaffinity(0)), queue.SimpleQueue()
    for core in cores:
        idle.put(core)

    def on_one_core(name):
        core = idle.get()
        try:
            return run(name, folder, [core])
        finally:
            idle.put(core)

    shared = sorted((n for n in names if n not in RUN_ALONE), key=lambda n: n not in LONGEST)
    with ThreadPoolExecutor(len(cores)) as pool:
        succeeded = dict(zip(shared, pool.map(on_one_core, shared), strict=True))
    succeeded |= {name: run(name, folder, cores) for name in names if name in RUN_ALONE}
    return [name for name in names if not succeeded[name]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Of: {', '.join(NAMES)}. Default: all.")
    parser.add_argument("--out", type=Path, required=True, help="A folder for their output.")
    chosen = parser.parse_args()
    if unknown := set(chosen.names) - set(NAMES):
        parser.error(f"There is no benchmark {', '.join(sorted(unknown))}.")
    chosen.out.mkdir(parents=True, exist_ok=True)
    left = [n for n in chosen.names or NAMES if not (chosen.out / f"{n}.txt").exists()]
    if failed := run_all(left, chosen.out):
        sys.exit(f"Failed: {', '.join(failed)}")
    print(f"\nThe results are in {chosen.out}. Delete a file there to run its benchmark again.")
