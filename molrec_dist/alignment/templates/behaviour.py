"""Behaviour for templates and simulations: read it, check it, and cut it as the paper does."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.templates.resampling import Signals, describe_gap, on_even_clock
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour import lookalikes
from molrec_dist.io.behaviour.angles import in_radians
from molrec_dist.io.behaviour.opening import read_track
from molrec_dist.io.behaviour.plain import events_fault
from molrec_dist.io.behaviour.positions import without_placeholders
from molrec_dist.io.behaviour.track import AngleBehaviourOptions, BehaviourOptions, Track
from molrec_dist.io.clock import is_time_name
from molrec_dist.io.orientation import Shape
from molrec_dist.io.series import ReadOptions
from molrec_dist.wording import mid_sentence, plural

_DEFAULTS = BehaviourOptions()
_GAPS_SHOWN = 5
_GAPS_KEPT = 100
_EITHER = (
    "Give --differentiate to take the velocity from it, or --is-velocity if it is one "
    "(in Python, differentiate=True or False)."
)
_JOINED = " If its rows are meant to be joined end to end, give --ignore-stamps."


def read_signals(
    source: Any, reading: ReadOptions, shape: Shape, options: BehaviourOptions = _DEFAULTS
) -> Signals:
    """Evenly sampled signals, in memory, as channel x sample.

    A "velocity" comes back as its x and y; a "position" as x, or x and y; an "angle" as one row
    of radians from 0 to 2 pi. `AngleBehaviourOptions` can state the unit of an angle.
    """
    track = read_track(source, reading, options, shape, "--variable")
    return announced(prepare(track, reading.rate, shape, options))


def prepare(track: Track, rate: float | None, shape: Shape, options: BehaviourOptions) -> Signals:
    """Check that a track is what it is given as, and put it on an even clock."""
    if shape == "channels":
        return on_even_clock(track, rate, options, fills_nan=False)
    if shape == "angle":
        degrees = options.degrees if isinstance(options, AngleBehaviourOptions) else None
        return _angle_on_even_clock(in_radians(track, degrees), rate, options)
    if shape == "single" and not options.is_stimulus:
        _refuse_events(track)
    is_position, notes = _is_position(track, options) if shape == "velocity" else (False, [])
    if is_position or shape == "position":
        track = without_placeholders(track)
    signals = on_even_clock(track, rate, options)
    values = signals.values
    if is_position:
        notes.append("The velocity is the position's rate of change, in its units a second.")
        values = np.gradient(advanced(values, 0), axis=1) * signals.rate
        values[~np.isfinite(signals.values)] = np.nan
    return dataclasses.replace(signals, values=values, notes=signals.notes + notes)


def announced(signals: Signals) -> Signals:
    count, samples = signals.values.shape
    size = f"{count:,} x {samples:,} samples"
    read = f"Read {mid_sentence(signals.label)}: {size} at {signals.rate:g} Hz."
    return dataclasses.replace(signals, notes=[read, *signals.notes])


def _angle_on_even_clock(track: Track, rate: float | None, options: BehaviourOptions) -> Signals:
    """Unwrapped meanwhile, so that lost frames are filled the short way round the circle."""
    turning, is_known = track.values.copy(), np.isfinite(track.values)
    turning[is_known] = np.unwrap(turning[is_known])
    signals = on_even_clock(dataclasses.replace(track, values=turning), rate, options)
    is_untouched = not signals.gaps and signals.uneven_clock is None
    angles = track.values if is_untouched else signals.values
    # Twice, since the remainder of a tiny negative angle rounds to a whole turn.
    return dataclasses.replace(signals, values=angles % math.tau % math.tau)


def _is_position(track: Track, options: BehaviourOptions) -> tuple[bool, list[str]]:
    """Whether to differentiate it, and any doubt."""
    velocity_name = next(filter(lookalikes.is_velocity_name, [*track.all_names, track.unit]), None)
    is_sure, sign = lookalikes.position_by_numbers(track.values)
    if options.differentiate and velocity_name and not is_sure:
        raise InputError(
            f"{track.label} is a velocity already, by the name `{velocity_name}`. Leave out "
            "--differentiate, or choose the position with --variable or --columns."
        )
    if options.differentiate is not None or track.is_position:
        return options.differentiate is not False, []
    if not velocity_name:
        if name := next(filter(lookalikes.is_position_name, track.all_names), None):
            is_sure, sign = True, f"it is named `{name}`"
        if is_sure:
            raise InputError(
                f"{track.label} looks like a position, not a velocity: {sign}. {_EITHER}"
            )
    if sorted(name.lower() for name in track.names or []) == ["x", "y"]:
        sign = sign or "its columns are named only x and y"
    if is_sure or (sign and not velocity_name):
        return False, [f"Warning: {track.label} may be a position: {sign}. {_EITHER}"]
    return False, []


def _refuse_events(track: Track) -> None:
    values = track.values[0]
    for name in track.all_names:
        if lookalikes.are_named_events(name, values):
            raise events_fault(track.label, f"`{name}` only rises")
    has_times = track.clock is not None and is_time_name(track.clock.name)
    if not has_times and lookalikes.are_event_times(values):
        raise events_fault(track.label, "its values only rise, by irregular steps")


def check_gaps(signals: Signals, kept: NDArray[np.int64] | None = None) -> list[str]:
    """Refuse long gaps among the samples that are kept. The note tells of any others."""
    long = [gap for gap in signals.gaps if not gap.is_filled]
    if not long:
        return []
    shown = ", ".join(describe_gap(gap, signals.start) for gap in long[:_GAPS_SHOWN])
    found = (
        f"{plural(len(long), 'gap')} too long to fill: "
        f"{shown}{' and more' * (len(long) > _GAPS_SHOWN)}"
    )
    if not np.isnan(signals.values if kept is None else signals.values[:, kept]).any():
        return [f"{signals.label} has {found}. They are in the part that was cut out."]
    longest = math.ceil(100 * max(gap.seconds for gap in long) - 1e-6) / 100
    # Only those who cut the samples take a --duration.
    before = 0 if kept is None else math.floor(100 * long[0].start) / 100
    clock = signals.uneven_clock
    has_absent_rows = clock is not None and len(clock.stamps) < signals.values.shape[1]
    raise InputError(
        f"{signals.label} has {found}. Give --max-gap {longest:g} to fill them all, with no time "
        "shifted, though the behaviour in them is then a guess"
        + (f"; or --duration {before:g} to stop before the first." if before >= 1 else ".")
        + _JOINED * has_absent_rows
    )


def describe_timing(signals: Signals) -> dict[str, Any]:
    """Attributes for what was done to the samples. There are none if nothing was."""
    attrs: dict[str, Any] = {"resampled": True} if signals.uneven_clock else {}
    if signals.gaps:
        filled = [gap for gap in signals.gaps if gap.is_filled]
        longest = sorted(sorted(signals.gaps, key=lambda gap: -gap.seconds)[:_GAPS_KEPT])
        attrs |= {
            "gaps_filled": len(filled),
            "samples_filled": sum(gap.samples for gap in filled),
            "gap_starts": [round((signals.start or 0) + gap.start, 6) for gap in longest],
            "gap_seconds": [round(gap.seconds, 6) for gap in longest],
        }
    return attrs


def advanced(signals: NDArray[np.float64], samples: float) -> NDArray[np.float64]:
    """Each row's values so many samples later. Gaps are bridged."""
    places, known = np.arange(signals.shape[1]), np.isfinite(signals).all(axis=0)
    return np.array([np.interp(places + samples, places[known], row[known]) for row in signals])


def kept_samples(
    samples: int,
    *,
    rate: float,
    velocity: NDArray[np.float64] | None = None,
    speed_range: tuple[float, float] | None = None,
    duration: float | None = None,
) -> NDArray[np.int64]:
    """The samples whose speed is in range, up to `duration` seconds. `velocity` is 2 x n."""
    kept = np.arange(samples)
    if speed_range is not None:
        if velocity is None:
            raise InputError("--speed-range needs a velocity. Give one with --velocity.")
        speed = np.hypot(*velocity)
        kept = kept[(speed_range[0] <= speed) & (speed <= speed_range[1])]
        if len(kept) < 2:
            raise InputError(
                f"--speed-range {speed_range[0]:g} {speed_range[1]:g} keeps nothing: speeds run "
                f"from {np.nanmin(speed):.3g} to {np.nanmax(speed):.3g}. Check the units."
            )
    if duration is not None:
        if not 2 <= duration * rate < len(kept) + 0.5:
            raise InputError(
                f"--duration is {duration:g} s, but there are {len(kept) / rate:g} s of samples. "
                "Give a part of that."
            )
        kept = kept[: round(duration * rate)]
    return kept
