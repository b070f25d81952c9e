"""Plots of cloning runs. Each takes a result or its path, draws on `ax`, and returns the axes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from molrec_dist.cloning.scaling import papers_law
from molrec_dist.errors import InputError
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location
from molrec_dist.report import style
from molrec_dist.report.rows import spread

# Neither, the target only, the copy only, both. Red and green would look alike to some readers.
_OVERLAY = ListedColormap(["white", style.TRUTH, "#7fb6ea", "#1c2330"])
MOST_CURVES = 40


def finished_runs(result: xr.Dataset) -> np.ndarray:
    return np.flatnonzero(result["steps"].to_numpy() >= 0)


def plot_cost(
    result: xr.Dataset | Location, *, copied: bool = False, ax: Axes | None = None
) -> Axes:
    """Each cloning run's progress: its cost above a copy's, or its share of `copied` pairs.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    copied : bool
        Draw that share, in place of the cost.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> network = mr.cloning.simulate("erdos-renyi", neurons=8, degree=2, seed=1)
    >>> result = mr.cloning.clone(network, seed=1)
    >>> ax = mr.report.plot_cost(result, copied=True)
    """
    dataset, ax = as_dataset(result), style.axes_or_new(ax)
    for run in spread(finished_runs(dataset), MOST_CURVES):
        row = dataset[["sample_step", "cost", "copied", "least_cost", "converged"]].isel(run=run)
        steps = row["sample_step"].to_numpy()
        values = (row["copied"] if copied else row["cost"] - row["least_cost"]).to_numpy()
        colour = style.ESTIMATE if row["converged"] else style.TRUTH
        ax.plot(steps[steps > 0], values[steps > 0], color=colour, alpha=0.6, linewidth=1)
    ax.set(xscale="log", xlabel="step")
    if copied:
        ax.set(ylabel="share of pairs in their right synapse", ylim=(0, 1.02))
    else:
        ax.set_yscale("symlog", linthresh=10)
        ax.set(ylabel="cost above that of a copy", ylim=(0, None))
    return ax


def plot_overlay(
    result: xr.Dataset | Location, *, run: int = 0, stage: int = -1, ax: Axes | None = None
) -> Axes:
    """A cloned network's connections over those of its target.

    Those of the target only are orange, those of the copy only blue, and those of both black.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    run : int
        Which run, from 0.
    stage : int
        Which of the run's stored overlays: 0 is the first, and -1 the last.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> network = mr.cloning.simulate("erdos-renyi", neurons=8, degree=2, seed=1)
    >>> result = mr.cloning.clone(network, seed=1)
    >>> ax = mr.report.plot_overlay(result, stage=0)
    """
    dataset = as_dataset(result)
    row = dataset.isel(run=style.find_row(dataset, "run", run))
    if not -dataset.sizes["stage"] <= stage < dataset.sizes["stage"] or row["steps"] < 0:
        raise InputError(f"Run {run} has no stage {stage}. Give 0 to 3, of a finished run.")
    size, ax = int(row["neurons"]), style.axes_or_new(ax)
    picture = row["overlay"][stage].to_numpy()[:size, :size]
    ax.imshow(picture, cmap=_OVERLAY, vmin=0, vmax=3, interpolation="nearest")
    ax.spines[:].set_visible(True)
    ax.set(
        title=f"step {int(row['stage_step'][stage]):,}",
        xlabel="postsynaptic neuron",
        ylabel="presynaptic neuron",
    )
    return ax


def plot_scaling(result: xr.Dataset | Location, *, ax: Axes | None = None) -> Axes:
    """The steps that each cloning run took, against the paper's law.

    Runs that did not converge are crosses.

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

    References
    ----------
    Shuvaev et al. (2019). Network cloning using DNA barcodes. PNAS.

    Examples
    --------
    >>> job = session.clone("erdos-renyi", neurons=[8, 16], degree=[2, 3], seed=1, out="sizes.zarr")
    >>> result = job.result()
    >>> ax = mr.report.plot_scaling(result)
    """
    dataset, ax = as_dataset(result), style.axes_or_new(ax)
    law, steps, is_done = papers_law(dataset), dataset["steps"].values, dataset["converged"].values
    is_shown = steps > 0
    if is_shown.any():
        ends = [law[is_shown].min() / 2, law[is_shown].max() * 2]
        ax.plot(ends, ends, "--", color=style.MUTED, label="the paper's law")
        good, bad = is_shown & is_done, is_shown & ~is_done
        style.scatter(ax, law[good], steps[good], "runs", xscale="log", yscale="log")
        ax.scatter(law[bad], steps[bad], marker="x", color=style.TRUTH)
        ax.set(xscale="log", yscale="log")
        ax.legend(frameon=False)
    ax.set(xlabel="steps by the paper's law, $f^{1.5} N^{3.5}$", ylabel="steps taken")
    return ax
