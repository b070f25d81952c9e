"""The section with which a joint alignment's report begins: what its cells did."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molrec_dist.alignment.simulation.truth import true_calcium
from molrec_dist.jobs.schema import count_statuses
from molrec_dist.report import alignment_plots as plots
from molrec_dist.report import style
from molrec_dist.report.page import Section, Table, new_figure

_MOST_ROWS, _MOST_NAMED_ROWS, _MOST_COLUMNS = 200, 30, 1500
_MOST_TRACES, _TRACE_SECONDS = 4, 40.0


def population(result: xr.Dataset, truth: xr.Dataset | None) -> Section:
    statuses = result["cell_status"]
    recorded = np.flatnonzero(statuses.to_numpy() == 0)
    text = f"{len(recorded):,} of {len(statuses):,} cells were recorded, and placed on the clock."
    tables = [Table(["status", "cells"], list(count_statuses(statuses).items()))]
    if not len(recorded):
        return Section("The population", text, tables=tables, leads=True)
    if "clock_sd" in result:
        doubt = np.median(result["clock_sd"].to_numpy()[recorded])
        text += f" The median cell's clock is good to {doubt:.2g} s (one standard deviation)."
        anchors = count_statuses(result["cell_anchor"][recorded])
        rows = [(name.replace("_", " ").replace("+", " and "), n) for name, n in anchors.items()]
        tables.append(Table(["tied to the clock by", "cells"], rows))

    sampled = np.intersect1d(style.sample_rows(result["calcium"], 2 * _MOST_ROWS), recorded)
    rows_shown = style.spread(sampled if len(sampled) else recorded, _MOST_ROWS)
    shown = result[["calcium", "calcium_sd"]].isel(cell=rows_shown).load()
    written = np.flatnonzero(shown["calcium"].notnull().any("cell"))
    shown = shown.isel(sample=slice(written[0], written[-1] + 1))
    true = None if truth is None else true_calcium(shown, truth)
    if len(rows_shown) < len(recorded):
        text += f" {len(rows_shown):,} of them are shown."
    if true is not None:
        pairs = zip(shown["calcium"].to_numpy(), true, strict=True)
        fits = [
            np.corrcoef(found[np.isfinite(found)], real[np.isfinite(found)])[0, 1]
            for found, real in pairs
        ]
        text += f" Their median correlation with the true calcium is {np.median(fits):.2f}."
    figures = [heat_maps(shown, true), _traces(shown, true)]
    return Section("The population", text, figures, tables, leads=True)


def heat_maps(shown: xr.Dataset, true: np.ndarray | None) -> Figure:
    maps = {"Reconstructed from the strands": shown["calcium"].to_numpy()}
    maps |= {} if true is None else {"True": true}
    figure = new_figure(min(1.2 + 0.1 * shown.sizes["cell"], 3.5) * len(maps))
    axes = figure.subplots(len(maps), 1, sharex=True, squeeze=False)[:, 0]
    time, names = shown["sample_time"].to_numpy(), shown["cell"].to_numpy()
    every = -(-len(time) // _MOST_COLUMNS)
    for ax, (title, values) in zip(axes, maps.items(), strict=True):
        whole = values[:, : len(time) // every * every]
        image = ax.imshow(
            whole.reshape(len(names), -1, every).mean(axis=2),
            aspect="auto",
            interpolation="nearest",
            extent=(time[0], time[-1], len(names) - 0.5, -0.5),
            cmap=colormaps["magma"].with_extremes(bad="0.85"),
            vmin=-1.5,
            vmax=3,
        )
        ax.set(title=title, ylabel="cell")
        if len(names) <= _MOST_NAMED_ROWS:
            ax.set_yticks(range(len(names)), [style.label(name) for name in names], fontsize=7)
    axes[-1].set_xlabel("time (s); grey where too few strands were writing")
    figure.colorbar(image, ax=axes, label="calcium (SD)")
    return figure


def _traces(shown: xr.Dataset, true: np.ndarray | None) -> Figure:
    """A stretch from the middle of what was written, short enough to show single bursts."""
    rows, time = style.spread(np.arange(shown.sizes["cell"]), _MOST_TRACES), shown["sample_time"]
    figure = new_figure(0.4 + 1.5 * len(rows))
    axes: list[Axes] = list(figure.subplots(len(rows), 1, squeeze=False)[:, 0])
    for ax, row in zip(axes, rows, strict=True):
        middle = np.median(time[np.isfinite(shown["calcium"][row])])
        near = np.flatnonzero(abs(time - middle) <= _TRACE_SECONDS / 2)
        plots.plot_calcium(shown.isel(sample=near), int(row), ax=ax)
        ax.lines[0].set_label("reconstructed")
        if true is not None:
            ax.plot(time[near], true[row, near], color=style.TRUTH, linewidth=0.7, label="true")
        ax.set_xlabel("time (s)" if ax is axes[-1] else "")
    figure.legend(handles=axes[0].lines, frameon=False, loc="outside upper right", ncols=2)
    return figure
