"""The section of an alignment's report on tuning: of cells where it was joint, else of strands."""

import itertools

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.templates.curves import PREFERENCES, main_curve
from molrec_dist.report import style
from molrec_dist.report.alignment_plots import plot_tuning
from molrec_dist.report.page import Section, Table, new_figure
from molrec_dist.report.tuning_plots import angle_ticks, label_ticks, plot_tuning_curve

_MOST_CELLS, _MOST_CURVES, _COLUMNS, _MOST_ROWS, _MOST_LEGEND = 40, 12, 4, 200, 8
_LISTED = (*PREFERENCES, "cell_direction", "cell_slope", "variance_explained")


def tuning_section(result: xr.Dataset) -> Section | None:
    if "tuning_p_value" in result and np.isfinite(result["tuning_p_value"]).any():
        return _of_cells(result)
    if "direction" in result or "slope" in result:
        return _of_strands(result)
    return None


def _of_cells(result: xr.Dataset) -> Section:
    p_values, level = result["tuning_p_value"].to_numpy(), CONSTANTS.tuned_level
    tested = np.argsort(p_values, kind="stable")[: np.isfinite(p_values).sum()]
    tuned = tested[result["is_tuned"].to_numpy()[tested]]
    text = (
        f"{len(tuned):,} of {len(tested):,} tested cells are tuned at p ≤ {level:g}, where chance "
        f"would give {level * len(tested):,.1f}. A cell's p-value is the chance that behaviour "
        "would fit it as well if shifted in time. The table lists the lowest first."
    )
    name = main_curve(result.attrs["tuning"])
    shown = tuned[result["on_clock"].to_numpy()[tuned]]
    figures = [overview := new_figure()]
    has_heat_map = name and len(shown) and result[name].ndim == 2
    has_points = "cell_direction" in result or "cell_slope" in result
    columns = 2 if has_heat_map or has_points else 1
    _draw_p_values(p_values[tested], style.axes_or_new(overview.add_subplot(1, columns, 1)))
    if has_points:
        ax = plot_tuning(result, ax=overview.add_subplot(1, 2, 2))
        ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    elif has_heat_map:
        rows = np.sort(style.spread(shown, _MOST_ROWS))
        _draw_all(result[name][rows].load(), overview.add_subplot(1, 2, 2))
    if name and len(shown):
        chosen = style.spread(shown, _MOST_CURVES)
        figures.append(_curves(result, chosen))
        text += f" {len(chosen)} of the {len(shown):,} tuned cells on the clock are drawn."
        if "event_time_course" in result:
            figures.append(_time_courses(result, chosen))
    return Section("Tuning", text, figures, [_table(result, tested[:_MOST_CELLS])])


def _draw_p_values(p_values: np.ndarray, ax: Axes) -> None:
    ax.ecdf(p_values.clip(1e-6), color=style.ESTIMATE, label="these cells")
    chance = np.geomspace(min(max(p_values.min(), 1e-6), 0.01) / 2, 1, 50)
    ax.plot(chance, chance, "--", color=style.MUTED, linewidth=1, label="were none tuned")
    ax.axvline(CONSTANTS.tuned_level, color=style.MUTED, linewidth=0.6)
    ax.set(xscale="log", xlabel="p-value", ylabel="share of cells at or below it", ylim=(0, 1.02))
    ax.legend(frameon=False, loc="upper left")


