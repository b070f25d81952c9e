"""Templates for place cells: on a track, by the direction of travel; or in an arena."""

from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter1d

from molrec_dist.alignment.model.calcium import CALCIUM_DECAY
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.templates import building
from molrec_dist.alignment.templates.kinds import RESOLUTION, LinearOptions
from molrec_dist.alignment.templates.schema import check_features
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import MAX_GAP, BehaviourOptions, Track
from molrec_dist.jobs.parameters import option
from molrec_dist.options import documented

Doubles = NDArray[np.float64]

_NAME = "The position"
_USUAL_BINS = {1: 25, 2: 13}
_WAYS = {1: ("increasing", "decreasing"), 2: ("+x", "+y", "-x", "-y")}
# Percent of the samples, at either end. A tracker's stray points must not stretch the grid.
_STRAY = 0.2


class PlaceOptions(LinearOptions):
    lead: float = option(
        0.0, "The seconds by which the neuron leads the position. Negative if it lags.", metavar="S"
    )
    dimensions: Literal[1, 2] | None = option(
        None,
        "1 for a straight track, onto which x and y are projected; 2 for an arena or a maze.",
        shown="1 if the path is over four times as long as it is wide",
    )
    by_direction: bool | None = option(
        None,
        "Give each direction of travel, and standing still, a field of its own.",
        shown="on a track",
        flag="--by-direction/--any-direction",
    )
    min_speed: float | None = option(
        None,
        "Below this speed, in the position's units a second, the animal is still.",
        ge=0,
        shown="a fifth of its 95th percentile",
        metavar="SPEED",
    )
    bins: int | None = option(
        None,
        "The points of a field, along its longer side. More allow a sharper one.",
        ge=4,
        le=300,
        shown="25 on a track, 13 in an arena",
    )


class _Grid(NamedTuple):
    # The points of each axis, by its name; and further coordinates along them.
    axes: dict[str, Doubles]
    along: dict[str, tuple[str, ArrayLike]]
    # Axis x sample, in points from the first.
    places: Doubles


@documented(PlaceOptions)
def place_templates(
    position: ArrayLike,
    *,
    rate: float,
    dimensions: Literal[1, 2] | None = None,
    by_direction: bool | None = None,
    min_speed: float | None = None,
    bins: int | None = None,
    lead: float = 0.0,
    decay: float = CALCIUM_DECAY,
    resolution: float = RESOLUTION,
    start: float | None = None,
    times: ArrayLike | None = None,
    max_gap: float = MAX_GAP,
) -> xr.Dataset:
    """Templates for neurons that fire in one place.

    A joint alignment refits them to each cell, and gives its `place_field`.

    Parameters
    ----------
    position : array_like
        One value a sample, or time x 2, in any unit.
    rate : float
        Samples a second.
    start : float, optional
        The time of the first sample, in seconds on the clock of the results. By default the first
        of `times`, or else 0.
    times : array_like, optional
        Each sample's own time in seconds. Uneven ones are resampled at `rate`.
    max_gap : float
        Gaps of up to this many seconds, of NaN or of missing times, are filled and counted in the
        attributes.

    Returns
    -------
    xarray.Dataset
        A template for each of a few places that were visited, and each way through them.

    Examples
    --------
    >>> laps = 50 + 50 * np.sin(np.arange(4000) / 60)
    >>> mr.alignment.place_templates(laps, rate=20)["travel"].values.tolist()
    ['increasing', 'decreasing', 'still']
    """
    PlaceOptions.checked(
        dimensions=dimensions, by_direction=by_direction, min_speed=min_speed, bins=bins
    )
    values = np.atleast_2d(building.as_numbers(position, _NAME))
    if values.ndim != 2 or min(values.shape) > 2:
        raise InputError(f"{_NAME} has shape {values.shape}. Give one value a sample, or time x 2.")
    values = values.T if values.shape[0] > values.shape[1] else values
    path, rate, start, timing = building.evenly_sampled(
        Track(_NAME, values, building.names_of(position)),
        "position",
        BehaviourOptions.checked(max_gap=max_gap),
        rate=rate,
        start=start,
        times=times,
    )
    building.check_behaviour(path, _NAME, rate)
    grid = _lay_grid(path, dimensions, bins)
    axes: dict[str, Any] = dict(grid.axes)
    ways, moving = np.ones((1, path.shape[1])), {}
    if by_direction or (by_direction is None and len(axes) == 1):
        ways, moving["min_speed"] = _travel(grid, rate, min_speed)
        axes = {"travel": [*_WAYS[len(axes)], "still"]} | axes
    count = int(np.prod([len(points) for points in axes.values()]))
    check_features(count, path.shape[1], _NAME, "Give fewer `bins`, or a shorter window.")
    rows = ways
    for places, points in zip(grid.places, grid.axes.values(), strict=True):
        rows = (rows[:, np.newaxis] * building.tents(places, len(points))).reshape(-1, len(places))
    features, sample_rate = building.filter_behaviour(rows, _NAME, rate, lead, decay, resolution)
    weights, names = _bumps(grid, axes.get("travel"))
    bumps = weights @ features
    if not len(kept := building.well_sampled(bumps, sample_rate)):
        raise InputError(f"{_NAME} stays nowhere for long enough. Check the rate, and the axes.")
    return building.assemble(
        "place",
        _NAME,
        bumps[kept],
        [names[at] for at in kept],
        sample_rate,
        start,
        features=building.label_features(features, axes, **grid.along),
        attrs=timing | moving,
    )


