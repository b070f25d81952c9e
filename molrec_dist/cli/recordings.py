"""The options that settle which cells and signals of a recording are read."""

from dataclasses import dataclass
from typing import Annotated

import typer

from molrec_dist.cli import reading
from molrec_dist.cli.reading import PANEL

AllRois = Annotated[
    bool,
    typer.Option(
        "--all-rois", help="Keep ROIs that are marked as no cells.", rich_help_panel=PANEL
    ),
]
Neuropil = Annotated[
    float | None,
    typer.Option(
        help="Share of the neuropil to subtract. Default: Suite2p's own; none in NWB.",
        rich_help_panel=PANEL,
    ),
]
DropDiscarded = Annotated[
    bool,
    typer.Option(
        "--drop-discarded", help="Leave out Minian's units labelled -1.", rich_help_panel=PANEL
    ),
]


@dataclass(frozen=True)
class RecordingFlags(reading.FileFlags):
    rate: reading.Rate = None
    time_axis: reading.TimeAxis = None
    all_rois: AllRois = False
    neuropil: Neuropil = None
    drop_discarded: DropDiscarded = False
