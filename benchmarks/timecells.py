"""Time cells: speed beside the authors' library, false positives, and power.

The peer is the module `tc` of TimeCellAnalysis, used if it can be imported.
"""

import importlib.util
import tempfile

import numpy as np
import pandas as pd
import xarray as xr

import molrec_dist as mr
from benchmarks.measure import DATA, best_seconds, one_core, seconds, show

RATE = 14.5


def peer_seconds(trials):
    import tc

    window = tc.AnalysisParams()
    window.csOnsetFrame, window.usOnsetFrame, window.circPad = 20, trials.shape[2] - 20, 20
    window.circShuffleFrames, window.numShuffle = trials.shape[2], 1000
    data = np.ascontiguousarray(trials.T, dtype=float)
    return (
        seconds(lambda: tc.tiScore(data, window, tc.TiAnalysisParams()))
        + seconds(lambda: tc.r2bScore(data, window, 3.0, 99.0))
        + seconds(lambda: tc.peqScore(data, window, tc.PeqAnalysisParams()))
    )


def speed():
    few, half = (
        mr.timecells.simulate(frames=155, time_cell_percent=percent, seed=1).trials.values
        for percent in (5, 50)
    )
    peer = peer_seconds(half) if importlib.util.find_spec("tc") else np.nan
    show("TimeCellAnalysis, 135 x 60 x 155", f"{peer:.1f} s")
    for name, trials, options in (
        ("ten methods and p-values, all of 1,000 shuffles", half, {"max_shuffles": 1000}),
        ("the default: p-values of up to 2,700 shuffles", half, {}),
        ("the recommended call alone, 5% time cells", few, {"methods": "recommended"}),
    ):
        ours = best_seconds(lambda t=trials, o=options: mr.timecells.detect(t, rate=RATE, **o))
        show(name, f"{ours:.3f} s; {peer / ours:.0f} times")
    with tempfile.TemporaryDirectory() as folder, mr.connect(workers=1) as session:
        for copies, shuffles in ((1, None), (10, 2700), (10, None)):
            np.save(path := f"{folder}/trials.npy", np.tile(half, (copies, 1, 1)))
            options = {"max_shuffles": shuffles, "out": f"{folder}/r.zarr", "overwrite": True}
            ours = best_seconds(
                lambda o=options: session.timecells(path, rate=RATE, **o).wait(progress=False), 2
            )
            name = f"from a file to a store: {135 * copies} cells, max_shuffles {shuffles}"
            show(name, f"{ours:.3f} s; {copies * peer / ours:.0f} times")


def false_positives():
    real, rng = np.load(DATA / "expected" / "ofc_trials.npy"), np.random.default_rng(0)
    frames, p_values = real.shape[2], []
    for seed in range(340):
        places = (np.arange(frames) + rng.integers(frames, size=(*real.shape[:2], 1))) % frames
        rotated = np.take_along_axis(real, places, axis=2)
        p_values += [mr.timecells.detect(rotated, rate=5, methods="recommended", seed=seed).p_value]
    p_values = np.concatenate(p_values)
    show(f"p < 0.01 among {len(p_values):,} rotated real cells", f"{np.mean(p_values < 0.01):.2%}")
    for percent in (5, 50):
        shares = []
        for seed in range(8):
            made = mr.timecells.simulate(
                cells=500, trials=30, frames=60, time_cell_percent=percent, seed=seed
            )
            result = mr.timecells.detect(made.trials, rate=RATE, methods="recommended", seed=seed)
            other, both = ~made.true_time_cell.values, (result.is_time_cell, result.q_value <= 0.05)
            shares.append([(c.values & other).sum() / max(c.values.sum(), 1) for c in both])
        show(
            f"false discovery rate, {percent}% time cells: the call, and q <= 0.05 alone",
            "{:.2%}, {:.2%}".format(*np.mean(shares, axis=0)),
        )


def power():
    for noise in (10, 40, 70):
        scores, found = [], []
        for seed in range(100, 110):
            made = mr.timecells.simulate(noise_percent=noise, seed=seed)
            result = mr.timecells.detect(made.trials, rate=RATE, seed=seed)
            scores.append(mr.timecells.accuracy(result, made).f1)
            found.append(result.assign(true_time_cell=("cell", made.true_time_cell.values)))
        f1 = pd.concat(scores, axis=1).mean(axis=1)
        best = f1.drop(["recommended", "concordance"]).idxmax()
        show(f"F1 at {noise}% noise", f"{f1['recommended']:.3f}; {best} {f1[best]:.3f}")
        pooled = xr.concat(found, "cell")
        areas = {
            score: np.trapezoid(*mr.timecells.roc(pooled, score=score).to_numpy().T[::-1])
            for score in ("scan_score", "ti_mean_score", "ti_score", "r2b_ratio", "peq_score")
        }
        show("  area under the ROC", ", ".join(f"{name} {a:.3f}" for name, a in areas.items()))


if __name__ == "__main__":
    with one_core():
        speed()
    false_positives()
    power()
