"""Notice a position that is given as a velocity, and events that are given as a stimulus."""

import re

import numpy as np

from molrec_dist.io.behaviour.stamps import rounding_of
from molrec_dist.io.clock import name_words

# `s` is that of a unit such as cm/s.
_VELOCITY = re.compile(r"v[xy]?|d[xyt]|[xy]dot|s|sec|speed|(hand|[xy])?vel.*|.*velocity")
_POSITION_WORDS = {"pos", "xpos", "ypos", "posx", "posy", "loc", "px", "cm", "mm", "center"}
_POSITION_STEMS = ("position", "centroid", "centre", "location", "coord", "pixel")
_ANGLE_WORDS = {"angle", "angles", "heading", "direction", "orientation", "hd", "theta", "yaw"}
_ANGLE_WORDS |= {"azimuth", "bearing", "headdirection", "deg", "degrees", "rad", "radians"}
_EVENT_WORDS = {"onset", "onsets", "offset", "offsets", "event", "events", "start", "starts"}
_RELATIVE_WORDS = {"from", "since", "after", "to", "relative"}
_FEWEST_TO_TELL = 20
_BLOCKS = 20


def is_velocity_name(name: str) -> bool:
    return any(_VELOCITY.fullmatch(word) for word in name_words(name))


def is_position_name(name: str) -> bool:
    words = name_words(name)
    is_named = any(word in _POSITION_WORDS or word.startswith(_POSITION_STEMS) for word in words)
    return is_named and not is_velocity_name(name)


def is_angle_name(name: str) -> bool:
    return bool(set(name_words(name)) & _ANGLE_WORDS) and not is_velocity_name(name)


def position_by_numbers(values: np.ndarray) -> tuple[bool, str | None]:
    """Whether 2 x sample is surely a position, and a sign that it may be, if there is one.

    Whatever moves in a cage or a workspace comes back, so its velocity changes sign and averages
    0, and is steady only at 0. A position need do none of these.
    """
    values = values[:, np.isfinite(values).all(axis=0)]
    if values.shape[1] < _FEWEST_TO_TELL or not values.std(axis=1).all():
        return False, None
    spread, change = values.std(axis=1), np.hypot(*np.diff(values))
    size, reach = np.hypot(*values), np.hypot(*spread)
    is_smooth = np.median(change) < 0.3 * reach
    # A treadmill's velocity keeps one sign too, but is 0 whenever the animal rests.
    keeps_sign = np.maximum((values >= 0).mean(axis=1), (values <= 0).mean(axis=1)) > 0.99
    is_offset = keeps_sign.all() or (np.abs(values.mean(axis=1)) > 4 * spread).any()
    calm = change <= np.quantile(change, 0.2)
    is_calm_far_out = np.median(size[1:][calm]) > 0.6 * reach
    if is_smooth and is_offset and is_calm_far_out:
        x, y = np.median(values, axis=1)
        return True, f"it stays around ({x:.3g}, {y:.3g}), where a velocity would swing about 0"
    if is_smooth and is_calm_far_out and change[calm].mean() < 0.25 * change.mean():
        return False, "it comes to rest far from 0"
    means = np.array([block.mean(axis=1) for block in np.array_split(values, _BLOCKS, axis=1)])
    error = means.std(axis=0) / np.sqrt(_BLOCKS)
    if (np.abs(values.mean(axis=1)) > np.maximum(8 * error, 0.2 * spread)).any():
        return False, "its mean is not 0, so whatever moved never came back"
    return False, None


def are_named_events(name: str, values: np.ndarray) -> bool:
    """A column such as `onset` that holds times, and not a pulse at each onset."""
    words = set(name_words(name))
    return bool(words & _EVENT_WORDS) and not words & _RELATIVE_WORDS and _rises(values)


def are_event_times(values: np.ndarray) -> bool:
    """They only rise, and unlike a ramp, by steps that have nothing to do with their neighbours."""
    values = values[np.isfinite(values)]
    if len(values) < 5 or not _rises(values):
        return False
    steps = np.diff(values)
    roughness = np.median(np.abs(np.diff(steps)))
    is_beyond_rounding = np.ptp(steps) > 1.5 * rounding_of(values)
    return bool(is_beyond_rounding and roughness > max(0.02 * np.median(steps), 0.3 * steps.std()))


def _rises(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) and (steps >= 0).all() and (steps > 0).mean() > 0.5)
