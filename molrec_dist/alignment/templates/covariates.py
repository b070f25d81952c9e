"""Templates for neurons that follow a weighted sum of any covariates, at any lags."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from pydantic import field_validator

from molrec_dist.alignment.model.calcium import CALCIUM_DECAY, standardise
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.templates import building
from molrec_dist.alignment.templates.kinds import RESOLUTION, CustomOptions
from molrec_dist.alignment.templates.resampling import on_even_clock
from molrec_dist.alignment.templates.schema import check_features
from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.covariates import track_of_frame
from molrec_dist.io.behaviour.track import MAX_GAP, BehaviourOptions, Track
from molrec_dist.jobs.parameters import option
from molrec_dist.options import documented
from molrec_dist.wording import plural

_NAME = "The table of covariates"
_MOST_TEMPLATES = 64


class ModelOptions(CustomOptions):
    lags: tuple[float, ...] = option(
        (0.0,),
        "The seconds after a covariate at which the neuron may follow it. Negative if it leads.",
        shown="0",
        metavar="A,B",
        min_length=1,
    )
    decay: float = option(CALCIUM_DECAY, "The calcium's time constant, in seconds.", metavar="S")

    @field_validator("lags", mode="before")
    @classmethod
    def _list_lags(cls, given: Any) -> Any:
        return np.ravel(np.array(given, object)).tolist()


@documented(ModelOptions)
def model_templates(
    covariates: ArrayLike | pd.DataFrame | Mapping[str, ArrayLike],
    *,
    rate: float,
    names: Sequence[str] | None = None,
    lags: Sequence[float] = (0.0,),
    decay: float = CALCIUM_DECAY,
    resolution: float = RESOLUTION,
    start: float | None = None,
    times: ArrayLike | None = None,
    max_gap: float = MAX_GAP,
) -> xr.Dataset:
    """Templates for neurons whose rate is a weighted sum of covariates, such as speed and licking.

    A joint alignment refits them to each cell, and gives its `coefficient` for each.

    Parameters
    ----------
    covariates : array_like, pandas.DataFrame or mapping
        Time x covariate, in any units. In a table, a column of text becomes a covariate for each
        of its values, and one named as a time gives the `times`.
    rate : float
        Samples a second.
    names : sequence of str, optional
        One for each column of an array.
    start : float, optional
        The time of the first sample, in seconds on the clock of the results. By default the first
        of `times`, or else 0.
    times : array_like, optional
        Each sample's own time in seconds. Uneven ones are resampled at `rate`.
    max_gap : float
        Gaps of up to this many seconds, of NaN or of missing times, are filled and counted in the
        attributes.

    Returns
    -------
    xarray.Dataset
        Templates for a neuron that rises, and one that falls, with each covariate.

    Examples
    --------
    >>> speed, pupil = np.random.default_rng(0).random((2, 200)).repeat(10, axis=1)
    >>> table = {"speed": speed, "pupil": pupil}
    >>> mr.alignment.model_templates(table, rate=20, lags=[0, 0.25])["features"].shape
    (2, 2, 2000)
    """
    delays = np.unique(ModelOptions.checked(lags=lags).lags)
    track = building.stamped(_as_track(covariates, names), rate, times)
    signals = on_even_clock(track, rate, BehaviourOptions.checked(max_gap=max_gap))
    rows, rate, start, timing = building.settled(signals, start)
    labels = track.names or []
    name, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} covariates are named {name!r}. Give each its own name.")
    fix = "Give fewer covariates or `lags`, or a shorter window."
    check_features(len(rows) * len(delays), rows.shape[1], _NAME, fix)
    building.check_behaviour(rows, _NAME, rate)
    for at in np.flatnonzero(~standardise(rows).any(axis=1)):
        raise InputError(f"The covariate {labels[at]!r} does not change. Leave it out.")
    if np.abs(delays).max() >= rows.shape[1] / rate / 2:
        raise InputError("`lags` reach half the recording or more. Give them in seconds.")
    lagged = [
        building.filter_behaviour(rows, _NAME, rate, -lag, decay, resolution) for lag in delays
    ]
    features, sample_rate = np.stack([each for each, _ in lagged], axis=1), lagged[0][1]
    tried = _spaced(delays, _MOST_TEMPLATES // (2 * len(rows)))
    found = {
        f"{label} {way}" + f", lag {delays[at]:g} s" * (len(delays) > 1): sign * own[at]
        for label, own in zip(labels, features, strict=True)
        for at in tried
        for way, sign in (("excites", 1), ("inhibits", -1))
    }
    # Centred, so that single precision keeps the changes of a covariate that is far from 0.
    centred = features - features.mean(axis=2, keepdims=True)
    return building.assemble(
        "model",
        _NAME,
        np.array(list(found.values())),
        list(found),
        sample_rate,
        start,
        features=building.label_features(centred, {"covariate": labels, "lag": delays}),
        attrs=timing,
    )


def _as_track(covariates: Any, names: Sequence[str] | None) -> Track:
    if isinstance(covariates, Mapping | pd.DataFrame):
        if names is not None:
            raise InputError(f"{_NAME} names its own columns. Leave out `names`.")
        try:
            frame = pd.DataFrame(
                dict(covariates) if isinstance(covariates, Mapping) else covariates
            )
        except ValueError:
            raise InputError("Each covariate must have one value for each sample.") from None
        return track_of_frame(frame, _NAME)
    values = building.as_numbers(covariates, _NAME)
    values = values[:, np.newaxis] if values.ndim == 1 else values
    if values.ndim != 2 or not 0 < values.shape[1] < len(values):
        raise InputError(f"{_NAME} has shape {values.shape}. Give time x covariate.")
    given = building.names_of(covariates) if names is None else [str(name) for name in names]
    labels = given or [f"column {at + 1}" for at in range(values.shape[1])]
    if len(labels) != values.shape[1]:
        raise InputError(
            f"Give one name for each of {plural(values.shape[1], 'covariate')}, not {len(labels)}."
        )
    return Track(_NAME, values.T, labels)


def _spaced(lags: NDArray[np.float64], most: int) -> list[int]:
    """The lags that get templates, from the shortest on. Close ones would place a strand alike."""
    chosen: list[int] = []
    for at in np.argsort(np.abs(lags), kind="stable").tolist():
        if all(abs(lags[at] - lags[other]) >= CONSTANTS.distinct_lag_seconds for other in chosen):
            chosen.append(at)
    return sorted(chosen[: max(most, 1)])
