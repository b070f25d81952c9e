"""Timing and tuning of ten M1 units, 20 strands each. The aligner sees reads and hand velocity."""

import argparse
import tempfile
from pathlib import Path

import molrec_dist as mr
from benchmarks import reach
from benchmarks.measure import molrec, show

CASES = {
    "center-out": ("center-out", ()),
    "center-out, 0.5% indels, half reversed": (
        "center-out",
        ("--indel-rate", 0.005, "--reverse-fraction", 0.5),
    ),
    "center-out-steady": ("center-out-steady", ()),
}


def main(folder, seed, strands):
    templates = reach.make_templates(folder)
    show("", "median RMSD, mean RMSD, median direction error, coverage")
    for number, (name, (polymerase, noise)) in enumerate(CASES.items()):
        preset = ("--polymerase", polymerase)
        truth, reads, reference = reach.simulate(
            folder, number, "--strands", strands, "--seed", seed, *preset, *noise
        )
        for method in ("posterior", "paper"):
            out = folder / f"{number}-{method}.zarr"
            inputs = (reads, templates, "--reference", reference)
            molrec("align", *inputs, *preset, "--method", method, "--out", out)
            errors = mr.alignment.accuracy(out, truth).to_pandas()
            show(
                f"{name}, {method} ({errors.rmsd.count()} strands)",
                f"{errors.rmsd.median():.2f} s, {errors.rmsd.mean():.2f} s, "
                f"{errors.direction_error.abs().median():.3f} rad, {errors.coverage.mean():.3f}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    # With 20, a few misplaced strands move the mean by a second from seed to seed.
    parser.add_argument("--strands", type=int, default=100, help="For each unit.")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
