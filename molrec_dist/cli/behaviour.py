"""The options that settle how behaviour is read."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer


def _flag(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Behaviour", **more)


IsStimulus = Annotated[
    bool | None, _flag("It is a stimulus, though it looks like event times.", "--is-stimulus")
]
VelocityColumns = Annotated[str | None, _flag("Of a velocity in a wider table.", metavar="X,Y")]
VelocityRate = Annotated[
    float | None, _flag("Of a velocity with no stamps. Default: the activity's.", metavar="HZ")
]


@dataclass(frozen=True)
class TimingFlags:
    max_gap: Annotated[
        float | None, _flag("The longest gap to fill. Default: 0.5.", metavar="S")
    ] = None
    ignore_stamps: Annotated[
        bool | None, _flag("Take the rows as evenly spaced at --rate.", "--ignore-stamps")
    ] = None


@dataclass(frozen=True)
class MovementFlags(TimingFlags):
    differentiate: Annotated[
        bool | None,
        _flag(
            "It is a position; or a velocity, whatever it looks like.",
            "--differentiate/--is-velocity",
        ),
    ] = None
    body_part: Annotated[str | None, _flag("Of a DeepLabCut file.", metavar="NAME")] = None
    individual: Annotated[str | None, _flag("Which animal in it.", metavar="NAME")] = None
    min_likelihood: Annotated[
        float | None, _flag("Less likely points are gaps. Default: 0.6.", metavar="P")
    ] = None
