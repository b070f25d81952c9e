"""The sections of a report on a study."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from molrec_dist.report import style
from molrec_dist.report.page import THIRD, Section, Table, drawn
from molrec_dist.report.rows import good_rows
from molrec_dist.report.timecell_plots import measure_name
from molrec_dist.studies.design import Chart, bootstrap
from molrec_dist.studies.summary import compare, measurements, study_of

_MOST_LABELS = 12
_AXES = {
    "$f^{1.5} N^{3.5}$": "steps by the paper's law",
    "length": "length (nucleotides)",
    "pause duration": "mean pause (s)",
    "step scale": "step scale (s)",
    "noise percent": "noise (% of the signal)",
    "width percentile": "width of events (percentile)",
    "max hit percent": "most trials with an event (%)",
    "imprecision": "imprecision (s)",
    "background": "background (events a trial)",
}
_RMSD = "RMSD is the root mean square of the errors of a strand's times."
_TERMS = {
    "timecells": "F1 is 1 where a method calls every true time cell and no other.",
    "cloning": "The paper's law is f^1.5 N^3.5 steps, for N neurons at a density f.",
}


def sections(result: xr.Dataset) -> list[Section]:
    if len(good_rows(result)) < result.sizes["condition"]:
        return []
    table, study, compared = measurements(result), study_of(result), compare(result)
    figures, keyed = [], list[str]()
    for chart in study.charts(table):
        figures.append(drawn(_plot, chart, table[table["panel"] == chart.panel], width=THIRD))
        # Plots with the same curves as the one before share its key.
        names = figures[-1].axes[0].get_legend_handles_labels()[1]
        if names and names != keyed:
            columns = 1 if max(map(len, names)) > 16 else 2
            figures[-1].legend(frameon=False, fontsize=8, loc="outside lower center", ncols=columns)
            figures[-1].set_figheight(3.2 + 0.17 * -(-len(names) // columns))
        keyed = names
    text = (
        "Intervals are 95%. A figure agrees if it is in the published range, or if its interval "
        "holds the published value. It is unclear if the interval leaves both answers open."
    )
    beside = [
        Section(
            "Beside the paper",
            text,
            tables=[Table(list(compared), list(compared.itertuples(index=False)))],
        )
    ]
    plots = Section(
        study.title,
        "Bars and bands are 95% bootstrap intervals. "
        + _TERMS.get(result.attrs["parameters"]["study"], _RMSD),
        figures,
    )
    return [*beside, plots] if len(compared) else [plots]


def _curve_name(measure: str) -> str:
    if measure.startswith("F1 of "):
        return f"{measure.removeprefix('F1 of ')} agree"
    return measure_name(measure.removeprefix("F1 "))


def _plot(chart: Chart, rows: pd.DataFrame, *, ax: Axes) -> None:
    is_swept = rows["x"].notna().all()
    curves = [(series, measure) for series in rows["series"].unique() for measure in chart.measures]
    labels = list(rows["label"].unique())
    for number, (series, measure) in enumerate(curves):
        groups = rows[rows["series"] == series].groupby(
            "x" if is_swept else "label", sort=bool(is_swept)
        )
        value, low, high = np.array(
            [bootstrap(each[measure], chart.statistic) for _, each in groups]
        ).T
        name = " ".join([series, _curve_name(measure) * (len(chart.measures) > 1)]).strip()
        if is_swept:
            ax.fill_between(list(groups.groups), low, high, alpha=0.2)
            ax.plot(list(groups.groups), value, ".-", label=name)
        elif len(labels) > _MOST_LABELS:
            ax.plot(np.sort(value), ".", markersize=3, label=name)
        else:
            places = np.arange(len(value)) + 0.6 * ((number + 0.5) / len(curves) - 0.5)
            ax.errorbar(
                places,
                value,
                np.abs([value - low, high - value]),
                fmt="o",
                markersize=4,
                label=name,
            )
    if not is_swept and len(labels) <= _MOST_LABELS:
        ax.set_xticks(range(len(labels)), labels, rotation=30, horizontalalignment="right")
    across = chart.xlabel or "units, sorted" * (len(labels) > _MOST_LABELS)
    ax.set(xlabel=_AXES.get(across, across), ylabel=chart.ylabel)
    ax.set_title(chart.panel.replace("_", " "))
    if chart.is_log and (rows[list(chart.measures)] > 0).any(axis=None):
        ax.set(xscale="log" if rows["x"].min() > 0 else "linear", yscale="log")
        style.plain_log_ticks(ax.xaxis)
        style.plain_log_ticks(ax.yaxis)
