"""The options of a time course."""

from collections.abc import Mapping
from typing import Any

from molrec_dist.alignment.model.polymerase import PolymeraseLike, PolymeraseOption
from molrec_dist.io.strands import ReadingOptions
from molrec_dist.jobs.parameters import option


class TimecourseParameters(ReadingOptions):
    duration: float = option(
        ..., "The seconds from when all strands started to when they were stopped.", gt=0
    )
    points: int = option(120, "The times at which the signal is given.", ge=2, le=2_000)
    most_switches: int = option(12, "The most switches that are sought.", ge=1, le=40)
    polymerase: PolymeraseOption | None = option(
        None,
        "Only for reads that mostly reach the reference's end, whose lengths show no speed: a "
        "preset, a TOML file or a calibration.",
        shown="one that takes the whole duration",
        metavar="NAME",
        accepts=PolymeraseLike | Mapping[str, Any] | None,
    )
