"""A joint job from gzipped FASTQ files to traces, at two sizes and in two orders.

Strands are shortened so that many cells fit. Then a few cells at full length give the cost of one,
and a dry run plans a million of those.
"""

import argparse
import contextlib
import json
import os
import resource
import shutil
import tempfile
import threading
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import zarr

import molrec_dist as mr
from benchmarks.measure import dry_run, high_water_mark, molrec, show
from benchmarks.million import cluster
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.io.strands import write_reads
from molrec_dist.io.strands.files import GzipFile
from molrec_dist.jobs.datasets import save_dataset

STRANDS, RATE = 30, 20
# Cells are copies of so many, under names of their own.
SIMULATED = 100
# As a nanopore sequencer writes them.
READS_A_FILE = 4000
FULL_LENGTH, FULL_SECONDS = 12_000, 260


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float


def simulate(folder, cells, length, seconds, has_templates):
    """Each read's last three lines of FASTQ, and the flags that align them."""
    velocity = synthetic.reaching_velocity(round(seconds * RATE), rate=RATE, seed=0)
    neurons = [synthetic.cosine_neuron(at, velocity, rate=RATE, seed=0) for at in range(cells)]
    window = None if has_templates else (0, 1)
    made = mr.alignment.simulate_strands(
        [neuron.activity for neuron in neurons],
        rate=RATE,
        strands=STRANDS,
        polymerase={"length": length},
        start_window=window,
        seed=0,
    )
    write_reads(made, folder / "all.fq", folder / "ref.fa", seed=0, reverse_fraction=0.5)
    lines = (folder / "all.fq").read_bytes().splitlines(keepends=True)
    reads = [b"".join(lines[at + 1 : at + 4]) for at in range(0, len(lines), 4)]
    if not has_templates:
        return reads, ["--duration", seconds, "--start-window", *window]
    templates = mr.alignment.cosine_templates(velocity, rate=RATE)
    save_dataset(templates, folder / "t.zarr", kind="templates", overwrite=True)
    return reads, [folder / "t.zarr"]


