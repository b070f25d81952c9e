"""Time stamps as rigs write them: rounded, repeated, out of order or missing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from molrec_dist.io.clock import (
    Clock,
    is_time_name,
    seconds_a_unit,
    seconds_of_stamp,
    split_columns,
)
from molrec_dist.io.containers import read_region
from molrec_dist.io.tables import Table


def stamps_of_table(table: Table) -> Clock | None:
    """The first column that is named as a time and mostly advances, whatever else it does."""
    for column in range(table.values.shape[1]):
        name = next((row[column] for row in table.headers if is_time_name(row[column])), None)
        if name is None:
            continue
        if column in table.texts:
            clock = _loose_clock(f"{name} (s)", _seconds_of_text(table.texts[column]))
        else:
            clock = _loose_clock(name, table.values[:, column])
        if clock:
            return clock
    return None


def clock_of_table(table: Table) -> tuple[Clock | None, float | None]:
    """Its time stamps or else its count of frames, and the rate of stamps that only rise."""
    clock = split_columns(table)[1]
    if clock and is_time_name(clock.name):
        return clock, clock.rate
    return stamps_of_table(table) or clock, None


def stamps_beside(arrays: Mapping[str, Any], variable: str, samples: int) -> Clock | None:
    """Likewise among the arrays in the same group as `variable`."""
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        is_beside = group == variable.rpartition("/")[0] and path != variable
        fits = np.prod(array.shape) == samples and samples in array.shape
        if is_beside and fits and is_time_name(name):
            clock = _loose_clock(name, read_region(array).ravel().astype(np.float64))
            if clock:
                return clock
    return None


def _loose_clock(name: str, stamps: np.ndarray) -> Clock | None:
    steps = np.diff(stamps[np.isfinite(stamps)])
    if len(steps) < (len(stamps) - 1) / 2 or (steps > 0).sum() <= (steps < 0).sum():
        return None
    unit = seconds_a_unit(name)
    # With no unit, steps of 1 or more could as well be milliseconds or frames.
    if unit is None and np.median(steps[steps > 0]) < 0.999:
        unit = 1.0
    return Clock(name, stamps, None if unit is None else stamps * unit)


def _seconds_of_text(column: pd.Series) -> np.ndarray:
    """From the first stamp, since text tells the time of day."""
    text = column.astype(str).str.strip()
    seconds = np.array([seconds_of_stamp(str(cell)) for cell in text], np.float64)
    if np.isnan(seconds).all():
        moments = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        return (moments - moments.min()).dt.total_seconds().to_numpy()
    return seconds - np.nanmin(seconds)


def rounding_of(numbers: np.ndarray) -> float:
    """The step to which finite numbers were rounded: a last decimal, or single precision."""
    largest = np.abs(numbers).max()
    slack = 4 * np.spacing(largest)
    for decimals in range(7):
        if (np.abs(numbers - numbers.round(decimals)) <= slack).all():
            return 10.0**-decimals
    is_single = largest < 1e30 and (numbers.astype(np.float32) == numbers).all()
    return float(np.spacing(np.float32(largest)) if is_single else slack)
