"""Reading a sequencer's folder on the workers: python -m benchmarks.run_folder

It times all that a job does before its first shard but the fingerprint.
"""

import functools
import resource
import tempfile
import time
from pathlib import Path

from molrec_dist.io.strands import READ_FILES, ReadingOptions, request_strands, write_reads
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.clients import open_cluster
from molrec_dist.jobs.fingerprint import locate_inputs
from molrec_dist.jobs.spreading import spread_over
from tests.io.naive_reads import bursty_strands

BARCODES, FILES, READS, LENGTH = 24, 10, 250, 12_000


def make_run(folder):
    write_reads(bursty_strands(READS, LENGTH), folder / "one.fq.gz", folder / "ref.fa", seed=1)
    content = (folder / "one.fq.gz").read_bytes()
    for barcode in range(BARCODES):
        for file in range(FILES):
            urls.write_bytes(f"{folder}/fastq_pass/barcode{barcode:02}/{file}.fastq.gz", content)
    return {"strands": folder / "fastq_pass", "reference": folder / "ref.fa"}


def stage(given, cluster, staging):
    """Seconds by the clock, and of the CPU in the thread that submits."""
    started = time.perf_counter(), time.thread_time()
    inputs, spread = locate_inputs(given, READ_FILES), functools.partial(spread_over, cluster)
    request_strands(Request(ReadingOptions(), inputs, 0, cluster.resources(), staging, spread))
    seconds = time.perf_counter() - started[0], time.thread_time() - started[1]
    urls.remove(staging)
    return seconds


def main(folder):
    given, count = make_run(folder), BARCODES * FILES * READS
    print(f"{count:,} reads in {BARCODES * FILES} files, {2 * count * LENGTH / 1e9:.2f} GB of text")
    for workers, in_processes in ((1, False), (2, False), (2, True)):
        cluster = open_cluster(None, workers=workers, device="cpu", in_processes=in_processes)
        clock, driver = min(stage(given, cluster, f"{folder}/staging") for _ in range(3))
        cluster.close()
        kind = "processes" if in_processes else "embedded"
        print(
            f"{workers} worker(s), {kind}: {clock:.2f} s, with {driver:.2f} s of the driver's CPU"
        )
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