def _lay_grid(path: Doubles, dimensions: int | None, bins: int | None) -> _Grid:
    if dimensions == 2 and len(path) == 1:
        raise InputError(f"{_NAME} has one coordinate. Give x and y, or leave out `dimensions`.")
    path = np.array([row.clip(*np.percentile(row, [_STRAY, 100 - _STRAY])) for row in path])
    if not np.ptp(path, axis=1).any():
        raise InputError(f"{_NAME} does not change, so it says nothing about time.")
    centre, (variances, directions) = path.mean(axis=1), np.linalg.eigh(np.atleast_2d(np.cov(path)))
    is_straight = len(path) == 1 or variances[1] > CONSTANTS.track_ratio**2 * variances[0]
    if dimensions == 2 or (dimensions is None and not is_straight):
        step = np.ptp(path, axis=1).max() / ((bins or _USUAL_BINS[2]) - 1)
        rows = {"place_y": path[1], "place_x": path[0]}
        axes = {
            name: row.min() + step * np.arange(max(np.ceil(np.ptp(row) / step - 1e-9), 1) + 1)
            for name, row in rows.items()
        }
        return _Grid(axes, {}, np.array([(row - row.min()) / step for row in rows.values()]))
    # It points the way that the coordinate which changes more increases.
    forward = directions[:, -1] * np.sign(directions[np.abs(directions[:, -1]).argmax(), -1])
    distance = forward @ (path - centre[:, np.newaxis])
    points = np.linspace(distance.min(), distance.max(), bins or _USUAL_BINS[1])
    places = ((distance - points[0]) / (points[1] - points[0]))[np.newaxis]
    line = centre[:, np.newaxis] + np.outer(forward, points)
    if len(path) == 1:
        return _Grid({"place": line[0]}, {}, places)
    along: dict[str, Any] = {"place_x": ("place", line[0]), "place_y": ("place", line[1])}
    return _Grid({"place": points - points[0]}, along, places)


def _travel(grid: _Grid, rate: float, min_speed: float | None) -> tuple[Doubles, float]:
    """Way x sample: 1 for the way that the animal goes, the last being none. And `min_speed`."""
    points = max(grid.axes.values(), key=len)
    steps = np.diff(grid.places, prepend=grid.places[:, :1])
    # A virtual track puts the animal back at its start, which is no travel.
    steps[:, np.abs(steps).max(axis=0) > len(points) / 2] = 0
    velocity = gaussian_filter1d(steps, CONSTANTS.travel_seconds * rate) * rate
    velocity *= points[1] - points[0]
    speed = np.linalg.norm(velocity, axis=0)
    if min_speed is None:
        min_speed = CONSTANTS.still_share * float(np.percentile(speed, 95))
    elif min_speed >= speed.max():
        raise InputError(
            f"`min_speed` is {min_speed:g}, but the speed reaches only {speed.max():.3g}. Give it "
            "in the position's units a second."
        )
    along = np.concatenate([velocity[::-1], -velocity[::-1]])
    way = np.where(speed > min_speed, along.argmax(axis=0), len(along))
    return np.eye(len(along) + 1)[way].T, min_speed


def _bumps(grid: _Grid, ways: list[str] | None) -> tuple[Doubles, list[str]]:
    """Template x feature, and the templates' names."""
    weights, names = np.ones((1, 1)), [""]
    for axis, points in grid.axes.items():
        every = np.arange(len(points))
        count = round((len(points) - 1) / CONSTANTS.bins_a_template) + 1
        centres = np.unique(np.linspace(0, every[-1], max(count, 2)).round().astype(int))
        distances = (every - centres[:, np.newaxis]) / CONSTANTS.place_template_bins
        weights = np.kron(weights, np.exp(-(distances**2) / 2))
        word, digits = axis.removeprefix("place_"), max(0, 1 - int(np.log10(np.ptp(points[:2]))))
        names = [
            f"{name} {word} {at:.{digits}f}".strip() for name in names for at in points[centres]
        ]
    if ways is None:
        return weights, names
    # In an arena, a template for each way through each place would be too many and too brief.
    alone = ways[:-1] if len(grid.axes) == 1 else []
    mixes = np.vstack([np.ones(len(ways)), np.eye(len(ways))[: len(alone)]])
    return np.kron(mixes, weights), names + [f"{name}, {way}" for way in alone for name in names]
