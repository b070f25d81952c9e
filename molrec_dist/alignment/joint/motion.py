"""The polymerase's kinetics in steps of time and units of nucleotides."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from molrec_dist.alignment.joint.walk_kernels import MOST_UNITS_A_STEP, Walk
from molrec_dist.alignment.model.polymerase import Polymerase

# Five taps can hold this much variance, in units squared. Less than the least, and a strand could
# not take up the rounding of its pauses.
_LEAST_VARIANCE, _MOST_VARIANCE = 0.05, 1.15


@dataclass(frozen=True)
class Motion:
    walk: Walk
    # Nucleotides a unit, and seconds a step.
    unit: int
    step: float
    # Of a running polymerase's advance, as a share of its mean squared, in one step.
    jitter: float
    # The mean number of pauses in a step's units, and the steps that one lasts.
    pauses: float
    pause_steps: float

    @classmethod
    def of(cls, polymerase: Polymerase, *, seconds: float, unit: int | None = None) -> Self:
        """With steps of about so many `seconds`."""
        chance, pause, mean = (
            polymerase.pause_probability,
            polymerase.pause_duration,
            polymerase.mean_step,
        )
        variance = mean * polymerase.step_scale
        if pause < seconds / 2 or chance > 0.1:
            # Such pauses cannot be told from slow running.
            square = (1 - chance) * (variance + mean**2) + chance * 2 * pause**2
            mean = (1 - chance) * mean + chance * pause
            chance, variance = 0.0, square - mean**2
        nucleotides, spread = min(seconds / mean, 0.5 / max(chance, 1e-12)), variance / mean**2
        unit = unit or max(
            math.ceil(math.sqrt(nucleotides * spread / _MOST_VARIANCE)),
            math.ceil(nucleotides / MOST_UNITS_A_STEP),
            math.ceil(2 * spread / _MOST_VARIANCE),
        )
        units = min(max(round(nucleotides / unit), 2), MOST_UNITS_A_STEP)
        step, variance = units * unit * mean, units * spread / unit
        variance = min(max(variance, _LEAST_VARIANCE), _MOST_VARIANCE)
        outer = variance * max((2.6 * variance - 1) / 24, 0.01)
        inner = variance / 2 - 4 * outer
        taps = np.array([outer, inner, 1 - 2 * (inner + outer), inner, outer])
        steady = cls(
            Walk(units, taps, 0.0, 0.0), unit, step, variance / units**2, 0.0, pause / step
        )
        return steady.with_pauses(chance * units * unit)

    def with_pauses(self, pauses: float) -> Self:
        # A pause is taken at a step's start, and half a step is written as it ends.
        pauses, (units, taps, *_) = min(pauses, 1.0), self.walk
        pausing, staying = pauses / (1 + pauses / 2), math.exp(-1 / self.pause_steps)
        walk = Walk(units, (1 - pausing) * taps / taps.sum(), pausing, staying)
        return replace(self, walk=walk, pauses=pauses)

    @property
    def slowing(self) -> float:
        return 1 + self.pauses * self.pause_steps

    @property
    def running_share(self) -> float:
        """The share of steps that it runs all through, while it is writing."""
        return (1 - self.pauses / 2) / self.slowing

    @property
    def pause_variance(self) -> float:
        """What pauses add to the variance of the time that it needs, in steps squared a step."""
        return 2 * self.pauses * self.pause_steps**2 / self.slowing

    @property
    def steps_a_unit(self) -> float:
        """On average, pauses included."""
        return self.slowing / self.walk.units
