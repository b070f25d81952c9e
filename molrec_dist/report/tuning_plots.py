"""Plots of cells' tuning, from a joint alignment."""

import math

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from molrec_dist.alignment.templates.curves import main_curve
from molrec_dist.errors import InputError
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location
from molrec_dist.report import style

_QUARTERS = ["0", "π/2", "π", "3π/2", "2π"]
_WAYS = {"increasing": (style.TRUTH, "-"), "decreasing": ("#2a9d62", "-")}


def plot_tuning_curve(
    result: xr.Dataset | Location, cell: int | str = 0, *, ax: Axes | None = None
) -> Axes:
    """A cell's tuning curve, place field, responses or coefficients, within one standard error.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A joint alignment to angle, place, event or model templates, or where it is stored.
    cell : int or str
        Its row or name.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> heading = np.random.default_rng(0).normal(0, 0.3, 2000).cumsum() % (2 * np.pi)
    >>> short = {"rate": 20, "strands": 8, "polymerase": {"length": 4000}, "seed": 1}
    >>> strands = mr.alignment.simulate_strands([np.exp(2 * np.cos(heading))], **short)
    >>> templates = mr.alignment.angle_templates(heading, rate=20)
    >>> ax = mr.report.plot_tuning_curve(mr.alignment.align(strands, templates, joint=True))
    """
    dataset = as_dataset(result)
    name = main_curve(dataset.attrs.get("tuning", ""))
    if name is None or name not in dataset:
        raise InputError(
            "The result has no tuning curves. Align with --joint to angle, place, event or model "
            "templates."
        )
    row, ax = dataset.isel(cell=style.find_row(dataset, "cell", cell)), style.axes_or_new(ax)
    curve, spread = row[name].load(), row[f"{name}_sd"].to_numpy()
    if "place_y" in curve.dims:
        _draw_map(curve, ax)
    elif name == "coefficient":
        _draw_coefficients(curve, spread, ax)
    elif name == "event_response":
        ax.errorbar(range(len(curve)), curve, spread, fmt="o", color=style.ESTIMATE, markersize=3)
        ax.axhline(0, color=style.MUTED, linewidth=0.6)
        style.label_ticks(curve["event"].to_numpy(), ax)
        ax.set(xlabel="event", ylabel="response (SD)")
    else:
        _draw_curve(row, curve, spread, ax)
    p_value = float(row["tuning_p_value"])
    tested = "not tested" if math.isnan(p_value) else f"p = {p_value:.2g}"
    ax.set_title(f"cell {style.label(row['cell'].item())}, {tested}")
    return ax


def angle_ticks(ax: Axes, greatest: float = math.tau) -> None:
    count = 5 if greatest > math.pi else 3
    ax.set_xticks(np.pi / 2 * np.arange(count), _QUARTERS[:count])


def _draw_curve(row: xr.Dataset, curve: xr.DataArray, spread: np.ndarray, ax: Axes) -> None:
    axis = str(curve.dims[0])
    points, values = curve[axis].to_numpy(), curve.to_numpy()
    if axis == "angle":
        points = np.r_[points, points[-1] + points[1]]
        values, spread = np.r_[values, values[0]], np.r_[spread, spread[0]]
        angle_ticks(ax, points[-2])
    ax.fill_between(
        points, values - spread, values + spread, color=style.ESTIMATE, alpha=0.2, linewidth=0
    )
    ax.plot(points, values, color=style.ESTIMATE, label="at all times")
    if "place_field_by_travel" in row:
        for way, (colour, line) in _WAYS.items():
            field = row["place_field_by_travel"].sel(travel=way)
            ax.plot(points, field, line, color=colour, linewidth=0.9, label=f"place {way}")
    ax.set(
        xlabel="angle (rad)" if axis == "angle" else "place (behaviour's units)",
        ylabel="calcium (SD)",
    )


def _draw_map(field: xr.DataArray, ax: Axes) -> None:
    colours = colormaps["magma"].with_extremes(bad="0.85")
    image = ax.pcolormesh(field["place_x"], field["place_y"], field, cmap=colours)
    ax.set(xlabel="x position", ylabel="y position", aspect="equal")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label="calcium (SD)")


def _draw_coefficients(coefficients: xr.DataArray, spread: np.ndarray, ax: Axes) -> None:
    """In standard errors, since each covariate has a unit of its own."""
    scores, lags = coefficients.to_numpy() / spread, coefficients["lag"].to_numpy()
    width = 0.8 / len(lags)
    shades = colormaps["Blues"](np.linspace(0.85, 0.35, len(lags)))
    for at, lag in enumerate(lags):
        places = np.arange(len(scores)) + width * (at - (len(lags) - 1) / 2)
        ax.bar(places, scores[:, at], width, color=shades[at], label=f"lag {lag:g} s")
    ax.axhline(0, color=style.MUTED, linewidth=0.6)
    style.label_ticks(coefficients["covariate"].to_numpy(), ax)
    ax.set_ylabel("weight (standard errors)")
