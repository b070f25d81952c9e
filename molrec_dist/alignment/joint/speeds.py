"""How a polymerase's speed varies, and a strand's counts in the units of its own speed.

A strand that writes faster has longer units. Every strand then walks alike, a fixed number of units
a step, and is scored on the bases that it really wrote in one.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.polymerase import Polymerase

# Where speed varies, errors are counted in about this many bins a unit.
_BINS_A_UNIT = 5


@dataclass(frozen=True)
class Speeds:
    """A speed is a factor on the polymerase's. Standard deviations are of its logarithm."""

    strand_sd: float = 0.0
    cell_sd: float = 0.0
    # Of the bins in which errors were counted, how many make a unit at speed 1.
    bins_a_unit: float = 1.0

    @classmethod
    def of(cls, polymerase: Polymerase, unit: int) -> Self:
        bins = unit / counting_bin(polymerase, unit)
        return cls(polymerase.strand_speed_sd, polymerase.cell_speed_sd, bins)

    @property
    def vary(self) -> bool:
        return self.sd > 0

    @property
    def sd(self) -> float:
        return math.hypot(self.strand_sd, self.cell_sd)

    @property
    def bounds(self) -> tuple[float, float]:
        most = math.exp(CONSTANTS.speed_bound * self.sd)
        return 1 / most, most

    def sd_of_mean(self, strands: int) -> float:
        return math.hypot(self.strand_sd / math.sqrt(max(strands, 1)), self.cell_sd)

    def in_units(self, counted: BinnedStrand, speed: float) -> BinnedStrand:
        if not self.vary:
            return counted
        size, bins = self.bins_a_unit * speed, len(counted.errors)
        edges = np.minimum(np.rint(size * np.arange(max(round(bins / size), 1) + 1)), bins)
        errors, trials = (
            np.diff(np.r_[0, each.cumsum()][edges.astype(int)]).astype(each.dtype)
            for each in (counted.errors, counted.trials)
        )
        return BinnedStrand(errors, trials, counted.length)


def counting_bin(polymerase: Polymerase, unit: int) -> int:
    """The nucleotides of a bin in which errors are counted for joint alignment."""
    return max(unit // _BINS_A_UNIT, 1) if polymerase.speed_sd else unit


def candidate_speeds(sd: float, jitter: float) -> tuple[Doubles, Doubles]:
    """Speeds about 1, so close that a strand's own `jitter` bridges them; and their priors."""
    reach = CONSTANTS.speed_reach * sd
    either_way = round(reach / (CONSTANTS.speed_spacing * math.sqrt(jitter)))
    either_way = min(either_way, CONSTANTS.most_speeds // 2)
    if not either_way:
        return np.ones(1), np.ones(1)
    logs = np.linspace(-reach, reach, 2 * either_way + 1)
    return np.exp(logs), softmax(-((logs / sd) ** 2) / 2)
