"""The components of a position or a velocity, and the places that stand for a lost frame."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import Track
from molrec_dist.io.tables import choose_columns
from molrec_dist.wording import plural

# What trackers write for both x and y when they cannot find the animal.
_PLACEHOLDERS = (0, -1)
# A step this many times as long as nearly all others is no movement.
_LEAP = 10


def x_and_y(track: Track) -> Track:
    """Columns named like `vy` and `vx` go by their names; any others, by their places."""
    count = len(track.values)
    letters = [
        "".join(sorted(set(name.lower().replace("ity", "").replace("px", "")) & set("xyz")))
        for name in track.names or []
    ]
    is_named = sorted(letters) == list("xyz"[:count])
    order = [letters.index(axis) for axis in "xyz"[:count]] if is_named else list(range(count))
    if count == 3:
        third = track.values[order[2]]
        if len(np.unique(third[~np.isnan(third)])) > 1:
            raise InputError(
                f"{track.label} has three components that vary. "
                "Keep only x and y; in a table or an NWB series, with --columns."
            )
    return _keep(track, order[:2])


def pick_components(track: Track, columns: Sequence[str]) -> Track:
    """By name or by number from 1, as in a table."""
    names = track.names or [""] * len(track.values)
    return _keep(track, choose_columns(track.label, names, columns))


def _keep(track: Track, rows: list[int]) -> Track:
    names = track.names and [track.names[at] for at in rows]
    return dataclasses.replace(track, values=track.values[rows], names=names)


def without_placeholders(track: Track) -> Track:
    """NaN for a place such as (0, 0), if the animal only ever leaps there and leaps back."""
    values, notes = np.where(np.isfinite(track.values), track.values, np.nan), list(track.notes)
    for placeholder in _PLACEHOLDERS if len(values) == 2 else ():
        known = values[:, ~np.isnan(values).any(axis=0)]
        is_there, steps = (known == placeholder).all(axis=0), np.hypot(*np.diff(known))
        change = np.diff(is_there.astype(int))
        moves = steps[(change == 0) & (steps > 0)]
        if not len(moves) or not change.any():
            continue
        # A cursor that is put back to the centre after each trial leaps only one way.
        leaps = [np.median(steps[change == way]) for way in (1, -1) if way in change]
        if min(leaps) > _LEAP * np.quantile(moves, 0.9):
            values[:, (values == placeholder).all(axis=0)] = np.nan
            notes.append(
                f"Took {plural(is_there.sum(), 'point')} at exactly ({placeholder}, {placeholder}) "
                "for lost frames."
            )
    return dataclasses.replace(track, values=values, notes=notes)
