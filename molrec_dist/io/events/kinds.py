"""One kind of event as its file times it, and its seconds on the recording's clock."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.clock import is_index_name, name_words, seconds_a_unit
from molrec_dist.io.events.options import EventOptions

Doubles = NDArray[np.float64]

_COUNTED = {"frame", "frames", "sample", "samples", "index", "idx"}


@dataclass(frozen=True)
class Kind:
    # In the file's own unit.
    onsets: Doubles
    # The name of the column that times it, which may give the unit.
    clock: str = ""
    # What was taken as an onset, where that is not simply each row.
    how: str = ""
    # Of a line with no times, whose `onsets` count its samples from 0: how many it has.
    samples: int | None = None
    # Why it cannot be used. That matters only if it is chosen.
    problem: str = ""
    # Whether `--event-edge`, and whether `--event-threshold`, had a say.
    has_edges: bool = False
    has_levels: bool = False


Kinds = dict[str, Kind]


def is_counted(name: str) -> bool:
    """Whether a column so named counts frames or rows."""
    counts = is_index_name(name) or bool(_COUNTED & set(name_words(name)))
    return counts and not seconds_a_unit(name)


def unit_in_seconds(name: str, options: EventOptions) -> float:
    return seconds_a_unit(options.event_unit or name) or 1.0


def to_seconds(
    label: str, kind: Kind, options: EventOptions, rate: float | None, frame_times: Doubles | None
) -> tuple[Doubles, str]:
    """The onsets, and a remark on how they were converted."""
    is_frames = options.event_unit == "frames"
    if options.event_first_frame is not None and not is_frames:
        raise InputError("--event-first-frame is for frame numbers. Give --event-unit frames too.")
    if kind.samples is not None:
        frames = None if frame_times is None else len(frame_times)
        if not (options.event_rate or is_frames or kind.samples == frames):
            recorded = f", and the recording has {frames:,} frames" if frames else ""
            raise InputError(
                f"{label} is a line of {kind.samples:,} samples with no times{recorded}. Give its "
                "--event-rate HZ, or --event-unit frames if it has a flag for each frame."
            )
        return _at_frames(label, kind.onsets, options, rate, frame_times)
    if is_frames:
        first = options.event_first_frame or 0
        counts = kind.onsets[np.isfinite(kind.onsets)]
        for bad in counts[(counts < first) | (np.abs(counts - counts.round()) > 1e-6)][:1]:
            raise InputError(
                f"{label} holds {bad:g}, but frames are whole numbers from {first}. Check "
                "--event-unit, --event-first-frame and --event-column."
            )
        seconds, how = _at_frames(label, kind.onsets - first, options, rate, frame_times)
        return seconds, f"{how}, counted from {first}"
    if options.event_unit is None and is_counted(kind.clock):
        raise InputError(
            f"{label}: `{kind.clock}` counts frames or rows. If they are frames, give --event-unit "
            "frames, with --event-first-frame 1 if they count from 1. Otherwise give seconds, in a "
            "column named `time`."
        )
    if options.event_rate:
        raise InputError(
            f"{label} has times of its own. Leave out --event-rate, or give --event-unit frames."
        )
    how = f", in {options.event_unit}" if options.event_unit else ""
    return kind.onsets * unit_in_seconds(kind.clock, options), how


def _at_frames(
    label: str,
    frames: Doubles,
    options: EventOptions,
    rate: float | None,
    frame_times: Doubles | None,
) -> tuple[Doubles, str]:
    if options.event_rate:
        start = 0.0 if frame_times is None else frame_times[0]
        how = f", at {options.event_rate:g} Hz from the recording's start"
        return start + frames / options.event_rate, how
    if rate is None:
        raise InputError(f"{label} counts frames, and the input has none. Give --event-rate HZ.")
    how = ", as frames of the recording"
    if frame_times is None:
        return frames / rate, how
    inside = np.minimum(frames, len(frame_times) - 1)
    stamped = np.interp(inside, np.arange(len(frame_times)), frame_times)
    return stamped + (frames - inside) / rate, how
