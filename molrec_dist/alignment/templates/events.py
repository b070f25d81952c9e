"""Templates for neurons that respond to events, differently for each label."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from molrec_dist.alignment.model.calcium import CALCIUM_DECAY
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.templates import building
from molrec_dist.alignment.templates.schema import check_features, check_size
from molrec_dist.errors import InputError
from molrec_dist.io.events.labelled import as_labels
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.options import documented

Doubles = NDArray[np.float64]

_NAME = "The events"
_MOST_LAGS = 16


class EventTemplateOptions(Parameters):
    window: tuple[float, float] = option(
        (0.0, 2.0),
        "The seconds from each onset in which a neuron may respond.",
        shown="0 to 2",
        metavar="FROM TO",
    )
    rate: float = option(20.0, "The templates' samples a second.", gt=0, le=1000, metavar="HZ")
    start: float = option(
        0.0, "When the recording began, in seconds on the events' clock.", metavar="S"
    )
    duration: float | None = option(
        None,
        "How long it lasted, in seconds.",
        gt=0,
        shown="until the last response is over",
        metavar="S",
    )
    decay: float = option(CALCIUM_DECAY, "The calcium's time constant, in seconds.", metavar="S")

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if (self.window[1] - self.window[0]) * self.rate < 1:
            raise ValueError("`window` must end at least one sample after it begins. Widen it.")
        return self


@documented(EventTemplateOptions)
def event_templates(
    onsets: ArrayLike,
    labels: ArrayLike | None = None,
    *,
    window: tuple[float, float] = (0.0, 2.0),
    rate: float = 20.0,
    start: float = 0.0,
    duration: float | None = None,
    decay: float = CALCIUM_DECAY,
) -> xr.Dataset:
    """Templates for neurons that respond to stimuli, cues or other events.

    A joint alignment refits them to each cell, and gives its `event_response` to each label.

    Parameters
    ----------
    onsets : array_like
        The time of each event, in seconds.
    labels : array_like, optional
        Each event's kind, as text or a number. By default all are of one kind.

    Returns
    -------
    xarray.Dataset
        Templates for a response to each label, and to any. Its attribute `events` counts those
        that lie within the recording.

    Examples
    --------
    >>> templates = mr.alignment.event_templates([3, 9, 14, 22], ["tone", "light", "tone", "tone"])
    >>> templates["event"].values.tolist()
    ['light', 'tone']
    """
    EventTemplateOptions.checked(window=window, rate=rate, start=start, duration=duration)
    times, kinds = _checked(onsets, labels)
    if duration is None:
        duration = float(times.max() + max(window[1], 0) - start)
    is_inside = (times + window[1] > start) & (times + window[0] < start + duration)
    if duration <= 0 or not is_inside.any():
        raise InputError(
            f"{_NAME} run from {times.min():.10g} to {times.max():.10g} s, and none is within the "
            "recording. Check `start`, `duration` and the events' unit."
        )
    times, kinds = times[is_inside] - start, kinds[is_inside]
    names, samples = _in_order(set(kinds)), math.ceil(duration * rate - 1e-6)
    check_size(1, samples, f"A recording of {duration:,.10g} s")
    step = max(CONSTANTS.response_step_seconds, 1 / rate)
    edges = np.linspace(*window, min(max(round((window[1] - window[0]) / step), 1), _MOST_LAGS) + 1)
    lags = (edges[1:] + edges[:-1]) / 2
    fix = f"There are {len(names):,} labels: give fewer, a shorter `window` or a shorter recording."
    check_features(len(names) * len(lags), samples, "The table of events", fix)

    borders = np.arange(samples + 1) / rate
    rows = np.concatenate([_covered(times[kinds == name], edges, borders) for name in names])
    features, _ = building.filter_behaviour(rows, _NAME, rate, 0.0, decay, 1 / rate)
    by_label = features.reshape(len(names), len(lags), -1)
    return building.assemble(
        "events",
        _NAME,
        *_responses(by_label, names),
        rate,
        start,
        features=building.label_features(features, {"event": names, "lag": lags}),
        attrs={"events": len(times), "window": [float(each) for each in window]},
    )


def _checked(onsets: ArrayLike, labels: ArrayLike | None) -> tuple[Doubles, NDArray[Any]]:
    times = np.atleast_1d(np.squeeze(building.as_numbers(onsets, "`onsets`")))
    if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
        raise InputError("`onsets` must be a list of seconds, one for each event, with no NaN.")
    kinds = as_labels(["event"] * len(times) if labels is None else labels)
    if len(kinds) != len(times):
        raise InputError(f"There are {len(kinds):,} labels for {len(times):,} onsets.")
    if (kinds == "").any():
        raise InputError(
            f"The event at {times[kinds == ''][0]:.10g} s has no label. Give it one, such as "
            '"blank", or leave it out.'
        )
    # An event that is listed twice would count as one of twice the strength.
    is_first = ~pd.DataFrame({"time": times, "kind": kinds}).duplicated().to_numpy()
    return times[is_first], kinds[is_first]


def _in_order(names: set[str]) -> list[str]:
    """By value if all are numbers, so that a tuning curve reads from left to right."""
    try:
        return sorted(sorted(names), key=float)
    except ValueError:
        return sorted(names)


def _covered(onsets: Doubles, edges: Doubles, borders: Doubles) -> Doubles:
    """Lag x sample: the share of each sample that lies between two `edges` after an onset."""
    onsets = np.sort(onsets)
    moments = borders - edges[:, np.newaxis]
    passed = np.searchsorted(onsets, moments)
    # The time since each onset so far, summed over them.
    elapsed = passed * moments - np.r_[0, onsets.cumsum()][passed]
    return (-np.diff(np.diff(elapsed, axis=0)) / np.diff(borders)).round(6)


def _responses(by_label: Doubles, names: Sequence[str]) -> tuple[Doubles, list[str]]:
    """The templates, and their names."""
    common, lags = by_label.sum(axis=0), by_label.shape[1]
    whole = common.sum(axis=0)
    found = {"any event": whole, "any event, inhibited": -whole}
    if lags >= 4:
        found["any event, early"] = common[: lags // 4].sum(axis=0)
        found["any event, late"] = common[lags // 2 :].sum(axis=0)
    if len(names) > 1:
        for name, own in zip(names, by_label.sum(axis=1), strict=True):
            found[f"event {name}"] = own + CONSTANTS.common_response * (whole - own)
    # Events that follow each other with no break give the same sum throughout.
    found = {name: row for name, row in found.items() if np.ptp(row) > 1e-4}
    if not found:
        raise InputError(f"{_NAME}' windows fill the recording evenly. Give a shorter `window`.")
    return np.array(list(found.values())), list(found)
