"""SLEAP's files: the analysis HDF5, its CSV export, and the .slp project itself."""

import dataclasses
import functools
import json
from collections.abc import Callable, Sequence
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.hdf5 import load, text_of
from molrec_dist.io.behaviour.poses import Poses, column_as_text, list_choices, point_track
from molrec_dist.io.behaviour.track import Track
from molrec_dist.io.tables import Table
from molrec_dist.wording import plural

# Over a week of video at 30 Hz.
MAX_FRAMES = 20_000_000
# A score is the height of a peak and no probability, and SLEAP has already dropped the low ones.
_MIN_SCORE = 0.0
# Where more of a track's frames hold two instances, it is two animals and no stray detection.
_MOST_DOUBLED = 0.1
# The order in a file that does not state one. The scores lack `xy`.
_DIMENSIONS = ("track", "xy", "node", "frame")
_USERS_INSTANCE = 0


class _Sightings(NamedTuple):
    """Each instance of one body part, in any order."""

    frames: np.ndarray
    # The name of each one's track, or "".
    tracks: np.ndarray
    # A user's correction is kept beside the prediction that it replaces.
    is_corrected: np.ndarray
    x: np.ndarray
    y: np.ndarray
    scores: np.ndarray


def poses_of_analysis(label: str, file: Any) -> Poses | None:
    """None unless it is an analysis file. It must stay open while the poses are used."""
    if not {"tracks", "track_occupancy"} <= set(file):
        return None
    if "node_names" not in file:
        raise InputError(f"{label} does not name its nodes. Export it again with a newer SLEAP.")
    stated = file["tracks"].attrs.get("dims")
    dimensions = _DIMENSIONS if stated is None else tuple(json.loads(stated))
    sizes = dict(zip(dimensions, file["tracks"].shape, strict=True))
    parts = [text_of(name) for name in file["node_names"][...]]
    if sizes["xy"] != 2 or sizes["node"] != len(parts):
        raise InputError(
            f"{label}: `tracks` is not {' x '.join(dimensions)}. Export it again from SLEAP."
        )
    _require_few_frames(label, sizes["frame"])
    names = [text_of(name) for name in file["track_names"][...]] if "track_names" in file else []
    if len(names) != sizes["track"]:
        names = [f"track_{at}" for at in range(sizes["track"])]

    def read(track: int, node: int) -> Track:
        def along_frames(array: str, **more: int) -> np.ndarray:
            where = {"track": track, "node": node, "frame": slice(None), **more}
            return file[array][tuple(where[each] for each in dimensions if each in where)]

        columns = {"x": along_frames("tracks", xy=0), "y": along_frames("tracks", xy=1)}
        if "point_scores" in file:
            columns["likelihood"] = along_frames("point_scores")
        return point_track(columns, None, _rate(json.loads(about)))

    about = file.attrs.get("video_backend_metadata", "{}")
    points = {
        (name, part): functools.partial(read, track, node)
        for track, name in enumerate(_distinct(names))
        for node, part in enumerate(parts)
    }
    return _poses(label, points)


