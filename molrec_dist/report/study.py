"""The sections of a report on a study."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from molrec_dist.report import style
from molrec_dist.report.page import Section, Table, new_figure
from molrec_dist.studies.design import Chart, bootstrap
from molrec_dist.studies.summary import compare, measurements, study_of

_ACROSS = 3
_MOST_LABELS = 12


def sections(result: xr.Dataset) -> list[Section]:
    if len(style.good_rows(result)) < result.sizes["condition"]:
        return []
    table, study, compared = measurements(result), study_of(result), compare(result)
    charts, figures = study.charts(table), []
    for start in range(0, len(charts), _ACROSS):
        figures.append(figure := new_figure(3.1))
        for place, chart in enumerate(charts[start : start + _ACROSS], start=1):
            _plot(
                figure.add_subplot(1, _ACROSS, place), chart, table[table["panel"] == chart.panel]
            )
        if figure.axes[0].get_legend_handles_labels()[0]:
            figure.axes[0].legend(frameon=False, fontsize="x-small")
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
    plots = Section(study.title, "Bars and bands are 95% bootstrap intervals.", figures)
    return [*beside, plots] if len(compared) else [plots]


def _plot(ax: Axes, chart: Chart, rows: pd.DataFrame) -> None:
    ax, is_swept = style.axes_or_new(ax), rows["x"].notna().all()
    curves = [(series, measure) for series in rows["series"].unique() for measure in chart.measures]
    labels = list(rows["label"].unique())
    for number, (series, measure) in enumerate(curves):
        groups = rows[rows["series"] == series].groupby(
            "x" if is_swept else "label", sort=bool(is_swept)
        )
        value, low, high = np.array(
            [bootstrap(each[measure], chart.statistic) for _, each in groups]
        ).T
        name = " ".join([series, measure * (len(chart.measures) > 1)]).strip()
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
    ax.set(
        xlabel=chart.xlabel or "units, sorted" * (len(labels) > _MOST_LABELS), ylabel=chart.ylabel
    )
    ax.set_title(chart.panel.replace("_", " "))
    if chart.is_log and (rows[list(chart.measures)] > 0).any(axis=None):
        ax.set(xscale="log" if rows["x"].min() > 0 else "linear", yscale="log")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
