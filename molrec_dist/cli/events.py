"""The options that say which events cut a recording into trials."""

from dataclasses import dataclass
from typing import Annotated

import typer

Events = Annotated[
    str | None, typer.Option(metavar="FILE", help="A table of event times, in seconds.")
]
Event = Annotated[str | None, typer.Option(metavar="NAME", help="Which kind of event in it.")]
Window = Annotated[
    tuple[float, float] | None, typer.Option(metavar="FROM TO", help="Seconds around each event.")
]


@dataclass(frozen=True)
class EventFlags:
    events: Events = None
    event: Event = None
    window: Window = None
