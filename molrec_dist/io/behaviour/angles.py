"""Angles in radians, whichever unit the file has."""

import dataclasses
import math

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import Track
from molrec_dist.io.clock import name_words
from molrec_dist.wording import plural

_DEGREES = {"deg", "degs", "degree", "degrees"}
_RADIANS = {"rad", "rads", "radian", "radians"}
# With room for rounding.
_TURN = 1.01 * math.tau
_LOST = -1
_EITHER = "Give --degrees or --radians (in Python, degrees=True or False)."


def in_radians(track: Track, degrees: bool | None) -> Track:
    """The user's unit outranks the file's, which must not be at odds with its numbers."""
    values, notes = np.where(np.isfinite(track.values), track.values, np.nan), list(track.notes)
    is_lost = values == _LOST
    if is_lost.any() and is_lost.sum() == (values < 0).sum() and _stands_apart(values):
        values[is_lost] = np.nan
        notes.append(f"Took {plural(is_lost.sum(), 'angle')} of exactly {_LOST} for lost frames.")
    known = values[~np.isnan(values)]
    if degrees is None and len(known):
        stated = _stated_in_degrees(track)
        degrees = _settle(track.label, known, stated)
        if stated is None:
            unit, other = ("degrees", "radians") if degrees else ("radians", "degrees")
            notes.append(f"Took the angles for {unit}, by their range; if not, give --{other}.")
    values = np.radians(values) if degrees else values
    return dataclasses.replace(track, values=values, notes=notes, unit="radians")


def _stands_apart(values: np.ndarray) -> bool:
    """Among a few levels such as -1, 0 and 1, it is a level like the others."""
    return np.nanmax(values) > 3 or len(np.unique(values)) > 16


def _stated_in_degrees(track: Track) -> bool | None:
    for name in (track.unit, *track.all_names):
        words = set(name_words(name.replace("\N{DEGREE SIGN}", " deg ")))
        if words & (_DEGREES | _RADIANS):
            return bool(words & _DEGREES)
    return None


def _settle(label: str, angles: np.ndarray, stated: bool | None) -> bool:
    """Whether they are degrees."""
    largest, longest_step = np.abs(angles).max(), np.abs(np.diff(angles)).max(initial=0)
    # Radians go beyond a turn only if they are unwrapped, and then they take no such steps.
    look_like_degrees = _TURN < largest <= 1.01 * 360 and longest_step > _TURN
    wrap_like_radians = largest <= _TURN and np.ptp(angles) <= _TURN and longest_step > 0.9 * _TURN
    span = f"from {angles.min():.4g} to {angles.max():.4g}"
    if stated is not None:
        if wrap_like_radians if stated else look_like_degrees:
            unit = "degrees" if stated else "radians"
            raise InputError(f"{label} says that it is in {unit}, but runs {span}. {_EITHER}")
        return stated
    if largest > _TURN and not look_like_degrees:
        raise InputError(f"{label} runs {span}, and does not say its unit. {_EITHER}")
    return bool(look_like_degrees)
