"""The options of an alignment."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from molrec_dist.alignment.model.polymerase import Polymerase, PolymeraseOption
from molrec_dist.io.strands import DEFAULT_MIN_QUALITY
from molrec_dist.jobs.parameters import Parameters

_MOST_MATRICES = 1_000


class AlignmentOptions(Parameters):
    """How strands are aligned. Times are in seconds on the templates' clock."""

    method: Literal["posterior", "paper"] = "posterior"
    polymerase: PolymeraseOption = Polymerase()
    # Nucleotides a bin. None lets the method choose from the polymerase.
    bin_size: int | None = Field(default=None, ge=1, le=10_000)
    # When the first and the last nucleotide may have been written. None allows any time.
    start_window: tuple[float, float] | None = None
    end_window: tuple[float, float] | None = None
    # The share of bases that sequencing gets wrong: a floor on the error probability.
    sequencing_error: float = Field(default=0.001, ge=0, lt=0.5)
    # A strand with a lower share of errors is not aligned. None is what a cell would give if its
    # calcium stayed three standard deviations low.
    min_error_rate: float | None = Field(default=None, ge=0, le=1)
    # For `posterior`: the share of a bin's probability below which a time is dropped.
    beam: float = Field(default=1e-5, ge=0, le=1e-3)

    # For `paper` only: the longest a bin may last, omega, and the weight of ln q.
    look_back: float = Field(default=2.0, gt=0)
    discount: float | None = Field(default=None, ge=0, lt=1)
    kinetic_weight: float = Field(default=1.0, ge=0)

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        for name, window in (("start_window", self.start_window), ("end_window", self.end_window)):
            if window is not None and window[0] > window[1]:
                raise ValueError(f"`{name}` is {window}, which runs backwards. Give FROM, then TO.")
        return self


class AlignParameters(AlignmentOptions):
    """With those that concern many strands."""

    # Bases of a lower Phred quality count as unknown.
    min_quality: int = Field(default=DEFAULT_MIN_QUALITY, ge=0, le=93)
    # Rows of the strands whose similarity and posterior matrices are kept.
    matrices: tuple[Annotated[int, Field(ge=0)], ...] = Field(default=(), max_length=_MOST_MATRICES)
    joint: bool = False
    estimate_kinetics: bool = False

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        if self.method == "paper" and (self.joint or self.estimate_kinetics):
            raise ValueError("`joint` and `estimate_kinetics` need the method `posterior`.")
        return self

    @field_validator("matrices")
    @classmethod
    def _each_once(cls, rows: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(dict.fromkeys(rows))
