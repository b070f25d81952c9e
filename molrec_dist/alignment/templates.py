"""Templates: the calcium that a neuron would have had under each candidate tuning.

Input sample `i` covers the time from `i / rate` to `(i + 1) / rate` after `start`. `sample_time`
is the middle of each of the templates' samples on that clock.
"""

import dataclasses
import math
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from molrec_dist.alignment.behaviour import check_gaps, describe_timing, prepare
from molrec_dist.alignment.calcium import CALCIUM_DECAY, filter_calcium, standardise
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import MAX_GAP, BehaviourOptions, Track
from molrec_dist.io.clock import Clock
from molrec_dist.io.orientation import Shape
from molrec_dist.jobs.schema import Variable, build_dataset

RESOLUTION = 0.05
MIN_SAMPLES = 10
MAX_SAMPLES = 2_000_000
MAX_TEMPLATES = 4_096
MAX_VALUES = 50_000_000
# Times are stored in single precision, which is good to 0.01 s up to here.
MAX_START = 100_000
# The leading covariates that each kind of tuning needs.
_COVARIATES = {"cosine": ("velocity_x", "velocity_y", "speed"), "linear": ("stimulus",)}

TEMPLATE_VARIABLES = (
    Variable(
        name="calcium",
        dims=("template", "sample"),
        dtype="float32",
        description="predicted calcium, z-scored over the window",
    ),
    Variable(
        name="template",
        dims=("template",),
        dtype="str",
        description="the template's name",
        coordinate=True,
    ),
    Variable(
        name="sample_time",
        dims=("sample",),
        dtype="float64",
        description="the middle of each sample",
        units="s",
        coordinate=True,
    ),
    Variable(
        name="direction",
        dims=("template",),
        dtype="float64",
        description="preferred direction, anticlockwise from the x axis",
        units="rad",
    ),
    Variable(
        name="covariates",
        dims=("sample", "covariate"),
        dtype="float32",
        description="what tuning is regressed on, shifted and filtered like the calcium",
        units="those of the input",
    ),
    Variable(
        name="covariate",
        dims=("covariate",),
        dtype="str",
        description="the covariate's name",
        coordinate=True,
    ),
)


def cosine_templates(
    velocity: ArrayLike,
    *,
    rate: float,
    directions: int = 8,
    lead: float = 0.1,
    decay: float = CALCIUM_DECAY,
    resolution: float = RESOLUTION,
    start: float | None = None,
    times: ArrayLike | None = None,
    max_gap: float = MAX_GAP,
    differentiate: bool | None = None,
) -> xr.Dataset:
    """Templates for neurons that fire with the velocity along evenly spaced directions.

    `velocity` is time x 2 at `rate` hertz. The neuron leads the movement by `lead` seconds, and
    its calcium decays in `decay` seconds. Faster input is averaged into samples of about
    `resolution` seconds. The first sample begins at `start` seconds on the results' clock: by
    default at the first of `times`, or else at 0.

    `times` gives each sample's own time in seconds; uneven ones are resampled at `rate`. Gaps of
    up to `max_gap` seconds, of NaN or of missing times, are filled and counted in the attributes.
    What looks like a position is refused, unless `differentiate` is True, to take its rate of
    change, or False, to use it as it is.
    """
    values = _numbers(velocity, "The velocity")
    if values.ndim != 2 or 2 not in values.shape:
        raise InputError(f"The velocity has shape {values.shape}. Give time x 2: x, then y.")
    (x, y), rate, start, timing = _even(
        Track("The velocity", values.T if values.shape[1] == 2 else values, _names(velocity)),
        "velocity",
        BehaviourOptions.checked(max_gap=max_gap, differentiate=differentiate),
        rate=rate,
        start=start,
        times=times,
    )
    if not isinstance(directions, int | np.integer) or not 1 <= directions <= MAX_TEMPLATES:
        raise InputError(f"`directions` is {directions!r}. Give 1 to {MAX_TEMPLATES:,}.")
    covariates, sample_rate = _filter_behaviour(
        np.stack([x, y, np.hypot(x, y)]), "The velocity", rate, lead, decay, resolution
    )
    _check_size(directions, covariates.shape[1], "The velocity")
    angles = 2 * np.pi * np.arange(directions) / directions
    # Rounded so that movement along one axis is exactly flat along the other.
    axes = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    names = [f"{degrees:.5g} deg" for degrees in np.degrees(angles)]
    calcium = axes @ covariates[:2]
    return _assemble(
        "cosine", "The velocity", calcium, names, sample_rate, start, covariates, direction=angles
    ).assign_attrs(timing)


