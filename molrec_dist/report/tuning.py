"""The section of an alignment's report on tuning: of cells where it was joint, else of strands."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.templates.curves import PREFERENCES, main_curve
from molrec_dist.report import style
from molrec_dist.report.alignment_plots import plot_tuning
from molrec_dist.report.page import THIRD, Section, Table, drawn, left_out
from molrec_dist.report.rows import good_rows, names_at, sample_rows, spread
from molrec_dist.report.tuning_plots import angle_ticks, plot_tuning_curve
from molrec_dist.wording import plural

_MOST_CELLS, _MOST_CURVES, _MOST_COURSES, _MOST_ROWS, _MOST_LEGEND = 100, 9, 3, 200, 8
_MOST_STRANDS_GROUPED = 20_000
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
        f"A cell is tuned if its p-value is at most {level:g}. That is the chance that behaviour "
        "would fit it as well if shifted in time."
    )
    name = main_curve(result.attrs["tuning"])
    shown = tuned[result["on_clock"].to_numpy()[tuned]]
    figures = [drawn(_draw_p_values, p_values[tested])]
    if "cell_direction" in result or "cell_slope" in result:
        figures.append(_points(result))
    elif name and len(shown) and result[name].ndim == 2:
        rows = sample_rows(result[name], _MOST_ROWS, np.sort(shown))
        figures.append(drawn(_draw_all, result[name][rows].load()))
    if name and len(shown):
        chosen = spread(shown, _MOST_CURVES)
        figures += _curves(result, chosen)
        text += (
            f" Single plots are drawn for {len(chosen)} of the {plural(len(shown), 'tuned cell')} "
            "on the clock."
        )
        if "event_time_course" in result:
            figures += [
                drawn(_draw_time_course, result.isel(cell=row), width=THIRD, height=2.6)
                for row in chosen[:_MOST_COURSES]
            ]
    return Section("Tuning", text, figures, [_table(result, tested)])


def _points(result: xr.Dataset) -> Figure:
    figure = drawn(plot_tuning, result)
    style.legend_above(figure.axes[0])
    return figure


def _draw_p_values(p_values: np.ndarray, *, ax: Axes) -> None:
    ax.ecdf(spread(p_values, 5_000).clip(1e-6), color=style.ESTIMATE, label="these cells")
    chance = np.geomspace(min(max(p_values.min(), 1e-6), 0.01) / 2, 1, 50)
    ax.plot(chance, chance, "--", color=style.MUTED, linewidth=1, label="were none tuned")
    ax.axvline(CONSTANTS.tuned_level, color=style.MUTED, linewidth=0.6)
    ax.set(xscale="log", xlabel="p-value", ylabel="share of cells at or below it", ylim=(0, 1.02))
    style.legend_above(ax)


def _draw_all(curves: xr.DataArray, *, ax: Axes) -> None:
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
        style.label_ticks(curves[axis].to_numpy(), ax)
    ax.set(
        xlabel=axis + " (rad)" * (axis == "angle"), ylabel="tuned cells, by their peak", yticks=[]
    )
    ax.figure.colorbar(image, ax=ax, label="share of its range")


def _curves(result: xr.Dataset, rows: np.ndarray) -> list[Figure]:
    figures = [drawn(plot_tuning_curve, result, int(row), width=THIRD, height=2.6) for row in rows]
    for figure in figures:
        figure.axes[0].title.set_fontsize("medium")
    if 1 < len(labels := figures[0].axes[0].get_legend_handles_labels()[1]) <= _MOST_LEGEND:
        figures[0].legend(frameon=False, fontsize=8, loc="outside lower center", ncols=2)
        figures[0].set_figheight(2.7 + 0.17 * -(-len(labels) // 2))
    return figures


def _draw_time_course(cell: xr.Dataset, *, ax: Axes) -> None:
    courses, responses = cell["event_time_course"].to_numpy(), cell["event_response"].to_numpy()
    best = int(np.nan_to_num(np.abs(responses)).argmax())
    ax.plot(cell["lag"], courses.T, color=style.MUTED, linewidth=0.5)
    ax.plot(cell["lag"], courses[best], ".-", color=style.ESTIMATE)
    names = (style.label(each) for each in (cell["cell"].item(), cell["event"].item(best)))
    ax.set_title("cell {}, event {}".format(*names), size="medium")
    ax.set(xlabel="time from the event (s)", ylabel="response (SD)")


def _table(result: xr.Dataset, tested: np.ndarray) -> Table:
    rows = tested[:_MOST_CELLS]
    columns = {
        "cell": np.array(names_at(result, "cell", rows)),
        "on the clock": np.where(result["on_clock"].to_numpy()[rows], "yes", "no"),
        "p-value": result["tuning_p_value"].to_numpy()[rows],
    }
    for name in filter(result.__contains__, _LISTED):
        heading = name.removeprefix("cell_").replace("_", " ")
        heading += " (rad)" * (result[name].attrs["units"] == "rad")
        columns[heading] = result[name].variable[rows].to_numpy()
    return Table(
        list(columns),
        list(zip(*(each.tolist() for each in columns.values()), strict=True)),
        left_out(len(rows), len(tested), "tested cells with the lowest p-values"),
    )


def _of_strands(result: xr.Dataset) -> Section:
    figure, good = _points(result), good_rows(result)
    name = "direction" if "direction" in result else "slope"
    heading = "mean direction (rad)" if name == "direction" else "median slope"
    text = (
        "Any strand gets a value, tuned or not. With --joint and enough strands, cells are tested."
    )
    if f"cell_{name}" in result and np.isfinite(result[f"cell_{name}"]).any():
        rows = np.arange(min(result.sizes["cell"], _MOST_CELLS))
        values = result[f"cell_{name}"].to_numpy()[rows].tolist()
        table = Table(
            ["cell", heading.partition(" ")[2]],
            list(zip(names_at(result, "cell", rows), values, strict=True)),
            left_out(len(rows), result.sizes["cell"], "cells that come first"),
        )
        return Section("Tuning", "Of the cells that follow a template.", [figure], [table])
    first = good[:_MOST_STRANDS_GROUPED]
    tuning = pd.Series(result[name].to_numpy()[first])
    groups = tuning.groupby(np.array(names_at(result, "cell_of_strand", first), object), sort=False)
    listed = [
        (cell, len(each), _centre(each.dropna().to_numpy(), is_angle=name == "direction"))
        for cell, each in itertools.islice(groups, _MOST_CELLS)
        if cell
    ]
    note = ""
    if len(first) < len(good) or groups.ngroups > _MOST_CELLS:
        note = (
            f"These are the first {plural(len(listed), 'cell')}, from the first {len(first):,} of "
            f"{len(good):,} strands. `molrec export` writes every strand's value."
        )
    tables = [Table(["cell", "strands", heading], listed, note)] * bool(listed)
    return Section("Tuning", text, [figure], tables)


def _centre(values: np.ndarray, *, is_angle: bool) -> float:
    if not len(values):
        return np.nan
    mean_angle = np.angle(np.exp(1j * values).sum()) % (2 * np.pi)
    return float(mean_angle if is_angle else np.median(values))
