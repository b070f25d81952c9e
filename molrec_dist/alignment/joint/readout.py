"""What a decoded cell gives its user: its strands' times, and its calcium."""

import math
from typing import NamedTuple

import numpy as np

from molrec_dist.alignment.joint.anchoring import Clock
from molrec_dist.alignment.joint.assembly import Assembly
from molrec_dist.alignment.joint.drift import NINETY
from molrec_dist.alignment.joint.polishing import add_detail
from molrec_dist.alignment.joint.timeline import Window
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.response import Response


class Timing(NamedTuple):
    # (Low, estimate, high) x knot.
    times: np.ndarray
    confidence: float
    speed: float


def time_strand(steps: Doubles, speed: float, recording: Window, clock: Clock) -> Timing:
    """From the 5th percentile, mean and 95th percentile of each knot on the cell's own clock."""
    edges = np.arange(len(clock.seconds))
    low, time, high = np.interp(steps, edges, clock.seconds)
    doubt = np.interp(steps[1], edges, clock.spread)
    below = np.sqrt(np.maximum(time - low, 0) ** 2 + (NINETY * doubt) ** 2 + clock.early**2)
    above = np.sqrt(np.maximum(high - time, 0) ** 2 + (NINETY * doubt) ** 2 + clock.late**2)
    variance = np.mean(((high - low) / (2 * NINETY)) ** 2 + doubt**2)
    confidence = clock.certainty * math.erf(CONSTANTS.placed_seconds / math.sqrt(2 * variance))
    return Timing(np.clip([time - below, time, time + above], *recording), confidence, speed)


class Trace(NamedTuple):
    # By variable.
    values: dict[str, Doubles]
    # What all strands wrote in each sample.
    errors: Doubles
    trials: Doubles


def read_trace(
    deposits: Doubles, assembly: Assembly, clock: Clock, response: Response, sample_edges: Doubles
) -> Trace:
    """The level's posterior, with the detail that the strands' errors add within each step."""
    cell, motion = assembly.cell, assembly.motion
    edges, ticks = (
        np.arange(len(clock.seconds)),
        np.arange(deposits.shape[1] + 1) / motion.walk.units,
    )
    at, middles = np.interp(ticks, edges, clock.seconds), (sample_edges[1:] + sample_edges[:-1]) / 2
    errors, trials = (
        np.diff(np.interp(sample_edges, at, np.r_[0, each.cumsum()])) for each in deposits
    )
    sample = sample_edges[1] - sample_edges[0]
    cover = trials / (cell.trials * sample / motion.step)

    steps = (clock.seconds[1:] + clock.seconds[:-1]) / 2
    found = np.array([np.interp(middles, steps, each) for each in assembly.levels()])
    blur, curve = max(CONSTANTS.detail_steps * motion.step / sample, 0.3), response.curve
    add_detail(cell, found, np.array([errors, trials]), blur)
    rate, variance = found
    level = curve.level_of(rate, 0.02)
    rate = curve.floor + curve.span * level
    calcium, lowest, highest = (
        response.calcium_at(curve.level_of(rate + way * np.sqrt(2 * variance), 0.02))
        for way in (0, -1, 1)
    )
    # The last few strands of many are placed by each other alone, and smear what they saw.
    enough, share = CONSTANTS.trace_cover
    is_known = cover >= max(min(enough, share * cover.max()), CONSTANTS.least_cover)
    spread = np.sqrt(
        ((highest - lowest) / 2) ** 2
        + _mistimed(calcium, is_known, np.interp(middles, clock.seconds, clock.spread) / sample)
    )
    traces = {"cell_error_rate": rate, "calcium": calcium, "calcium_sd": spread}
    values = {name: np.where(is_known, trace, np.nan) for name, trace in traces.items()}
    return Trace(values | {"strands_writing": cover}, errors, trials)


def _mistimed(calcium: Doubles, is_known: np.ndarray, samples: Doubles) -> Doubles:
    """The variance that each value gains if its time is in doubt by so many samples."""
    every, known = np.arange(len(calcium)), np.flatnonzero(is_known)
    if not len(known):
        return np.zeros(len(calcium))
    shifts = np.array([[-1.6], [-0.8], [-0.25], [0.25], [0.8], [1.6]])
    return np.mean(
        (np.interp(every + shifts * samples, known, calcium[known]) - calcium) ** 2, axis=0
    )
