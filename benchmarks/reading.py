"""Wide tables beside their transposes, and what it costs to refuse a file that is too large."""

import functools
import gzip
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import molrec_dist as mr
from benchmarks.measure import show

FRAMES, RATE = 500_000, 30
READERS = {
    "table": "mr.traces.read(path, rate=30)",
    "events": "from molrec_dist.io.events import read_event_times as read; read(path)",
    "network": "from molrec_dist.io.networks import NetworkOptions as Options, open_network as read"
    "; read(path, Options())",
    "SWC": "from molrec_dist.io.swc import read_swc as read; read(path)",
    "polymerase": "from molrec_dist.alignment import load_polymerase as f; f(path)",
    "FASTA": "from molrec_dist.io.strands.fastx import read_fasta as read; list(read(path))",
    "FASTQ": "from molrec_dist.io.strands.fastx import read_fastq as read; list(read(path))",
    "SAM": "from molrec_dist.io.strands.sam import open_sam\n"
    "with open_sam(path) as contents: list(contents[1])",
}
REFUSING = """
import sys, time
import molrec_dist as mr
from benchmarks.measure import high_water_mark
from benchmarks.reading import READERS
path, slowest = sys.argv[1], 0
for name in sys.argv[2:]:
    started = time.process_time()
    try:
        exec(READERS[name])
    except mr.InputError:
        slowest = max(slowest, time.process_time() - started)
    else:
        sys.exit(f"{name} read {path}")
print(f"{slowest:.1f} s at most, {high_water_mark('self'):.0f} MB")
"""


def cpu_time():
    """Of this process and its workers."""
    workers = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(each.cpu_times()[:2]) for each in workers)


def cpu_seconds(function, repeats=2):
    times = []
    for _ in range(repeats):
        started = cpu_time()
        function()
        times.append(cpu_time() - started)
    return min(times)


def layouts(values):
    """Rows of cells, a cell a row, with the separator and the decimal mark."""
    bare = [list(map(str, row)) for row in values.tolist()]
    named = [[f"cell_{at}", *row] for at, row in enumerate(bare)]
    timed = [["time", *(f"{frame / RATE:.4f}" for frame in range(FRAMES))], *named]
    return {
        "bare": (bare, ",", "."),
        "names": (named, ",", "."),
        "names and times": (timed, ",", "."),
        "pandas' frame numbers": ([["", *map(str, range(FRAMES))], *named], ",", "."),
        "names, times, semicolons and decimal commas": (timed, ";", ","),
    }


def compare(name, function, wide, tall):
    ours, transposed = (cpu_seconds(functools.partial(function, each)) for each in (wide, tall))
    show(name, f"{ours:.2f} s; transposed {transposed:.2f} s; ratio {ours / transposed:.1f}")


def wide_tables(folder):
    values = np.random.default_rng(0).normal(100, 5, (2, FRAMES)).round(2)
    wide, tall = folder / "wide.csv", folder / "tall.csv"

    def read(source):
        if not np.allclose(mr.traces.read(source, rate=RATE)[:, ::997], values[:, ::997]):
            sys.exit(f"{source} was misread")

    with mr.Session(workers=1) as session:

        def job(source):
            out = tempfile.mkdtemp(dir=folder) + "/out.zarr"
            session.traces(source, steps="dff", rate=RATE, out=out).wait(progress=False)

        for name, (rows, separator, mark) in layouts(values).items():
            for path, lines in ((wide, rows), (tall, zip(*rows, strict=True))):
                path.write_text("\n".join(map(separator.join, lines)).replace(".", mark))
            compare(f"2 x {FRAMES:,}, {name}", read, wide, tall)
            compare("  as a traces job", job, wide, tall)
        for name, labels in (("numbers", None), ("times", np.arange(FRAMES) / RATE)):
            frame = pd.DataFrame(values, ["cell_0", "cell_1"], labels)
            compare(f"2 x {FRAMES:,}, a DataFrame with frame {name}", read, frame, frame.T)
            compare("  as a traces job", job, frame, frame.T)


def refusals(folder):
    def refuse(title, *readers):
        command = [sys.executable, "-c", REFUSING, str(path), *readers]
        show(f"Refusing {title}", subprocess.check_output(command, text=True).strip())

    path = folder / "large"
    for title, piece in {"one line": b"1.5,", "short lines": b"1.5,2.5\n"}.items():
        path.write_bytes(gzip.compress(piece * (2**24 // len(piece))) * 256)
        refuse(f"a gzip of 4 GiB, {title}", *READERS)
    path.write_bytes(b"1.5," * 15_000_000)
    refuse("a line of 60 MB", *READERS)
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(65):
            sheet.write(b" " * 2**24)
    refuse("a workbook that expands past 1 GiB", "table", "events", "network")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        wide_tables(Path(scratch))
        refusals(Path(scratch))
