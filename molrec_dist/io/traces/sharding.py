"""Shard a recording over cells, however its file is laid out.

In a file that is stored frame by frame, or chunked across many cells, reading a few cells costs as
much as reading many. A first stage then regroups it, reading each byte once.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from molrec_dist.io.traces.source import TraceSource
from molrec_dist.jobs.plan import Resources, Stage
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.task import Task

REGROUP = "regroup"
_TILE_BYTES = 2**26
# Reading everything twice costs about as much as regrouping does.
_TOLERABLE_REREADS = 3


@dataclass(frozen=True)
class Feed:
    """What a plan needs so that its stage over cells can call `read_shard`."""

    # The last is that stage.
    stages: list[Stage]
    variables: list[Variable]
    sizes: dict[str, int]
    context: dict[str, Any]


def plan_feed(source: TraceSource, stage: Stage, resources: Resources, dtype: DTypeLike) -> Feed:
    """`stage` has one row a cell. Its shards may shrink to fit the file's chunks."""
    dtype, (grain_cells, grain_frames) = np.dtype(dtype), source.grain
    context: dict[str, Any] = {"source": source.model_dump(mode="json"), "dtype": dtype.name}
    size = stage.rows_per_shard
    if resources.shard_size is None and grain_cells <= size < source.cells:
        stage = stage.model_copy(update={"rows_per_shard": size - size % grain_cells})
    if grain_cells <= _TOLERABLE_REREADS * size:
        return Feed([stage], [], {}, context)

    cells = min(source.cells, math.ceil(grain_cells / size) * size)
    frames = max(1, _TILE_BYTES // (cells * dtype.itemsize * grain_frames)) * grain_frames
    frames = min(frames, source.frames)
    regroup = Stage(
        name=REGROUP,
        row_name="tile",
        rows=math.ceil(source.cells / cells) * math.ceil(source.frames / frames),
        task_bytes=4 * cells * frames * dtype.itemsize,
    )
    resources.require_room(regroup, "Or save the input in smaller chunks.")
    regrouped = Variable.of(
        "regrouped",
        "cell input_frame",
        dtype.name,
        "the input, in chunks of one shard's cells",
        scratch=True,
        compress=False,
        chunks={"cell": size, "input_frame": frames},
    )
    context["tile"] = [cells, frames]
    return Feed([regroup, stage], [regrouped], {"input_frame": source.frames}, context)


def _source(task: Task[Any]) -> TraceSource:
    return task.shared("source", lambda: TraceSource(**task.context["source"]))


def regroup_tile(task: Task[Any]) -> None:
    source, (height, width) = _source(task), task.context["tile"]
    row, column = divmod(task.rows.start, math.ceil(source.frames / width))
    cells = slice(row * height, min((row + 1) * height, source.cells))
    frames = slice(column * width, min((column + 1) * width, source.frames))
    task.write("regrouped", source.read(cells, task.context["dtype"], frames), (cells, frames))


def read_shard(task: Task[Any], cells: slice | None = None) -> np.ndarray:
    """A shard of cells, by default the task's own, as contiguous floats."""
    cells = cells or task.rows
    if "tile" in task.context:
        return task.read("regrouped", cells)
    return _source(task).read(cells, task.context["dtype"])
