"""What every reader of behaviour takes, and what it gives."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from molrec_dist.io.clock import Clock
from molrec_dist.jobs.parameters import Parameters, option

# Seconds. A movement or a stimulus can come and go unseen in a longer gap.
MAX_GAP = 0.5
# DeepLabCut's own default for `pcutoff`.
MIN_LIKELIHOOD = 0.6
# The shapes that tracked body parts can give.
MOVEMENTS = ("velocity", "position", "angle")


class TimingOptions(Parameters):
    """What settles the times of a file's samples."""

    panel: ClassVar[str] = "Behaviour"

    max_gap: float | None = option(
        None, "The longest gap to fill, in seconds.", ge=0, shown="0.5", metavar="S"
    )
    ignore_stamps: bool | None = option(None, "Take the rows as evenly spaced at `rate`.")


class BehaviourOptions(TimingOptions):
    """What settles a file of behaviour. None is the default throughout."""

    panel: ClassVar[str] = "Behaviour"

    differentiate: bool | None = option(
        None,
        "It is a position, so use its rate of change; or it is a velocity, whatever it looks like.",
        flag="--differentiate/--is-velocity",
    )
    is_stimulus: bool | None = option(
        None, "It is a stimulus, though it looks like a list of event times."
    )
    body_part: str | None = option(
        None,
        "Which point of a pose file. A+B is midway between two; for an angle, give FROM,TO.",
        shown="the only one",
        metavar="NAME",
    )
    individual: str | None = option(
        None,
        "Which animal in that file. A+B joins tracks that follow one animal in turn.",
        shown="the only one",
        metavar="NAME",
    )
    min_likelihood: float | None = option(
        None,
        "Points with a lower likelihood or score are gaps.",
        ge=0,
        le=1,
        shown="0.6, or 0 for SLEAP",
        metavar="P",
    )


class AngleBehaviourOptions(BehaviourOptions):
    """What settles a file that is read as an angle."""

    panel: ClassVar[str] = "Behaviour"

    degrees: bool | None = option(
        None,
        "The unit of the file's angles.",
        shown="the one that it states, or that its numbers show",
        flag="--degrees/--radians",
    )


@dataclass(frozen=True)
class Track:
    """Samples in the file's order. Unlike those of traces, the stamps may repeat or be NaN."""

    label: str
    # Channel x sample, NaN where unknown.
    values: np.ndarray
    names: list[str] | None = None
    # The array's name, in a file of several.
    variable: str = ""
    clock: Clock | None = None
    # The rate that the file states, or what to tell the user if it states none.
    rate: float | None = None
    rate_hint: str = ""
    # Whether the format itself says so.
    is_position: bool = False
    notes: list[str] = field(default_factory=list)
    # As the file spells it, if it states one.
    unit: str = ""

    @property
    def all_names(self) -> list[str]:
        """Of the columns, the array and its group."""
        return [*(self.names or []), *self.variable.split("/")[-2:]]
