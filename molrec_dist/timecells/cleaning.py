"""One cell's trials, made ready to be measured."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.timecells.field_kernels import value_range
from molrec_dist.timecells.options import FEWEST_FRAMES, FEWEST_TRIALS, Status

# A filled-in stretch that many trials share would look like timing, so little is ever filled in.
MOST_MISSING = 0.1
BASELINE_PERCENTILE = 10


class Cell(NamedTuple):
    # Trial x frame, all known.
    trials: NDArray[np.float64]
    # Which of the window's frames those are.
    frames: NDArray[np.intp]


def clean(raw: np.ndarray, *, dff: bool) -> Cell | Status:
    """Drop frames that most trials lack, then trials that lack many, and interpolate the rest."""
    trials = raw.astype(np.float64, order="C")
    frames = np.arange(raw.shape[1])
    if not math.isfinite(value_range(trials.ravel())):
        known = np.isfinite(trials)
        if not known.any():
            return Status.EMPTY
        frames = frames[known[known.any(axis=1)].mean(axis=0) > 0.5]
        if len(frames) < FEWEST_FRAMES:
            return Status.TOO_FEW_TRIALS
        whole_enough = known[:, frames].mean(axis=1) >= 1 - MOST_MISSING
        trials = np.ascontiguousarray(trials[whole_enough][:, frames])
        for trial in trials:
            gaps = ~np.isfinite(trial)
            if gaps.any():
                trial[gaps] = np.interp(frames[gaps], frames[~gaps], trial[~gaps])
    if len(trials) < FEWEST_TRIALS:
        return Status.TOO_FEW_TRIALS
    if not value_range(trials[0]) and (trials == trials[:, :1]).all():
        return Status.FLAT
    if dff:
        baseline = np.percentile(trials, BASELINE_PERCENTILE, axis=1, keepdims=True)
        usable = baseline[:, 0] > 0
        if usable.sum() < max(FEWEST_TRIALS, len(trials) / 2):
            return Status.BAD_BASELINE
        trials = trials[usable] / baseline[usable] - 1
    return Cell(trials, frames)
