"""The options that say how events are read."""

from typing import ClassVar, Literal

from molrec_dist.errors import InputError
from molrec_dist.jobs.parameters import Parameters, option


class EventOptions(Parameters):
    """Which events a file holds, and how it times them."""

    panel: ClassVar[str] = "Reading the events"

    event: str | None = option(
        None, "Which kind of event: a label, a column or an array.", metavar="NAME", panel=""
    )
    event_unit: Literal["s", "ms", "us", "min", "frames"] | None = option(
        None,
        "The unit of the times. A column named as frames is refused without it.",
        shown="the unit in the column's name or under it, or else seconds",
        metavar="UNIT",
    )
    event_first_frame: Literal[0, 1] | None = option(
        None, "The number of the first frame: 1 in MATLAB and ImageJ.", shown="0"
    )
    event_rate: float | None = option(
        None,
        "The rate of the frames, or of a line with no times, if they have their own. They "
        "start with the recording.",
        gt=0,
        shown="the recording's frames, with its time stamps",
        metavar="HZ",
    )
    event_column: str | None = option(
        None,
        "The column of times, by name or from 1; or the vector that times a line.",
        metavar="COLUMN",
    )
    event_header_row: int | None = option(
        None,
        "The row of the columns' names, from 1. 0 if there is none.",
        ge=0,
        lt=2**31,
        metavar="ROW",
    )
    event_threshold: float | None = option(
        None,
        "The level that a trigger line crosses.",
        shown="midway between its two levels",
        metavar="LEVEL",
    )
    event_edge: Literal["rising", "falling"] | None = option(
        None,
        '"falling" is for a line that rests high, for STOP rows, and for the ends of states.',
        shown="rising",
    )

    def refuse_without_events(self) -> None:
        for name in EventOptions.model_fields:
            if getattr(self, name) is not None:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} is about a file of events. Give that with --events.")
