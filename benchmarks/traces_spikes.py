"""How well `dff,deconvolve` matches known spikes, beside OASIS on the true dF/F."""

import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.io
from oasis.functions import deconvolve as oasis_deconvolve
from scipy.signal import lfilter

import molrec_dist as mr
from benchmarks.measure import DATA, show

BIN_SECONDS = (0.04, 0.1, 0.25, 0.5)
SECONDS, SEEDS = 150, 2
# Decay and rise, in seconds.
INDICATORS = {
    "slow": (1.5, 0.1),
    "slow, no rise": (1.2, 0),
    "fast": (0.4, 0.025),
    "fast, no rise": (0.3, 0),
}
PEERS = {
    "OASIS, its defaults (AR(1))": lambda dff: oasis_deconvolve(dff)[1],
    "OASIS, AR(2)": lambda dff: oasis_deconvolve(dff, tau_r=None)[1],
}


def correlations(events, time, spikes):
    found = []
    for seconds in BIN_SECONDS:
        step = max(seconds, time[1] - time[0])
        edges = np.arange(time[0] - 1e-6, time[-1], step)
        binned = np.histogram(time, edges, weights=events)[0], np.histogram(spikes, edges)[0]
        found.append(np.corrcoef(binned)[0, 1])
    return np.nan_to_num(found)


def score(session, out, dff, time, spikes):
    """Method x cell x bin width, with ours first."""
    options = {"steps": "dff,deconvolve", "rate": 1 / np.diff(time).mean(), "overwrite": True}
    job = session.traces(100 * (1 + dff), out=out, **options)
    job.wait(progress=False)
    methods = [job.result()["deconvolve"].to_numpy()]
    methods += [[peer(trace) for trace in dff] for peer in PEERS.values()]
    return np.array(
        [[correlations(e, time, s) for e, s in zip(m, spikes, strict=True)] for m in methods]
    )


def simulate(rng, decay, rise, rate):
    """Cells at each noise level (a share of one spike) and firing rate, steady and in bursts."""
    time = np.arange(SECONDS * rate) / rate
    slow, fast = np.exp(-1 / (decay * rate)), np.exp(-1 / (rise * rate)) if rise else 0
    poles = [1, -slow - fast, slow * fast]
    size = 0.3 / lfilter([1], poles, time == 0).max()
    traces, spikes = [], []
    for noise, hertz, bursts, _ in itertools.product(
        (0.1, 0.3, 0.6), (0.2, 1, 3), (False, True), range(SEEDS)
    ):
        is_on = np.repeat(rng.random(2 * SECONDS) < 0.1, rate // 2)
        counts = rng.poisson(hertz / rate * (0.2 + 8 * is_on if bursts else 1), len(time))
        traces.append(size * lfilter([1], poles, counts) + rng.normal(0, 0.3 * noise, len(time)))
        spikes.append(np.repeat(time, counts))
    return np.array(traces), time, spikes


def report(title, scores):
    print(f"{title}: mean r in bins of {BIN_SECONDS} s")
    for name, each in zip(("molrec", *PEERS), scores, strict=True):
        ahead = ((each - scores[0]).mean(axis=1) > 0.01).sum()
        lead = f"; ahead by 0.01 in {ahead} of {len(each)}" * (name in PEERS)
        show(f"  {name}", ", ".join(f"{r:.3f}" for r in each.mean(axis=0)) + lead)


def main(session, out):
    path = DATA / "traces" / "gcamp6f_with_spikes.mat"
    cell = mr.traces.read(path).astype(float)
    spikes = scipy.io.loadmat(path, simplify_cells=True)["CAttached"]["events_AP"] / 1e4
    report("GCaMP6f cell", score(session, out, cell.values, cell.time.values, [spikes]))
    rng = np.random.default_rng(2026)
    for name, shape in INDICATORS.items():
        scores = [score(session, out, *simulate(rng, *shape, rate)) for rate in (10, 30, 60)]
        report(f"Simulated, {name}", np.concatenate(scores, axis=1))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch, mr.connect(workers=1) as opened:
        main(opened, Path(scratch, "r.zarr"))
