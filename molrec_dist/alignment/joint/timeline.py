"""The steps on which a cell is decoded, and when its strands may start and end."""

import math
from dataclasses import dataclass

import numpy as np

from molrec_dist.alignment.joint.walk_kernels import Doubles

Window = tuple[float, float]


@dataclass(frozen=True)
class Timeline:
    """It overhangs the `recording`, since a consensus may first form too early or too late."""

    recording: Window
    step: float
    # Steps before and after the recording.
    margin: int

    @property
    def steps(self) -> int:
        return math.ceil((self.recording[1] - self.recording[0]) / self.step) + 2 * self.margin

    @property
    def edges(self) -> Doubles:
        return self.recording[0] + self.step * (np.arange(self.steps + 1) - self.margin)

    @property
    def middles(self) -> Doubles:
        return self.edges[:-1] + self.step / 2

    def within(self, window: Window | None) -> Window:
        """The part of a window that was recorded: all of the recording, if there is none."""
        start, stop = np.clip(window or self.recording, *self.recording).tolist()
        return start, max(stop, start + 1e-6)

    def chances(self, window: Window) -> Doubles:
        """Each step's share of a window."""
        return np.diff(np.clip((self.edges - window[0]) / (window[1] - window[0]), 0, 1))
