"""The sections of a calibration's report."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from molrec_dist.report import style
from molrec_dist.report.page import Section, Table, new_figure

_WORDS = {
    "position_bias_sd": "SD of position bias (log odds)",
    "lowest_error_rate": "lowest error rate",
    "highest_error_rate": "highest error rate",
    "speed": "speed (nucleotides a second)",
    "strand_speed_sd": "SD of log speed between strands",
    "cell_speed_sd": "SD of log speed between cells",
    "pause_probability": "probability of a pause",
    "pause_duration": "mean pause (s)",
}
_MOST_SEQUENCES, _CLOSE_BASES, _MOST_CELLS = 4, 300, 30


def sections(result: xr.Dataset) -> list[Section]:
    if "polymerase" not in result.attrs:
        return []
    found = [_quantities(result), _positions(result)]
    if np.isfinite(result["strand_speed"]).any():
        found.append(_speeds(result))
    return found


def _quantities(result: xr.Dataset) -> Section:
    rows = []
    for name, row in (
        result[["given", "fitted", "fitted_low", "fitted_high", "status"]].to_pandas().iterrows()
    ):
        fitting = f"{row['fitted_low']:.3g} to {row['fitted_high']:.3g}"
        outcome = fitting if np.isfinite(row["fitted_low"]) else "measured"
        outcome = "not determined" if row["status"] else outcome
        rows.append((_WORDS[str(name)], float(row["given"]), float(row["fitted"]), outcome))
    table = Table(["quantity", "given", "calibrated", "range that fits"], rows)
    text = "Give this result to `molrec align` as --polymerase."
    return Section("The polymerase", text, tables=[table])


def _positions(result: xr.Dataset) -> Section:
    reads = result["position_reads"].to_numpy()
    shown = np.sort(np.argsort(-reads.sum(axis=1), kind="stable")[:_MOST_SEQUENCES])
    figure = new_figure(2.6 * len(shown))
    grid = figure.add_gridspec(len(shown), 2, width_ratios=(3, 2))
    for line, sequence in enumerate(shown):
        mine = result.isel(sequence=sequence)
        whole, close = (style.axes_or_new(figure.add_subplot(grid[line, at])) for at in (0, 1))
        rates = mine["position_error_rate"].to_numpy()
        whole.plot(rates, ",", color=style.ESTIMATE, alpha=0.6, rasterized=True)
        whole.set(xlabel="position", ylabel="share of reads that err", ylim=(0, None))
        whole.set_title(style.label(mine["sequence"].item()), loc="left", fontsize="medium")
        first = max(
            int(np.median(np.flatnonzero(np.r_[reads[sequence], 1]))) - _CLOSE_BASES // 2, 0
        )
        bias = mine["position_bias"].to_numpy()[first : first + _CLOSE_BASES]
        close.step(first + np.arange(len(bias)), bias, color=style.ESTIMATE, linewidth=0.7)
        close.set(xlabel="position", ylabel="bias (log odds)")
    text = (
        "Left: the errors counted at each position. Right: a stretch of the bias that alignment "
        "will take out, which is flat for an even polymerase."
    )
    if len(shown) < len(reads):
        text += f" These are the {len(shown)} of {len(reads):,} sequences with the most reads."
    return Section("Errors by position", text, [figure])


def _speeds(result: xr.Dataset) -> Section:
    speeds = result["strand_speed"].to_numpy()
    shown = np.isfinite(speeds)
    cells, speeds = result["cell_of_strand"].to_numpy()[shown].astype(object), speeds[shown]
    figure = new_figure(3.4)
    spread, by_cell = (style.axes_or_new(ax) for ax in figure.subplots(1, 2, width_ratios=(2, 3)))
    spread.hist(
        speeds,
        np.geomspace(0.9 * speeds.min(), 1.1 * speeds.max(), 20).tolist(),
        color=style.ESTIMATE,
    )
    spread.set(xlabel="nucleotides a second", ylabel="strands", xscale="log")
    spread.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=ScalarFormatter())
    _plot_cells(cells, speeds, by_cell)
    for name, colour in (("given", style.MUTED), ("fitted", style.TRUTH)):
        speed = float(result[name].sel(quantity="speed"))
        by_cell.axhline(
            speed, color=colour, linewidth=1, label=name.replace("fitted", "calibrated")
        )
    figure.legend(frameon=False, loc="outside right upper")
    text = (
        f"{len(speeds):,} of the {len(shown):,} sampled strands show their own speed. The rest "
        "follow no template closely enough."
    )
    return Section("Speeds", text, [figure])


def _plot_cells(cells: np.ndarray, speeds: np.ndarray, ax: Axes) -> None:
    names, sizes = np.unique(cells, return_counts=True)
    names = names[np.argsort(-sizes, kind="stable")[:_MOST_CELLS]].tolist()
    names.sort(key=lambda name: np.median(speeds[cells == name]))
    for place, name in enumerate(names):
        mine = speeds[cells == name]
        ax.plot(place + np.linspace(-0.2, 0.2, len(mine)), mine, ".", color=style.ESTIMATE)
    ax.set_xticks(range(len(names)), [style.label(name or "none") for name in names], rotation=90)
    ax.set(xlabel="cell", ylabel="nucleotides a second")
