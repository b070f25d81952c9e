"""How reads are read, for every job that takes them."""

from typing import Literal

from molrec_dist.jobs.parameters import Parameters, option

DEFAULT_MIN_QUALITY = 10

CellFrom = Literal["auto", "tag", "folder", "barcode", "name", "file", "none"]


class ReadingOptions(Parameters):
    """A job's parameters inherit these, and its plan calls `request_strands`."""

    min_quality: int = option(
        DEFAULT_MIN_QUALITY, "Bases of a lower Phred quality count as unknown.", ge=0, le=93
    )
    cell_from: CellFrom = option(
        "auto",
        "What names a read's cell: its CB tag, its folder, its barcode= or BC tag, its name as "
        "umi_tools writes it, or its file. The default takes whichever the reads have.",
        metavar="SOURCE",
    )
