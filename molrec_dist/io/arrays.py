"""What every function on a user's array checks."""

import numpy as np
from numpy.typing import DTypeLike

from molrec_dist.errors import InputError


def working_dtype(dtype: DTypeLike) -> np.dtype:
    """Single precision stays so. All else becomes double, which holds any count exactly."""
    given = np.dtype(dtype)
    return np.dtype(np.float32 if given.kind == "f" and given.itemsize <= 4 else np.float64)


def check_rate(rate: float | None) -> float:
    if not isinstance(rate, int | float | np.number) or not 0 < rate < np.inf:
        raise InputError(f"`rate` is {rate!r}. Give the frames a second, above 0.")
    return float(rate)
