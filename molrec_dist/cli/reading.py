"""The options that settle how a numeric file is read."""

from dataclasses import dataclass
from typing import Annotated

import typer

PANEL = "Reading the file"

Rate = Annotated[
    float | None,
    typer.Option(
        metavar="HZ", help="Samples a second. Default: the file's.", rich_help_panel=PANEL
    ),
]
Variable = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Which array or sheet.", rich_help_panel=PANEL),
]
TimeAxis = Annotated[
    int | None,
    typer.Option(
        min=0, max=1, help="0 if each row is a time, 1 if each column is.", rich_help_panel=PANEL
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of text that is not Unicode.", rich_help_panel=PANEL),
]
Decimal = Annotated[
    str | None,
    typer.Option(metavar="MARK", help="The decimal mark: . or ,", rich_help_panel=PANEL),
]
HeaderRow = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="N",
        help="The row that names a table's columns, from 1. 0 if none does.",
        rich_help_panel=PANEL,
    ),
]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="A,B",
        help="The columns of a table to read: names, numbers from 1, or ranges such as 2-5.",
        rich_help_panel=PANEL,
    ),
]
Transpose = Annotated[
    bool,
    typer.Option(
        "--transpose", help="Swap a table's rows and columns first.", rich_help_panel=PANEL
    ),
]
Recording = Annotated[
    str,
    typer.Argument(
        metavar="INPUT", help="A Suite2p folder, NWB, MATLAB, HDF5, NumPy, Zarr, CSV or Excel."
    ),
]
SpeedRange = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="LOW HIGH", help="Keep only samples with such a speed, joined end to end."
    ),
]
Duration = Annotated[float | None, typer.Option(metavar="S", help="Keep this many seconds.")]


@dataclass(frozen=True)
class FileFlags:
    """Those that every command takes which reads a numeric file."""

    variable: Variable = None
    encoding: Encoding = None
    decimal: Decimal = None
    header_row: HeaderRow = None
    columns: Columns = None
    transpose: Transpose = False
