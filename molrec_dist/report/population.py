"""The section with which a joint alignment's report begins: what its cells did."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from molrec_dist.alignment.simulation.truth import true_calcium
from molrec_dist.jobs.schema import count_statuses
from molrec_dist.report import alignment_plots as plots
from molrec_dist.report import style
from molrec_dist.report.findings.sentences import Finding
from molrec_dist.report.page import FULL, Section, Table, drawn
from molrec_dist.report.rows import sample_rows, spread
from molrec_dist.wording import plural

RECONSTRUCTED, TRUE = "Reconstructed from the strands", "True"
_MOST_ROWS, _MOST_NAMED_ROWS, _MOST_COLUMNS = 200, 20, 1500
_MOST_TRACES, _TRACE_SECONDS = 4, 30.0


def population(result: xr.Dataset, truth: xr.Dataset | None) -> Section:
    statuses = result["cell_status"]
    recorded = np.flatnonzero(statuses.to_numpy() == 0)
    text = f"{len(recorded):,} of {plural(len(statuses), 'cell')} could be placed on the clock."
    tables = [Table(["status", "cells"], list(count_statuses(statuses).items()))]
    if not len(recorded):
        return Section("The population", text, tables=tables)
    if "cell_anchor" in result:
        anchors = count_statuses(result["cell_anchor"].load()[recorded])
        rows = [(name.replace("_", " ").replace("+", " and "), n) for name, n in anchors.items()]
        tables.append(Table(["tied to the clock by", "cells"], rows))

    rows_shown = sample_rows(result["calcium"], _MOST_ROWS, recorded)
    shown = result[["calcium", "calcium_sd"]].isel(cell=rows_shown).load()
    written = np.flatnonzero(shown["calcium"].notnull().any("cell"))
    shown = shown.isel(sample=slice(written[0], written[-1] + 1))
    true = None if truth is None else true_calcium(shown, truth)
    text += f" {len(rows_shown):,} of them are shown." * (len(rows_shown) < len(recorded))
    text += (
        " Calcium is in standard deviations (SD) from a cell's mean, and grey where too few "
        "strands were writing. The bands around single traces are one standard error."
    )
    maps = {RECONSTRUCTED: shown["calcium"].to_numpy()} | ({} if true is None else {TRUE: true})
    height = min(1.6 + 0.1 * len(rows_shown), 3.5)
    figures = [
        drawn(plot_heat_map, shown, values, title, width=FULL, height=height)
        for title, values in maps.items()
    ]
    traces = [
        drawn(_plot_trace, shown, int(row), true, height=2.1)
        for row in spread(np.arange(len(rows_shown)), _MOST_TRACES)
    ]
    if true is not None:
        traces[0].legend(frameon=False, loc="upper right", ncols=2, fontsize="small", borderpad=0)
    findings = [] if true is None else [_agreement(maps[RECONSTRUCTED], true)]
    return Section("The population", text, [*figures, *traces], tables, findings)


def _agreement(calcium: np.ndarray, true: np.ndarray) -> Finding:
    fits = [
        np.corrcoef(found[np.isfinite(found)], real[np.isfinite(found)])[0, 1]
        for found, real in zip(calcium, true, strict=True)
    ]
    return Finding(
        f"Over {plural(len(fits), 'recorded cell')}, the median correlation with the true calcium "
        f"is {np.median(fits):.2f}."
    )


def plot_heat_map(shown: xr.Dataset, values: np.ndarray, title: str, *, ax: Axes) -> None:
    """`values` is calcium, at the cells and samples of `shown`."""
    time, names = shown["sample_time"].to_numpy(), shown["cell"].to_numpy()
    every = -(-len(time) // _MOST_COLUMNS)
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
    ax.set(title=title, xlabel="time (s)", ylabel="cell")
    if len(names) <= _MOST_NAMED_ROWS:
        ax.set_yticks(range(len(names)), [style.label(name) for name in names], fontsize=8)
    ax.figure.colorbar(image, ax=ax, label="calcium (SD)", pad=0.02, aspect=12)


def _plot_trace(shown: xr.Dataset, row: int, true: np.ndarray | None, *, ax: Axes) -> None:
    """A stretch from the middle of what was written, short enough to show single bursts."""
    time = shown["sample_time"]
    middle = np.median(time[np.isfinite(shown["calcium"][row])])
    near = np.flatnonzero(abs(time - middle) <= _TRACE_SECONDS / 2)
    plots.plot_calcium(shown.isel(sample=near), row, ax=ax)
    ax.lines[0].set(label="reconstructed", linewidth=1.1)
    if true is not None:
        ax.plot(time[near], true[row, near], color=style.TRUTH, linewidth=0.6, label="true")
