"""Whether a job's output will fit where it is to be written."""

import os
import shutil
from pathlib import Path

from molrec_dist.errors import InputError
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.plan import Plan

# What compression gains is unknown until the values are. Strands shrink most, to about an eighth.
_BEST_COMPRESSION = 10
_SKIP = "MOLREC_SKIP_DISK_CHECK"


def check_room(url: str, plan: Plan) -> Plan:
    """Refuse an output that cannot fit. One that fits only if it compresses well gets a note."""
    free = _free_bytes(url)
    sizes = [(plan.stored_bytes(variable), variable.compress) for variable in plan.variables]
    sizes += [(stage.scratch_bytes, True) for stage in plan.stages]
    most = sum(size for size, _ in sizes)
    if free is None or most <= free:
        return plan
    free += _bytes_of_old_result(url)
    least = sum(size / _BEST_COMPRESSION if shrinks else size for size, shrinks in sizes)
    if least > free:
        raise InputError(
            f"The output needs at least {_size(least)}, but the disk of {url} has {_size(free)} "
            "free. Free some space, choose another place, or ask for less. If that disk compresses "
            f"files or misreports its space, set {_SKIP}=1."
        )
    if most <= free:
        return plan
    note = (
        f"The output is {_size(most)} before compression, and its disk has {_size(free)} free. "
        "If the disk fills, make room and resume the job."
    )
    return plan.model_copy(update={"notes": [*plan.notes, note]})


def _free_bytes(url: str) -> int | None:
    """None where there is no telling, as in an object store."""
    if not urls.is_local(url) or os.environ.get(_SKIP):
        return None
    existing = next(folder for folder in (Path(url), *Path(url).parents) if folder.exists())
    usage = shutil.disk_usage(existing)
    # Mounts of object stores report a size of zero.
    return usage.free if usage.total else None


def _bytes_of_old_result(url: str) -> int:
    """What overwriting will free. The new job's staged input is in the bookkeeping, and stays."""
    files = urls.list_files(url) if os.path.isdir(url) else {}
    return sum(
        info["size"] for name, info in files.items() if not name.startswith(layout.BOOKKEEPING)
    )


def _size(count: float) -> str:
    unit, name = (1e12, "TB") if count >= 1e12 else (1e9, "GB") if count >= 1e9 else (1e6, "MB")
    return f"{count / unit:,.1f} {name}"
