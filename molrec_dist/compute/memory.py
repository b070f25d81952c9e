"""Arrays for vector kernels, and the memory that this process may use."""

import contextlib
import math
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import NDArray

_LINE_BYTES = 64
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller: version 2 of control groups names none.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def memory_limit() -> int:
    """In bytes. Slurm limits a group above the process's own, so each one up is looked at."""
    limits = [int(psutil.virtual_memory().total)]
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controller, path = line.split(":", 2)
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents) if controller in _LIMIT_FILES else ():
                with contextlib.suppress(OSError, ValueError):
                    limits.append(
                        int((_GROUPS / controller / group / _LIMIT_FILES[controller]).read_text())
                    )
    return min(limits)


def aligned_empty(*shape: int) -> NDArray[np.float32]:
    """Starting on a cache line, since a vector that straddles two costs two loads."""
    size = math.prod(shape)
    spare = np.empty(size + _LINE_BYTES // 4, np.float32)
    start = -spare.ctypes.data % _LINE_BYTES // 4
    return spare[start : start + size].reshape(shape)