def poses_of_project(label: str, file: Any, video: str | None, flag: str) -> Poses | None:
    """None unless it is a .slp file. `video` is needed where several have instances."""
    if not {"metadata", "frames", "instances", "videos_json"} <= set(file):
        return None
    frames, instances = _records(label, file["frames"]), _records(label, file["instances"])
    starts, ends = (frames[f"instance_id_{end}"].astype(np.int64) for end in ("start", "end"))
    videos = [json.loads(each).get("backend", {}) for each in file["videos_json"][...]]
    chosen = _choose_video(label, videos, np.unique(frames["video"][ends > starts]), video, flag)
    counts = np.where(frames["video"] == chosen, ends - starts, 0)
    rows = np.arange(counts.sum()) + np.repeat(starts - (counts.cumsum() - counts), counts)
    instances = {name: column[rows] for name, column in instances.items()}
    parts = _nodes(label, file["metadata"].attrs["json"], instances["skeleton"])
    listed = [str(json.loads(each)[1]) for each in file["tracks_json"][...]]
    # An instance with no track has -1.
    tracks = np.array([*_distinct(listed), ""], object)[instances["track"].astype(np.int64)]
    is_corrected = instances["instance_type"] == _USERS_INSTANCE
    stores = {True: _records(label, file["points"]), False: _records(label, file["pred_points"])}
    # The first format counted from a pixel's corner, and not from its centre.
    shift = 0.5 * (file["metadata"].attrs["format_id"] < 1.1)
    numbers = np.repeat(frames["frame_idx"], counts).astype(np.float64)

    def sightings(part: str) -> _Sightings:
        found = np.full((3, len(rows)), np.nan)
        for is_users, store in stores.items():
            if (mine := is_corrected == is_users).any():
                at = instances["point_id_start"][mine].astype(np.int64) + parts.index(part)
                places = np.array([store["x"][at], store["y"][at]]) - shift
                found[:2, mine] = np.where(store["visible"][at], places, np.nan)
                found[2, mine] = np.nan if is_users else store["score"][at]
        return _Sightings(numbers, tracks, is_corrected, *found)

    about = videos[chosen] if chosen < len(videos) else {}
    return _poses_of_instances(label, numbers, tracks, parts, sightings, _rate(about))


def is_export(names: Sequence[str]) -> bool:
    """Whether a table with these columns is SLEAP's."""
    has_points = "node" in names or any(name.endswith(".x") for name in names)
    return "frame_idx" in names and has_points and bool({"track", "inst0.track"} & set(names))


def poses_of_export(table: Table) -> Poses:
    """It has a row for each instance or, from sleap-io, for each point."""
    label, names = table.label, table.names
    if "track" not in names:
        raise InputError(
            f"{label} has a row for each frame, in which animals may change places. Export it in "
            "SLEAP's own CSV format, or give the .slp or analysis HDF5 file."
        )
    for video in ("video_path", "video_idx"):
        if video in names and len(set(column_as_text(table, names.index(video)))) > 1:
            raise InputError(f"{label} holds several videos. Export one at a time.")
    blank = np.full(len(table.values), np.nan)
    columns = dict(zip(names, table.values.T, strict=True))
    frames, tracks = columns["frame_idx"], column_as_text(table, names.index("track"))
    nodes = column_as_text(table, names.index("node")) if "node" in names else None
    named = [name[:-2] for name in names if name.endswith(".x") and f"{name[:-1]}y" in names]
    whole = next(filter(columns.__contains__, ("instance.score", "instance_score", "score")), "")
    is_corrected = np.isnan(columns.get(whole, blank))

    def sightings(part: str) -> _Sightings:
        prefix, mine = (f"{part}.", slice(None)) if nodes is None else ("", nodes == part)
        found = (columns.get(prefix + each, blank)[mine] for each in ("x", "y", "score"))
        return _Sightings(frames[mine], tracks[mine], is_corrected[mine], *found)

    parts = named if nodes is None else list(pd.unique(nodes))
    poses = _poses_of_instances(label, frames, tracks, parts, sightings, None)
    return dataclasses.replace(poses, notes=table.notes)


def _poses(label: str, points: dict[tuple[str, str], Any]) -> Poses:
    if not points:
        raise InputError(f"{label} holds no instances. Give the file of SLEAP's predictions.")
    return Poses(label, points, [], min_likelihood=_MIN_SCORE)


def _poses_of_instances(
    label: str,
    frames: np.ndarray,
    tracks: np.ndarray,
    parts: list[str],
    sightings: Callable[[str], _Sightings],
    rate: float | None,
) -> Poses:
    """Every track runs from the video's first frame, so that one that begins late is not moved."""
    if not ((frames >= 0) & (frames == frames.round())).all():
        raise InputError(f"{label}: `frame_idx` is not always a frame's number. Export it again.")
    _require_few_frames(label, length := frames.max(initial=0) + 1)

    def read(track: str, part: str) -> Track:
        return _on_frames(label, sightings(part), track, int(length), rate)

    names = list(pd.unique(tracks))
    unnamed = "untracked" * (len(names) > 1)
    points = {
        (name or unnamed, part): functools.partial(read, name, part)
        for name in names
        for part in parts
    }
    return _poses(label, points)


