"""Templates: the calcium that a neuron would have had under each candidate tuning.

Input sample `i` covers the time from `i / rate` to `(i + 1) / rate` after `start`. `sample_time`
is the middle of each of the templates' samples on that clock.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from molrec_dist.alignment.model.calcium import CALCIUM_DECAY
from molrec_dist.alignment.templates.building import (
    as_numbers,
    assemble,
    average,
    evenly_sampled,
    filter_behaviour,
    names_of,
    sample_times,
    samples_averaged,
)
from molrec_dist.alignment.templates.schema import (
    MAX_TEMPLATES,
    check_finite,
    check_size,
)
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import MAX_GAP, BehaviourOptions, Track
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.options import documented
from molrec_dist.wording import plural

RESOLUTION = 0.05


class CustomOptions(Parameters):
    resolution: float = option(
        RESOLUTION, "Faster input is averaged into samples of about this many seconds.", metavar="S"
    )
    start: float = option(
        0.0, "The time of the first sample, in seconds on the clock of the results.", metavar="S"
    )


class LinearOptions(CustomOptions):
    lead: float = option(
        0.0, "The seconds by which the neuron leads the stimulus. Negative if it lags.", metavar="S"
    )
    decay: float = option(CALCIUM_DECAY, "The calcium's time constant, in seconds.", metavar="S")


class CosineOptions(LinearOptions):
    lead: float = option(0.1, "The seconds by which the neuron leads the movement.", metavar="S")
    directions: int = option(8, "How many evenly spaced preferred directions.")


@documented(CosineOptions)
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

    Parameters
    ----------
    velocity : array_like
        Time x 2.
    rate : float
        Samples a second.
    start : float, optional
        The time of the first sample, in seconds on the clock of the results. By default the first
        of `times`, or else 0.
    times : array_like, optional
        Each sample's own time in seconds. Uneven ones are resampled at `rate`.
    max_gap : float
        Gaps of up to this many seconds, of NaN or of missing times, are filled and counted in the
        attributes.
    differentiate : bool, optional
        What looks like a position is refused, unless this is True, to take its rate of change, or
        False, to use it as it is.

    Returns
    -------
    xarray.Dataset
        A template for each direction.

    References
    ----------
    Cybulski et al. (2017). Nucleotide-time alignment for molecular recorders. PLoS Comput Biol
    13(5): e1005483.

    Examples
    --------
    >>> velocity = np.random.default_rng(0).normal(size=(2000, 2))
    >>> mr.alignment.cosine_templates(velocity, rate=20, directions=4).sizes["template"]
    4
    """
    values = as_numbers(velocity, "The velocity")
    if values.ndim != 2 or 2 not in values.shape:
        raise InputError(f"The velocity has shape {values.shape}. Give time x 2: x, then y.")
    (x, y), rate, start, timing = evenly_sampled(
        Track("The velocity", values.T if values.shape[1] == 2 else values, names_of(velocity)),
        "velocity",
        BehaviourOptions.checked(max_gap=max_gap, differentiate=differentiate),
        rate=rate,
        start=start,
        times=times,
    )
    if not isinstance(directions, int | np.integer) or not 1 <= directions <= MAX_TEMPLATES:
        raise InputError(f"`directions` is {directions!r}. Give 1 to {MAX_TEMPLATES:,}.")
    covariates, sample_rate = filter_behaviour(
        np.stack([x, y, np.hypot(x, y)]), "The velocity", rate, lead, decay, resolution
    )
    check_size(directions, covariates.shape[1], "The velocity")
    angles = 2 * np.pi * np.arange(directions) / directions
    # Rounded so that movement along one axis is exactly flat along the other.
    axes = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    names = [f"{degrees:.5g} deg" for degrees in np.degrees(angles)]
    calcium = axes @ covariates[:2]
    return assemble(
        "cosine", "The velocity", calcium, names, sample_rate, start, covariates, direction=angles
    ).assign_attrs(timing)


@documented(LinearOptions)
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
    """Templates for neurons whose rate follows a stimulus.

    Z-scoring leaves only the sign of a slope, so two templates cover every slope.

    Parameters
    ----------
    stimulus : array_like
        One value a sample.
    rate : float
        Samples a second.
    start : float, optional
        The time of the first sample, in seconds on the clock of the results. By default the first
        of `times`, or else 0.
    times : array_like, optional
        Each sample's own time in seconds. Uneven ones are resampled at `rate`.
    max_gap : float
        Gaps of up to this many seconds, of NaN or of missing times, are filled and counted in the
        attributes.
    is_stimulus : bool
        What looks like a list of event times is refused, unless this is True.

    Returns
    -------
    xarray.Dataset
        The templates "excited" and "inhibited".

    References
    ----------
    Cybulski et al. (2017). Nucleotide-time alignment for molecular recorders. PLoS Comput Biol
    13(5): e1005483.

    Examples
    --------
    >>> stimulus = np.random.default_rng(0).random(20).repeat(100)
    >>> mr.alignment.linear_templates(stimulus, rate=20)["template"].values.tolist()
    ['excited', 'inhibited']
    """
    values = np.squeeze(as_numbers(stimulus, "The stimulus"))
    if values.ndim != 1:
        raise InputError(f"The stimulus has shape {values.shape}. Give one value a sample.")
    rows, rate, start, timing = evenly_sampled(
        Track("The stimulus", values[np.newaxis], names_of(stimulus)),
        "single",
        BehaviourOptions.checked(max_gap=max_gap, is_stimulus=is_stimulus),
        rate=rate,
        start=start,
        times=times,
    )
    covariates, sample_rate = filter_behaviour(rows, "The stimulus", rate, lead, decay, resolution)
    calcium = np.concatenate([covariates, -covariates])
    names = ["excited", "inhibited"]
    templates = assemble("linear", "The stimulus", calcium, names, sample_rate, start, covariates)
    return templates.assign_attrs(timing)


@documented(CustomOptions)
def custom_templates(
    calcium: ArrayLike,
    *,
    rate: float,
    names: Sequence[str] | None = None,
    resolution: float = RESOLUTION,
    start: float = 0.0,
) -> xr.Dataset:
    """Templates from your own predictions of calcium. They are not filtered.

    Parameters
    ----------
    calcium : array_like
        Template x sample, on any scale.
    rate : float
        Samples a second.
    names : sequence of str, optional
        One for each template.

    Returns
    -------
    xarray.Dataset
        A template for each row.

    Examples
    --------
    >>> calcium = np.random.default_rng(0).random((2, 2000))
    >>> mr.alignment.custom_templates(calcium, rate=20, names=["on", "off"]).sizes["template"]
    2
    """
    values = np.atleast_2d(as_numbers(calcium, "The calcium"))
    if values.ndim != 2:
        raise InputError(f"The calcium has shape {values.shape}. Give template x sample.")
    factor = samples_averaged(rate, resolution)
    check_size(len(values), values.shape[1] // factor, "The calcium")
    labels = [str(name) for name in (range(len(values)) if names is None else names)]
    if len(labels) != len(values):
        raise InputError(
            f"Give one name for each of {plural(len(values), 'template')}, not {len(labels)}."
        )
    name, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} templates are named {name!r}. Give each its own name.")
    times = sample_times(values.shape[1], rate)
    check_finite(values, [f"The calcium: template {label!r}" for label in labels], times)
    return assemble("custom", "The calcium", average(values, factor), labels, rate / factor, start)
