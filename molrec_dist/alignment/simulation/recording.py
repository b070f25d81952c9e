"""Recorded activity and the velocity that goes with it, on one clock."""

import dataclasses
from typing import Any

import numpy as np

from molrec_dist.alignment.templates.behaviour import (
    announced,
    check_gaps,
    kept_samples,
    prepare,
    read_signals,
)
from molrec_dist.alignment.templates.resampling import Signals, resample
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.opening import read_track
from molrec_dist.io.behaviour.track import MAX_GAP, BehaviourOptions
from molrec_dist.io.clock import is_time_name
from molrec_dist.io.series import ReadOptions
from molrec_dist.jobs.parameters import option


class RecordingOptions(BehaviourOptions, ReadOptions):
    """How a job reads a recording, and the velocity that goes with it."""

    velocity_variable: str | None = option(
        None, "Which array of the velocity's file.", metavar="NAME", panel="Behaviour"
    )
    velocity_columns: str | tuple[str | int, ...] | None = option(
        None, "The columns of a velocity in a wider table.", metavar="X,Y", panel="Behaviour"
    )
    velocity_rate: float | None = option(
        None,
        "The rate of a velocity with no stamps.",
        gt=0,
        shown="the recording's",
        metavar="HZ",
        panel="Behaviour",
    )
    speed_range: tuple[float, float] | None = option(
        None, "Keep only samples with such a speed, joined end to end.", metavar="LOW HIGH"
    )
    duration: float | None = option(None, "Keep this many seconds.", gt=0, shown="all", metavar="S")


def read_recording(source: Any, options: RecordingOptions) -> Signals:
    """Cell x sample."""
    timing = BehaviourOptions(max_gap=options.max_gap, ignore_stamps=options.ignore_stamps)
    return read_signals(source, options.for_reading(), "channels", timing)


def read_velocity_beside(source: Any, recording: Signals, options: RecordingOptions) -> Signals:
    """The velocity at each of the recording's samples: by their stamps, or else row by row."""
    reading = ReadOptions.checked(
        variable=options.velocity_variable,
        columns=options.velocity_columns,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    track = read_track(source, reading, options, "velocity", "--velocity-variable")
    samples, rate = recording.values.shape[1], options.velocity_rate
    is_stamped = bool(track.clock and is_time_name(track.clock.name) and not options.ignore_stamps)
    if rate is None and not is_stamped:
        rate, shared = recording.rate, recording.uneven_clock
        if shared and len(shared.stamps) == track.values.shape[1]:
            track = dataclasses.replace(track, clock=shared)
    elif rate is None and track.clock and track.clock.seconds is None:
        # It only tells the stamps' unit, and must not outrank them.
        track = dataclasses.replace(track, rate=recording.rate)
    velocity = announced(prepare(track, rate, "velocity", options))
    found = velocity.values.shape[1]
    late = (
        0.0
        if velocity.start is None or recording.start is None
        else velocity.start - recording.start
    )
    drift = samples * abs(velocity.rate / recording.rate - 1)
    if found == samples and abs(late) * recording.rate + drift <= 0.5:
        return velocity
    if not is_stamped and options.velocity_rate is None:
        raise InputError(
            f"The activity has {samples:,} samples and the velocity {found:,}. Give both over the "
            "same time, and --velocity-rate if their rates differ."
        )
    ends = late + found / velocity.rate, samples / recording.rate
    if max(late, ends[1] - ends[0]) > (MAX_GAP if options.max_gap is None else options.max_gap):
        first = recording.start or 0
        raise InputError(
            f"{velocity.label} runs from {first + late:g} to {first + ends[0]:g} s, but the "
            f"activity from {first:g} to {first + ends[1]:g} s. Give both over the same time, or "
            "--ignore-stamps if their rows go together."
        )
    times, wanted = late + np.arange(found) / velocity.rate, np.arange(samples) / recording.rate
    return dataclasses.replace(
        velocity,
        values=resample(times, velocity.values, wanted, recording.rate),
        rate=recording.rate,
        start=None if velocity.start is None else velocity.start - late,
        gaps=[gap._replace(start=gap.start + late) for gap in velocity.gaps],
        notes=[*velocity.notes, "The velocity was resampled at the times of the activity."],
    )


def cut_recording(
    recording: Signals, velocity: Signals | None, options: RecordingOptions
) -> tuple[np.ndarray, list[str]]:
    """The samples to keep, and all that there is to say of the reading."""
    kept = kept_samples(
        recording.values.shape[1],
        rate=recording.rate,
        velocity=None if velocity is None else velocity.values,
        speed_range=options.speed_range,
        duration=options.duration,
    )
    both = filter(None, (recording, velocity))
    return kept, [note for each in both for note in each.notes + check_gaps(each, kept)]
