"""The sections of a calibration's report."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from molrec_dist.report import style
from molrec_dist.report.findings.alignment import QUANTITIES
from molrec_dist.report.page import Section, Table, drawn
from molrec_dist.wording import plural

_MOST_SEQUENCES, _CLOSE_BASES, _MOST_CELLS = 4, 200, 20
_SPEED = "speed (nucleotides a second)"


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
        rows.append((QUANTITIES[str(name)], float(row["given"]), float(row["fitted"]), outcome))
    table = Table(["quantity", "given", "calibrated", "range that fits"], rows)
    return Section("The polymerase", "SD is a standard deviation.", tables=[table])


def _positions(result: xr.Dataset) -> Section:
    reads = result["position_reads"].to_numpy()
    shown = np.sort(np.argsort(-reads.sum(axis=1), kind="stable")[:_MOST_SEQUENCES])
    figures = [
        drawn(plot, result.isel(sequence=sequence), height=2.8)
        for sequence in shown
        for plot in (_plot_error_rates, plot_bias)
    ]
    text = (
        "The errors counted at each position, and a stretch of the bias that alignment will take "
        "out. The bias is flat for an even polymerase."
    )
    if len(shown) < len(reads):
        text += f" These are the {len(shown)} of {len(reads):,} sequences with the most reads."
    return Section("Errors by position", text, figures)


def _plot_error_rates(sequence: xr.Dataset, *, ax: Axes) -> None:
    rates = sequence["position_error_rate"].to_numpy()
    style.scatter(ax, np.arange(len(rates)), rates, "positions")
    ax.set(xlabel="position (nucleotides)", ylabel="share of reads that err")
    ax.locator_params(axis="x", nbins=4)
    ax.set_title(style.label(sequence["sequence"].item()), loc="left", fontsize="medium")


def plot_bias(sequence: xr.Dataset, *, ax: Axes) -> None:
    """A stretch from the middle of what was read of one sequence."""
    middle = int(np.median(np.flatnonzero(np.r_[sequence["position_reads"].to_numpy(), 1])))
    first = max(middle - _CLOSE_BASES // 2, 0)
    bias = sequence["position_bias"].to_numpy()[first : first + _CLOSE_BASES]
    ax.step(first + np.arange(len(bias)), bias, color=style.ESTIMATE, linewidth=0.7)
    ax.set(xlabel="position (nucleotides)", ylabel="bias (log odds of an error)")
    ax.locator_params(axis="x", nbins=4)


def _speeds(result: xr.Dataset) -> Section:
    speeds = result["strand_speed"].to_numpy()
    text = (
        f"{np.isfinite(speeds).sum():,} of the {plural(len(speeds), 'sampled strand')} showed a "
        "speed. Any others follow no template closely enough."
    )
    figures = [drawn(style.histogram, speeds, _SPEED, "strands"), drawn(plot_speeds, result)]
    return Section("Speeds", text, figures)


def plot_speeds(result: xr.Dataset, *, ax: Axes) -> None:
    """Each strand's speed, for the cells that have the most."""
    is_known = np.isfinite(speeds := result["strand_speed"].to_numpy())
    cells, speeds = result["cell_of_strand"].to_numpy()[is_known].astype(object), speeds[is_known]
    names, sizes = np.unique(cells, return_counts=True)
    names = names[np.argsort(-sizes, kind="stable")[:_MOST_CELLS]].tolist()
    names.sort(key=lambda name: np.median(speeds[cells == name]))
    for place, name in enumerate(names):
        mine = speeds[cells == name]
        ax.plot(place + np.linspace(-0.2, 0.2, len(mine)), mine, ".", color=style.ESTIMATE)
    for name, word, colour in (
        ("given",) * 2 + (style.MUTED,),
        ("fitted", "calibrated", style.TRUTH),
    ):
        speed = float(result[name].sel(quantity="speed"))
        ax.axhline(speed, color=colour, linewidth=1, label=word)
    style.label_ticks(np.array([name or "none" for name in names]), ax, most=_MOST_CELLS)
    ax.set(xlabel="cell", ylabel=_SPEED)
    style.legend_above(ax)
