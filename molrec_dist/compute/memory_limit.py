"""The memory that this process may use, which under Slurm or in a container is not the host's."""

import contextlib
from pathlib import Path

import psutil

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
