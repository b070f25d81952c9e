"""What a job would take, found by planning it and nothing more."""

import math
import tempfile
from dataclasses import dataclass

from molrec_dist.errors import InputError
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.disk import check_room
from molrec_dist.jobs.fingerprint import locate_inputs
from molrec_dist.jobs.order import Order
from molrec_dist.jobs.plan import COMFORTABLE_BYTES, Plan, Resources, Stage
from molrec_dist.jobs.prepare import new_spec, require_same_job
from molrec_dist.jobs.store import JobStore

# The interpreter, the libraries and the kernels: 300 to 470 MB, by the kind of job.
_BYTES_A_PROCESS = 400e6
# A stage's `task_bytes` allows for every copy that reading and writing could make, and about this
# share of those is not made. What it needs beyond `COMFORTABLE_BYTES` is for large arrays, and is.
_SHARE_UNUSED = 0.3
_SECONDS_A_SHARD = 0.02
# A name, as Python holds it while it is numbered and written.
_BYTES_A_NAME = 200
_BOOKKEEPING_FILES = 10


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """The time, memory and disk that a job would take, from `Session.dry_run`."""

    # The pieces into which the work would be cut.
    shards: int
    # The peak memory of a separate worker with one thread.
    worker_bytes: int
    # The size of the result, before compression.
    output_bytes: int
    # The further disk that it needs while it runs, before compression.
    scratch_bytes: int
    # The hours on one core. It may be out by a factor of two or three.
    core_hours: float
    # What was read, in sentences.
    notes: tuple[str, ...]
    # The peak memory of the process that submits the job, with any threads that it runs shards on.
    process_bytes: int = 0
    # The files of the result, folders included.
    files: int = 0
    # The further files while it runs.
    scratch_files: int = 0

    def __str__(self) -> str:
        return "\n".join(
            [
                f"shards           {self.shards:,}",
                f"memory           {self.process_bytes / 1e6:,.0f} MB in this process",
                f"memory a worker  {self.worker_bytes / 1e6:,.0f} MB on a cluster, with one thread",
                f"output           {self.output_bytes / 1e6:,.1f} MB before compression",
                f"scratch          {self.scratch_bytes / 1e6:,.1f} MB while it runs",
                f"files            {self.files:,}, and {self.scratch_files:,} more while it runs",
                f"core-hours       about {self.core_hours:.2g}",
            ]
        )


def forecast(order: Order, resources: Resources, threads_here: int = 0) -> Forecast:
    """The input is read and checked as for the real job. Nothing is written to its output.

    `threads_here` is how many of the cluster's threads are this process's own.
    """
    sources = locate_inputs(order.inputs, order.analysis.file_sets)
    url = urls.normalise(order.out)
    owner = layout.check_destination(url, sources)
    is_resumed = owner == "molrec" and not order.options.overwrite
    stored = JobStore(url).read_spec() if is_resumed else None
    wanted = new_spec(order.analysis, order.parameters, sources, order.options.seed, stored)
    if is_resumed:
        require_same_job(JobStore(url), wanted, order.analysis)
    with tempfile.TemporaryDirectory(prefix="molrec-") as staging:
        request = Request(order.parameters, sources, order.options.seed or 0, resources, staging)
        plan = order.analysis.plan(request)
        staged = urls.list_files(staging)
    # A forecast is how one learns what a job that is too large would need, so it is not refused.
    try:
        notes = check_room(url, plan).notes
    except InputError as refusal:
        notes = [*plan.notes, str(refusal)]
    seconds = sum(stage.seconds for stage in plan.stages) + _SECONDS_A_SHARD * plan.shards
    at_once = max(min(threads_here, stage.shards) * _likely_bytes(stage) for stage in plan.stages)
    return Forecast(
        shards=plan.shards,
        worker_bytes=int(_BYTES_A_PROCESS + max(map(_likely_bytes, plan.stages))),
        output_bytes=_stored_bytes(plan, scratch=False),
        process_bytes=int(_BYTES_A_PROCESS + max(at_once, _planning_bytes(plan))),
        scratch_bytes=_stored_bytes(plan, scratch=True)
        + sum(stage.scratch_bytes for stage in plan.stages)
        + sum(info["size"] for info in staged.values()),
        files=_stored_files(plan, scratch=False) + plan.shards + _BOOKKEEPING_FILES,
        scratch_files=_stored_files(plan, scratch=True)
        + sum(stage.scratch_files for stage in plan.stages)
        + len({*staged, *(name.rpartition("/")[0] for name in staged)}),
        core_hours=seconds / 3600,
        notes=tuple(notes),
    )


def _likely_bytes(stage: Stage) -> float:
    return stage.task_bytes - _SHARE_UNUSED * min(stage.task_bytes, COMFORTABLE_BYTES)


def _stored_bytes(plan: Plan, *, scratch: bool) -> int:
    return sum(plan.stored_bytes(each) for each in plan.variables if each.scratch == scratch)


def _stored_files(plan: Plan, *, scratch: bool) -> int:
    """An array is a folder, its metadata and its chunks."""
    return sum(
        2
        + math.prod(
            math.ceil(plan.sizes[dim] / length)
            for dim, length in zip(each.dims, plan.chunk_shape(each), strict=True)
        )
        for each in plan.variables
        if each.scratch == scratch
    )


def _planning_bytes(plan: Plan) -> int:
    """The plan's constants, which are in memory all at once."""
    return sum(
        _BYTES_A_NAME * len(plan.constants[each.name])
        if each.dtype == "str"
        else plan.stored_bytes(each)
        for each in plan.variables
        if each.name in plan.constants
    )
