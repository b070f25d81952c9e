"""Templates for neurons that prefer an angle: a head direction, or a grating's orientation."""

import dataclasses
import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from molrec_dist.alignment.model.calcium import CALCIUM_DECAY
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.templates import building
from molrec_dist.alignment.templates.behaviour import prepare
from molrec_dist.alignment.templates.kinds import RESOLUTION, LinearOptions
from molrec_dist.alignment.templates.resampling import Signals, on_even_clock
from molrec_dist.alignment.templates.schema import check_features
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.angles import in_radians
from molrec_dist.io.behaviour.track import MAX_GAP, AngleBehaviourOptions, Track
from molrec_dist.jobs.parameters import option
from molrec_dist.options import documented

_NAME = "The angle"


class AngleOptions(LinearOptions):
    lead: float = option(
        0.0, "The seconds by which the neuron leads the angle. Negative if it lags.", metavar="S"
    )
    orientation: bool = option(False, "Opposite angles are the same, so the period is pi.")
    blanks: bool = option(False, "NaN means that no stimulus was shown, and is no gap.")
    bins: int = option(36, "The points of a tuning curve. More allow a sharper one.", ge=6, le=360)


@documented(AngleOptions)
def angle_templates(
    angle: ArrayLike,
    *,
    rate: float,
    degrees: bool | None = None,
    orientation: bool = False,
    blanks: bool = False,
    bins: int = 36,
    lead: float = 0.0,
    decay: float = CALCIUM_DECAY,
    resolution: float = RESOLUTION,
    start: float | None = None,
    times: ArrayLike | None = None,
    max_gap: float = MAX_GAP,
) -> xr.Dataset:
    """Templates for neurons that prefer an angle, such as head-direction cells.

    A joint alignment refits them to each cell, and gives its `tuning_curve` and `preferred_angle`.

    Parameters
    ----------
    angle : array_like
        One angle a sample.
    rate : float
        Samples a second.
    degrees : bool, optional
        True for degrees and False for radians. By default the numbers must show which.
    start : float, optional
        The time of the first sample, in seconds on the clock of the results. By default the first
        of `times`, or else 0.
    times : array_like, optional
        Each sample's own time in seconds. Uneven ones are resampled at `rate`.
    max_gap : float
        Gaps of up to this many seconds are filled, the short way round the circle.

    Returns
    -------
    xarray.Dataset
        A template for every third bin that was visited. Its angles are in radians.

    Examples
    --------
    >>> heading = np.random.default_rng(0).normal(0, 0.3, 4000).cumsum() % (2 * np.pi)
    >>> mr.alignment.angle_templates(heading, rate=20).sizes["template"]
    12
    """
    options = AngleOptions.checked(orientation=orientation, blanks=blanks, bins=bins)
    values = np.squeeze(building.as_numbers(angle, _NAME))
    if values.ndim != 1:
        raise InputError(f"{_NAME} has shape {values.shape}. Give one angle a sample.")
    track = building.stamped(
        Track(_NAME, values[np.newaxis], building.names_of(angle)), rate, times
    )
    taking = AngleBehaviourOptions.checked(max_gap=max_gap, degrees=degrees)
    signals = even_angles(track, rate, taking, options)
    (angles,), rate, start, timing = building.settled(signals, start)

    period = _period(options)
    check_features(bins, len(angles), _NAME, "Give fewer `bins`, or a shorter window.")
    points = period * np.arange(bins) / bins
    tents = building.tents(angles * bins / period, bins, wraps=True)
    features, sample_rate = building.filter_behaviour(tents, _NAME, rate, lead, decay, resolution)
    centres = points[:: CONSTANTS.bins_a_template]
    width = math.tau * CONSTANTS.angle_template_bins / bins
    phases = (points - centres[:, np.newaxis]) * math.tau / period
    bumps = np.exp((np.cos(phases) - 1) / width**2) @ features
    if not len(kept := building.well_sampled(bumps, sample_rate)):
        raise InputError(
            f"{_NAME} hardly changes, so it says nothing about time. Check its unit, or use a "
            "window in which it varies."
        )
    return building.assemble(
        "angle",
        _NAME,
        bumps[kept],
        [f"{centre:.3f} rad" for centre in centres[kept]],
        sample_rate,
        start,
        features=building.label_features(features, {"angle": points}),
        attrs=timing | {"period": period, "blanks": blanks},
        direction=centres[kept],
    )


def even_angles(
    track: Track, rate: float | None, taking: AngleBehaviourOptions, options: AngleOptions
) -> Signals:
    """Radians from 0 to the period, on an even clock. Blanks are NaN."""
    track, turns = in_radians(track, taking.degrees), math.tau / _period(options)
    is_shown = np.isfinite(track.values[0])
    # An orientation that goes from 179 to 1 degree has hardly turned, which doubling shows.
    phases = turns * track.values
    if options.blanks and is_shown.any():
        last_shown = np.maximum.accumulate(np.where(is_shown, np.arange(len(is_shown)), 0))
        phases = phases[:, np.maximum(last_shown, is_shown.argmax())]
    in_turns = taking.model_copy(update={"degrees": False})
    signals = prepare(dataclasses.replace(track, values=phases), rate, "angle", in_turns)
    angles = signals.values / turns
    if options.blanks:
        shown = dataclasses.replace(track, values=is_shown[np.newaxis].astype(float))
        angles[on_even_clock(shown, rate, taking).values < 0.5] = np.nan
    elif np.mean(~is_shown) > 0.2 and not all(gap.is_filled for gap in signals.gaps):
        raise InputError(
            f"{track.label} is NaN in {np.mean(~is_shown):.0%} of its samples. If no stimulus was "
            "shown then, give --blanks. If the tracking was lost, fill the gaps with --max-gap."
        )
    return dataclasses.replace(signals, values=angles)


def _period(options: AngleOptions) -> float:
    return math.pi if options.orientation else math.tau
