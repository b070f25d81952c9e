"""The options of an alignment."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from molrec_dist.alignment.model.polymerase import Polymerase, PolymeraseLike, PolymeraseOption
from molrec_dist.io.strands import ReadingOptions
from molrec_dist.jobs.parameters import Parameters, option

_MOST_MATRICES = 1_000


class RecorderOptions(Parameters):
    """What is known of how strands were written. Times are seconds on the templates' clock."""

    polymerase: PolymeraseOption = option(
        Polymerase(),
        "A preset (center-out, center-out-steady or base), a TOML file, or a calibration.",
        shown="center-out",
        metavar="NAME",
        accepts=PolymeraseLike | Mapping[str, Any],
    )
    start_window: tuple[float, float] | None = option(
        None,
        "The seconds within which the first nucleotide was written.",
        shown="any time",
        metavar="FROM TO",
    )
    end_window: tuple[float, float] | None = option(
        None,
        "The seconds within which the last nucleotide was written.",
        shown="any time",
        metavar="FROM TO",
    )
    sequencing_error: float = option(
        0.001,
        "The share of bases that are misread: a floor on the probability of an error.",
        ge=0,
        lt=0.5,
    )

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        for name, window in (("start_window", self.start_window), ("end_window", self.end_window)):
            if window is not None and window[0] > window[1]:
                raise ValueError(f"`{name}` is {window}, which runs backwards. Give FROM, then TO.")
        start, end = self.start_window, self.end_window
        if start is not None and end is not None and end[1] < start[0]:
            raise ValueError("`end_window` lies before `start_window`. Swap them.")
        return self


class AlignmentOptions(RecorderOptions):
    """How strands are aligned."""

    method: Literal["posterior", "paper"] = option(
        "posterior", 'How to align. "paper" gives no intervals or confidence.'
    )
    bin_size: int | None = option(
        None, "Nucleotides a bin, from 1 to 10,000.", ge=1, le=10_000, shown="from the polymerase"
    )
    min_error_rate: float | None = option(
        None,
        "A strand with a lower share of errors is too_quiet, and is not aligned.",
        ge=0,
        le=1,
        shown="that of calcium 3 SD below its mean",
    )
    beam: float = option(
        1e-5,
        "Times less likely than this may be dropped. 0 turns off the approximations that are "
        "there for speed.",
        ge=0,
        le=1e-3,
    )

    look_back: float = option(
        2.0,
        "The most seconds that a bin may last, in the paper's method.",
        gt=0,
        panel="For --method paper",
    )
    discount: float | None = option(
        None,
        "Omega of the paper's method.",
        ge=0,
        lt=1,
        shown="the polymerase's",
        panel="For --method paper",
    )
    kinetic_weight: float = option(
        1.0,
        "The weight of the kinetic term, ln q, in the paper's method.",
        ge=0,
        panel="For --method paper",
    )


class AlignParameters(ReadingOptions, AlignmentOptions):
    """With those that concern many strands."""

    matrices: tuple[Annotated[int, Field(ge=0)], ...] = option(
        (),
        "Keep the similarity and posterior matrices of these strands: up to 1,000 rows from "
        "0, as in 0,5,12.",
        max_length=_MOST_MATRICES,
        shown="none",
        metavar="ROWS",
    )
    joint: bool = option(False, "Decode each cell's strands together, and recover its calcium.")
    duration: float | None = option(
        None,
        "With no templates: the seconds, from 0, within which all strands were written.",
        gt=0,
        shown="the templates'",
        metavar="SECONDS",
    )
    estimate_kinetics: bool = option(
        False, "First fit the polymerase's speed and pausing to the strands."
    )

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        if self.method == "paper" and (self.joint or self.estimate_kinetics):
            raise ValueError("`joint` and `estimate_kinetics` need the method `posterior`.")
        return self

    @field_validator("matrices")
    @classmethod
    def _each_once(cls, rows: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(dict.fromkeys(rows))
