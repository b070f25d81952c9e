"""A time course's plot, and the sections of its report."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from molrec_dist.report import style
from molrec_dist.report.page import Section, Table, new_figure
from molrec_dist.timecourse.wording import list_switches

_MOST_CURVES, _MOST_LINES, _MOST_LISTED = 9, 400, 100


def plot_signal(result: xr.Dataset, sample: int | str = 0, *, ax: Axes | None = None) -> Axes:
    """One sample's signal and its switches, with their 90% intervals.

    Parameters
    ----------
    result : xarray.Dataset
        A time course.
    sample : int or str
        Its row or its name.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> files = mr.timecourse.simulate("plotted", switches=[1200], seed=1)
    >>> mr.report.plot_signal(mr.timecourse.decode(**files, duration=3600)).get_xlabel()
    'time (s)'
    """
    mine, ax = result.isel(sample=style.find_row(result, "sample", sample)), style.axes_or_new(ax)
    band = mine["time"], mine["signal_low"], mine["signal_high"]
    ax.fill_between(*band, color=style.ESTIMATE, alpha=0.2, linewidth=0, label="90% interval")
    ax.plot(mine["time"], mine["signal"], color=style.ESTIMATE, label="signal")
    time, low, high = (mine[f"switch_time{end}"].dropna("switch") for end in ("", "_low", "_high"))
    if len(time):
        reach = np.array([time - low, high - time]).clip(0)
        ax.errorbar(time, [0.5] * len(time), xerr=reach, fmt="o", color=style.TRUTH, label="switch")
    ax.set(xlabel="time (s)", ylabel="signal", ylim=(-0.05, 1.05), xlim=(0, None))
    ax.set_title(style.label(mine["sample"].item()), loc="left", fontsize="medium")
    return ax


def sections(result: xr.Dataset) -> list[Section]:
    decoded = np.flatnonzero(result["switches"].to_numpy() >= 0)
    if not len(decoded):
        return []
    shown = style.spread(decoded, _MOST_CURVES)
    columns = min(len(shown), 3)
    lines = -(-len(shown) // columns)
    figures = [new_figure(2.8 * lines)]
    for place, row in enumerate(shown):
        plot_signal(result, int(row), ax=figures[0].add_subplot(lines, columns, place + 1))
    key = figures[0].axes[0].get_legend_handles_labels()
    figures[0].legend(*key, frameon=False, loc="outside right upper")
    text = "0 is the low control, and 1 the high."
    if len(decoded) > len(shown):
        text += f" The curves are {len(shown)} of {len(decoded):,} samples, evenly spaced."
        figures.append(new_figure(3.6))
        _plot_all(result, style.spread(decoded, _MOST_LINES), figures[1].add_subplot())
    return [Section("The signal", text, figures, leads=True), _switches(result, decoded)]


def _plot_all(result: xr.Dataset, rows: np.ndarray, ax: Axes) -> None:
    signals = result["signal"][rows].to_numpy()
    extent = (0, result.attrs["parameters"]["duration"], len(rows), 0)
    ordered = signals[np.argsort(signals.mean(axis=1))]
    image = ax.imshow(ordered, aspect="auto", vmin=0, vmax=1, extent=extent, interpolation="none")
    ax.set(xlabel="time (s)", ylabel="samples, by mean signal")
    ax.figure.colorbar(image, label="signal")


def _switches(result: xr.Dataset, decoded: np.ndarray) -> Section:
    listed = result.drop_dims("time").isel(sample=decoded[:_MOST_LISTED]).load()
    rows = [_line(listed.isel(sample=row)) for row in range(listed.sizes["sample"])]
    header = ["sample", "reads", "signal", "switches, with 90% intervals", "resolution (s)"]
    text = "The resolution is the shortest pulse that the reads would show."
    text += f" These are the first {_MOST_LISTED} samples." * (len(decoded) > _MOST_LISTED)
    return Section("Switches", text, tables=[Table(header, rows)])


def _line(one: xr.Dataset) -> tuple[object, ...]:
    switches = list_switches(lambda name: one[name].to_numpy()) or "none"
    shape = "graded" if one["is_graded"] else "low or high"
    return one["sample"].item(), int(one["reads"]), shape, switches, float(one["resolution"])
