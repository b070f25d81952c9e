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
        None, "Which track of a DeepLabCut file.", shown="the only one", metavar="NAME"
    )
    individual: str | None = option(
        None, "Which animal in that file.", shown="the only one", metavar="NAME"
    )
    min_likelihood: float | None = option(
        None, "Less likely points of that track are gaps.", ge=0, le=1, shown="0.6", metavar="P"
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
