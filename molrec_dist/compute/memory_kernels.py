"""Arrays for vector kernels, made inside one."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.compute.memory import LINE_BYTES


@kernel
def aligned_room(size: int) -> NDArray[np.float32]:
    """As `memory.aligned_empty`."""
    spare = np.empty(size + LINE_BYTES // 4, np.float32)
    start = -np.int64(spare.ctypes.data) % LINE_BYTES // 4
    return spare[start : start + size]


@kernel
def aligned_zeros(size: int) -> NDArray[np.float32]:
    values = aligned_room(size)
    for at in range(size):
        values[np.uint64(at)] = 0
    return values
