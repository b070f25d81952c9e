"""Recorders that are not the decoder's model, nor the package's simulator.

Lengths and compositions are near those of TdT's real reads. A read's last bases are skewed, as
ligation skews them.
"""

from typing import NamedTuple

import numpy as np

MINUTES = 60
BASES = np.array([[0.25, 0.15, 0.44, 0.16], [0.38, 0.11, 0.37, 0.14]])
AT_THE_END = np.array([1.7, 1.2, 0.5, 1.0])


class Reaction(NamedTuple):
    # "uniform": that share stop at any time. "decay": enzymes die, and that share by the end.
    # "base": that is the chance, over 20 bases. "late": that share stop in the second half.
    stop: str = "uniform"
    share: float = 0.2
    speeds: str = "lognormal"
    # Of the Gamma distribution of a step's time.
    shape: float = 1.0
    ratio: float = 1.06


REACTIONS = {
    "20% stop, log-normal speeds": Reaction(),
    "none stop, Gamma speeds": Reaction(share=0, speeds="gamma"),
    "40% decay, two kinds of enzyme": Reaction("decay", 0.4, "two"),
    "25% fall off, regular steps": Reaction("base", 0.25, "gamma", shape=2),
    "20% stop late, 40% faster when high": Reaction("late", 0.2, ratio=1.4),
}


def pulses(*minutes):
    return lambda times: np.searchsorted(minutes, times) % 2


def write_bases(rng, reaction, signal, count):
    """Read x base, and each read's length. `signal` gives the level at each minute."""
    speeds = {
        "lognormal": rng.lognormal(-0.06, 0.35, count),
        "gamma": rng.gamma(6, 1 / 6, count),
        "two": rng.choice([0.85, 1.6], count, p=[0.8, 0.2]) * rng.lognormal(0, 0.15, count),
    }[reaction.speeds] * (20 / (1 - reaction.share / 2) / MINUTES)
    ends, is_stopped = np.full(count, float(MINUTES)), rng.random(count) < reaction.share
    if reaction.stop == "decay":
        ends = np.minimum(ends, rng.exponential(-MINUTES / np.log(1 - reaction.share), count))
    elif reaction.stop != "base":
        ends[is_stopped] = rng.uniform(30 * (reaction.stop == "late"), MINUTES, is_stopped.sum())
    grid = np.linspace(0, MINUTES, 3601)
    work = np.r_[0, (1 + (reaction.ratio - 1) * signal(grid[1:] - 1 / 120)).cumsum() / 60]
    levels, lengths = np.zeros((count, 80), np.float32), np.zeros(count, int)
    running, done = np.arange(count), np.zeros(count)
    for at in range(80):
        done[running] += (
            rng.gamma(reaction.shape, 1 / reaction.shape, len(running)) / speeds[running]
        )
        times = np.interp(done[running], work, grid, right=np.inf)
        is_on = times < ends[running]
        if reaction.stop == "base":
            is_on &= rng.random(len(running)) > -np.log(1 - reaction.share) / 20
        running = running[is_on]
        levels[running, at], lengths[running] = signal(times[is_on]), at + 1
    bases = np.zeros((count, 80), np.uint8)
    for at in range(80):
        rows = np.flatnonzero(lengths > at)
        odds = BASES[0] + levels[rows, at, np.newaxis] * (BASES[1] - BASES[0])
        odds[lengths[rows] - at <= 2] *= AT_THE_END
        odds = odds.cumsum(axis=1)
        bases[rows, at] = (rng.random(len(rows))[:, np.newaxis] * odds[:, -1:] > odds).sum(axis=1)
    return bases[lengths > 1], lengths[lengths > 1]


def write_fastq(path, bases, lengths, comment=b""):
    letters = np.frombuffer(b"ACGT", np.uint8)[bases]
    with open(path, "ab") as file:
        for number, (read, length) in enumerate(zip(letters, lengths.tolist(), strict=True)):
            file.write(
                b"@r%d%b\n%b\n+\n%b\n" % (number, comment, read[:length].tobytes(), b"F" * length)
            )
    return path


def experiment(folder, rng, signals, count, reaction=Reaction()):  # noqa: B008
    """The arguments of `decode`, with a file for each signal."""
    every = {"low": pulses(), "high": pulses(-1)} | signals
    paths = {name: folder / f"{name}.fastq" for name in every}
    for name, signal in every.items():
        paths[name].unlink(missing_ok=True)
        write_fastq(paths[name], *write_bases(rng, reaction, signal, count))
    reads = [paths[name] for name in signals]
    return {"reads": reads, "low": paths["low"], "high": paths["high"], "duration": 60 * MINUTES}


def error_calls(rng, signal, count, bias, *, seconds=1.0):
    """A pausing polymerase that errs at 0.5% or 3%, and copies about 900 bases a second."""
    steps = rng.exponential(size=(count, len(bias))) + (
        rng.random((count, len(bias))) < 0.005
    ) * rng.exponential(30, (count, len(bias)))
    times = steps.cumsum(axis=1) / (1035 * rng.lognormal(0, 0.1, (count, 1)))
    rates = np.where(signal(MINUTES * times / seconds), 0.03, 0.005) * np.exp(bias)
    return np.where(times < seconds, rng.random(times.shape) < rates, -1).astype(np.int8)
