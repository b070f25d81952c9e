"""The rising curve from a drive to an error rate: any response, in the one form kernels take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

Doubles = NDArray[np.float64]

# Kernels get a response that is no logistic as a table, evenly spaced over this many standard
# deviations either side of the mean.
TABLE_REACH = 16.0
TABLE_DRIVES = np.linspace(-TABLE_REACH, TABLE_REACH, 1025)
LOGISTIC = np.empty(0)


def level_at(drive: ArrayLike, table: Doubles) -> np.ndarray:
    return np.interp(np.asarray(drive), TABLE_DRIVES, table) if len(table) else expit(drive)


class Curve(NamedTuple):
    """A read's error rate is `floor + span * level(drive)`.

    The level rises with the drive from 0 to 1: along `table`, or as the logistic if that is empty.
    """

    floor: float
    span: float
    table: Doubles = LOGISTIC

    def error_rate(self, drive: ArrayLike) -> np.ndarray:
        return self.floor + self.span * level_at(drive, self.table)

    def level_of(self, error_rate: ArrayLike, margin: float) -> np.ndarray:
        """Kept `margin` from 0 and 1, where an error rate says little of the drive."""
        return np.clip((np.asarray(error_rate) - self.floor) / self.span, margin, 1 - margin)

    def drive_at(self, level: ArrayLike) -> np.ndarray:
        return (
            np.interp(np.asarray(level), self.table, TABLE_DRIVES)
            if len(self.table)
            else logit(level)
        )

    @property
    def steepest(self) -> float:
        """The most that the error rate rises for one unit of drive."""
        if not len(self.table):
            return self.span / 4
        return float(np.max(self.error_rate(TABLE_DRIVES + 1) - self.error_rate(TABLE_DRIVES)))
