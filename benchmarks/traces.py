"""The trace kernels on one core beside their peers, and deconvolution against recorded spikes."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.io
from oasis.functions import deconvolve as oasis_deconvolve
from oasis.oasis_methods import oasisAR1
from pyneurotrace.filters import deltaFOverF0
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import molrec_dist as mr
from benchmarks.measure import DATA, best_seconds, one_core, show

RATE, DECAY = 30, 0.7
FACTOR = np.exp(-1 / (DECAY * RATE))


def calcium(cells, frames):
    """dF/F with a spike every two seconds and noise of a third of a spike."""
    rng = np.random.default_rng(0)
    clean = lfilter([1], [1, -FACTOR], rng.poisson(0.5 / RATE, (cells, frames)))
    return 0.3 * clean + rng.normal(0, 0.1, clean.shape)


def compare(name, ours, peer_name, peer):
    rates = f"{ours / 1e6:.1f}; {peer_name} {peer / 1e6:.3g}"
    show(f"{name}, million samples/s", f"{rates}; {ours / peer:,.1f} times")


def filters():
    dff = calcium(100, 20_000)
    raw = 100 * (1 + dff)

    def speed(function, traces, repeats=7):
        return traces.size / best_seconds(lambda: function(traces), repeats)

    peer = speed(lambda x: deltaFOverF0(x, RATE), raw[:1], 3)
    compare("dff", speed(lambda x: mr.traces.dff(x, rate=RATE), raw), "pyneurotrace", peer)
    for window in (0.3, 3, 30, 300):
        options = {"rate": RATE, "window": window, "mean_window": window / 4}
        ours = speed(lambda x, options=options: mr.traces.dff(x, **options), raw)
        show(f"dff with a window of {window} s, million samples/s", f"{ours / 1e6:.0f}")
    ours = speed(lambda x: mr.traces.deconvolve(x, rate=RATE, decay=DECAY), dff)
    peer = speed(lambda x: [oasisAR1(trace, FACTOR) for trace in x], dff)
    compare("deconvolve", ours, "oasisAR1", peer)


def similarity(folder):
    cells, frames = 8192, 4000
    traces = calcium(cells, frames).astype(np.float32)
    np.save(folder / "traces.npy", traces)
    left, right = traces[:4096], traces[4096:]
    with threadpool_limits(1):
        plain = len(left) * len(right) / best_seconds(lambda: left @ right.T, 1)
        times = {"function": best_seconds(lambda: mr.traces.similarity(traces), 1)}
    with mr.connect(workers=1) as session:
        for name, top in (("job", None), ("job with --top 20", 20)):
            options = {"top": top, "out": folder / "r.zarr", "overwrite": True}
            times[name] = best_seconds(
                lambda o=options: session.similarity(folder / "traces.npy", **o).wait(
                    progress=False
                ),
                1,
            )
    show("float32 product, GFLOP/s", f"{2 * frames * plain / 1e9:.1f}")
    for name, elapsed in times.items():
        share = cells * (cells + 1) / 2 / elapsed / plain
        show(f"similarity {name}: distinct pairs a second, against the product", f"{share:.0%}")


def against_spikes():
    path = DATA / "traces" / "gcamp6f_with_spikes.mat"
    trace = mr.traces.read(path)[0]
    rate, time, dff = trace.attrs["rate"], trace.time.values, trace.values.astype(float)
    spikes = scipy.io.loadmat(path, simplify_cells=True)["CAttached"]["events_AP"] / 1e4
    ours = mr.traces.deconvolve(dff, rate=rate)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        automatic = oasis_deconvolve(dff, penalty=1)[1]
    events = {
        f"molrec, decay estimated as {ours.decay:.2f} s": ours.events,
        "molrec, after okada": mr.traces.deconvolve(mr.traces.okada(dff), rate=rate).events,
        "oasisAR1, the same decay": oasisAR1(dff, np.exp(-1 / (ours.decay * rate)))[1],
        "OASIS, its own decay, baseline and L1 penalty": automatic,
    }
    for name, found in events.items():
        correlations = []
        for seconds in (0.05, 0.1, 0.25):
            edges = np.arange(time[0], time[-1], seconds)
            binned = np.histogram(time, edges, weights=found)[0], np.histogram(spikes, edges)[0]
            correlations.append(f"{np.corrcoef(binned)[0, 1]:.2f}")
        show(f"r in 50, 100, 250 ms bins: {name}", ", ".join(correlations))


if __name__ == "__main__":
    with one_core(), tempfile.TemporaryDirectory() as scratch:
        filters()
        against_spikes()
        similarity(Path(scratch))
