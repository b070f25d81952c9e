"""The sections of a report on time cells."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from molrec_dist.report import style
from molrec_dist.report import timecell_plots as plots
from molrec_dist.report.findings.sentences import Finding
from molrec_dist.report.page import THIRD, Section, Table, drawn, left_out
from molrec_dist.report.rows import good_rows, names_at
from molrec_dist.report.traces import flagged_cells
from molrec_dist.timecells.truth import accuracy, calls
from molrec_dist.wording import plural

_MOST_LISTED = 200
_NULLS = {
    "moved_events": "p-values come from moving the events along the recording.",
    "rotated_trials": "p-values come from rotating each trial, and only a rise counts.",
}


def sections(result: xr.Dataset, *, truth: Any = None) -> list[Section]:
    if not len(good_rows(result)):
        return flagged_cells(result)
    found = [_sequence(result), *_called(result), _scores(result)]
    if "baseline_effect" in result:
        found.append(_baseline(result))
    if "detected" in result:
        found.append(_agreement(result))
    if truth is not None or "true_time_cell" in result:
        found.append(_accuracy(result, truth))
    return [*found, *flagged_cells(result)]


def _sequence(result: xr.Dataset) -> Section:
    figures = [
        drawn(plots.plot_sequence, result, time_cells=each, height=3.8) for each in (True, False)
    ]
    text = (
        "Each row is a cell's average over odd trials, from its lowest (dark) to its highest "
        "(bright). The order comes from even trials, so a diagonal appears only where timing "
        "repeats."
    )
    return Section("The sequence", text, figures)


def _called(result: xr.Dataset) -> list[Section]:
    called = np.flatnonzero(result["is_time_cell"].to_numpy())
    if not len(called):
        return []
    peak, width, q_value, score = (
        result[name].to_numpy() for name in ("peak_time", "field_width", "q_value", "scan_score")
    )
    surest = called[np.lexsort((-score[called], q_value[called]))[:_MOST_LISTED]]
    rows = surest[np.argsort(peak[surest], kind="stable")]
    columns = names_at(result, "cell", rows), *(a[rows].tolist() for a in (peak, width, q_value))
    table = Table(
        ["cell", "peak time (s)", "field width (s)", "q-value"],
        list(zip(*columns, strict=True)),
        left_out(len(rows), len(called), "time cells with the lowest q-values"),
    )
    text = (
        "In the order of their peaks. A q-value is the lowest false discovery rate at which the "
        "cell would be called."
    )
    return [Section("The time cells", text, tables=[table])]


def _scores(result: xr.Dataset) -> Section:
    names = ["p_value", *(name for name in plots.SCORES if name in result)]
    figures = [drawn(plots.plot_scores, result, name, width=THIRD, height=2.6) for name in names]
    figures[0].axes[0].legend(frameon=False)
    texts = [
        f"For {plural(count, 'cell')}, {_NULLS[name]}"
        for name, count in result.attrs.get("nulls", {}).items()
        if count
    ]
    return Section("Scores", " ".join(texts), figures)


def _baseline(result: xr.Dataset) -> Section:
    effect, called = result["baseline_effect"].to_numpy(), result["is_time_cell"].to_numpy()
    differs, peak = result["differs_from_baseline"].to_numpy(), result["peak_time"].to_numpy()
    groups = {
        "above the baseline": differs & (effect > 0),
        "below the baseline": differs & (effect <= 0),
        "no difference found": ~differs & np.isfinite(effect),
    }
    rows = [(name, int((g & called).sum()), int((g & ~called).sum())) for name, g in groups.items()]
    figures = [
        drawn(_plot_effects, peak[chosen], effect[chosen], title)
        for title, chosen in (("time cells", called), ("other cells", ~called))
        if chosen.any()
    ]
    text = (
        "The baseline is {:g} to {:g} s. Cells above it that all peak soon after the event are "
        "responding to it. Most cells below it, with peaks at the start, suggests bleaching. Time "
        "fields peak at many times."
    ).format(*result.attrs["parameters"]["baseline"])
    table = Table(["mean in the window", "time cells", "other cells"], rows)
    return Section("Against the baseline", text, figures, [table])


def _plot_effects(peak: np.ndarray, effect: np.ndarray, title: str, *, ax: Axes) -> None:
    style.scatter(ax, peak, effect, "cells")
    ax.axhline(0, color=style.MUTED, linewidth=0.5)
    ax.set(xlabel="peak time (s)", ylabel="mean above baseline (input's units)", title=title)


def _agreement(result: xr.Dataset) -> Section:
    counts = [
        (plots.measure_name(name), name, int(each.sum())) for name, each in calls(result).items()
    ]
    text = (
        "The recommended call is the one used above. The next ten are those of Ananthamurthy and "
        "Bhalla (2023). Concordance is the call of four or more of those."
    )
    figure = drawn(plots.plot_agreement, result, height=4.2)
    table = Table(["method", "its name in the result", "cells called"], counts)
    return Section("Agreement between methods", text, [figure], [table])


def _accuracy(result: xr.Dataset, truth: Any) -> Section:
    scores = accuracy(result, truth)
    hits, false, missed = scores.loc["recommended"].iloc[:3].astype(int)
    told = (
        f"Against the truth, it found {hits:,} of {plural(hits + missed, 'true time cell')}, and "
        f"called {plural(false, 'other cell')} wrongly."
    )
    header = ["method", *(name.replace("_", " ").replace("f1", "F1") for name in scores.columns)]
    table = Table(header, list(scores.rename(index=plots.measure_name).itertuples()))
    figure = drawn(plots.plot_roc, result, truth=truth, height=3.6)
    return Section("Against the truth", "", [figure], [table], [Finding(told)])
