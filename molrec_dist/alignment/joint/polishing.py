"""Each strand once more, in finer bins, on the detail that the other strands show.

Decoding sees whole steps, and nothing of one in which a pause ends. Yet the bases beside a pause
are what tell on which side of it a knot lies.
"""

import numpy as np

from molrec_dist.alignment.hmm.lattice import Emissions, Lattice
from molrec_dist.alignment.joint import polishing_kernels as kernels
from molrec_dist.alignment.joint.assembly import Assembly, Reading
from molrec_dist.alignment.joint.blur import gaussian_taps
from molrec_dist.alignment.joint.levels import Cell
from molrec_dist.alignment.joint.motion import Motion
from molrec_dist.alignment.joint.polishing_kernels import UNITS_A_BIN
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.kinetics import bin_steps
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.compute.vectors import LANES

_LEVELS = np.array([0.05, 0.95])


def add_detail(cell: Cell, rate: Doubles, deposits: Doubles, blur: float) -> None:
    """Update the mean and variance of the level, the two rows of `rate`, by finer counts.

    `deposits` are errors and trials at the same times, and are smoothed over `blur` of them.
    """
    breadth = max(2 * np.pi**0.5 * blur, 1) / cell.binomial
    detail = CONSTANTS.detail_share * cell.variance
    kernels.update_by_counts(rate, deposits, gaussian_taps(blur, 4), breadth, detail)


class Polisher:
    def __init__(self, polymerase: Polymerase, motion: Motion) -> None:
        self._unit, self._units = motion.unit, motion.walk.units
        rate = motion.walk.units / motion.step
        self._steps = bin_steps(polymerase, bin_size=UNITS_A_BIN * motion.unit, rate=rate)

    def time(
        self, assembly: Assembly, at: int, reading: Reading, deposits: Doubles, knots: np.ndarray
    ) -> Doubles | None:
        """The 5th percentile, mean and 95th percentile of each knot, in the cell's own steps.

        `deposits` are those of all its strands. None if the strand has no path.
        """
        cell, units = assembly.cell, self._units
        weights = kernels.bin_weights(*cell.strands[at][:2], CONSTANTS.polishing_power)
        bounds, margin = np.empty((2, len(weights)), np.int64), CONSTANTS.polishing_steps * units
        if not len(weights) or not kernels.bound_bins(
            reading.steps, units, margin, deposits.shape[1], bounds
        ):
            return None
        first, stop = int(bounds[0, 0]), int(bounds[1, -1])
        kernels.at_ticks(reading.levels, units, first, rate := np.empty((2, stop - first)))
        others = deposits[:, first:stop] - reading.deposits[:, first:stop]
        add_detail(cell, rate, others, CONSTANTS.detail_steps * units)
        bits = kernels.bits_at(rate[0], cell.rates[0] / 2, (1 + cell.rates[-1]) / 2, cell.mean)
        lattice = Lattice(self._steps, bounds[0] - first, bounds[1] - first, stop - first)
        ticks = np.arange(0.5, stop - first + LANES, dtype=np.float32)[np.newaxis]
        summary = lattice.summarise(Emissions(weights, bits), _LEVELS, ticks)
        if summary is None:
            return None
        places, found = (knots + 0.5) / (self._unit * cell.speeds[at]), np.empty((3, len(knots)))
        kernels.at_knots(summary.quantiles, summary.means, places, first, units, found)
        return found
