"""Arrays for vector kernels."""

import math

import numpy as np
from numpy.typing import NDArray

LINE_BYTES = 64


def aligned_empty(*shape: int) -> NDArray[np.float32]:
    """Starting on a cache line, since a vector that straddles two costs two loads."""
    size = math.prod(shape)
    spare = np.empty(size + LINE_BYTES // 4, np.float32)
    start = -spare.ctypes.data % LINE_BYTES // 4
    return spare[start : start + size].reshape(shape)
