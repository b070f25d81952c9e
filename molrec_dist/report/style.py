"""What every plot shares."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from molrec_dist.errors import InputError
from molrec_dist.report.rows import spread

ESTIMATE = "#1f63a8"
TRUTH = "#d1570f"
MUTED = "#8a93a3"

_LONGEST_LABEL = 28
_MOST_POINTS, _MOST_TICKS = 3_000, 16
_DENSITY = LinearSegmentedColormap.from_list("density", ["#b9d3ec", ESTIMATE, "#0a1f38"])


def axes_or_new(ax: Axes | None, **options: Any) -> Axes:
    if ax is None:
        # Only here, since importing pyplot chooses a window system.
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot(**options)
    if ax.name == "rectilinear":
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(text: object) -> str:
    """A user's name for something, shortened, and never read as mathematics."""
    name = str(text)
    if len(name) > _LONGEST_LABEL:
        name = f"{name[:10]}\N{HORIZONTAL ELLIPSIS}{name[11 - _LONGEST_LABEL :]}"
    return name.replace("$", r"\$")


def label_ticks(names: np.ndarray, ax: Axes, most: int = _MOST_TICKS) -> None:
    ticks = spread(np.arange(len(names)), most)
    labels = [label(name) for name in names[ticks]]
    is_crowded = sum(len(each) + 1 for each in labels) > 24
    ax.set_xticks(ticks, labels, rotation=90 * is_crowded, fontsize=8 if is_crowded else None)


def plain_log_ticks(axis: Axis) -> None:
    """0.5, 1, 2 rather than powers of ten, on a logarithmic axis that spans few of them."""
    low, high = axis.get_view_interval()
    if axis.get_scale() != "log":
        return
    axis.set_minor_formatter(NullFormatter())
    if high < 1000 and high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 8 * low else (1, 2, 3, 5, 7)))
        axis.set_major_formatter("{x:g}")
    elif high < 30 * low:
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:,.0f}")


def legend_above(ax: Axes) -> None:
    """Where it hides no data."""
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(frameon=False, ncols=3, fontsize="small", columnspacing=1, **place)


def scatter(
    ax: Axes,
    x: np.ndarray,
    y: np.ndarray,
    what: str,
    *,
    xscale: Any = "linear",
    yscale: Any = "linear",
    name: str | None = None,
) -> None:
    """Points; or where there are so many that they would hide each other, their density."""
    known = np.isfinite(x) & np.isfinite(y)
    known &= ((x > 0) | (xscale != "log")) & ((y > 0) | (yscale != "log"))
    if known.sum() <= _MOST_POINTS:
        ax.plot(x, np.where(known, y, np.nan), ".", color=ESTIMATE, label=name)
        ax.set(xscale=xscale, yscale=yscale)
        return
    scales = {"xscale": xscale, "yscale": yscale, "norm": LogNorm(vmin=1), "cmap": _DENSITY}
    density = ax.hexbin(x[known], y[known], gridsize=45, mincnt=1, linewidths=0.2, **scales)
    ax.figure.colorbar(density, ax=ax, label=what)


def histogram(
    values: np.ndarray, name: str, what: str, *, span: tuple[float, float] | None = None, ax: Axes
) -> None:
    known = values[np.isfinite(values)].astype(float)
    if span is None and len(known) and np.ptp(known) < 1e-9:
        span = (known[0] - 0.5, known[0] + 0.5)
    ax.hist(known, bins=30, range=span, color=ESTIMATE)
    ax.set(xlabel=name, ylabel=what)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))


def colour_limits(values: np.ndarray) -> tuple[float, float]:
    """Limits that a few outliers do not stretch, even where nearly all values are zero."""
    known = values[np.isfinite(values)]
    if not known.size:
        return 0.0, 1.0
    low, high = np.percentile(known, [0.5, 99.5])
    return float(low), float(high if high > low else max(known.max(), low + 1e-9))


def find_row(result: xr.Dataset | xr.DataArray, dim: str, row: int | str) -> int:
    """The index of a row given by its index or its name."""
    if isinstance(row, str):
        matches = np.flatnonzero(result[dim].to_numpy() == row)
        if len(matches):
            return int(matches[0])
    elif 0 <= row < result.sizes[dim]:
        return int(row)
    raise InputError(
        f"The result has no {dim} {row!r}. Give a name, or a row from 0 to {result.sizes[dim] - 1}."
    )