def sequence(folder, reads, cells, is_sorted):
    rows = np.arange(cells * STRANDS)
    if not is_sorted:
        np.random.default_rng(0).shuffle(rows)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for start in range(0, len(rows), READS_A_FILE):
        records = [
            b"@%036x CB:Z:%016d\n%b" % (row, row // STRANDS, reads[row % len(reads)])
            for row in rows[start : start + READS_A_FILE].tolist()
        ]
        with GzipFile(folder / f"reads_{start}.fastq.gz", "wb", compresslevel=1) as file:
            file.write(b"".join(records))
    return folder


def count_files(folder):
    return sum(len(folders) + len(files) for _, folders, files in os.walk(folder))


@contextlib.contextmanager
def counting_files(folder):
    counts, ended = [0], threading.Event()

    def count():
        while not ended.wait(1):
            counts.append(count_files(folder))

    (thread := threading.Thread(target=count)).start()
    try:
        yield counts
    finally:
        ended.set()
        thread.join()


def cpu_seconds(processes):
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    running = sum(sum(psutil.Process(each.pid).cpu_times()[:2]) for each in processes)
    return ended.ru_utime + ended.ru_stime + running


def run(folder, reads, flags, cells, chosen, *, is_sorted=False):
    out = folder / "out.zarr"
    place = (
        contextlib.nullcontext((None, [])) if chosen.embedded else cluster(folder, chosen.workers)
    )
    with place as (address, processes):
        where = ["--scheduler", address] if address else ["--workers", chosen.workers]
        job = ["align", folder / "reads", *flags, "--joint", "--reference", folder / "ref.fa"]
        job += [*where, "--out", out]
        # So that every worker has loaded its kernels.
        sequence(folder / "reads", reads, 2 * chosen.workers, is_sorted=True)
        molrec(*job, "--overwrite", "--shard-size", 2)
        shutil.rmtree(out)
        sequence(folder / "reads", reads, cells, is_sorted)
        said, before = dry_run(*job), cpu_seconds(processes)
        with counting_files(out) as counts:
            seconds, driver = molrec(*job)
        used = cpu_seconds(processes) - before
        others = [high_water_mark(each.pid) for each in processes]
    stages = Counter()
    for marker in out.glob("_molrec/done/*"):
        stages[marker.stem] += json.loads(marker.read_text())["seconds"]
    traced = np.mean(zarr.open_array(out / "cell_status", mode="r")[:] == 0)
    show(
        f"{cells:,} cells, {'sorted' if is_sorted else 'in random order'}",
        f"{seconds:,.1f} s; {used:,.1f} s of CPU, or {1e3 * used / cells:.1f} ms a cell; "
        f"{traced:.0%} ok",
    )
    show("  seconds in each stage", ", ".join(f"{k} {v:,.2f}" for k, v in stages.most_common()))
    show("  core-hours said and taken", f"{said['core-hours']:.2g} and {used / 3600:.2g}")
    show("  peak MB of the command: said and taken", f"{said['memory']:,.0f} and {driver:,.0f}")
    if others:
        show(
            "  of a worker; and the scheduler's",
            f"{said['memory a worker']:,.0f} and {max(others[1:]):,.0f}; {others[0]:,.0f}",
        )
    left = count_files(out)
    show(
        "  files said and left; most at once",
        f"{said['files']:,.0f} and {left:,}; {max(*counts, left):,}",
    )
    shutil.rmtree(out)
    return Run(seconds, used)


def compare(name, one, other):
    seconds, cpu = np.divide(one, other)
    show(name, f"{seconds:.2f} times as long; {cpu:.2f} times the CPU")


def scaling(folder, chosen):
    reads, flags = simulate(folder, SIMULATED, chosen.length, chosen.length / 50, False)
    shuffled = []
    for cells in (chosen.cells // 10, chosen.cells):
        shuffled.append(run(folder, reads, flags, cells, chosen))
        if shuffled[1:]:
            compare("Ten times the cells", *reversed(shuffled))
        ordered = run(folder, reads, flags, cells, chosen, is_sorted=True)
        compare("Random order against sorted", shuffled[-1], ordered)


def full_length(folder, chosen):
    print("At full length, with templates and no window:")
    reads, flags = simulate(folder, 20, FULL_LENGTH, FULL_SECONDS, True)
    run(folder, reads, flags, chosen.full_cells, chosen)


def plan(folder, chosen):
    """The strands are all zeros, which take no room: a plan rests only on their shape and cells."""
    _, flags = simulate(folder, 1, FULL_LENGTH, FULL_SECONDS, True)
    cells = np.random.default_rng(0).permutation(chosen.planned_cells * STRANDS) // STRANDS
    group, step = zarr.create_group(folder / "in.zarr"), 2**15
    group.create_array(
        "errors", shape=(len(cells), FULL_LENGTH), chunks=(256, FULL_LENGTH), dtype="i1"
    )
    names = group.create_array("cell", shape=cells.shape, chunks=(step,), dtype=str)
    barcodes = np.array([f"{cell:016d}" for cell in range(chosen.planned_cells)], object)
    for start in range(0, len(cells), step):
        names[start : start + step] = barcodes[cells[start : start + step]]
    job = ["align", folder / "in.zarr", *flags, "--joint", "--workers", chosen.workers]
    print(
        f"The plan of {chosen.planned_cells:,} cells at full length, in random order:", flush=True
    )
    before = cpu_seconds([])
    _, peak = molrec(*job, "--out", folder / "no.zarr", "--dry-run", echo=True)
    show("  planning", f"{cpu_seconds([]) - before:.0f} s of CPU, and {peak:,.0f} MB")
    zarr.create_array(
        folder / "alone.zarr", shape=(10**6, FULL_LENGTH), chunks=(256, FULL_LENGTH), dtype="i1"
    )
    print("The plan of a million strands, without --joint:", flush=True)
    job = ["align", folder / "alone.zarr", *flags, "--workers", chosen.workers]
    molrec(*job, "--out", folder / "no.zarr", "--dry-run", echo=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (full_length, plan, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--cells", type=int, default=100_000, help="The larger size.")
    parser.add_argument(
        "--length",
        type=int,
        default=1500,
        help="Nucleotides a strand. At 400 no cell assembles, so the engine's work shows.",
    )
    parser.add_argument("--full-cells", type=int, default=100)
    parser.add_argument("--planned-cells", type=int, default=10**6)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--embedded", action="store_true", help="Threads, in place of processes.")
    chosen = parser.parse_args()
    for name in [chosen.only] if chosen.only else parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch), chosen)
