"""The options that say how events are read."""

from typing import Literal

from pydantic import Field

from molrec_dist.errors import InputError
from molrec_dist.jobs.parameters import Parameters


class EventOptions(Parameters):
    """Which events a file holds, and how it times them."""

    # A label, a column or an array.
    event: str | None = None
    # Of the times. None is the unit in their column's name, or else seconds.
    event_unit: Literal["s", "ms", "us", "min", "frames"] | None = None
    # The number of the first frame: 1 in MATLAB and ImageJ. None is 0.
    event_first_frame: Literal[0, 1] | None = None
    # Hertz, of frames or of a line with no times. None is the recording's own frames.
    event_rate: float | None = Field(default=None, gt=0)
    # The column of times, by name or from 1.
    event_column: str | None = None
    # The row of the columns' names, from 1. 0 says that there is none.
    event_header_row: int | None = Field(default=None, ge=0, lt=2**31)
    # The level that a trigger line crosses. None is midway between its two levels.
    event_threshold: float | None = None
    # None is rising.
    event_edge: Literal["rising", "falling"] | None = None

    def refuse_without_events(self) -> None:
        for name in EventOptions.model_fields:
            if getattr(self, name) is not None:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} is about a file of events. Give that with --events.")