def _draw_all(curves: xr.DataArray, ax: Axes) -> None:
    """Each tuned cell's curve from its lowest to its highest, in the order of their peaks."""
    values, axis = curves.to_numpy(), str(curves.dims[1])
    values = values[np.isfinite(values).any(axis=1)]
    values = values - np.nanmin(values, axis=1, keepdims=True)
    values /= np.nanmax(values, axis=1, keepdims=True) + 1e-9
    points = np.arange(values.shape[1]) if axis == "event" else curves[axis].to_numpy()
    half = (points[1] - points[0]) / 2 if len(points) > 1 else 0.5
    image = ax.imshow(
        values[np.argsort(np.nanargmax(values, axis=1))],
        aspect="auto",
        interpolation="nearest",
        extent=(points[0] - half, points[-1] + half, len(values), 0),
        cmap=colormaps["magma"].with_extremes(bad="0.85"),
    )
    if axis == "angle":
        angle_ticks(ax, points[-1])
    elif axis == "event":
        label_ticks(curves[axis].to_numpy(), ax)
    ax.set(
        xlabel=axis + " (rad)" * (axis == "angle"), ylabel="tuned cells, by their peak", yticks=[]
    )
    ax.figure.colorbar(image, ax=ax, label="share of its range")


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    lines = -(-count // _COLUMNS)
    figure = new_figure(0.3 + 2.3 * lines)
    return figure, [figure.add_subplot(lines, _COLUMNS, place + 1) for place in range(count)]


def _curves(result: xr.Dataset, rows: np.ndarray) -> Figure:
    figure, axes = _panels(len(rows))
    for ax, row in zip(axes, rows, strict=True):
        plot_tuning_curve(result, int(row), ax=ax).title.set_fontsize(9)
    handles, labels = axes[0].get_legend_handles_labels()
    if 1 < len(labels) <= _MOST_LEGEND:
        figure.legend(handles, labels, frameon=False, loc="outside upper right", ncols=len(labels))
    return figure


def _time_courses(result: xr.Dataset, rows: np.ndarray) -> Figure:
    figure, axes = _panels(min(len(rows), _COLUMNS))
    for ax, row in zip(axes, rows, strict=False):
        cell = result.isel(cell=row)
        courses, responses = cell["event_time_course"].to_numpy(), cell["event_response"].to_numpy()
        best = int(np.nan_to_num(np.abs(responses)).argmax())
        style.axes_or_new(ax).plot(cell["lag"], courses.T, color=style.MUTED, linewidth=0.5)
        ax.plot(cell["lag"], courses[best], ".-", color=style.ESTIMATE)
        names = (style.label(each) for each in (cell["cell"].item(), cell["event"].item(best)))
        ax.set_title("cell {}, event {}".format(*names), size=9)
        ax.set(xlabel="time from the event (s)", ylabel="response (SD)")
    return figure


def _table(result: xr.Dataset, rows: np.ndarray) -> Table:
    columns = {
        "cell": result["cell"].to_numpy()[rows],
        "on the clock": np.where(result["on_clock"].to_numpy()[rows], "yes", "no"),
        "p-value": result["tuning_p_value"].to_numpy()[rows],
    }
    for name in filter(result.__contains__, _LISTED):
        heading = name.removeprefix("cell_").replace("_", " ")
        heading += " (rad)" * (result[name].attrs["units"] == "rad")
        columns[heading] = result[name].to_numpy()[rows]
    return Table(
        list(columns), list(zip(*(each.tolist() for each in columns.values()), strict=True))
    )


def _of_strands(result: xr.Dataset) -> Section:
    figure, good = new_figure(), style.good_rows(result)
    plot_tuning(result, ax=figure.add_subplot())
    figure.legend(frameon=False, loc="outside right upper")
    name = "direction" if "direction" in result else "slope"
    heading = "mean direction (rad)" if name == "direction" else "median slope"
    text = (
        "Any strand gets a value, tuned or not. With --joint and enough strands, cells are tested."
    )
    if f"cell_{name}" in result and np.isfinite(result[f"cell_{name}"]).any():
        values = result[f"cell_{name}"][:_MOST_CELLS].to_series()
        table = Table(["cell", heading.partition(" ")[2]], list(values.items()))
        return Section("Tuning", "Of the cells that follow a template.", [figure], [table])
    tuning = result[name].to_series().iloc[good]
    cells = result["cell_of_strand"].to_numpy()[good]
    rows = [
        (cell, len(values), _centre(values.dropna().to_numpy(), is_angle=name == "direction"))
        for cell, values in itertools.islice(tuning.groupby(cells, sort=False), _MOST_CELLS)
        if cell
    ]
    text += f" The table has the first {_MOST_CELLS} cells." * (len(rows) == _MOST_CELLS)
    return Section(
        "Tuning", text, [figure], [Table(["cell", "strands", heading], rows)] * bool(rows)
    )


def _centre(values: np.ndarray, *, is_angle: bool) -> float:
    if not len(values):
        return np.nan
    mean_angle = np.angle(np.exp(1j * values).sum()) % (2 * np.pi)
    return float(mean_angle if is_angle else np.median(values))
