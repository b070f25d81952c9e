"""False and true bursts at the ends of reads: python -m benchmarks.adapters

A burst is 12 or more errors in the last 30 known bases. Real reads count if 200 bases are known.
"""

import tempfile
from pathlib import Path

import numpy as np

from molrec_dist import read_strands
from tests.io import read_ends

NANOPORE = Path(__file__).parents[2] / "shared" / "data" / "reads"
COUNT = 100


def real_reads():
    reads, reference = (
        NANOPORE / "nanopore_untrimmed.fastq.gz",
        NANOPORE / "nanopore_reference.fasta",
    )
    for quality in (10, 0):
        strands = read_strands(reads, reference=reference, min_quality=quality)
        calls = strands.errors.values[strands.matched.values]
        calls = calls[(calls >= 0).sum(axis=1) >= 200]
        bursts = sum(map(read_ends.has_burst_at_an_end, calls))
        print(
            f"nanopore, min_quality {quality}: {bursts} of {len(calls)} reads have a burst at an "
            f"end; {np.count_nonzero(calls == 0):,} bases are called correct"
        )


def simulated_reads(folder):
    print("reads with a false burst | true bursts found (their errors in place), by rate x length")
    bursts = [(0.3, 60), (0.5, 30), (0.5, 60), (0.5, 150)]
    print(f"{'':38} quiet  " + "".join(f"{rate} x {length:<8}" for rate, length in bursts))
    for is_whole in (True, False):
        for adapters in read_ends.ADAPTERS:
            for indel_rate in (0, 0.02):
                kind = {"is_whole": is_whole, "adapters": adapters, "indel_rate": indel_rate}
                calls, _ = read_ends.simulate(folder, COUNT, **kind, seed=1)
                row = f"{np.mean(list(map(read_ends.has_burst_at_an_end, calls))):6.1%}  "
                for burst in bursts:
                    made = read_ends.simulate(folder, COUNT, **kind, burst=burst, seed=2)
                    row += "{:4.0%} ({:4.0%})   ".format(*read_ends.found(*made, burst[1]))
                copies = "whole" if is_whole else "part"
                print(f"{copies:5} adapters {adapters:9} indels {indel_rate:<5} {row}", flush=True)


if __name__ == "__main__":
    if NANOPORE.is_dir():
        real_reads()
    with tempfile.TemporaryDirectory() as scratch:
        simulated_reads(Path(scratch))
