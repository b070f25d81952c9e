"""A tracker's table has more columns than are wanted. Their names tell which are meant."""

import dataclasses
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io.behaviour import lookalikes, stamps
from molrec_dist.io.behaviour.poses import (
    Poses,
    column_as_text,
    list_choices,
    named_in,
    poses_in_memory,
)
from molrec_dist.io.behaviour.track import BehaviourOptions, Track
from molrec_dist.io.clock import is_index_name, is_time_name
from molrec_dist.io.orientation import Shape
from molrec_dist.io.tables import Table

_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[\s._](px|pixels?|cm|mm|m)$", re.IGNORECASE)
_BREAK = r"[\s._-]+|(?<=[a-z\d])(?=[A-Z])"
_COORDINATES = (
    # nose_x, nose.likelihood, noseX, posx, vx, x
    rf"(?P<part>.*?)(?:{_BREAK}|^|(?<=^[vV])|(?i:(?<=pos)|(?<=vel)))"
    r"(?P<axis>(?i:[xyz]|likelihood|confidence|probability))",
    # These say too little on their own.
    rf"(?P<part>.+?)(?:{_BREAK})(?P<axis>(?i:p|score|conf|prob))",
    # X center, x1, xpos
    rf"(?P<axis>[xyzXYZ])(?:{_BREAK}|(?=\d)|(?i:(?=pos|vel)))(?P<part>.+)",
)
_INDIVIDUAL = re.compile(r"(track|individual|animal|subject|identity)([\s._]?id)?|id", re.I)

# The name of each coordinate's column, by body part.
_Points = dict[str, dict[str, str]]


def read_by_names(
    names: Sequence[str],
    read: Callable[[list[str]], Table],
    options: BehaviourOptions,
    shape: Shape,
    columns: Sequence[str] | None,
) -> Track | Poses | None:
    """None if the names add nothing. `read` gives the columns asked for, and any clock."""
    data = [name for name in names if name and not is_clock(name)]
    individual = next(filter(_INDIVIDUAL.fullmatch, data), None)
    points: _Points
    if columns and options.body_part is None:
        chosen, points = list(columns) * bool(individual), {}
    else:
        chosen, points = _meant([name for name in data if name != individual], options, shape)
    wanted = chosen or [name for point in points.values() for name in point.values()]
    if not wanted or (not points and not columns and len(wanted) == len(data)):
        return None
    # pandas saves its count of rows with no name.
    table = read([*wanted, *filter(None, [individual]), *["1"] * (not names[0])])
    table = _rows_of(table, individual, options.individual)
    if columns and not points:
        wanted = [name for name in table.names if name and name != individual]
        wanted = [name for name in wanted if not is_clock(name)]
    values = {name: _numbers(table, name) for name in wanted}
    clock, rate = stamps.clock_of_table(table)
    if points:
        who = options.individual if individual and options.individual else ""
        found = {
            (who, part): {axis: values[name] for axis, name in point.items()}
            for part, point in points.items()
        }
        poses = poses_in_memory(table.label, found, clock, table.notes, rate)
        return dataclasses.replace(poses, is_image=False)
    if options.individual is not None and individual is None:
        raise InputError(f"{table.label} has no column of individuals. Leave out --individual.")
    notes = table.notes + [f"Took {', '.join(wanted)}; --columns picks others."] * (not columns)
    rows = np.array(list(values.values()))
    return Track(table.label, rows, wanted, clock=clock, rate=rate, notes=notes)


def is_clock(name: str) -> bool:
    return is_time_name(name) or is_index_name(name)


def _meant(names: list[str], options: BehaviourOptions, shape: Shape) -> tuple[list[str], _Points]:
    """Either columns to take as they are, or body parts to choose from."""
    speeds = [name for name in names if lookalikes.is_velocity_name(name)]
    others = [name for name in names if name not in speeds]
    positions, velocities = _points(others), _points(speeds)
    if options.body_part is not None:
        return [], positions
    if shape == "angle":
        angles = list(filter(lookalikes.is_angle_name, others))
        return angles * (len(angles) == 1), positions if len(positions) > 1 and not angles else {}
    if shape == "velocity" and velocities and not options.differentiate:
        return _axes(*velocities.values()) if len(velocities) == 1 else [], {}
    if len(positions) > 1 or any("likelihood" in point for point in positions.values()):
        return [], positions
    if positions:
        return _axes(*positions.values()), {}
    along = [name for name in others if lookalikes.is_position_name(name) or name in "xXyY"]
    return along * (shape == "position" and len(along) == 1), {}


def _axes(point: dict[str, str]) -> list[str]:
    return [point[axis] for axis in "xyz" if axis in point]


def _points(names: list[str]) -> _Points:
    """Those with an x and a y. There are none if two columns claim one coordinate."""
    points: _Points = {}
    for name in names:
        bare = _UNIT.sub("", name)
        found = next(filter(None, (re.fullmatch(each, bare) for each in _COORDINATES)), None)
        if found:
            axis = found["axis"].lower()
            axis = axis if axis in "xyz" else "likelihood"
            if points.setdefault(found["part"], {}).setdefault(axis, name) != name:
                return {}
    return {part: point for part, point in points.items() if {"x", "y"} <= set(point)}


def _numbers(table: Table, name: str) -> np.ndarray:
    if (column := table.names.index(name)) in table.texts:
        raise InputError(f"{table.label}: `{name}` holds text. Choose numbers with --columns.")
    return table.values[:, column]


def _rows_of(table: Table, column: str | None, wanted: str | None) -> Table:
    """Those of one animal. Labels that follow one another in time are taken for the same one."""
    if column is None:
        return table
    labels = column_as_text(table, table.names.index(column))
    choices = sorted(pd.unique(labels))
    chosen = choices if wanted is None else named_in(table.label, wanted, choices, "--individual")
    is_kept = pd.Index(labels).isin(chosen)
    clocks = [
        column_as_text(table, at)[is_kept] for at, name in enumerate(table.names) if is_clock(name)
    ]
    rows = pd.DataFrame({"label": labels[is_kept], "when": clocks[0] if clocks else 0})
    is_row_number = len(chosen) == len(rows)
    if not is_row_number and rows.drop_duplicates()["when"].duplicated().any():
        raise InputError(
            f"{table.label} has rows of several animals at once, by `{column}`. Choose one with "
            f"--individual: {list_choices(choices)}."
        )
    texts = {at: text[is_kept].reset_index(drop=True) for at, text in table.texts.items()}
    return dataclasses.replace(table, values=table.values[is_kept], texts=texts)
