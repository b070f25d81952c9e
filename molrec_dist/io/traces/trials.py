"""Trials, from an array of them, a recording with events, or spike times."""

import dataclasses
import os
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io import containers, nwb
from molrec_dist.io.events import EventOptions, read_events, trial_frames
from molrec_dist.io.formats import detect_format
from molrec_dist.io.series import Series, open_series
from molrec_dist.io.traces.clocks import only_on_the_clock
from molrec_dist.io.traces.cuts import (
    FEWEST_TRIALS,
    Cut,
    baseline_frames,
    share_frames,
    unbroken_stretches,
)
from molrec_dist.io.traces.opening import TraceOptions, open_recording, stage_array
from molrec_dist.io.traces.source import Flattened, Part, Recording, Stored, TraceSource, grain_of
from molrec_dist.io.traces.spike_trials import bin_spikes
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.parameters import option
from molrec_dist.wording import mid_sentence, plural

_SPIKE_BINS_A_SECOND = 20.0
_LONGEST_PLAUSIBLE_TRIAL = 300.0
_VALUES_LOOKED_AT = 2**16
# In some layouts, reading one cell reads the whole file.
_LARGEST_LOOKED_AT = 2**27


class TrialOptions(EventOptions, TraceOptions):
    window: tuple[float, float] | None = option(
        None,
        "Seconds from each event, or from the start of a trial in an array.",
        shown="the whole trial",
        metavar="FROM TO",
    )
    # Seconds, counted likewise, of a second window to compare it with.
    baseline: tuple[float, float] | None = None


class Trials(NamedTuple):
    # Each cell is one row: its whole recording, or its trials end to end.
    recording: Recording
    cut: Cut
    time: np.ndarray
    # Which cells a simulation made time cells.
    truth: np.ndarray | None = None

    def describe(self) -> list[str]:
        recording, cut = self.recording, self.cut
        size = (
            f"{plural(recording.source.cells, 'cell')} x {len(cut.starts):,} trials x "
            f"{cut.frames:,}"
        )
        span = f"{self.time[0]:g} to {self.time[-1] + 1 / recording.require_rate():.6g} s"
        label = mid_sentence(recording.label)
        read = f"Read {label}: {size} frames at {recording.rate:.6g} Hz, from {span}."
        return [read, *recording.notes]


def open_trials(source: Any, events: Any, options: TrialOptions, *, staging: str) -> Trials:
    is_file = isinstance(source, str | os.PathLike)
    source = urls.normalise(source) if is_file else source
    kind = detect_format(source) if is_file else None
    if kind == "hdf5" and nwb.is_nwb(source):
        return _from_nwb(source, events, options, staging)
    if events is not None:
        recording = open_recording(source, options, staging=staging)
        recording = only_on_the_clock(recording, all_rois=options.all_rois)
        times, note = _onsets(events, options, recording)
        return _around_events(
            recording, times, *_window(options.window, times), note, options.baseline
        )
    options.refuse_without_events()
    is_alignment = kind == "zarr" and (layout.read_attrs(source) or {}).get("kind") == "align"
    if kind in ("folder", "text", "spreadsheet") or is_alignment:
        raise _needs_events(source)
    return _from_array(source, options, staging)


def _onsets(
    events: Any, options: TrialOptions, recording: Recording | None
) -> tuple[np.ndarray, str]:
    return read_events(
        events,
        options,
        rate=recording.require_rate() if recording else None,
        frame_times=recording.frame_times() if recording else None,
        encoding=options.encoding,
        decimal=options.decimal,
    )


def _needs_events(label: str) -> InputError:
    return InputError(
        f"{label} is not cell x trial x frame. To cut a recording into trials, give --events FILE "
        "--event NAME --window FROM TO."
    )


def _window(
    window: tuple[float, float] | None, times: np.ndarray, lengths: np.ndarray | None = None
) -> tuple[tuple[float, float], str]:
    """The user's; else up to the shortest trial's end; else up to the soonest next event."""
    if window is not None:
        return window, ""
    lengths = np.array([]) if lengths is None else lengths[lengths > 0]
    what = "the shortest trial" if len(lengths) else "the shortest gap between events"
    lengths = lengths if len(lengths) else np.diff(np.unique(times))
    if not len(lengths):
        raise InputError("There is one event, and time cells need several trials. Check --event.")
    return (0.0, float(lengths.min())), f" The window is {what}; --window changes it."


def _around_events(
    recording: Recording,
    times: np.ndarray,
    window: tuple[float, float],
    why: str,
    note: str,
    baseline: tuple[float, float] | None,
) -> Trials:
    rate, frame_times = recording.require_rate(), recording.frame_times()
    starts, time = trial_frames(times, rate=rate, window=window, frame_times=frame_times)
    last = starts + len(time) - 1
    inside = (starts >= 0) & (last < len(frame_times))
    # A trial that spans a gap between recordings is not one stretch of time.
    lasts = frame_times.take(last, mode="clip") - frame_times.take(starts, mode="clip")
    inside &= lasts < 1.1 * (len(time) + 1) / rate
    span = f"{frame_times[0]:g} to {frame_times[-1]:g} s"
    if inside.sum() < min(FEWEST_TRIALS, len(inside)):
        raise InputError(
            f"{inside.sum():,} of {len(inside):,} trials lie within {recording.label}, {span}: the "
            f"events run from {times.min():g} to {times.max():g}. Check --rate, and that they are "
            "seconds."
        )
    notes = [*recording.notes, note + why]
    if not inside.all():
        notes.append(f"Left out {plural((~inside).sum(), 'trial')} not wholly recorded, in {span}.")
    if (np.diff(np.sort(starts[inside])) < len(time)).any():
        notes.append("Some windows overlap, so those trials are not independent.")
    cut = Cut(
        starts=starts[inside].tolist(),
        frames=len(time),
        stretches=unbroken_stretches(frame_times, rate, len(time)),
        baseline=baseline_frames(baseline, time, rate),
    )
    if baseline and (cut.with_baseline().room() >= 0).sum() < FEWEST_TRIALS <= len(cut.starts):
        raise InputError(
            f"The baseline, {baseline[0]:g} to {baseline[1]:g} s, is recorded in under "
            f"{FEWEST_TRIALS} trials of {recording.label}. Move it nearer to the window."
        )
    return Trials(dataclasses.replace(recording, notes=notes), cut, time)


