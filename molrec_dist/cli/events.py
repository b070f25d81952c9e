"""The options that say which events cut a recording into trials."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

Events = Annotated[str | None, typer.Option(metavar="FILE", help="Event times, or a trigger line.")]
Event = Annotated[str | None, typer.Option(metavar="NAME", help="Which kind of event in it.")]
Window = Annotated[
    tuple[float, float] | None, typer.Option(metavar="FROM TO", help="Seconds around each event.")
]


def _reading(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading the events")


@dataclass(frozen=True)
class EventFlags:
    events: Events = None
    event: Event = None
    window: Window = None
    event_unit: Annotated[
        str | None, _reading("s, ms, us, min or frames. Default: as the file says, or s.", "UNIT")
    ] = None
    event_first_frame: Annotated[
        int | None, _reading("1 if frames count from 1, as in MATLAB. Default: 0.", "N")
    ] = None
    event_rate: Annotated[
        float | None, _reading("Of frames, or a line with no times. Default: the input's.", "HZ")
    ] = None
    event_column: Annotated[
        str | None, _reading("The column of times, by name or from 1.", "COLUMN")
    ] = None
    event_header_row: Annotated[
        int | None, _reading("The row of the columns' names, from 1; 0 for none.", "ROW")
    ] = None
    event_threshold: Annotated[
        float | None, _reading("That a trigger line crosses. Default: midway.", "LEVEL")
    ] = None
    event_edge: Annotated[
        str | None, _reading("rising, or falling for ends and lines that rest high.", "EDGE")
    ] = None
