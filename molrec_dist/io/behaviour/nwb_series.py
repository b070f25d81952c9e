"""Behaviour in NWB: a position, a direction or any other series, and the poses of ndx-pose."""

import dataclasses
import functools
import re
from collections import Counter
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.hdf5 import is_named, load, text_of
from molrec_dist.io.behaviour.poses import Poses, count_of_frames, list_choices
from molrec_dist.io.behaviour.positions import pick_components
from molrec_dist.io.behaviour.track import MIN_LIKELIHOOD, BehaviourOptions, Track
from molrec_dist.io.clock import Clock
from molrec_dist.io.containers import describe_shape
from molrec_dist.io.orientation import WANTED, Shape, could_be, is_named_like
from molrec_dist.io.series import ReadOptions
from molrec_dist.wording import plural

_POSE = "PoseEstimationSeries"
_PER_SECOND = re.compile(r".*(/ ?s|per sec|s\^?-1).*", re.IGNORECASE)
_MOVING = re.compile(r"velocit|speed|(?<![a-z])vel|(?-i:Vel)", re.IGNORECASE)
_ANGULAR = re.compile(r"rad(ian)?s?|deg(ree)?s?", re.IGNORECASE)
_WHAT = {"velocity": "velocity or position", "position": "position", "angle": "direction"}


def read_nwb(
    url: str, file: Any, reading: ReadOptions, options: BehaviourOptions, shape: Shape, flag: str
) -> Track | Poses | None:
    """None where what is meant is no time series, and is to be read as any array is."""
    series = _all_series(file)
    if reading.variable is not None:
        wanted = reading.variable.rstrip("/").removesuffix("/data")
        named = {path: each for path, each in series.items() if is_named(path, wanted)}
        series = named or {p: each for p, each in series.items() if f"/{wanted}/" in f"/{p}"}
    if not series and reading.variable is None and shape != "single":
        raise InputError(f"{url} holds no time series. Give the file that has the behaviour.")
    if not series or (shape == "single" and (reading.variable is None or len(series) > 1)):
        return None
    poses = {path: each for path, each in series.items() if _type(each) == _POSE}
    others = {path: each for path, each in series.items() if path not in poses}
    found = _likely(others, shape, options)
    asks_for_pose = options.body_part is not None or options.individual is not None
    if poses and (asks_for_pose or not found):
        return _poses(url, poses)
    if not found and (reading.variable is not None or shape == "velocity"):
        found = [path for path, each in others.items() if could_be(shape, each["data"].shape)]
        found = found or list(others) * (reading.variable is not None)
    if len(found) != 1:
        choices = (f"{p} ({describe_shape(series[p]['data'].shape)})" for p in found or series)
        problem = "several series that could be meant" if found else f"no {_WHAT[shape]} series"
        raise InputError(f"{url} has {problem}. Choose with {flag}: {list_choices(choices)}.")
    return _track(f"{url}, {found[0]}", series[found[0]], reading, shape)


def _all_series(file: Any) -> dict[str, Any]:
    found = {}

    def collect(path: str, node: Any) -> None:
        is_timed = hasattr(node, "keys") and ("timestamps" in node or "starting_time" in node)
        data: Any = node.get("data") if is_timed else None
        if len(getattr(data, "shape", None) or ()) in (1, 2) and data.dtype.kind in "biuf":
            found[path] = node

    file.visititems(collect)
    return found


def _type(node: Any) -> str:
    return text_of(node.attrs.get("neurodata_type", ""))


def _unit(series: Any) -> str:
    return text_of(series["data"].attrs.get("unit", "")).strip()


def _role(series: Any) -> tuple[Shape | None, bool]:
    """What it holds, and whether its container says so. Labs file velocities under Position."""
    name, container = series.name.rpartition("/")[2], _type(series.parent)
    if _MOVING.search(name) or _PER_SECOND.fullmatch(_unit(series)):
        return "velocity", True
    if container == "EyeTracking":
        return None, False
    is_angular = _ANGULAR.fullmatch(_unit(series)) or is_named_like("angle", name)
    if container == "CompassDirection" or (is_angular and container != "Position"):
        return "angle", container == "CompassDirection"
    if is_named_like("angle", name):
        return "angle", False
    if container == "Position" or _type(series) == "SpatialSeries":
        return "position", container == "Position"
    return "position" if is_named_like("position", name) else None, False


