"""A time course's plot, and the sections of its report."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from molrec_dist.report import style
from molrec_dist.report.page import FULL, HALF, Section, Table, drawn, left_out
from molrec_dist.report.rows import sample_rows, spread
from molrec_dist.timecourse.wording import list_switches

_MOST_CURVES, _MOST_LINES, _MOST_LISTED = 6, 400, 100


def plot_signal(result: xr.Dataset, sample: int | str = 0, *, ax: Axes | None = None) -> Axes:
    """One sample's time course and its switches, with their 90% intervals.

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
    ax.set(xlabel="time (s)", ylabel="signal (0 low, 1 high)", ylim=(-0.05, 1.05), xlim=(0, None))
    ax.set_title(style.label(mine["sample"].item()), loc="left", fontsize="medium")
    return ax


def sections(result: xr.Dataset) -> list[Section]:
    decoded = np.flatnonzero(result["switches"].to_numpy() >= 0)
    if not len(decoded):
        return []
    shown = spread(decoded, _MOST_CURVES)
    width = HALF if len(shown) > 1 else FULL
    figures = [drawn(plot_signal, result, int(row), width=width, height=2.8) for row in shown]
    text = (
        "0 is the level of the low control, and 1 of the high. The band is the signal's 90% "
        "interval. An orange point is a switch, and its bar is the 90% interval of its time."
    )
    if len(decoded) > len(shown):
        mapped = sample_rows(result["signal"], _MOST_LINES, decoded)
        text += (
            f" The curves are {len(shown)} of the {len(decoded):,} samples, and the map has "
            f"{len(mapped):,}."
        )
        figures.append(drawn(_plot_all, result, mapped, width=FULL, height=3.6))
    return [Section("The signal", text, figures), _switches(result, decoded)]


def _plot_all(result: xr.Dataset, rows: np.ndarray, *, ax: Axes) -> None:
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
    note = left_out(len(rows), len(decoded), "samples that come first")
    return Section("Switches", text, tables=[Table(header, rows, note)])


def _line(one: xr.Dataset) -> tuple[object, ...]:
    switches = list_switches(lambda name: one[name].to_numpy()) or "none"
    shape = "graded" if one["is_graded"] else "low or high"
    return one["sample"].item(), int(one["reads"]), shape, switches, float(one["resolution"])