def linear_templates(
    stimulus: ArrayLike,
    *,
    rate: float,
    lead: float = 0.0,
    decay: float = CALCIUM_DECAY,
    resolution: float = RESOLUTION,
    start: float | None = None,
    times: ArrayLike | None = None,
    max_gap: float = MAX_GAP,
    is_stimulus: bool = False,
) -> xr.Dataset:
    """Templates for neurons whose rate follows a stimulus: `excited` and `inhibited`.

    Z-scoring leaves only the sign of a slope, so two templates cover every slope. `stimulus` has
    one value a sample. A neuron that lags it has a negative `lead`. What looks like a list of
    event times is refused, unless `is_stimulus`. See `cosine_templates` for the rest.
    """
    values = np.squeeze(_numbers(stimulus, "The stimulus"))
    if values.ndim != 1:
        raise InputError(f"The stimulus has shape {values.shape}. Give one value a sample.")
    rows, rate, start, timing = _even(
        Track("The stimulus", values[np.newaxis], _names(stimulus)),
        "single",
        BehaviourOptions.checked(max_gap=max_gap, is_stimulus=is_stimulus),
        rate=rate,
        start=start,
        times=times,
    )
    covariates, sample_rate = _filter_behaviour(rows, "The stimulus", rate, lead, decay, resolution)
    calcium = np.concatenate([covariates, -covariates])
    names = ["excited", "inhibited"]
    templates = _assemble("linear", "The stimulus", calcium, names, sample_rate, start, covariates)
    return templates.assign_attrs(timing)


def custom_templates(
    calcium: ArrayLike,
    *,
    rate: float,
    names: Sequence[str] | None = None,
    resolution: float = RESOLUTION,
    start: float = 0.0,
) -> xr.Dataset:
    """Your own predictions of calcium, template x sample, on any scale. They are not filtered."""
    values = np.atleast_2d(_numbers(calcium, "The calcium"))
    if values.ndim != 2:
        raise InputError(f"The calcium has shape {values.shape}. Give template x sample.")
    factor = _samples_averaged(rate, resolution)
    _check_size(len(values), values.shape[1] // factor, "The calcium")
    labels = [str(name) for name in (range(len(values)) if names is None else names)]
    if len(labels) != len(values):
        raise InputError(f"There are {len(labels)} names for {len(values)} templates.")
    name, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} templates are named {name!r}. Give each its own name.")
    times = _sample_times(values.shape[1], rate)
    _check_finite(values, [f"The calcium: template {label!r}" for label in labels], times)
    return _assemble(
        "custom", "The calcium", _average(values, factor), labels, rate / factor, start
    )


def check_templates(dataset: xr.Dataset, name: str) -> None:
    """Refuse templates that cannot be aligned to. `name` says where they came from."""
    remake = "Make templates with `molrec templates`."
    tuning, rate = dataset.attrs.get("tuning"), dataset.attrs.get("rate")
    needed = {"calcium", "template", "sample_time"}
    needed |= {"covariates"} if tuning in _COVARIATES else set()
    needed |= {"direction"} if tuning == "cosine" else set()
    for variable in TEMPLATE_VARIABLES:
        found = dataset.variables.get(variable.name)
        if variable.name in needed and (found is None or found.dims != variable.dims):
            wanted = f"{variable.name}({', '.join(variable.dims)})"
            raise InputError(f"{name} holds no `{wanted}`. {remake}")
    if tuning not in (*_COVARIATES, "custom") or not _is_positive(rate):
        raise InputError(f"{name} lacks a valid `tuning` or `rate` attribute. {remake}")
    _check_size(dataset.sizes["template"], dataset.sizes["sample"], name)
    times = dataset["sample_time"].to_numpy()
    if not np.allclose(np.diff(times) * rate, 1, rtol=0, atol=0.01):
        raise InputError(f"{name}: `sample_time` is not evenly spaced at {rate:g} Hz. {remake}")
    labels = [f"{name}: template {str(label)!r}" for label in dataset["template"].to_numpy()]
    calcium = dataset["calcium"].to_numpy()
    _check_finite(calcium, labels, times)
    flat = np.flatnonzero(calcium.min(axis=1) == calcium.max(axis=1))
    if len(flat):
        raise InputError(
            f"{labels[flat[0]]} is flat, so it says nothing about time. Leave it out, "
            "or use a window in which it varies."
        )
    if tuning in _COVARIATES:
        covariates = dataset["covariates"].to_numpy().T
        if len(covariates) != len(_COVARIATES[tuning]):
            raise InputError(f"{name} needs the covariates {_COVARIATES[tuning]}. {remake}")
        _check_finite(covariates, [f"{name}: `{each}`" for each in _COVARIATES[tuning]], times)


def _numbers(values: ArrayLike, name: str) -> NDArray[np.float64]:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers.") from None


def _names(values: Any) -> list[str]:
    """Those that pandas or xarray gave it."""
    names = getattr(values, "columns", [getattr(values, "name", None)])
    return [name for name in names if isinstance(name, str)]


