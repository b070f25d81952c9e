"""How calcium makes the polymerase err. Every part of alignment takes that from here."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from molrec_dist.alignment.model.curve import LOGISTIC, TABLE_DRIVES, Curve, Doubles, level_at
from molrec_dist.errors import InputError
from molrec_dist.jobs.parameters import Parameters

_MOST_POINTS = 2_000
_SHARED_FIELDS = ("baseline_error_rate", "max_error_rate", "half_calcium")
_FIELDS_OF = {
    "logistic": (*_SHARED_FIELDS, "steepness"),
    "hill": (*_SHARED_FIELDS, "hill_coefficient", "zero_calcium"),
    "table": ("table_calcium", "table_error_rate"),
}


class ResponseFields(Parameters):
    """A polymerase's response, as data. Calcium is in standard deviations from its mean."""

    response: Literal["logistic", "hill", "table"] = Field(
        default="logistic", description="The shape of the curve from calcium to the error rate."
    )
    baseline_error_rate: float = Field(
        default=0.0, ge=0, lt=1, description="The error rate at the foot of the curve."
    )
    max_error_rate: float = Field(
        default=0.5, gt=0, le=1, description="The error rate at the top of the curve."
    )
    half_calcium: float = Field(default=0.0, description="The calcium half way up the curve.")
    steepness: float = Field(
        default=1.0,
        description="Of a logistic, in log odds a standard deviation. Below 0 it falls.",
    )
    hill_coefficient: float = Field(
        default=2.0, description="Of a Hill curve. Below 0, the curve falls."
    )
    zero_calcium: float = Field(
        default=-2.0, description="For a Hill curve: the calcium whose concentration is zero."
    )
    table_calcium: tuple[float, ...] = Field(
        default=(), max_length=_MOST_POINTS, description="For a table: rising levels of calcium."
    )
    table_error_rate: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(
        default=(),
        description="The error rate at each. It is interpolated, and held past the ends.",
    )

    @model_validator(mode="after")
    def _check_response(self) -> Self:
        for name, field in ResponseFields.model_fields.items():
            is_unused = name != "response" and name not in _FIELDS_OF[self.response]
            if is_unused and getattr(self, name) != field.default:
                raise ValueError(
                    f"`{name}` would do nothing, since a {self.response} response takes only "
                    f"{', '.join(_FIELDS_OF[self.response])}. Leave it out, or change `response`."
                )
        if self.baseline_error_rate >= self.max_error_rate:
            raise ValueError("`baseline_error_rate` must be below `max_error_rate`. Lower it.")
        if self.response == "hill" and self.half_calcium <= self.zero_calcium:
            raise ValueError("`half_calcium` must be above `zero_calcium`. Raise it.")
        if self.response == "hill" and not self.hill_coefficient:
            raise ValueError("`hill_coefficient` is 0, so calcium does nothing. Give another.")
        if self.response == "table":
            points = len(self.table_calcium)
            if points < 2 or points != len(self.table_error_rate):
                raise ValueError(
                    "`table_calcium` and `table_error_rate` must be as long as each other. Give "
                    "at least two points."
                )
            if (np.diff(self.table_calcium) <= 0).any():
                raise ValueError("`table_calcium` must rise from each point to the next. Sort it.")
        return self

    def error_rate(self, calcium: ArrayLike) -> Doubles:
        """The probability of an error at each level of z-scored calcium."""
        calcium = np.asarray(calcium, dtype=np.float64)
        if self.response == "table":
            return np.interp(calcium, self.table_calcium, self.table_error_rate)
        drive = self.steepness * (calcium - self.half_calcium)
        if self.response == "hill":
            # A Hill curve is the logistic of the log concentration.
            concentration = (calcium - self.zero_calcium) / (self.half_calcium - self.zero_calcium)
            drive = self.hill_coefficient * np.log(np.maximum(concentration, 1e-300))
        rise = self.max_error_rate - self.baseline_error_rate
        return self.baseline_error_rate + rise * level_at(drive, LOGISTIC)


@dataclass(frozen=True)
class Response:
    """What reads show of calcium: `curve`, with the drive `steepness * (calcium - centre)`."""

    curve: Curve
    steepness: float
    centre: float

    @classmethod
    def of(cls, polymerase: ResponseFields, sequencing_error: float) -> Self:
        kept = 1 - sequencing_error
        if polymerase.response == "logistic":
            lowest, highest = polymerase.baseline_error_rate, polymerase.max_error_rate
            curve = Curve(sequencing_error + kept * lowest, kept * (highest - lowest))
            return cls(curve, polymerase.steepness, polymerase.half_calcium)
        rates = polymerase.error_rate(TABLE_DRIVES)
        way = 1 if rates[-1] > rates[0] else -1
        rates, rise = rates[::way], np.ptp(rates)
        if not rise or np.diff(rates).min() < -1e-9:
            raise InputError(
                "The polymerase's error rate must only rise, or only fall, with calcium: an error "
                "rate is otherwise no measure of it. Smooth the table, or fit a Hill curve to it."
            )
        curve = Curve(sequencing_error + kept * rates[0], kept * rise, (rates - rates[0]) / rise)
        return cls(curve, float(way), 0.0)

    def calcium_at(self, level: ArrayLike) -> np.ndarray:
        return self.centre + self.curve.drive_at(level) / (self.steepness or np.nan)

    def averaged(self, gain: float) -> tuple[float, float, Curve]:
        """The mean error rate where a template, of correlation `gain` with calcium, is known.

        Returns the slope and intercept from the template to the drive, and the curve.
        """
        steepness, curve = self.steepness, self.curve
        if len(curve.table):
            offsets, weights = np.polynomial.hermite_e.hermegauss(48)
            drives = TABLE_DRIVES[:, np.newaxis] + math.sqrt(1 - gain**2) * offsets
            curve = curve._replace(table=level_at(drives, curve.table) @ weights / weights.sum())
        else:
            # A logistic of a normal variable is, on average, close to a shallower logistic.
            steepness /= math.sqrt(1 + math.pi / 8 * steepness**2 * (1 - gain**2))
        return steepness * gain, -steepness * self.centre, curve
