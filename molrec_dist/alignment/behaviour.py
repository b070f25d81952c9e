"""Behaviour for templates and simulations: read it, and cut it as the paper does."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.orientation import Shape
from molrec_dist.io.series import ReadOptions, open_series


class Signals(NamedTuple):
    # Channel x sample.
    values: NDArray[np.float64]
    rate: float
    names: list[str] | None
    notes: list[str]
    # The file's first time stamp, in seconds, if it has any.
    start: float | None


def read_signals(
    source: Any, options: ReadOptions, shape: Shape, *, flag: str = "--variable"
) -> Signals:
    """Evenly sampled signals, in memory. A velocity comes back as its x and y."""
    with open_series(source, options, shape=shape, flag=flag) as series:
        rate = series.require_rate()
        if series.clock is not None and not series.clock.is_even:
            raise InputError(
                f"{series.label}: `{series.clock.name}` has gaps or uneven steps. Resample it "
                "evenly, or remove that column and give --rate."
            )
        values = series.load().astype(np.float64)
    if shape == "velocity":
        values = values[_axis_order(series.names, len(values))]
    if shape == "velocity" and len(values) == 3:
        if np.ptp(np.nan_to_num(values[2])) > 0:
            raise InputError(f"{series.label} has three components that vary. Keep only x and y.")
        values = values[:2]
    read = f"Read {series.label}: {len(values):,} x {values.shape[1]:,} samples at {rate:g} Hz."
    stamps = series.clock.seconds if series.clock else None
    start = None if stamps is None else float(stamps[0])
    return Signals(values, rate, series.names, [read, *series.notes], start)


def _axis_order(names: list[str] | None, count: int) -> list[int]:
    """Columns named like `vy` and `vx` go by their names; any others, by their places."""
    letters = [
        "".join(sorted(set(name.lower().replace("ity", "")) & set("xyz"))) for name in names or []
    ]
    is_named = sorted(letters) == list("xyz"[:count])
    return [letters.index(axis) for axis in "xyz"[:count]] if is_named else list(range(count))


def advanced(signals: NDArray[np.float64], samples: float) -> NDArray[np.float64]:
    """Each row's values so many samples later. Gaps are bridged."""
    places, known = np.arange(signals.shape[1]), np.isfinite(signals).all(axis=0)
    return np.array([np.interp(places + samples, places[known], row[known]) for row in signals])


def kept_samples(
    samples: int,
    *,
    rate: float,
    velocity: NDArray[np.float64] | None = None,
    speed_range: tuple[float, float] | None = None,
    duration: float | None = None,
) -> NDArray[np.int64]:
    """The samples whose speed is in range, up to `duration` seconds. `velocity` is 2 x n."""
    kept = np.arange(samples)
    if speed_range is not None:
        if velocity is None:
            raise InputError("--speed-range needs a velocity. Give one with --velocity.")
        speed = np.hypot(*velocity)
        kept = kept[(speed_range[0] <= speed) & (speed <= speed_range[1])]
        if len(kept) < 2:
            raise InputError(
                f"--speed-range {speed_range[0]:g} {speed_range[1]:g} keeps nothing: speeds run "
                f"from {np.nanmin(speed):.3g} to {np.nanmax(speed):.3g}. Check the units."
            )
    if duration is not None:
        if not 2 <= duration * rate < len(kept) + 0.5:
            raise InputError(
                f"--duration is {duration:g} s, but there are {len(kept) / rate:g} s of samples. "
                "Give a part of that."
            )
        kept = kept[: round(duration * rate)]
    return kept
