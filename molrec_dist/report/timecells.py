"""The sections of a report on time cells."""

from typing import Any

import numpy as np
import xarray as xr

from molrec_dist.report import style
from molrec_dist.report import timecell_plots as plots
from molrec_dist.report.page import Section, Table, new_figure
from molrec_dist.report.traces import flagged_cells
from molrec_dist.timecells.truth import accuracy, calls
from molrec_dist.wording import plural

_MOST_POINTS = 3000
_NULLS = {
    "moved_events": "p-values come from moving the events along the recording.",
    "rotated_trials": "p-values come from rotating each trial, and only a rise counts.",
}
_EARLIER_NULL = (
    "These p-values are an earlier release's, and can be too small on denoised or slow traces."
)


def sections(result: xr.Dataset, *, truth: Any = None) -> list[Section]:
    if not len(style.good_rows(result)):
        return flagged_cells(result)
    found = [_sequence(result), _scores(result)]
    if "baseline_effect" in result:
        found.append(_baseline(result))
    if "detected" in result:
        figure = new_figure(4.5)
        plots.plot_agreement(result, ax=figure.add_subplot())
        counts = [(name, int(called.sum())) for name, called in calls(result).items()]
        table = Table(["method", "cells called"], counts)
        text = "Concordance is the call of four or more of the paper's ten methods."
        found.append(Section("Agreement between methods", text, [figure], [table]))
    if truth is not None or "true_time_cell" in result:
        scores, figure = accuracy(result, truth), new_figure(3.6)
        plots.plot_roc(result, truth=truth, ax=figure.add_subplot())
        header = ["method", *(name.replace("_", " ") for name in scores.columns)]
        table = Table(header, list(scores.itertuples()))
        found.append(Section("Against the truth", figures=[figure], tables=[table]))
    return [*found, *flagged_cells(result)]


def _sequence(result: xr.Dataset) -> Section:
    figure = new_figure(4)
    for place, time_cells in enumerate((True, False), start=1):
        plots.plot_sequence(result, time_cells=time_cells, ax=figure.add_subplot(1, 2, place))
    text = (
        "Each row is a cell's average over odd trials, from its lowest to its highest. The order "
        "comes from even trials, so a diagonal appears only where timing repeats."
    )
    return Section("The sequence", text, [figure])


def _scores(result: xr.Dataset) -> Section:
    names = ["p_value", *(name for name in plots.SCORES if name in result)]
    lines = -(-len(names) // 3)
    figure = new_figure(2.6 * lines)
    for place, name in enumerate(names, start=1):
        plots.plot_scores(result, name, ax=figure.add_subplot(lines, min(len(names), 3), place))
    figure.axes[0].legend(frameon=False)
    texts = [
        f"For {plural(count, 'cell')}, {_NULLS[name]}"
        for name, count in result.attrs.get("nulls", {}).items()
        if count
    ]
    return Section("Scores", " ".join(texts or [_EARLIER_NULL]), [figure])


def _baseline(result: xr.Dataset) -> Section:
    effect, called = result["baseline_effect"].to_numpy(), result["is_time_cell"].to_numpy()
    differs = result["differs_from_baseline"].to_numpy()
    groups = {
        "above the baseline": differs & (effect > 0),
        "below the baseline": differs & (effect <= 0),
        "no difference found": ~differs & np.isfinite(effect),
    }
    rows = [(name, int((g & called).sum()), int((g & ~called).sum())) for name, g in groups.items()]
    figure = new_figure()
    ax = style.axes_or_new(figure.add_subplot())
    for label, colour, chosen in (
        ("other", style.MUTED, ~called),
        ("time cell", style.ESTIMATE, called),
    ):
        shown = style.spread(np.flatnonzero(chosen & np.isfinite(effect)), _MOST_POINTS)
        ax.scatter(result["peak_time"].to_numpy()[shown], effect[shown], 12, colour, label=label)
    ax.axhline(0, color=style.MUTED, linewidth=0.5)
    ax.set(xlabel="peak time (s)", ylabel="window less baseline")
    ax.legend(frameon=False)
    text = (
        "The baseline is {:g} to {:g} s. Cells above it that all peak soon after the event are "
        "responding to it. Most cells below it, with peaks at the start, suggests bleaching. Time "
        "fields peak at many times."
    ).format(*result.attrs["parameters"]["baseline"])
    return Section(
        "Against the baseline", text, [figure], [Table(["", "time cells", "other cells"], rows)]
    )
