"""Arrays of any shape and type, as the rows that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from molrec_dist.compute.devices import is_on_gpu
from molrec_dist.errors import InputError
from molrec_dist.io.arrays import working_dtype

FloatArray = NDArray[np.floating]


def as_rows(traces: ArrayLike) -> tuple[FloatArray, tuple[int, ...]]:
    """Row x frame, contiguous, and the shape to give back. Time is the last axis.

    A CuPy array stays on its device.
    """
    try:
        array: Any = traces if is_on_gpu(traces) else np.asanyarray(traces)
    except ValueError:
        raise InputError("The traces differ in length. Pad them with NaN.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"The traces hold {array.dtype} values. Give real numbers.")
    if array.ndim == 0 or array.shape[-1] == 0:
        raise InputError(f"The traces have shape {array.shape}. Give frames along the last axis.")
    if is_on_gpu(array):
        return array.astype(working_dtype(array.dtype), copy=False).reshape(
            -1, array.shape[-1]
        ), array.shape
    floats = np.ma.filled(array.astype(working_dtype(array.dtype), copy=False), np.nan)
    return np.ascontiguousarray(floats).reshape(-1, array.shape[-1]), array.shape


def frames_in(seconds: float, rate: float, *, most: int) -> int:
    """A window in frames: at least one, however slow the recording."""
    return max(1, round(min(seconds * rate, most)))
