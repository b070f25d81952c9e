"""What a set of templates holds, its limits, and the check that a dataset is one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.jobs.schema import Variable, build_dataset
from molrec_dist.wording import plural

MIN_SAMPLES = 10
MAX_SAMPLES = 2_000_000
MAX_TEMPLATES = 4_096
MAX_VALUES = 50_000_000
# Times are stored in single precision, which is good to 0.01 s up to here.
MAX_START = 100_000
# Hertz: the samples of a trace that is made with no templates.
_RATE_WITH_NONE = 20.0
# The leading covariates that each kind of tuning needs.
COVARIATES = {"cosine": ("velocity_x", "velocity_y", "speed"), "linear": ("stimulus",)}
MAX_FEATURES = 1_024
# The kinds that are refitted to each cell, and the axes that their `features` may have.
REFITTED: dict[str, list[tuple[str, ...]]] = {
    "angle": [("angle",)],
    "place": [
        *(("place",), ("travel", "place")),
        *(("place_y", "place_x"), ("travel", "place_y", "place_x")),
    ],
    "events": [("event", "lag")],
    "model": [("covariate", "lag")],
}
_INPUT = "those of the input"
AXES = {
    name: Variable.of(name, name, dtype, description, units, coordinate=True)
    for name, dtype, description, units in (
        ("angle", "float64", "the angle, from 0 to its period", "rad"),
        ("travel", "str", "the direction of travel", "1"),
        ("place", "float64", "the position along the track", _INPUT),
        ("place_x", "float64", "the position's x", _INPUT),
        ("place_y", "float64", "the position's y", _INPUT),
        ("event", "str", "the event's label", "1"),
        ("lag", "float64", "how long after the behaviour the neuron responds", "s"),
        ("covariate", "str", "the covariate's name", "1"),
    )
}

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


def check_templates(dataset: xr.Dataset, name: str) -> None:
    """Refuse templates that cannot be aligned to. `name` says where they came from."""
    remake = "Make templates with `molrec templates`."
    tuning, rate = dataset.attrs.get("tuning"), dataset.attrs.get("rate")
    needed = {"calcium", "template", "sample_time"}
    needed |= {"covariates"} if tuning in COVARIATES else set()
    needed |= {"direction"} if tuning in ("cosine", "angle") else set()
    for variable in TEMPLATE_VARIABLES:
        found = dataset.variables.get(variable.name)
        if variable.name in needed and (found is None or found.dims != variable.dims):
            wanted = f"{variable.name}({', '.join(variable.dims)})"
            raise InputError(f"{name} holds no `{wanted}`. {remake}")
    if tuning not in (*COVARIATES, *REFITTED, "custom") or not is_positive(rate):
        raise InputError(f"{name} lacks a valid `tuning` or `rate` attribute. {remake}")
    check_size(dataset.sizes["template"], dataset.sizes["sample"], name)
    times = dataset["sample_time"].to_numpy()
    if not np.allclose(np.diff(times) * rate, 1, rtol=0, atol=0.01):
        raise InputError(f"{name}: `sample_time` is not evenly spaced at {rate:g} Hz. {remake}")
    labels = [f"{name}: template {str(label)!r}" for label in dataset["template"].to_numpy()]
    calcium = dataset["calcium"].to_numpy()
    check_finite(calcium, labels, times)
    flat = np.flatnonzero(calcium.min(axis=1) == calcium.max(axis=1))
    if len(flat):
        raise InputError(
            f"{labels[flat[0]]} is flat, so it says nothing about time. Leave it out, "
            "or use a window in which it varies."
        )
    if tuning in COVARIATES:
        covariates = dataset["covariates"].to_numpy().T
        if len(covariates) != len(COVARIATES[tuning]):
            raise InputError(f"{name} needs the covariates {COVARIATES[tuning]}. {remake}")
        check_finite(covariates, [f"{name}: `{each}`" for each in COVARIATES[tuning]], times)
    if tuning in REFITTED:
        _check_features(dataset, name, remake)


def _check_features(dataset: xr.Dataset, name: str, remake: str) -> None:
    features, tuning = dataset.get("features"), dataset.attrs["tuning"]
    allowed = [(*axes, "sample") for axes in REFITTED[tuning]]
    if features is None or features.dims not in allowed:
        raise InputError(f"{name} holds no `features({', '.join(allowed[0])})`. {remake}")
    if not set(features.dims[:-1]) <= set(features.coords):
        raise InputError(f"{name}: `features` has an axis with no labels. {remake}")
    check_features(math.prod(features.shape[:-1]), features.shape[-1], name, remake)
    if not np.isfinite(features).all():
        raise InputError(f"{name}: `features` is not finite. {remake}")
    if tuning == "angle" and not is_positive(dataset.attrs.get("period")):
        raise InputError(f"{name} lacks a valid `period` attribute. {remake}")


def check_features(features: int, samples: int, name: str, fix: str) -> None:
    if features > MAX_FEATURES or features * samples > MAX_VALUES:
        raise InputError(
            f"{name} gives {features:,} features of {samples:,} samples, and the limits are "
            f"{MAX_FEATURES:,} features and {MAX_VALUES:,} values. {fix}"
        )


def is_positive(number: Any) -> bool:
    return isinstance(number, int | float | np.number) and bool(0 < number < math.inf)


def check_size(templates: int, samples: int, name: str) -> None:
    if templates == 0 or samples < MIN_SAMPLES:
        raise InputError(
            f"{name} gives {plural(templates, 'template')} of {plural(samples, 'sample')}, and "
            f"alignment needs at least one of {MIN_SAMPLES}. Check the rate, and which axis is "
            "time."
        )
    if templates > MAX_TEMPLATES or samples > MAX_SAMPLES or templates * samples > MAX_VALUES:
        raise InputError(
            f"{name} gives {templates:,} templates of {samples:,} samples. The limits are "
            f"{MAX_TEMPLATES:,} templates, {MAX_SAMPLES:,} samples and {MAX_VALUES:,} values. "
            "Use fewer templates, a shorter window or a coarser `resolution`."
        )


def check_finite(rows: np.ndarray, labels: Sequence[str], times: np.ndarray) -> None:
    for row, label in zip(rows, labels, strict=True):
        bad = np.flatnonzero(~np.isfinite(row))
        if len(bad):
            value = "NaN" if np.isnan(row[bad[0]]) else "infinite"
            raise InputError(
                f"{label} is {value} at {times[bad[0]]:.6g} s (sample {bad[0]}; {len(bad):,} "
                "in all). Fill such samples, by interpolation for example, or cut the window."
            )


def no_templates(duration: float) -> xr.Dataset:
    """Only a clock, from 0 to `duration` seconds."""
    samples = math.ceil(duration * _RATE_WITH_NONE - 1e-6)
    if not MIN_SAMPLES <= samples <= MAX_SAMPLES:
        raise InputError(
            f"`duration` is {duration:g}. Give {MIN_SAMPLES / _RATE_WITH_NONE:g} to "
            f"{MAX_SAMPLES / _RATE_WITH_NONE:,g} seconds."
        )
    values = {
        "template": np.empty(0, str),
        "sample_time": (np.arange(samples) + 0.5) / _RATE_WITH_NONE,
    }
    return build_dataset(TEMPLATE_VARIABLES, values, {"tuning": "none", "rate": _RATE_WITH_NONE})


def recorded_window(templates: xr.Dataset) -> tuple[float, float]:
    """The seconds at which the first sample begins and the last ends."""
    rate = float(templates.attrs["rate"])
    origin = float(templates["sample_time"][0]) - 0.5 / rate
    return origin, origin + templates.sizes["sample"] / rate
