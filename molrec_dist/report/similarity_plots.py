"""How alike cells are."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location
from molrec_dist.report import style
from molrec_dist.report.rows import sample_rows


def plot_similarity(result: xr.Dataset | Location, *, ax: Axes | None = None) -> Axes:
    """The similarity matrix of the first 1,000 cells; or with `top`, how it falls with rank.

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
    >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    >>> ax = mr.report.plot_similarity(session.similarity(fluorescence, out="pairs.zarr").result())
    """
    similarity = as_dataset(result)["similarity"]
    ax = style.axes_or_new(ax)
    if "rank" in similarity.dims:
        values = similarity.variable[sample_rows(similarity, 5_000)].to_numpy()
        ranks = np.arange(1, values.shape[1] + 1)
        low, middle, high = pd.DataFrame(values).quantile([0.1, 0.5, 0.9]).to_numpy()
        ax.vlines(
            ranks, low, high, color=style.ESTIMATE, alpha=0.4, label="10th to 90th percentile"
        )
        ax.plot(ranks, middle, "o", markersize=3, color=style.ESTIMATE, label="median")
        ax.set(xlabel="neighbour, by rank", ylabel="similarity")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        style.legend_above(ax)
        return ax
    values = similarity[:1000, :1000].to_numpy()
    low, high = style.colour_limits(values[~np.eye(len(values), dtype=bool)])
    limit = max(-low, high)
    # Where all pairs are alike, as by the cosine of raw light, a scale about zero would be flat.
    is_narrow = low > high / 2
    scale = ("Reds", low, high) if is_narrow else ("RdBu_r", -limit, limit)
    image = ax.imshow(values, scale[0], vmin=scale[1], vmax=scale[2], interpolation="nearest")
    ax.set(xlabel="other cell (row)", ylabel="cell (row)")
    ax.figure.colorbar(image, ax=ax, label="similarity")
    return ax
