"""Plots of an alignment. Each takes a result or its path, draws on `ax`, and returns the axes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from molrec_dist.alignment.simulation.truth import accuracy, attach_truth
from molrec_dist.errors import InputError
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location
from molrec_dist.report import style
from molrec_dist.report.rows import good_rows, names_at, spread

RMSD = "timing error (RMSD, s)"
MOST_ROWS_IN_A_MAP, _MOST_BLOCKS, _MOST_MARKED = 200, 600, 3_000
_MOST_TICKS = 12


def plot_times(
    result: xr.Dataset | Location,
    strand: int | str = 0,
    *,
    truth: xr.Dataset | Location | None = None,
    ax: Axes | None = None,
) -> Axes:
    """When each nucleotide of a strand was written, with its 90% interval and any known truth.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    strand : int or str
        Its row or name.
    truth : xarray.Dataset, str or path, optional
        The simulation that made the strands, if the result does not hold its truth.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
    >>> strands = job.result()
    >>> templates = mr.alignment.cosine_templates(strands["velocity"], rate=strands.attrs["rate"])
    >>> result = mr.alignment.align(strands, templates)
    >>> ax = mr.report.plot_times(result, strand=1)
    """
    dataset = as_dataset(result)
    row = dataset.isel(strand=[style.find_row(dataset, "strand", strand)])
    row = (row if truth is None else attach_truth(row, truth)).isel(strand=0)
    ax = style.axes_or_new(ax)
    position = row["position"].to_numpy()
    if np.isfinite(row["time_low"]).any():
        ax.fill_between(
            position,
            row["time_low"],
            row["time_high"],
            color=style.ESTIMATE,
            alpha=0.2,
            linewidth=0,
            label="90% interval",
        )
    ax.plot(position, row["time"], color=style.ESTIMATE, label="estimate")
    if "true_time" in row:
        ax.plot(position, row["true_time"], "--", color=style.TRUTH, linewidth=1, label="truth")
    ax.set(xlabel="nucleotide", ylabel="time (s)")
    ax.set_title(f"strand {style.label(row['strand'].item())}", fontsize="medium")
    ax.locator_params(axis="x", nbins=4)
    return ax


def plot_calcium(
    result: xr.Dataset | Location, cell: int | str = 0, *, ax: Axes | None = None
) -> Axes:
    """A cell's calcium from a joint alignment, within one standard error.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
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
    >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
    >>> strands = job.result()
    >>> templates = mr.alignment.cosine_templates(strands["velocity"], rate=strands.attrs["rate"])
    >>> ax = mr.report.plot_calcium(mr.alignment.align(strands, templates, joint=True))
    """
    dataset = as_dataset(result)
    if "calcium" not in dataset:
        raise InputError("This alignment has no calcium. Align again with --joint.")
    row, ax = dataset.isel(cell=style.find_row(dataset, "cell", cell)), style.axes_or_new(ax)
    time, calcium, spread = (
        row[name].to_numpy() for name in ("sample_time", "calcium", "calcium_sd")
    )
    ax.fill_between(
        time, calcium - spread, calcium + spread, color=style.ESTIMATE, alpha=0.2, linewidth=0
    )
    ax.plot(time, calcium, color=style.ESTIMATE, linewidth=0.6)
    ax.set(xlabel="time (s)", ylabel="calcium (SD)")
    ax.set_title(f"cell {style.label(row['cell'].item())}", loc="left", fontsize="medium")
    return ax


def plot_template_scores(result: xr.Dataset | Location, *, ax: Axes | None = None) -> Axes:
    """Each template's score against the strand's best, for up to 200 evenly spaced strands.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
    >>> strands = job.result()
    >>> templates = mr.alignment.cosine_templates(strands["velocity"], rate=strands.attrs["rate"])
    >>> result = mr.alignment.align(strands, templates)
    >>> ax = mr.report.plot_template_scores(result)
    """
    dataset = as_dataset(result)
    if "score" not in dataset:
        raise InputError("This alignment had no templates, so there are no scores to plot.")
    rows = spread(good_rows(dataset), MOST_ROWS_IN_A_MAP)
    if not len(rows):
        raise InputError("No strand was aligned, so there are no scores to plot.")
    score = dataset["score"].variable[rows].to_numpy()
    behind = score - score.max(axis=1, keepdims=True)
    floor = min(float(np.percentile(behind[np.isfinite(behind)], 5)), -1.0)
    ax = style.axes_or_new(ax)
    image = ax.imshow(
        np.maximum(behind, floor).T,
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=(rows[0] - 0.5, rows[-1] + 0.5, -0.5, score.shape[1] - 0.5),
        cmap="magma",
        vmin=floor,
        vmax=0,
    )
    ticks = np.arange(0, score.shape[1], -(-score.shape[1] // _MOST_TICKS))
    ax.set_yticks(ticks, [style.label(name) for name in _template_names(dataset)[ticks]])
    ax.set(xlabel="strand (row of the input)", ylabel="template")
    ax.locator_params(axis="x", nbins=4, integer=True)
    ax.figure.colorbar(image, ax=ax, label="score below the best (nats)")
    return ax


def _template_names(dataset: xr.Dataset) -> np.ndarray:
    """Cosine templates are named in degrees, and every other angle of a result is in radians."""
    if "template_direction" in dataset:
        return np.array([f"{angle:.2f} rad" for angle in dataset["template_direction"].to_numpy()])
    return dataset["template"].to_numpy()


def plot_tuning(
    result: xr.Dataset | Location,
    *,
    truth: xr.Dataset | Location | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Preferred directions or slopes, with the true direction where it is known.

    They are those of the tuned cells after a joint alignment, and otherwise each strand's.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    truth : xarray.Dataset, str or path, optional
        The simulation that made the strands, if the result does not hold its truth.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
    >>> strands = job.result()
    >>> templates = mr.alignment.cosine_templates(strands["velocity"], rate=strands.attrs["rate"])
    >>> result = mr.alignment.align(strands, templates)
    >>> ax = mr.report.plot_tuning(result)
    """
    dataset = as_dataset(result)
    dataset = dataset if truth is None else attach_truth(dataset, truth)
    name = next((name for name in ("direction", "slope") if name in dataset), None)
    if name is None:
        raise InputError("The result has no tuning: that needs cosine or linear templates.")
    rows, what, true = good_rows(dataset), "strand", dataset.get("true_direction")
    values = dataset[name]
    if f"cell_{name}" in dataset and np.isfinite(dataset[f"cell_{name}"]).any():
        rows, what, values = np.arange(dataset.sizes["cell"]), "cell", dataset[f"cell_{name}"]
        true = _true_directions_of_cells(dataset) if true is not None else None
    ax = style.axes_or_new(ax)
    style.scatter(ax, rows, values.to_numpy()[rows], f"{what}s", name="estimate")
    if name == "direction":
        ax.set_yticks(np.pi * np.linspace(0, 2, 5), ["0", "π/2", "π", "3π/2", "2π"])
        ax.set_ylim(-0.2, 2 * np.pi + 0.2)
        if true is not None and len(rows) <= _MOST_MARKED:
            ax.plot(rows, true.to_numpy()[rows], "_", color=style.TRUTH, label="truth")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    words = "preferred direction (rad)" if name == "direction" else "slope on the stimulus"
    ax.set(xlabel=f"{what} (row)", ylabel=words)
    return ax


