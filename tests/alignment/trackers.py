"""An animal that circles and turns, and its files as SLEAP and NWB's libraries lay them out."""

import itertools
import json

import h5py
import numpy as np
import pandas as pd

from molrec_dist.alignment.templates.behaviour import read_signals
from molrec_dist.io.behaviour.track import AngleBehaviourOptions
from molrec_dist.io.series import ReadOptions

TIMES = np.arange(400) / 20
TURNING = 2.5 * TIMES
X, Y = 300 + 50 * np.cos(TIMES), 200 + 30 * np.sin(TIMES)
PARTS = {"nose": np.c_[X + np.cos(TURNING), Y + np.sin(TURNING)], "tail": np.c_[X, Y]}


def read(source, shape, *, rate=20, columns=None, variable=None, **options):
    reading = ReadOptions(rate=rate, columns=columns, variable=variable)
    return read_signals(source, reading, shape, AngleBehaviourOptions(**options))


def assert_same_angles(signals, expected, atol=1e-6):
    (angles,) = signals.values
    assert ((angles >= 0) & (angles < 2 * np.pi)).all()
    np.testing.assert_allclose(np.exp(1j * angles), np.exp(1j * expected), atol=atol)


def instances(track="", frames=range(400), shift=0, score=0.4):
    """The rows of SLEAP's CSV. A user's own instances have no score."""
    columns = {"track": track, "frame_idx": np.arange(400), "instance.score": score}
    for part, (x, y) in ((part, places.T + shift) for part, places in PARTS.items()):
        columns |= {f"{part}.x": x, f"{part}.y": y, f"{part}.score": score}
    return pd.DataFrame(columns).iloc[list(frames)]


def write_export(rows, path):
    rows.to_csv(path, index=False)


def write_points(rows, path):
    points = [
        rows[["frame_idx", "track"]].assign(
            node=part,
            instance_score=rows["instance.score"],
            **{name: rows[f"{part}.{name}"] for name in ("x", "y", "score")},
        )
        for part in PARTS
    ]
    pd.concat(points).to_csv(path, index=False)


def write_analysis(rows, path, frames_first=False):
    names = list(rows.track.unique())
    found = np.full((len(names), 3, 2, 400), np.nan)
    for row in rows.itertuples(index=False):
        found[names.index(row.track), :, :, row.frame_idx] = np.reshape(row[3:], (2, 3)).T
    with h5py.File(path, "w") as file:
        file["track_names"] = [name.encode() for name in names if name]
        file["node_names"], file["track_occupancy"] = list(PARTS), np.isfinite(found[:, 0, 0].T)
        found = np.moveaxis(found, (0, 1, 2, 3), (1, 3, 2, 0)) if frames_first else found
        axis = 3 if frames_first else 1
        file["tracks"], file["point_scores"] = found.take([0, 1], axis), found.take(2, axis)
        if frames_first:
            file["tracks"].attrs["dims"] = json.dumps(["frame", "track", "node", "xy"])


def write_project(rows, path, videos=1):
    """Each video has the same instances, 1,000 pixels further on than the last."""
    names = [name for name in rows.track.unique() if name]
    frames, listed, points = [], [], ([], [])
    for video in range(videos):
        for frame, group in itertools.groupby(
            sorted(rows.itertuples(index=False), key=lambda row: row[1]), lambda row: row[1]
        ):
            first = len(listed)
            for row in group:
                kind, track = int(np.isfinite(row[2])), names.index(row[0]) if row[0] else -1
                listed.append((kind, 0, track, len(points[kind])))
                for x, y, score in np.reshape(row[3:], (2, 3)):
                    points[kind].append((x + 1000 * video, y, True, score))
            frames.append((video, frame, first, len(listed)))
    point = [("x", "f8"), ("y", "f8"), ("visible", "?"), ("score", "f8")]
    # A skeleton lists its nodes in an order of its own.
    project = {
        "nodes": [{"name": "tail"}, {"name": "unused"}, {"name": "nose"}],
        "skeletons": [{"nx_graph": {"nodes": [{"id": 2}, {"id": 0}]}}],
    }
    with h5py.File(path, "w") as file:
        file.create_group("metadata").attrs.update(format_id=1.2, json=json.dumps(project))
        for name, records, fields in [
            ("frames", frames, "video frame_idx instance_id_start instance_id_end"),
            ("instances", listed, "instance_type skeleton track point_id_start"),
        ]:
            types = [(field, "i4" if field == "track" else "u8") for field in fields.split()]
            file[name] = np.array(records, types)
        file["points"], file["pred_points"] = (np.array(each, point) for each in points)
        file["tracks_json"] = [json.dumps([0, name]) for name in names]
        file["videos_json"] = [
            json.dumps({"backend": {"filename": f"C:\\videos\\day{at}.mp4", "fps": 20}})
            for at in range(videos)
        ]


def add_series(path, name, data, kinds, *, stamps=None, start=0.0, rate=20.0, **attrs):
    """`kinds` is the container's type and the series'."""
    with h5py.File(path, "a") as file:
        file.attrs["nwb_version"] = "2.8.0"
        series = file.create_group(f"processing/behavior/{name}")
        series.parent.attrs["neurodata_type"], series.attrs["neurodata_type"] = kinds
        if "confidence" in attrs:
            series["confidence"] = attrs.pop("confidence")
        series.create_dataset("data", data=data).attrs.update(attrs)
        if stamps is None:
            series.create_dataset("starting_time", data=start).attrs["rate"] = rate
        else:
            series["timestamps"] = stamps
