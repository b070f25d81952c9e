"""A sample's switches in words, for the job's findings and its report."""

from collections.abc import Callable

import numpy as np

_NEEDED = ("switch_direction", "switch_time", "switch_time_low", "switch_time_high")


def seconds(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def list_switches(read: Callable[[str], np.ndarray]) -> str:
    """`read` gives one sample's variable. Empty if it has no switch."""
    return ", ".join(
        f"{'rises' if way > 0 else 'falls'} at {seconds(time)} s "
        f"({seconds(low)} to {seconds(high)})"
        for way, time, low, high in zip(*map(read, _NEEDED), strict=True)
        if np.isfinite(time)
    )