def _true_directions_of_cells(dataset: xr.Dataset) -> xr.DataArray | None:
    """A cell's strands share its direction, so one of each run of equal directions is enough."""
    true = dataset["true_direction"].to_numpy()
    known = np.flatnonzero(np.isfinite(true))
    firsts = known[np.diff(true[known], prepend=np.nan) != 0]
    if len(firsts) > _MOST_MARKED:
        return None
    rows = known if len(known) <= _MOST_MARKED else firsts
    of_cell = dict(zip(names_at(dataset, "cell_of_strand", rows), true[rows], strict=True))
    return xr.DataArray([of_cell.get(name, np.nan) for name in dataset["cell"].to_numpy()])


def plot_timing_errors(
    result: xr.Dataset | Location,
    *,
    truth: xr.Dataset | Location | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of strands that are placed within each root-mean-square error.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    truth : xarray.Dataset, str or path, optional
        The simulation that made the strands, if the result does not hold its truth.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
    >>> strands = job.result()
    >>> templates = mr.alignment.cosine_templates(strands["velocity"], rate=strands.attrs["rate"])
    >>> result = mr.alignment.align(strands, templates)
    >>> ax = mr.report.plot_timing_errors(result)
    """
    rmsd = accuracy(result, truth)["rmsd"].to_numpy()
    ax = style.axes_or_new(ax)
    if np.isfinite(rmsd).any():
        ax.ecdf(rmsd[np.isfinite(rmsd)], color=style.ESTIMATE)
        ax.set_xscale("log")
        style.plain_log_ticks(ax.xaxis)
    ax.set(xlabel=RMSD, ylabel="share of strands within it")
    return ax


def plot_matrix(
    result: xr.Dataset | Location,
    strand: int | str,
    *,
    name: str = "similarity",
    ax: Axes | None = None,
) -> Axes:
    """The `similarity` or `posterior` matrix of a strand that was named in `matrices`.

    A similarity is drawn against its bin's mean over all times, with the strand's path in black.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    strand : int or str
        Its row or name.
    name : {"similarity", "posterior"}
        Which matrix.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
    >>> strands = job.result()
    >>> templates = mr.alignment.cosine_templates(strands["velocity"], rate=strands.attrs["rate"])
    >>> ax = mr.report.plot_matrix(mr.alignment.align(strands, templates, matrices=[0]), 0)
    """
    dataset = as_dataset(result)
    row = style.find_row(dataset, "strand", strand)
    if name not in dataset or row not in dataset["chosen"]:
        raise InputError(f"No {name} matrix was kept for that strand. Align with --matrices {row}.")
    ax = style.axes_or_new(ax)
    if name == "similarity":
        draw_similarity(dataset, row, slice(None), ax=ax)
    else:
        # The largest of each block, so that a path one sample wide survives.
        shrunk = _shrink(dataset[name].sel(chosen=row).to_numpy(), np.max)
        look = {"cmap": "Blues", "norm": PowerNorm(0.3)}
        _draw_matrix(dataset, row, shrunk, "probability of the time", ax, look)
    return ax


def draw_similarity(dataset: xr.Dataset, row: int, knots: slice, *, ax: Axes) -> None:
    """Some of a strand's bins, over the times near their path.

    A bin's log-likelihood depends far more on its count of errors than on the time, so each bin's
    mean is taken out.
    """
    matrix = dataset["similarity"].sel(chosen=row)[knots].to_numpy()
    path, time = dataset["time"][row, knots].to_numpy(), dataset["sample_time"].to_numpy()
    near = np.ones(len(time), bool)
    if knots != slice(None):
        margin = max(0.15 * (np.nanmax(path) - np.nanmin(path)), 2 * (time[1] - time[0]))
        near = (time >= np.nanmin(path) - margin) & (time <= np.nanmax(path) + margin)
    shrunk = _shrink((matrix - matrix.mean(axis=1, keepdims=True))[:, near], np.mean)
    known = np.abs(shrunk[np.isfinite(shrunk)])
    limit = max(float(np.percentile(known, 95)), 1e-6) if known.size else 1.0
    shown = dataset[["position", "sample_time", "strand"]].isel(knot=knots, sample=near)
    look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    _draw_matrix(shown, row, shrunk, "log-likelihood above the bin's mean (nats)", ax, look)
    ax.plot(shown["position"], path, color="black", linewidth=1.2)


def _shrink(matrix: np.ndarray, reduce: Any) -> np.ndarray:
    blocks = {f"dim_{axis}": -(-size // _MOST_BLOCKS) for axis, size in enumerate(matrix.shape)}
    return xr.DataArray(matrix).coarsen(blocks, boundary="trim").reduce(reduce).to_numpy()


def _draw_matrix(
    shown: xr.Dataset, row: int, values: np.ndarray, what: str, ax: Axes, look: dict[str, Any]
) -> None:
    position, time = shown["position"].to_numpy(), shown["sample_time"].to_numpy()
    half = (position[1] - position[0]) / 2 if len(position) > 1 else 0.5
    extent = (position[0] - half, position[-1] + half, time[0], time[-1])
    image = ax.imshow(values.T, aspect="auto", origin="lower", extent=extent, **look)
    ax.set(xlabel="nucleotide", ylabel="time (s)")
    ax.set_title(f"strand {style.label(shown['strand'][row].item())}", fontsize="medium")
    ax.locator_params(axis="x", nbins=4)
    ax.figure.colorbar(image, ax=ax, label=what)
