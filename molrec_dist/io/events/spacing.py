"""What a table's rows are, by how they follow one another: samples, changes, or events."""

import numpy as np

from molrec_dist.io.events import lines
from molrec_dist.io.events.kinds import Doubles

# Seconds. Stimuli may come steadily too, but hardly as fast as a camera's frames.
SLOWEST_SAMPLES, SLOWEST_FRAMES = 1.0, 0.25


def is_dense(times: Doubles, longest: float) -> bool:
    """Whether rows mostly come within `longest` of each other, however the clock jitters."""
    steps = np.diff(times[np.isfinite(times)])
    is_short = (steps >= 0) & (steps <= 1.001 * longest)
    if len(steps) < lines.FEWEST_SAMPLES:
        return len(steps) > 3 and bool(((steps > 0) & (steps <= longest / 4)).all())
    # Bouts of licks are dense too, but cover little of the session.
    is_unbroken = steps[is_short].sum() > 0.5 * steps.sum() or is_short.mean() > 0.99
    return bool(is_short.mean() >= 0.9 and is_unbroken)


def is_steady(times: Doubles) -> bool:
    steps = np.diff(times[np.isfinite(times)])
    if len(steps) < lines.FEWEST_SAMPLES:
        return False
    return bool(np.mean(np.abs(steps - np.median(steps)) < 0.2 * np.median(steps)) >= 0.9)


def mostly_repeats(labels: np.ndarray) -> bool:
    return 0 < 2 * int(np.sum(labels[1:] != labels[:-1])) <= len(labels)


def where_on(values: Doubles) -> np.ndarray | None:
    """None unless they keep close to two levels, of which the lower is near 0."""
    filled = np.nan_to_num(values)
    levels = lines.find_levels(filled)
    if levels is None or abs(levels.low) > 0.2 * levels.span:
        return None
    is_on = filled > levels.low + levels.span / 2
    is_close = np.abs(filled - np.where(is_on, levels.high, levels.low)) < 0.15 * levels.span
    return is_on if is_close.all() else None


def changes_each_row(is_on: np.ndarray) -> bool:
    """As in a log of changes, whose last row may only close it. A trial's outcomes repeat."""
    changes = np.count_nonzero(np.diff(is_on.reshape(len(is_on), -1), axis=0), axis=1) > 0
    return len(changes) >= 3 and bool(changes[:-1].mean() >= 0.9)
