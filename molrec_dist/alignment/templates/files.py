"""Each kind of template from a file, as `molrec templates` makes it.

`read`, `take` and `chosen` are the options that were given: for reading the file, for putting its
samples on a clock, and for the templates.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from molrec_dist.alignment.templates import behaviour, kinds
from molrec_dist.alignment.templates.angle import AngleOptions, angle_templates, even_angles
from molrec_dist.alignment.templates.covariates import ModelOptions, model_templates
from molrec_dist.alignment.templates.events import EventTemplateOptions, event_templates
from molrec_dist.alignment.templates.place import PlaceOptions, place_templates
from molrec_dist.alignment.templates.resampling import Signals, on_even_clock
from molrec_dist.alignment.templates.schema import MAX_START, recorded_window
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.covariates import read_covariates
from molrec_dist.io.behaviour.opening import read_track
from molrec_dist.io.behaviour.track import AngleBehaviourOptions, BehaviourOptions
from molrec_dist.io.events.labelled import read_labelled_events
from molrec_dist.io.events.options import EventOptions
from molrec_dist.io.orientation import Shape
from molrec_dist.io.series import ReadOptions
from molrec_dist.wording import plural

Given = Mapping[str, Any]


class Made(NamedTuple):
    templates: xr.Dataset
    path: str
    # For the store's record, and for the user.
    parameters: dict[str, Any]
    notes: list[str]


def cosine(
    path: str,
    read: Given,
    take: Given,
    chosen: Given,
    duration: float | None,
    speed_range: tuple[float, float] | None,
) -> Made:
    settings = kinds.CosineOptions.checked(**chosen).model_dump()
    signals = _read(path, read, take, "velocity")
    # What the file holds is settled, and a part of it may look like something else.
    how: dict[str, Any] = settings | {"differentiate": False, "max_gap": 0}
    values = signals.values
    if speed_range is not None:
        # The neuron leads the hand on the real clock, and not across the cuts.
        values = behaviour.advanced(values, settings["lead"] * signals.rate)
        how["lead"] = 0
    return _from_signals(
        lambda kept: kinds.cosine_templates(values[:, kept], rate=signals.rate, **how),
        signals,
        path,
        {**settings, **read, **take},
        duration,
        speed_range,
    )


def linear(path: str, read: Given, take: Given, chosen: Given, duration: float | None) -> Made:
    settings = kinds.LinearOptions.checked(**chosen).model_dump()
    signals = _read(path, read, take, "single")
    build = _of_kept(kinds.linear_templates, signals, is_stimulus=True, max_gap=0, **settings)
    return _from_signals(build, signals, path, {**settings, **read, **take}, duration)


def custom(path: str, read: Given, take: Given, chosen: Given, duration: float | None) -> Made:
    settings = kinds.CustomOptions.checked(**chosen).model_dump()
    signals = _read(path, read, take, "channels")
    build = _of_kept(kinds.custom_templates, signals, names=signals.names, **settings)
    return _from_signals(build, signals, path, {**settings, **read, **take}, duration)


def angle(path: str, read: Given, take: Given, chosen: Given, duration: float | None) -> Made:
    options, reading = AngleOptions.checked(**chosen), ReadOptions.checked(**read)
    taking, settings = AngleBehaviourOptions.checked(**take), options.model_dump()
    track = read_track(path, reading, taking, "angle", "--variable")
    signals = behaviour.announced(even_angles(track, reading.rate, taking, options))
    build = _of_kept(angle_templates, signals, degrees=False, max_gap=0, **settings)
    return _from_signals(build, signals, path, {**settings, **read, **take}, duration)


def place(path: str, read: Given, take: Given, chosen: Given, duration: float | None) -> Made:
    settings = PlaceOptions.checked(**chosen).model_dump()
    signals = _read(path, read, take, "position")
    build = _of_kept(place_templates, signals, max_gap=0, **settings)
    made = _from_signals(build, signals, path, {**settings, **read, **take}, duration)
    templates = made.templates
    if "place" in templates and "place_x" in templates:
        (x0, x1), (y0, y1) = (
            templates[name].to_numpy()[[0, -1]] for name in ("place_x", "place_y")
        )
        made.notes.append(
            f"Took the path for a straight track from ({x0:.4g}, {y0:.4g}) to ({x1:.4g}, {y1:.4g})"
            + "; for fields over x and y, give --dimensions 2" * (settings["dimensions"] is None)
            + "."
        )
    if "min_speed" in templates.attrs:
        made.notes.append(f"The animal is still below {templates.attrs['min_speed']:.3g} a second.")
    return made


def model(path: str, read: Given, take: Given, chosen: Given, duration: float | None) -> Made:
    settings, reading = ModelOptions.checked(**chosen).model_dump(), ReadOptions.checked(**read)
    track, taking = read_covariates(path, reading), BehaviourOptions.checked(**take)
    signals = behaviour.announced(on_even_clock(track, reading.rate, taking))
    signals.notes.append(f"The covariates are: {', '.join(signals.names or [])}.")

    def build(kept: np.ndarray) -> xr.Dataset:
        values = signals.values[:, kept].T
        return model_templates(values, rate=signals.rate, names=signals.names, **settings)

    return _from_signals(build, signals, path, {**settings, **read, **take}, duration)


def events(path: str, read: Given, take: Given, chosen: Given, labels: str | None) -> Made:
    settings = EventTemplateOptions.checked(**chosen).model_dump()
    options, text = EventOptions.checked(**take), ReadOptions.checked(**read)
    onsets, names, notes = read_labelled_events(path, options, labels=labels, text=text)
    with _naming(path):
        templates = event_templates(onsets, names, **settings)
    begins, ends = recorded_window(templates)
    if outside := len(onsets) - templates.attrs["events"]:
        notes.append(f"Left out {plural(outside, 'event')} outside {begins:g} to {ends:g} s.")
    if settings["duration"] is None:
        notes.append(
            f"Took the recording to run from {begins:g} to {ends:g} s. If strands were written "
            "outside that, give --start and --duration."
        )
    return Made(templates, path, {**settings, **read, **take, "labels": labels}, notes)


def _read(path: str, read: Given, take: Given, shape: Shape) -> Signals:
    options = BehaviourOptions.checked(**take)
    return behaviour.read_signals(path, ReadOptions.checked(**read), shape, options)


def _of_kept(
    build: Callable[..., xr.Dataset], signals: Signals, **how: Any
) -> Callable[[np.ndarray], xr.Dataset]:
    return lambda kept: build(signals.values[:, kept], rate=signals.rate, **how)


@contextlib.contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_signals(
    build: Callable[[np.ndarray], xr.Dataset],
    signals: Signals,
    path: str,
    parameters: dict[str, Any],
    duration: float | None,
    speed_range: tuple[float, float] | None = None,
) -> Made:
    """`build` is given the samples to keep."""
    given = {"speed_range": speed_range, "duration": duration}
    cut: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    with _naming(path):
        kept = behaviour.kept_samples(
            signals.values.shape[1], rate=signals.rate, velocity=signals.values, **cut
        )
    try:
        notes = signals.notes + behaviour.check_gaps(signals, kept)
    except InputError as error:
        if signals.uneven_clock is None or "--ignore-stamps" in str(error):
            raise
        joined = "If the recording was joined up across them, give --ignore-stamps instead."
        raise InputError(f"{error} {joined}") from None
    with _naming(path):
        templates = build(kept)
    templates.attrs |= behaviour.describe_timing(signals)
    if signals.start is not None:
        templates.attrs["first_stamp"] = signals.start
        if abs(signals.start - parameters["start"]) > 1 / signals.rate and speed_range is None:
            advice = f"Give --start {signals.start:.13g} to keep the file's."
            notes.append(
                f"Warning: the file's clock starts at {signals.start:.13g} s, but times and "
                f"windows will be on one that starts at {parameters['start']:g} s. "
                + (advice if abs(signals.start) <= MAX_START else "--start sets that.")
            )
    return Made(templates, path, parameters | cut, notes)
