"""Activity on a neuron's branches."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from molrec_dist.errors import InputError
from molrec_dist.io.swc import read_swc
from molrec_dist.jobs.urls import Location
from molrec_dist.report import style


def plot_tree(
    swc: Location, activity: ArrayLike, *, plane: str = "xy", ax: Axes | None = None
) -> Axes:
    """A dendritic tree, coloured by its activity.

    Parameters
    ----------
    swc : str or path
        The tree's SWC file.
    activity : array_like
        One value for each node, in the file's order.
    plane : str
        The two axes to draw, such as "xy" or "xz".
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> np.savetxt("tree.swc", [[1, 1, 0, 0, 0, 1, -1], [2, 3, 5, 5, 0, 1, 1]], fmt="%d")
    >>> ax = mr.report.plot_tree("tree.swc", [0.1, 0.9])
    """
    tree, values = read_swc(swc), np.asarray(activity, dtype=float)
    if values.shape != tree.ids.shape:
        raise InputError(
            f"{swc} has {len(tree.ids):,} nodes, but the activity has shape {values.shape}. "
            "Give one value, or one trace, for each node."
        )
    if plane not in ("xy", "xz", "yz"):
        raise InputError(f"`plane` is {plane!r}. Use xy, xz or yz.")
    points = tree.positions[:, ["xyz".index(axis) for axis in plane]]
    joined = tree.parents >= 0
    segments = np.stack([points[joined], points[tree.parents[joined]]], axis=1)
    ax = style.axes_or_new(ax)
    ax.add_collection(LineCollection(list(segments), colors=style.MUTED, linewidths=0.8, zorder=1))
    low, high = style.colour_limits(values)
    dots = ax.scatter(points[:, 0], points[:, 1], c=values, s=18, vmin=low, vmax=high, zorder=2)
    ax.set(xlabel=f"{plane[0]} (µm)", ylabel=f"{plane[1]} (µm)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.figure.colorbar(dots, ax=ax, label="activity")
    return ax
