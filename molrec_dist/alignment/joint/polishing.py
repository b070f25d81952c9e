"""Each strand once more, in finer bins, on the detail that the other strands show.

Decoding sees whole steps, and nothing of one in which a pause ends. Yet the bases beside a pause
are what tell on which side of it a knot lies.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from molrec_dist.alignment.hmm.lattice import Emissions, Lattice, padded
from molrec_dist.alignment.joint.assembly import Assembly, Reading
from molrec_dist.alignment.joint.levels import Cell
from molrec_dist.alignment.joint.motion import Motion
from molrec_dist.alignment.joint.walk_kernels import FRONT, Doubles
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.kinetics import bin_steps
from molrec_dist.alignment.model.polymerase import Polymerase

_UNITS_A_BIN = 2
_LEVELS = np.array([0.05, 0.95])


def add_detail(
    cell: Cell, rough: tuple[Doubles, Doubles], deposits: Doubles, blur: float
) -> tuple[Doubles, Doubles]:
    """The error rate and its variance: the level's mean and variance, updated by finer counts.

    `deposits` are errors and trials at the same times, and are smoothed over `blur` of them.
    """
    (mean, doubt), (errors, trials) = rough, deposits
    excess, counted = gaussian_filter1d([errors - trials * mean, trials], blur)
    breadth = max(2 * np.pi**0.5 * blur, 1) / cell.binomial
    prior = CONSTANTS.detail_share * cell.variance + np.maximum(doubt, 0)
    variance = 1 / (1 / prior + breadth * np.maximum(counted, 0))
    return mean + variance * breadth * excess, variance


class Polisher:
    def __init__(self, polymerase: Polymerase, motion: Motion) -> None:
        self._unit, self._units = motion.unit, motion.walk.units
        rate = motion.walk.units / motion.step
        self._steps = bin_steps(polymerase, bin_size=_UNITS_A_BIN * motion.unit, rate=rate)

    def time(
        self, assembly: Assembly, at: int, reading: Reading, deposits: Doubles, knots: np.ndarray
    ) -> Doubles | None:
        """The 5th percentile, mean and 95th percentile of each knot, in the cell's own steps.

        `deposits` are those of all its strands. None if the strand has no path.
        """
        cell, ticks = assembly.cell, deposits.shape[1]
        errors, trials, _ = cell.strands[at].grouped(_UNITS_A_BIN)
        known = np.flatnonzero(np.isfinite(reading.steps[0]))
        if not (len(known) and len(errors)):
            return None
        middles = _UNITS_A_BIN * (np.arange(len(errors)) + 0.5)
        margin = CONSTANTS.polishing_steps * self._units
        low, high = (
            (np.interp(FRONT + middles, known, self._units * (each[known] + 1)) + more).clip(
                0, ticks
            )
            for each, more in zip(reading.steps, (-margin, margin), strict=True)
        )
        low, high = (
            np.minimum.accumulate(low[::-1])[::-1].astype(int),
            np.maximum.accumulate(high).astype(int),
        )
        span = np.arange(low[0], high[-1])

        steps = np.arange(reading.levels.shape[1])
        mean, doubt = (
            np.interp((span + 0.5) / self._units - 0.5, steps, each) for each in reading.levels
        )
        others = (deposits - reading.deposits)[:, span]
        rates, _ = add_detail(cell, (mean, doubt), others, CONSTANTS.detail_steps * self._units)
        rates = np.convolve(np.pad(rates, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        rates = rates.clip(cell.rates[0] / 2, (1 + cell.rates[-1]) / 2)
        bits = padded([np.log2(rates / cell.mean), np.log2((1 - rates) / (1 - cell.mean))])
        weights = CONSTANTS.polishing_power * np.column_stack([errors, trials - errors])
        lattice = Lattice(self._steps, low - low[0], high - low[0], len(span))
        emissions = Emissions(weights.astype(np.float32), bits)
        summary = lattice.summarise(emissions, _LEVELS, padded([span - low[0] + 0.5]))
        if summary is None:
            return None
        places = (knots + 0.5) / (self._unit * cell.speeds[at])
        beyond = places - places.clip(middles[0], middles[-1])
        found = summary.quantiles[:, 0], summary.means[:, 0], summary.quantiles[:, 1]
        return (
            low[0] + beyond + [np.interp(places, middles, each) for each in found]
        ) / self._units