def _on_frames(label: str, seen: _Sightings, track: str, length: int, rate: float | None) -> Track:
    frames, mine = seen.frames.astype(np.int64), seen.tracks == track
    mine &= seen.is_corrected | ~np.isin(frames, frames[mine & seen.is_corrected])
    counts = np.bincount(frames[mine], minlength=length)
    doubled = (counts > 1).sum()
    if doubled > _MOST_DOUBLED * np.count_nonzero(counts):
        whose = f"in the track {track!r}" if track else "with no track"
        raise InputError(
            f"{label}: {plural(doubled, 'frame holds', 'frames hold')} several instances {whose}, "
            "so the animals cannot be told apart. Run SLEAP's tracker on it."
        )
    mine &= counts[frames] == 1
    values = np.full((3, length), np.nan)
    values[:, frames[mine]] = seen.x[mine], seen.y[mine], seen.scores[mine]
    notes = [f"Left out {plural(doubled, 'frame')} with several instances."] * bool(doubled)
    return Track(label, values, ["x", "y", "likelihood"], rate=rate, notes=notes)


def _records(label: str, dataset: Any) -> dict[str, np.ndarray]:
    """By field. SLEAP's web tools write a plain matrix, and name its columns in an attribute."""
    rows = load(label, dataset)
    if rows.dtype.names:
        return {name: rows[name] for name in rows.dtype.names}
    names = json.loads(dataset.attrs["field_names"])
    return dict(zip(names, rows.reshape(-1, len(names)).T, strict=True))


def _nodes(label: str, metadata: Any, used: np.ndarray) -> list[str]:
    """In the order of an instance's points, which is not that of the project's list of nodes."""
    if len(skeletons := np.unique(used)) > 1:
        raise InputError(f"{label} uses several skeletons. Export each as an analysis file.")
    project = json.loads(text_of(metadata))
    skeleton = project["skeletons"][int(skeletons[0])]
    nodes = skeleton.get("nx_graph", skeleton)["nodes"]
    return [project["nodes"][node["id"]]["name"] for node in nodes]


def _choose_video(
    label: str, videos: list[dict[str, Any]], used: np.ndarray, wanted: str | None, flag: str
) -> int:
    """By its file's name, or its number from 1."""
    if not len(used):
        raise InputError(f"{label} holds no instances. Give the file of SLEAP's predictions.")
    # Windows' paths take either kind of slash.
    files = [PureWindowsPath(str(each.get("filename", ""))).name for each in videos]
    names = {at: files[at] if at < len(files) else "" for at in map(int, used)}
    found = [at for at, name in names.items() if wanted in (None, name, str(at + 1))]
    if len(found) != 1:
        choices = list_choices(f"{at + 1} {name}" for at, name in names.items())
        problem = "has several videos" if found else f"has no video {wanted!r} with instances"
        raise InputError(f"{label} {problem}. Choose by name or number with {flag}: {choices}.")
    return found[0]


def _distinct(names: list[str]) -> list[str]:
    """SLEAP lets tracks share a name."""
    is_shared = pd.Index(names).duplicated(keep=False)
    return [f"{name}#{at + 1}" if is_shared[at] else name for at, name in enumerate(names)]


def _rate(video: dict[str, Any]) -> float | None:
    rate = video.get("fps")
    return float(rate) if isinstance(rate, int | float) and 0 < rate < np.inf else None


def _require_few_frames(label: str, frames: float) -> None:
    if frames > MAX_FRAMES:
        raise InputError(
            f"{label} spans {frames:,.0f} frames, and at most {MAX_FRAMES:,} are read. "
            "Export a part of it."
        )
