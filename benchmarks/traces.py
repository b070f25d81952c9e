"""The trace kernels on one core beside their peers."""

import tempfile
from pathlib import Path

import numpy as np
from oasis.functions import deconvolve as oasis_deconvolve
from oasis.functions import tau_to_ar2
from oasis.oasis_methods import oasisAR1, oasisAR2
from pyneurotrace.filters import deltaFOverF0
from scipy.signal import lfilter

import molrec_dist as mr
from benchmarks.measure import best_seconds, one_core, seconds, show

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
    with mr.connect(workers=1) as session:

        def job(top):
            options = {"top": top, "out": folder / "r.zarr", "overwrite": True}
            session.similarity(folder / "traces.npy", **options).wait(progress=False)

        rivals = {
            "product": lambda: left @ right.T,
            "function": lambda: mr.traces.similarity(traces),
            "job": lambda: job(None),
            "job with --top 20": lambda: job(20),
        }
        # In turns, so that all meet the same load on the machine. The first turn warms up.
        turns = [[seconds(rival) for rival in rivals.values()] for _ in range(4)]
    times = dict(zip(rivals, np.min(turns[1:], axis=0), strict=True))
    plain = len(left) * len(right) / times.pop("product")
    show("float32 product, GFLOP/s", f"{2 * frames * plain / 1e9:.1f}")
    for name, elapsed in times.items():
        share = cells * (cells + 1) / 2 / elapsed / plain
        show(f"similarity {name}: distinct pairs a second, against the product", f"{share:.0%}")


def deconvolution_options():
    """Each beside the call of oasis-deconv that does the same."""
    dff, rise = calcium(10, 20_000), 0.05
    times = {"tau_d": DECAY, "framerate": RATE}
    sparse = {"baseline": "auto", "noise": "auto"}
    poles = tau_to_ar2(DECAY, rise, RATE)
    for name, options, peer in (
        ("min_size", {"min_size": 0.15}, lambda x: oasisAR1(x, FACTOR, s_min=0.15)),
        ("baseline and noise", sparse, lambda x: oasis_deconvolve(x, **times)),
        ("rise", {"rise": rise}, lambda x: oasisAR2(x, *poles)),
        (
            "rise and min_size",
            {"rise": rise, "min_size": 0.15},
            lambda x: oasisAR2(x, *poles, s_min=0.08),
        ),
        (
            "rise, baseline and noise",
            {"rise": rise, **sparse},
            lambda x: oasis_deconvolve(x, tau_r=rise, **times),
        ),
        (
            "all estimated",
            {"decay": None, "rise": "auto", "sparsity": 0.5, **sparse},
            lambda x: oasis_deconvolve(x, tau_r=None),
        ),
    ):
        given = {"rate": RATE, "decay": DECAY} | options
        ours = best_seconds(lambda given=given: mr.traces.deconvolve(dff, **given), 3)
        theirs = best_seconds(lambda peer=peer: [peer(trace) for trace in dff], 3)
        compare(f"deconvolve, {name}", dff.size / ours, "OASIS", dff.size / theirs)


if __name__ == "__main__":
    with one_core(), tempfile.TemporaryDirectory() as scratch:
        filters()
        deconvolution_options()
        similarity(Path(scratch))
