"""100,000 cells from Zarr to Zarr, sharded in two ways."""

import tempfile
from pathlib import Path

import molrec_dist as mr
from benchmarks.measure import molrec, show


def main(folder):
    source, results = folder / "trials.zarr", []
    size = ("--cells", 100_000, "--trials", 20, "--frames", 100, "--time-cell-percent", 5)
    elapsed, peak = molrec("simulate", "timecells", *size, "--seed", 1, "--out", source)
    show("simulating 100,000 x 20 x 100, two workers", f"{elapsed:.0f} s, {peak:.0f} MB")
    for sharding in ((), ("--shard-size", 3001)):
        results.append(folder / f"{len(results)}.zarr")
        elapsed, peak = molrec("timecells", source, "--seed", 1, "--out", results[-1], *sharding)
        show(
            f"all methods, {mr.status(results[-1]).shards_total} shards",
            f"{elapsed:.0f} s, {peak:.0f} MB",
        )
    show("the two results are identical", mr.open(results[0]).identical(mr.open(results[1])))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
