"""The steps that every kind of template takes, from users' arrays to a checked dataset."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from molrec_dist.alignment.model.calcium import filter_calcium, standardise
from molrec_dist.alignment.templates.behaviour import check_gaps, describe_timing, prepare
from molrec_dist.alignment.templates.resampling import Signals
from molrec_dist.alignment.templates.schema import (
    AXES,
    COVARIATES,
    MAX_START,
    TEMPLATE_VARIABLES,
    check_finite,
    check_size,
    check_templates,
    is_positive,
)
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import BehaviourOptions, Track
from molrec_dist.io.clock import Clock
from molrec_dist.io.orientation import Shape
from molrec_dist.jobs.schema import build_dataset

_LEAST_VISIT_SECONDS = 0.5
_LEAST_CHANGE = 0.1


def as_numbers(values: ArrayLike, name: str) -> NDArray[np.float64]:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers.") from None


def names_of(values: Any) -> list[str]:
    """Those that pandas or xarray gave it."""
    names = getattr(values, "columns", [getattr(values, "name", None)])
    return [name for name in names if isinstance(name, str)]


def evenly_sampled(
    track: Track,
    shape: Shape,
    options: BehaviourOptions,
    *,
    rate: float,
    start: float | None,
    times: ArrayLike | None,
) -> tuple[NDArray[np.float64], float, float, dict[str, Any]]:
    """Evenly sampled values with no gap, their rate and start, and attributes that say how."""
    return settled(prepare(stamped(track, rate, times), rate, shape, options), start)


def stamped(track: Track, rate: float, times: ArrayLike | None) -> Track:
    check_positive(rate=rate)
    if (samples := track.values.shape[1]) < 2:
        check_size(1, samples, track.label)
    if times is None:
        return track
    stamps = np.squeeze(as_numbers(times, "`times`"))
    if stamps.shape != (samples,) or len(np.unique(stamps[np.isfinite(stamps)])) < 2:
        raise InputError(f"`times` must give the seconds of each of the {samples:,} samples.")
    return dataclasses.replace(track, clock=Clock("times (s)", stamps, stamps))


def settled(
    signals: Signals, start: float | None
) -> tuple[NDArray[np.float64], float, float, dict[str, Any]]:
    """As `evenly_sampled` returns them. Long gaps are refused, and doubts become warnings."""
    check_gaps(signals)
    for note in signals.notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: "), stacklevel=4)
    start = (signals.start or 0.0) if start is None else start
    return signals.values, signals.rate, start, describe_timing(signals)


def check_behaviour(rows: NDArray[np.float64], name: str, rate: float) -> None:
    check_size(1, rows.shape[1], name)
    check_finite(rows, [name] * len(rows), sample_times(rows.shape[1], rate))


def check_positive(**numbers: float) -> None:
    for name, number in numbers.items():
        if not is_positive(number):
            raise InputError(f"`{name}` is {number!r}. Give a number above 0.")


def sample_times(samples: int, rate: float) -> NDArray[np.float64]:
    return np.arange(0.5, samples, dtype=np.float64) / rate


def samples_averaged(rate: float, resolution: float) -> int:
    check_positive(rate=rate, resolution=resolution)
    return max(1, round(rate * resolution))


def average(rows: NDArray[np.float64], factor: int) -> NDArray[np.float64]:
    samples = rows.shape[1] // factor
    return rows[:, : samples * factor].reshape(len(rows), samples, factor).mean(axis=2)


def filter_behaviour(
    rows: NDArray[np.float64], name: str, rate: float, lead: float, decay: float, resolution: float
) -> tuple[NDArray[np.float64], float]:
    """Behaviour as calcium would show it, and its rate after averaging."""
    factor = samples_averaged(rate, resolution)
    check_positive(decay=decay)
    check_size(1, rows.shape[1] // factor, name)
    times = sample_times(rows.shape[1], rate)
    if not abs(lead) < times[-1]:
        raise InputError(f"`lead` is {lead!r}. Give seconds, fewer than the window lasts.")
    check_finite(rows, [name] * len(rows), times)
    shifted = [np.interp(times + lead, times, row) for row in rows]
    return average(filter_calcium(shifted, rate=rate, decay=decay), factor), rate / factor


def assemble(
    tuning: str,
    source: str,
    calcium: NDArray[np.float64],
    names: Sequence[str],
    rate: float,
    start: float,
    covariates: NDArray[np.float64] | None = None,
    features: xr.DataArray | None = None,
    attrs: Mapping[str, Any] | None = None,
    **others: ArrayLike,
) -> xr.Dataset:
    if not abs(start) <= MAX_START:
        raise InputError(
            f"`start` is {start!r}. Give up to {MAX_START:,} s, from the experiment's start."
        )
    values = {
        "calcium": standardise(calcium),
        "template": names,
        "sample_time": start + sample_times(calcium.shape[1], rate),
        **others,
    }
    if covariates is not None:
        values |= {"covariates": covariates.T, "covariate": COVARIATES[tuning]}
    dataset = build_dataset(TEMPLATE_VARIABLES, values, {"tuning": tuning, "rate": float(rate)})
    dataset.attrs.update(attrs or {})
    if features is not None:
        dataset["features"] = features
    check_templates(dataset, source)
    return dataset


def label_features(
    rows: NDArray[np.float64], axes: Mapping[str, ArrayLike], **along: tuple[str, ArrayLike]
) -> xr.DataArray:
    """Feature x sample, with the features spread over `axes`. `along` are further coordinates."""
    coordinates = {name: (name, values) for name, values in axes.items()} | along
    labelled = {
        name: (dim, AXES[name].cast(values), AXES[name].attributes())
        for name, (dim, values) in coordinates.items()
    }
    shape = [len(labelled[name][1]) for name in axes]
    return xr.DataArray(
        rows.reshape(*shape, -1).astype(np.float32),
        labelled,
        (*axes, "sample"),
        attrs={"description": "what a cell is regressed on, filtered like calcium", "units": "1"},
    )


def tents(places: NDArray[np.float64], count: int, *, wraps: bool = False) -> NDArray[np.float64]:
    """Point x sample: weights that interpolate between points 0 to `count` - 1. NaN gets none."""
    distances = np.abs(places - np.arange(count)[:, np.newaxis])
    if wraps:
        distances = np.minimum(distances % count, -distances % count)
    return np.nan_to_num(np.maximum(1 - distances, 0))


def well_sampled(bumps: NDArray[np.float64], rate: float) -> NDArray[np.int64]:
    """The templates, of height 1, whose bump was visited for long enough and also left."""
    is_visited = bumps.sum(axis=1) / rate >= _LEAST_VISIT_SECONDS
    return np.flatnonzero(is_visited & (np.ptp(bumps, axis=1) > _LEAST_CHANGE))
