"""Speed and fidelity of reading strands: python -m benchmarks.strands

Times are the best of several runs. The peers are dnaio for parsing and minimap2 for alignment.
"""

import tempfile
import time
import timeit
from pathlib import Path

import dnaio
import mappy
import numpy as np

from molrec_dist.io.strands import open_strands, write_reads
from tests.io.naive_reads import bursty_strands

COUNT, LENGTH = 200, 12_000


def cpu_seconds(function, *arguments, **options):
    def call():
        return function(*arguments, **options)

    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=5))


def records(path):
    with dnaio.open(path) as file:
        yield from file


def minimap2_calls(reads, reference, **options):
    aligner = mappy.Aligner(str(reference), preset="map-ont", extra_flags=0x4000000, **options)
    calls = np.full((COUNT, LENGTH), -1, np.int8)
    for row, record in zip(calls, records(reads), strict=True):
        for hit in aligner.map(record.sequence):
            position = hit.r_st
            for size, operation in hit.cigar if hit.is_primary else ():
                if operation in (7, 8):
                    row[position : position + size] = operation == 8
                position += size * (operation != 1)
    return calls


def report(label, calls, errors, seconds):
    known = calls >= 0
    found = (calls == 1)[errors == 1].mean()
    print(
        f"  {label:18} {1000 * seconds / COUNT:6.2f} ms a read, known {known.mean():.2%}, "
        f"right {(calls == errors)[known].mean():.2%}, errors found {found:.2%}"
    )


def main(folder):
    reads, reference = folder / "reads.fq", folder / "reference.fa"
    strands = bursty_strands(COUNT, LENGTH)
    errors = strands.errors.values
    for rate in (0, 0.005, 0.02, 0.05):
        print(f"indel rate {rate}")
        write_reads(strands, reads, reference, seed=1, indel_rate=rate, reverse_fraction=0.5)
        source = open_strands(reads, reference=reference, staging=folder)
        report("molrec", source.read(0, COUNT).errors, errors, cpu_seconds(source.read, 0, COUNT))
        if rate == 0.005:
            for label, options in (("minimap2", {}), ("minimap2 -k9 -w3", {"k": 9, "w": 3})):
                started = time.process_time()
                calls = minimap2_calls(reads, reference, **options)
                report(label, calls, errors, time.process_time() - started)
    many = strands.isel(strand=np.arange(5000) % COUNT)
    for path in (reads, folder / "reads.fq.gz"):
        write_reads(many, path, reference, seed=1)
        ours = cpu_seconds(open_strands, path, reference=reference, staging=folder)
        peer = cpu_seconds(lambda path: sum(1 for _ in records(path)), path)
        print(
            f"staging {path.name}: {reads.stat().st_size / ours / 1e6:.0f} MB of text a second, "
            f"{ours / peer:.1f} times as long as dnaio takes only to parse it"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