def _from_nwb(url: str, events: Any, options: TrialOptions, staging: str) -> Trials:
    is_spikes = options.variable == "units" or (
        options.variable is None and nwb.has_only_units(url)
    )
    imaged = None if is_spikes else open_recording(url, options, staging=staging)
    lengths = None
    if events is None:
        event = options.event or "start_time"
        times, note = _onsets(url, options.model_copy(update={"event": event}), imaged)
        columns = nwb.trial_times(url)
        if event in columns and "stop_time" in columns:
            lengths = columns["stop_time"] - columns[event]
    else:
        times, note = _onsets(events, options, imaged)
    window, why = _window(options.window, times, lengths)
    if imaged is not None:
        return _around_events(imaged, times, window, why, note, options.baseline)
    rate = options.rate or _SPIKE_BINS_A_SECOND
    time = window[0] + np.arange(len(trial_frames(times, rate=rate, window=window)[1])) / rate
    baseline = baseline_frames(options.baseline, time, rate)
    recording, cut = bin_spikes(url, times, time, rate, baseline, staging)
    notes = [note + why, f"Spikes are counted in bins of {1 / rate:g} s; --rate changes that."]
    return Trials(dataclasses.replace(recording, notes=notes), cut, time)


def _from_array(source: Any, options: TrialOptions, staging: str) -> Trials:
    reading, truth = options.for_reading(), None
    if isinstance(source, xr.Dataset):
        truth = source["true_time_cell"].to_numpy() if "true_time_cell" in source else None
        names = {str(name): array for name, array in source.data_vars.items()}
        name = containers.choose(
            names, options.variable, fits=lambda _, shape: len(shape) == 3, label="The dataset"
        )
        source = source[name].assign_attrs(rate=source.attrs.get("rate"))
    with open_series(source, reading, shape="trials") as series:
        if len(series.array.shape) != 3:
            raise _needs_events(series.label)
        cells, count, length = series.array.shape
        rate = series.require_rate()
        # Some programs save a recording as plane x cell x frame.
        if cells == 1 and length / rate > _LONGEST_PLAUSIBLE_TRIAL and options.window is None:
            raise _needs_events(
                f"{series.label}, with trials of {length / rate:,.0f} s, most likely"
            )
        if series.stored and series.stored[0] in ("npy", "hdf5", "zarr"):
            stored = Stored(
                url=source, format=series.stored[0], name=series.stored[1], flatten=True
            )
            grain = grain_of(Flattened(series.array), time_first=False)
        else:
            stored, grain = stage_array(
                Flattened(series.array), urls.join(staging, "trials"), time_first=False
            )
        notes = list(series.notes)
        if length > 1 and 0 < cells * count * length <= _LARGEST_LOOKED_AT:
            some = slice(0, min(count, _VALUES_LOOKED_AT // length + 2) * length)
            first_cell = np.asarray(Flattened(series.array)[0:1, some])
            if share_frames(first_cell.reshape(-1, length)):
                notes.append(
                    "Some trials share frames, which makes p-values too small. Give the whole "
                    "recording with --events instead."
                )
        truth = truth if series.stored is None else _stored_truth(source, series, cells)
    window = options.window or (0.0, length / rate)
    (first,), time = trial_frames([0.0], rate=rate, window=window)
    if first < 0 or first + len(time) > length:
        raise InputError(
            f"The window is {window[0]:g} to {window[1]:g} s, but the trials of {series.label} run "
            f"from 0 to {length / rate:g} s. Count from a trial's first frame."
        )
    rows = TraceSource(
        parts=[Part(signal=stored, cells=cells)],
        frames=count * length,
        dtype=series.array.dtype.name,
        grain=grain,
    )
    labels = {"cell": np.array(series.names or np.arange(cells)).astype(str)}
    recording = Recording(series.label, rows, labels, rate, notes=notes)
    baseline = baseline_frames(options.baseline, time, rate, (0, length / rate))
    cut = Cut.end_to_end(count, length, int(first), len(time), baseline)
    return Trials(recording, cut, time, truth)


def _stored_truth(url: str, series: Series, cells: int) -> np.ndarray | None:
    """From a simulation of ours, or from a batch of TimeCellAnalysis, which counts cells from 1."""
    kind, name = series.stored or ("npy", "")
    with containers.open_arrays(url, kind) as arrays:
        if "true_time_cell" in arrays:
            return containers.read_region(arrays["true_time_cell"]).astype(bool)
        if (
            "syntheticDATA" in name
            and (listed := name.replace("syntheticDATA", "ptcList")) in arrays
        ):
            return np.isin(np.arange(1, cells + 1), containers.read_region(arrays[listed]))
    return None
