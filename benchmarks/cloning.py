"""The two cloning engines against each other, real connectomes, and up to 100,000 neurons.

The largest takes most of the time. Leave it out with --most-neurons 10000.
"""

import argparse
import tempfile

import molrec_dist as mr
from benchmarks.measure import DATA, molrec, one_core, seconds, show
from molrec_dist.cloning.chain import Chain
from molrec_dist.cloning.options import Dynamics
from molrec_dist.cloning.targets import RandomTarget

CONNECTOMES = {
    "celegans_white1986.csv": 20,
    "celegans_varshney2011.xlsx": 20,
    "mushroom_body_matrix.csv": 20,
    "larva_edges.csv": 1,
}


def converge(neurons, density, engine, run):
    """Seconds and steps of one run."""
    target = RandomTarget(model="erdos-renyi", neurons=neurons, density=density).draw(0, run)
    chain, taken = Chain(target, Dynamics(engine=engine), seed=0, run=run), 0.0
    while not chain.is_converged:
        taken += seconds(lambda: chain.advance(10**15))
    return taken, chain.step


def engines():
    for neurons, density, runs in ((10, 0.2, 1), (100, 0.1, 20), (1000, 0.01, 15)):
        totals = {"plain": [0, 0], "rejection-free": [0, 0]}
        # In turns, so that both meet the same load on the machine.
        for run in range(runs):
            for engine, total in totals.items():
                taken, steps = converge(neurons, density, engine, run)
                total[:] = total[0] + taken, total[1] + steps
        rates = {engine: steps / taken / 1e6 for engine, (taken, steps) in totals.items()}
        if runs > 1:
            plain, fast = rates.values()
            summary = f"plain {plain:.0f}; rejection-free {fast:.0f}; {fast / plain:.1f} times"
            show(f"N = {neurons}, f = {density}, million attempts/s", summary)


def jobs(folder, most_neurons):
    targets = {name: (DATA / "networks" / name, "--runs", n) for name, n in CONNECTOMES.items()}
    for neurons in (10_000, 100_000):
        if neurons <= most_neurons:
            targets[f"Barabasi-Albert-{neurons}"] = (
                "barabasi-albert",
                "--neurons",
                neurons,
                "--degree",
                5,
            )
    for name, target in targets.items():
        out = f"{folder}/{name}.zarr"
        taken, peak = molrec("clone", *target, "--workers", 1, "--seed", 0, "--out", out)
        result = mr.open(out)
        show(
            f"{name}: N = {int(result['neurons'][0]):,}, E = {int(result['connections'][0]):,}",
            f"{int(result['converged'].sum())} of {result.sizes['run']} exact, "
            f"{float(result['steps'].median()):.1e} steps, {taken:.0f} s, {peak:.0f} MB",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-neurons", type=int, default=100_000)
    most = parser.parse_args().most_neurons
    with one_core(), tempfile.TemporaryDirectory() as temporary:
        engines()
        jobs(temporary, most)
