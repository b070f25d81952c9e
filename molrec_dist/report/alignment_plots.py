"""Plots of an alignment. Each takes a result or its path, draws on `ax`, and returns the axes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import LogLocator, MaxNLocator

from molrec_dist.alignment.simulation.truth import accuracy, attach_truth
from molrec_dist.errors import InputError
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location
from molrec_dist.report import style

_MOST_ROWS_IN_A_MAP = 200
_MOST_TICKS = 12


def plot_times(
    result: xr.Dataset | Location,
    strand: int | str = 0,
    *,
    truth: xr.Dataset | Location | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One strand's nucleotide-time curve, its 90% interval, and the truth where it is known.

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
    ax.set(xlabel="nucleotide", ylabel="time (s)", title=style.label(row["strand"].item()))
    ax.locator_params(axis="x", nbins=5)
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
    ax.set(
        xlabel="time (s)", ylabel="calcium (SD)", title=f"cell {style.label(row['cell'].item())}"
    )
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
    rows = style.spread(style.good_rows(dataset), _MOST_ROWS_IN_A_MAP)
    if not len(rows):
        raise InputError("No strand was aligned, so there are no scores to plot.")
    score = dataset["score"][rows].to_numpy()
    behind = score - score.max(axis=1, keepdims=True)
    floor = min(float(np.percentile(behind[np.isfinite(behind)], 5)), -1.0)
    ax = style.axes_or_new(ax)
    image = ax.imshow(
        np.maximum(behind, floor).T,
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=(rows[0] - 0.5, rows[-1] + 0.5, -0.5, score.shape[1] - 0.5),
        vmin=floor,
        vmax=0,
    )
    ticks = style.spread(np.arange(score.shape[1]), _MOST_TICKS)
    ax.set_yticks(ticks, [style.label(name) for name in _template_names(dataset)[ticks]])
    ax.set(xlabel="strand", ylabel="template")
    ax.figure.colorbar(image, ax=ax, label="score, less the best")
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
    rows, what, true = style.good_rows(dataset), "strand", dataset.get("true_direction")
    values = dataset[name]
    if f"cell_{name}" in dataset and np.isfinite(dataset[f"cell_{name}"]).any():
        rows, what, values = np.arange(dataset.sizes["cell"]), "cell", dataset[f"cell_{name}"]
        if true is not None:
            of_cells = true.to_series().groupby(dataset["cell_of_strand"].to_numpy()).first()
            true = of_cells.reindex(dataset["cell"].to_numpy()).to_xarray()
    rows, ax = style.spread(rows, 5_000), style.axes_or_new(ax)
    ax.plot(rows, values.to_numpy()[rows], ".", color=style.ESTIMATE, label="estimate")
    if name == "direction":
        ax.set_yticks(np.pi * np.linspace(0, 2, 5), ["0", "π/2", "π", "3π/2", "2π"])
        if true is not None:
            ax.plot(rows, true.to_numpy()[rows], "_", color=style.TRUTH, label="truth")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=what, ylabel="preferred direction (rad)" if name == "direction" else "slope")
    return ax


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
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set(xlabel="RMSD (s)", ylabel="share of strands")
    return ax


def plot_matrix(
    result: xr.Dataset | Location,
    strand: int | str,
    *,
    name: str = "similarity",
    ax: Axes | None = None,
) -> Axes:
    """The `similarity` or `posterior` matrix of a strand that was named in `matrices`.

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
    matrix = dataset[name].sel(chosen=row)
    # A posterior shows the largest of each block, so that a path one sample wide survives.
    blocks = {dim: -(-matrix.sizes[dim] // 600) for dim in matrix.dims}
    grouped = matrix.reset_coords(drop=True).coarsen(blocks, boundary="trim")
    shrunk = grouped.reduce(np.max if name == "posterior" else np.mean)
    position, time = dataset["position"].to_numpy(), dataset["sample_time"].to_numpy()
    ax = style.axes_or_new(ax)
    image = ax.imshow(
        shrunk.to_numpy().T,
        aspect="auto",
        origin="lower",
        extent=(0, position[-1] + 1, time[0], time[-1]),
        cmap="Blues" if name == "posterior" else "viridis",
        norm=PowerNorm(0.3) if name == "posterior" else None,
    )
    ax.set(xlabel="nucleotide", ylabel="time (s)", title=style.label(dataset["strand"][row].item()))
    ax.figure.colorbar(
        image, ax=ax, label="probability" if name == "posterior" else "log-likelihood"
    )
    return ax
