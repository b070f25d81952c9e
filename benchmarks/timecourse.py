"""Time courses: on real reads, on reactions that differ from the decoder's model, and at scale."""

import argparse
import gzip
import tempfile
from pathlib import Path

import dnaio
import numpy as np

import molrec_dist as mr
from benchmarks.measure import DATA, molrec, show
from benchmarks.measure import seconds as timed
from tests.timecourse.reactions import (
    MINUTES,
    REACTIONS,
    error_calls,
    experiment,
    pulses,
    write_bases,
    write_fastq,
)

SWITCHES = (10, 20, 45)
SIGNALS = {f"at {minute}": pulses(minute) for minute in SWITCHES}
STEADY = {"steady low": pulses(), "steady high": pulses(-1)}


def minutes(result, name, end=""):
    return result[f"switch_time{end}"].sel(sample=name).dropna("switch").values / 60


def listed(values):
    return ", ".join(f"{each:.1f}" for each in values) or "none"


def sequences(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return file.read().split(b"\n")[1::4]


def stretched_composition(path, rng, bins=100):
    """Bin x base. As Bhan et al. do: 5.8 bases off each end, on average, then all to one length."""
    reads = sequences(path)
    whole = np.array([len(read) for read in reads])
    lengths = np.maximum(whole - 5 - (rng.random(len(reads)) < 0.8), 0)
    places = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
    letters = np.frombuffer(b"".join(reads), np.uint8)
    bases = np.searchsorted(
        list(b"ACGT"), letters[places + np.repeat(whole.cumsum() - whole, lengths)]
    )
    changes = np.zeros((bins + 1, 4))
    for step, change in ((0, 1), (1, -1)):
        np.add.at(changes, ((places + step) * bins // np.repeat(lengths, lengths), bases), change)
    counts = changes.cumsum(axis=0)[:-1]
    return counts / counts.sum(axis=1, keepdims=True), whole.mean()


def authors_minutes(files, rng):
    """Where each sample's composition is first half way between the controls', at their speeds.

    Then the same with the time of the dropped bases given back.
    """
    (low, slow), (high, fast) = (stretched_composition(files[n], rng) for n in ("low", "high"))
    found = []
    for path in files["reads"]:
        own, length = stretched_composition(path, rng)
        level = ((own - low) * (high - low)).sum(axis=1) / ((high - low) ** 2).sum(axis=1)
        is_high = np.convolve(level, np.ones(5) / 5, "same") > 0.5
        share = is_high.argmax() / len(level) if is_high.any() else np.nan
        share *= np.array([1, 1 - 5.8 / length])
        found.append(MINUTES * (share / slow) / (share / slow + (1 - share) / fast))
    return "{} min; given back, {} min".format(*map(listed, np.transpose(found)))


def real(folder, rng):
    files = {name: DATA / "recorder" / f"{name}.fastq.gz" for name in ("low", "high")}
    sample = DATA / "recorder" / "switch_at_20_min.fastq.gz"
    result = mr.timecourse.decode(sample, **files, duration=60 * MINUTES)
    found = (listed(minutes(result, "switch_at_20_min", end)) for end in ("", "_low", "_high"))
    show("real, switch at 20 min", "{} min, from {} to {}".format(*found))
    show("  the authors' method", authors_minutes(files | {"reads": [sample]}, rng))
    switches = []
    for _ in range(20):
        for name, path in files.items():
            reads = rng.permutation(np.array(sequences(path), object))
            for half, some in zip(("", "held "), np.array_split(reads, 2), strict=True):
                (folder / f"{half}{name}.fa").write_bytes(b"".join(b">r\n%b\n" % r for r in some))
        halves = {name: folder / f"{name}.fa" for name in files}
        held = [folder / f"held {name}.fa" for name in files]
        switches += mr.timecourse.decode(held, **halves, duration=3600)["switches"].values.tolist()
    show(
        "real, held-out halves of the controls", f"{np.count_nonzero(switches)} of 40 get a switch"
    )


def many_reads(folder, rng, count=600_000):
    for name, reaction in REACTIONS.items():
        files = experiment(folder, rng, SIGNALS | {"pulse": pulses(20, 40)}, count, reaction)
        result = mr.timecourse.decode(**files)
        found = "; ".join(listed(minutes(result, each)) for each in (*SIGNALS, "pulse"))
        half = (result["switch_time_high"] - result["switch_time"]).median() / 60
        show(name, f"{found} min, +-{float(half):.1f}; graded: {int(result['is_graded'].sum())}")
        theirs = authors_minutes(files | {"reads": files["reads"][: len(SWITCHES)]}, rng)
        show("  the authors' method", theirs)


def few_reads(folder, rng, runs=200):
    covered, single, false = [], [], []
    for run in range(runs):
        reaction = list(REACTIONS.values())[run % len(REACTIONS)]
        result = mr.timecourse.decode(**experiment(folder, rng, SIGNALS | STEADY, 1000, reaction))
        ends = [[minutes(result, name, end) for end in ("_low", "_high")] for name in SIGNALS]
        single.append([len(low) == 1 for low, _ in ends])
        covered.append(
            [((a <= t) & (t <= b)).any() for (a, b), t in zip(ends, SWITCHES, strict=True)]
        )
        false.append(result["switches"].sel(sample=list(STEADY)).values != 0)
    for label, values in (
        ("one switch", single),
        ("covered", covered),
        ("steady, yet a switch", false),
    ):
        show(f"1,000 reads, {runs} runs: {label}", f"{listed(100 * np.mean(values, axis=0))} %")


def epochs(_folder, rng, runs=10):
    bias, right, errors = rng.normal(-0.25, 0.7, 1600), 0, []
    for _ in range(runs):
        levels = rng.permutation([0, 1] * 4)
        signals = (
            lambda t, levels=levels: levels[np.minimum(t * 8 // MINUTES, 7).astype(int)],
            *STEADY.values(),
        )
        reads, low, high = (error_calls(rng, each, 10_000, bias) for each in signals)
        result = mr.timecourse.decode(reads, low=low, high=high, duration=8).isel(sample=0)
        found = result["signal"].values.reshape(8, -1).mean(axis=1) > 0.5
        right += (found == levels).all() and result["switches"] == np.count_nonzero(np.diff(levels))
        times = result["switch_time"].dropna("switch").values
        errors += np.abs(times - times.round()).tolist()
    show(
        "templated, eight epochs",
        f"{int(right)} of {runs} right; switches within {max(errors):.2f} epoch",
    )


def ten_million(folder, rng):
    files = experiment(folder, rng, {}, 500_000)
    reaction = next(iter(REACTIONS.values()))
    # With a header as long as Illumina's.
    comment = b":271:000H2JYJW:1:11101:25518:1081 1:N:0:TCGCTGAACA"
    part = write_fastq(
        folder / "part.fastq", *write_bases(rng, reaction, pulses(20), 1_030_000), comment
    )
    (folder / "sample.fastq.gz").write_bytes(10 * gzip.compress(part.read_bytes(), 4))
    controls = ("--low", files["low"], "--high", files["high"], "--duration", 3600)
    out = ("--out", folder / "r.zarr", "--workers", 2)
    seconds, megabytes = molrec("timecourse", folder / "sample.fastq.gz", *controls, *out)
    result = mr.open(folder / "r.zarr")
    show(
        f"{int(result['reads'][0]):,} reads in one gzipped file",
        f"{seconds:.0f} s, {megabytes:.0f} MB in all",
    )
    with dnaio.open(folder / "sample.fastq.gz") as peer:
        show("  dnaio, only to parse them", f"{timed(lambda: sum(1 for _ in peer)):.0f} s")


PARTS = {each.__name__: each for each in (real, many_reads, few_reads, epochs, ten_million)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="*", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    for part in arguments.only:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch), np.random.default_rng(arguments.seed))
