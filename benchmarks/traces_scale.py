"""The dff job beside a copy of its store, and its time and memory up to 8 GB.

Needs 30 GB of disk.
"""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import zarr

import molrec_dist as mr
from benchmarks.measure import molrec, one_core, seconds, show

FRAMES, CHUNK = 20_000, 500


def write_store(path, cells, **codecs):
    block = np.random.default_rng(0).gamma(20, 5, (CHUNK, FRAMES)).astype(np.float32)
    array = zarr.create_array(path, shape=(cells, FRAMES), chunks=block.shape, dtype="f4", **codecs)
    for start in range(0, cells, CHUNK):
        array[start : start + CHUNK] = block
    return path


def zarr_copy(source, target):
    old = zarr.open_array(source)
    new = zarr.create_array(
        target, shape=old.shape, chunks=old.chunks, dtype=old.dtype, compressors=old.compressors
    )
    for start in range(0, old.shape[0], CHUNK):
        new[start : start + CHUNK] = old[start : start + CHUNK]


def fresh_seconds(function, out, repeats=2):
    """The shortest run, each with no earlier output and no pending writes."""
    times = []
    for _ in range(repeats):
        shutil.rmtree(out, ignore_errors=True)
        os.sync()
        times.append(seconds(function))
    return min(times)


def beside_a_copy(folder, name, **codecs):
    source, out = write_store(folder / f"{name}.zarr", 10_000, **codecs), folder / "out.zarr"
    with one_core(), mr.connect(workers=1) as session:
        ours = fresh_seconds(
            lambda: session.traces(source, steps="dff", rate=30, out=out).wait(progress=False), out
        )
        copy = fresh_seconds(lambda: zarr_copy(source, out), out)
        files = fresh_seconds(lambda: shutil.copytree(source, out), out)
    show(
        f"0.8 GB, {name}, one core",
        f"{ours:.1f} s; {ours / copy:.2f} times a Zarr copy, {ours / files:.1f} times a file copy",
    )
    return source


def whole_command(label, source, *options):
    out = source.with_name("out.zarr")
    shutil.rmtree(out, ignore_errors=True)
    os.sync()
    arguments = ("--steps", "dff", "--rate", 30, "--workers", 1, "--out", out, *options)
    elapsed, peak = molrec("traces", source, *arguments)
    show(f"`molrec traces`, one worker, {label}", f"{elapsed:.1f} s, {peak:.0f} MB")
    return elapsed


def main(folder):
    beside_a_copy(folder, "Zarr's default compression")
    small = beside_a_copy(folder, "uncompressed", compressors=None)
    large = write_store(folder / "large.zarr", 100_000, compressors=None)
    ratio = whole_command("100,000 cells, 8 GB", large) / whole_command("10,000 cells", small)
    show("ten times the cells", f"{ratio:.1f} times as long")
    shutil.rmtree(large)

    # Three hours at 2 kHz, frame by frame as acquisition software writes it.
    shape, path = (21_600_000, 93), folder / "long.npy"
    block = np.random.default_rng(0).gamma(20, 5, (shape[0] // 100, shape[1])).astype(np.float32)
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(100):
            block.tofile(file)
    whole_command("93 cells x 3 h at 2 kHz, 8 GB", path, "--time-axis", 0, "--rate", 2000)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