def _even(
    track: Track,
    shape: Shape,
    options: BehaviourOptions,
    *,
    rate: float,
    start: float | None,
    times: ArrayLike | None,
) -> tuple[NDArray[np.float64], float, float, dict[str, Any]]:
    """Evenly sampled values with no gap, their rate and start, and attributes that say how."""
    _check_positive(rate=rate)
    if (samples := track.values.shape[1]) < 2:
        _check_size(1, samples, track.label)
    if times is not None:
        stamps = np.squeeze(_numbers(times, "`times`"))
        if stamps.shape != (samples,) or len(np.unique(stamps[np.isfinite(stamps)])) < 2:
            raise InputError(f"`times` must give the seconds of each of the {samples:,} samples.")
        track = dataclasses.replace(track, clock=Clock("times (s)", stamps, stamps))
    signals = prepare(track, rate, shape, options)
    check_gaps(signals)
    for note in signals.notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: "), stacklevel=3)
    start = (signals.start or 0.0) if start is None else start
    return signals.values, signals.rate, start, describe_timing(signals)


def _is_positive(number: Any) -> bool:
    return isinstance(number, int | float | np.number) and bool(0 < number < math.inf)


def _check_positive(**numbers: float) -> None:
    for name, number in numbers.items():
        if not _is_positive(number):
            raise InputError(f"`{name}` is {number!r}. Give a number above 0.")


def _check_size(templates: int, samples: int, name: str) -> None:
    if templates == 0 or samples < MIN_SAMPLES:
        raise InputError(
            f"{name} gives {templates:,} templates of {samples:,} samples, and alignment needs "
            f"at least one of {MIN_SAMPLES}. Check the rate, and which axis is time."
        )
    if templates > MAX_TEMPLATES or samples > MAX_SAMPLES or templates * samples > MAX_VALUES:
        raise InputError(
            f"{name} gives {templates:,} templates of {samples:,} samples. The limits are "
            f"{MAX_TEMPLATES:,} templates, {MAX_SAMPLES:,} samples and {MAX_VALUES:,} values. "
            "Use fewer templates, a shorter window or a coarser `resolution`."
        )


def _check_finite(rows: np.ndarray, labels: Sequence[str], times: np.ndarray) -> None:
    for row, label in zip(rows, labels, strict=True):
        bad = np.flatnonzero(~np.isfinite(row))
        if len(bad):
            value = "NaN" if np.isnan(row[bad[0]]) else "infinite"
            raise InputError(
                f"{label} is {value} at {times[bad[0]]:.6g} s (sample {bad[0]}; {len(bad):,} "
                "in all). Fill such samples, by interpolation for example, or cut the window."
            )


def _sample_times(samples: int, rate: float) -> NDArray[np.float64]:
    return np.arange(0.5, samples, dtype=np.float64) / rate


def _samples_averaged(rate: float, resolution: float) -> int:
    _check_positive(rate=rate, resolution=resolution)
    return max(1, round(rate * resolution))


def _average(rows: NDArray[np.float64], factor: int) -> NDArray[np.float64]:
    samples = rows.shape[1] // factor
    return rows[:, : samples * factor].reshape(len(rows), samples, factor).mean(axis=2)


def _filter_behaviour(
    rows: NDArray[np.float64], name: str, rate: float, lead: float, decay: float, resolution: float
) -> tuple[NDArray[np.float64], float]:
    """Behaviour as calcium would show it, and its rate after averaging."""
    factor = _samples_averaged(rate, resolution)
    _check_positive(decay=decay)
    _check_size(1, rows.shape[1] // factor, name)
    times = _sample_times(rows.shape[1], rate)
    if not abs(lead) < times[-1]:
        raise InputError(f"`lead` is {lead!r}. Give seconds, fewer than the window lasts.")
    _check_finite(rows, [name] * len(rows), times)
    shifted = [np.interp(times + lead, times, row) for row in rows]
    return _average(filter_calcium(shifted, rate=rate, decay=decay), factor), rate / factor


def _assemble(
    tuning: str,
    source: str,
    calcium: NDArray[np.float64],
    names: Sequence[str],
    rate: float,
    start: float,
    covariates: NDArray[np.float64] | None = None,
    **others: ArrayLike,
) -> xr.Dataset:
    if not abs(start) <= MAX_START:
        raise InputError(
            f"`start` is {start!r}. Give up to {MAX_START:,} s, from the experiment's start."
        )
    values = {
        "calcium": standardise(calcium),
        "template": names,
        "sample_time": start + _sample_times(calcium.shape[1], rate),
        **others,
    }
    if covariates is not None:
        values |= {"covariates": covariates.T, "covariate": _COVARIATES[tuning]}
    dataset = build_dataset(TEMPLATE_VARIABLES, values, {"tuning": tuning, "rate": float(rate)})
    check_templates(dataset, source)
    return dataset