def _likely(series: dict[str, Any], shape: Shape, options: BehaviourOptions) -> list[str]:
    roles = {p: _role(each) for p, each in series.items() if could_be(shape, each["data"].shape)}
    wanted = [shape]
    if shape == "velocity":
        wanted = ["position"] if options.differentiate else ["velocity", "position"]
    for role in ((each, is_stated) for each in wanted for is_stated in (True, False)):
        if found := [path for path in roles if roles[path] == role]:
            return found
    return []


def _track(label: str, series: Any, reading: ReadOptions, shape: Shape) -> Track:
    reading.model_copy(update={"columns": None}).require_no_table_options(label)
    track = _read(label, series)
    if _role(series)[0] == "position":
        names = list("xyz"[: len(track.values)]) if len(track.values) <= 3 else None
        track = dataclasses.replace(track, names=names, is_position=True)
    if reading.columns:
        track = pick_components(track, reading.columns)
    if not could_be(shape, track.values.shape):
        raise InputError(
            f"{label} is {describe_shape(track.values.shape[::-1])}. Give {WANTED[shape]}: choose "
            "another series, or some of its columns by number with --columns."
        )
    return track


def _read(label: str, series: Any) -> Track:
    """In the series' unit, on the session's clock."""
    data = series["data"]
    values = np.atleast_2d(load(label, data).astype(np.float64).T)
    # Files have NaN or 0 for a conversion that nobody knew.
    scale = np.nan_to_num(float(data.attrs.get("conversion", 1))) or 1
    values = values * scale + np.nan_to_num(float(data.attrs.get("offset", 0)))
    clock, rate = None, None
    if "timestamps" in series:
        stamps = load(label, series["timestamps"]).astype(np.float64).ravel()
        # The standard has time first, but some writers do not keep to it.
        values = values.T if values.shape[1] != len(stamps) == len(values) else values
        if values.shape[1] != len(stamps) or len(np.unique(stamps[np.isfinite(stamps)])) < 2:
            raise InputError(
                f"{label} has {plural(values.shape[1], 'sample')} and "
                f"{plural(len(stamps), 'time stamp')}. It needs one for each, and at least two "
                "that differ: write the file again."
            )
        clock = Clock("timestamps (s)", stamps, stamps)
    else:
        values = values.T if values.shape[1] <= 3 < len(values) else values
        stated = float(series["starting_time"].attrs.get("rate", 0))
        if 0 < stated < np.inf and values.shape[1] > 1:
            start = np.nan_to_num(float(series["starting_time"][()]))
            rate, stamps = stated, start + np.arange(values.shape[1]) / stated
            clock = Clock("starting_time (s)", stamps, stamps)
    unit = _unit(series)
    notes = [f"Its unit is {unit}."] * bool(unit)
    variable = f"{series.name.lstrip('/')}/data"
    return Track(label, values, None, variable, clock, rate, notes=notes, unit=unit)


def _poses(url: str, series: dict[str, Any]) -> Poses:
    """Each PoseEstimation is an individual. Several videos may each have one of the same name."""
    groups = {path.rpartition("/")[0]: each.parent for path, each in series.items()}
    short = {path: path.rpartition("/")[2].removeprefix("track=") for path in groups}
    uses = Counter(short.values())
    names = {path: name if uses[name] == 1 else path for path, name in short.items()}
    points = {}
    for path, each in series.items():
        group, _, part = path.rpartition("/")
        points[names[group], part] = functools.partial(_point, f"{url}, {path}", each)
    is_sleap = all(
        "source_software" in each and "sleap" in text_of(each["source_software"][()]).lower()
        for each in groups.values()
    )
    is_image = all(_unit(each).lower().startswith(("pixel", "px")) for each in series.values())
    return Poses(url, points, [], 0.0 if is_sleap else MIN_LIKELIHOOD, is_image)


def _point(label: str, series: Any) -> Track:
    track = _read(label, series)
    values, names = track.values[:3], list("xyz"[: len(track.values)])
    if "confidence" in series and series["confidence"].shape == values.shape[1:]:
        values, names = np.vstack([values, series["confidence"][...]]), [*names, "likelihood"]
    track = dataclasses.replace(track, values=values, names=names, notes=[])
    if track.clock is None:
        return track
    stamps = track.clock.stamps
    # With no video at hand, the converters of DeepLabCut and SLEAP write frames as seconds.
    if (stamps == stamps.round()).all() and np.median(np.diff(stamps)) == 1:
        hint = " Its time stamps only count frames."
        return dataclasses.replace(track, clock=count_of_frames(stamps), rate=None, rate_hint=hint)
    return track
