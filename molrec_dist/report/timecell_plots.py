"""Plots of time cells. Each takes a result or its path, draws on `ax`, and returns the axes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from molrec_dist.errors import InputError
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location
from molrec_dist.report import style
from molrec_dist.report.rows import good_rows, sample_rows, spread
from molrec_dist.timecells.truth import calls, roc
from molrec_dist.wording import plural

SCORES = ("scan_score", "ti_mean_score", "ti_score", "r2b_ratio", "peq_score")
_MOST_CELLS, _MOST_CUTS = 300, 2000
_WORDS = {
    "p_value": "p-value",
    "q_value": "q-value",
    "scan_score": "height of the field (SD)",
    "ti_mean_score": "peak of the mean (input's units)",
    "ti_score": "temporal information (bits)",
    "r2b_ratio": "ridge-to-background ratio",
    "peq_score": "quality of the field, Q",
    "ti_mean": "peak, by shuffles",
    "ti_boot": "information, by shuffles",
    "ti_both": "peak and information",
    "r2b_mean": "ridge, by reliability",
    "r2b_boot": "ridge, by shuffles",
    "peq": "quality, by threshold",
    "ti_mean_otsu": "peak, by Otsu's cut",
    "ti_otsu": "information, by Otsu's cut",
    "r2b_otsu": "ridge, by Otsu's cut",
    "peq_otsu": "quality, by Otsu's cut",
}


def measure_name(name: str) -> str:
    """A score or a method."""
    return _WORDS.get(name, name.replace("_", " "))


def plot_sequence(
    result: xr.Dataset | Location, *, time_cells: bool = True, ax: Axes | None = None
) -> Axes:
    """The time cells (or the others) in odd trials, sorted by their peaks in even trials.

    Sorting the same trials that are shown would draw a sequence in pure noise.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    time_cells : bool
        False draws the other cells.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> made = mr.timecells.simulate(cells=6, trials=30, regime="canonical", seed=1)
    >>> result = mr.timecells.detect(made["trials"], rate=14.5, seed=1)
    >>> ax = mr.report.plot_sequence(result)
    """
    dataset = as_dataset(result)
    chosen = (dataset["is_time_cell"].to_numpy() == time_cells) & (dataset["status"] == 0).values
    rows = sample_rows(dataset["odd_mean"], _MOST_CELLS, np.flatnonzero(chosen))
    ax = style.axes_or_new(ax)
    title = plural(chosen.sum(), "time cell" if time_cells else "other cell")
    title = f"{len(rows):,} of " * int(len(rows) < chosen.sum()) + title
    ax.set(xlabel="time in the trial (s)", ylabel="cell, by its peak in even trials", title=title)
    ax.locator_params(axis="y", integer=True)
    if len(rows):
        even, odd = (dataset[name].variable[rows].to_numpy() for name in ("even_mean", "odd_mean"))
        shown = odd[np.argsort(np.nanargmax(even, axis=1), kind="stable")]
        shown -= np.nanmin(shown, axis=1, keepdims=True)
        shown /= np.maximum(np.nanmax(shown, axis=1, keepdims=True), np.finfo(np.float32).tiny)
        time = dataset["time"].to_numpy()
        extent = (time[0], 2 * time[-1] - time[-2], len(rows), 0)
        ax.imshow(shown, aspect="auto", interpolation="nearest", extent=extent)
    return ax


def plot_scores(
    result: xr.Dataset | Location, score: str = "scan_score", *, ax: Axes | None = None
) -> Axes:
    """The distribution of a time-cell score, among the cells that were called and the others.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    score : str
        The variable of the result to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> made = mr.timecells.simulate(cells=6, trials=30, regime="canonical", seed=1)
    >>> result = mr.timecells.detect(made["trials"], rate=14.5, seed=1)
    >>> ax = mr.report.plot_scores(result)
    """
    dataset = as_dataset(result)
    if score not in dataset or dataset[score].dims != ("cell",):
        raise InputError(f"The result has no score `{score}`. Try one of: {', '.join(SCORES)}.")
    values, called = dataset[score].to_numpy(), dataset["is_time_cell"].to_numpy()
    known = np.isfinite(values)
    low, high = style.colour_limits(values)
    ax = style.axes_or_new(ax)
    ax.hist(
        [values[known & group].clip(low, high) for group in (~called, called)],
        bins=30,
        range=(low, max(high, low + 1e-6 * abs(low))),
        stacked=True,
        color=[style.MUTED, style.ESTIMATE],
        label=["other", "time cell"],
    )
    is_time = dataset[score].attrs.get("units") == "s"
    ax.set(xlabel=measure_name(score) + " (s)" * is_time, ylabel="cells")
    ax.locator_params(axis="y", integer=True)
    return ax


def plot_agreement(result: xr.Dataset | Location, *, ax: Axes | None = None) -> Axes:
    """For each two methods of detecting time cells, the share of cells on which they agree.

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
    >>> made = mr.timecells.simulate(cells=6, trials=30, regime="canonical", seed=1)
    >>> result = mr.timecells.detect(made["trials"], rate=14.5, seed=1)
    >>> ax = mr.report.plot_agreement(result)
    """
    dataset = as_dataset(result)
    rows, found = good_rows(dataset), calls(dataset)
    if not len(rows):
        raise InputError("No cell was tested, so there are no calls to compare.")
    tested = [called[rows] for called in found.values()]
    shares = [[np.count_nonzero(a == b) / len(rows) for b in tested] for a in tested]
    ax = style.axes_or_new(ax)
    image = ax.imshow(shares, vmax=1, cmap="Blues")
    names = [measure_name(name) for name in found]
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=9)
    ax.set_yticks(range(len(names)), names, fontsize=9)
    scale = ax.inset_axes((1.04, 0, 0.05, 1))
    ax.figure.colorbar(image, cax=scale, label="share of cells called alike")
    return ax


def plot_roc(result: xr.Dataset | Location, *, truth: Any = None, ax: Axes | None = None) -> Axes:
    """How well each score parts the true time cells from the others.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    truth : array_like, xarray.Dataset, str or path, optional
        One boolean a cell, or the simulation. The result of a simulation already holds it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> made = mr.timecells.simulate(cells=6, trials=30, regime="canonical", seed=1)
    >>> result = mr.timecells.detect(made["trials"], rate=14.5, seed=1)
    >>> ax = mr.report.plot_roc(result, truth=made)
    """
    dataset, ax = as_dataset(result), style.axes_or_new(ax)
    for score in filter(dataset.__contains__, SCORES):
        false, true = roc(dataset, truth, score=score).to_numpy().T
        name = f"{measure_name(score).partition(' (')[0]} (area {np.trapezoid(true, false):.3f})"
        ax.plot(spread(false, _MOST_CUTS), spread(true, _MOST_CUTS), label=name)
    ax.set(xlabel="false positive rate", ylabel="true positive rate")
    ax.legend(frameon=False, loc="lower right", fontsize="small")
    return ax
