"""What every reader of behaviour takes, and what it gives."""

from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from molrec_dist.io.clock import Clock
from molrec_dist.jobs.parameters import Parameters

# Seconds. A movement or a stimulus can come and go unseen in a longer gap.
MAX_GAP = 0.5
# DeepLabCut's own default for `pcutoff`.
MIN_LIKELIHOOD = 0.6


class BehaviourOptions(Parameters):
    """What settles a file of behaviour. None is the default throughout."""

    # The longest gap to fill, in seconds.
    max_gap: float | None = Field(default=None, ge=0)
    ignore_stamps: bool | None = None
    # True: it is a position. False: it is a velocity, whatever it looks like.
    differentiate: bool | None = None
    # True: it is a stimulus, though it looks like a list of events.
    is_stimulus: bool | None = None
    # Of a pose tracker's file.
    body_part: str | None = None
    individual: str | None = None
    min_likelihood: float | None = Field(default=None, ge=0, le=1)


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
