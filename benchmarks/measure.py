"""Timing and memory, shared by the benchmarks."""

import contextlib
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

DATA = Path(__file__).parents[2] / "shared" / "data"


def best_seconds(function, repeats=5):
    """The shortest of several runs, after one that warms up."""
    function()
    return min(seconds(function) for _ in range(repeats))


def seconds(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


@contextlib.contextmanager
def one_core():
    """Hold every thread of this process to one core, Zarr's and Dask's among them."""
    allowed = os.sched_getaffinity(0)

    def pin(cores):
        for thread in psutil.Process().threads():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, cores)

    pin({max(allowed)})
    try:
        # Else BLAS's threads would wait for each other on that core, and slow a peer tenfold.
        with threadpool_limits(1):
            yield
    finally:
        pin(allowed)


def molrec(*arguments, echo=False):
    """Run the command line. Returns its seconds, and the peak megabytes of all its processes."""
    command = [sys.executable, "-m", "molrec_dist", *map(str, arguments)]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        peak = [0]
        watcher = threading.Thread(target=_watch, args=(process, peak))
        watcher.start()
        output = process.communicate()[0]
        elapsed = time.perf_counter() - started
        watcher.join()
    if process.returncode:
        raise RuntimeError(output.decode())
    if echo:
        print(output.decode(), end="")
    return elapsed, peak[0]


def dry_run(*arguments):
    """The first number on each line that a command's `--dry-run` prints, by the line's name."""
    command = [sys.executable, "-m", "molrec_dist", *map(str, arguments), "--dry-run"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    lines = re.findall(r"^(\S.*?)  +(?:about )?([\d,.e+-]+)", printed, re.MULTILINE)
    return {name: float(number.replace(",", "")) for name, number in lines}


def _watch(process, peak):
    while process.poll() is None:
        with contextlib.suppress(OSError, psutil.NoSuchProcess):
            family = [process, *psutil.Process(process.pid).children(recursive=True)]
            peak[0] = max(peak[0], sum(high_water_mark(each.pid) for each in family))
        time.sleep(0.2)


def high_water_mark(pid):
    """Megabytes, by the kernel. That of `getrusage` would include the parent's."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) * 1024e-6 for line in lines if line.startswith("VmHWM"))


def show(name, value):
    print(f"{name:<68} {value}", flush=True)
