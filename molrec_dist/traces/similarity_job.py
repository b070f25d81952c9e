"""Similarity as a job: normalise the cells, multiply each pair of blocks, and merge neighbours."""

import math
from enum import IntEnum

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.arrays import working_dtype
from molrec_dist.io.traces import TraceOptions, open_recording, sharding
from molrec_dist.io.traces.clocks import only_on_the_clock
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.schema import Variable, status_variable
from molrec_dist.jobs.task import Task
from molrec_dist.traces import filter_kernels, tiles
from molrec_dist.traces.tiles import Neighbours, SimilarityOptions

# A matrix of 160 GB.
_MOST_CELLS_IN_A_MATRIX = 200_000
# With --top, each cell keeps a list for every block until the merge, so blocks must be few.
_MOST_BLOCKS = 128
# Tiles read whole chunks, so these are kept well under a tile.
_UNIT_CHUNK_CELLS = tiles.TILE_CELLS // 4
_OPERATIONS_A_SECOND = 3e10
_SECONDS_TO_KEEP_A_PAIR = 3e-9


class Status(IntEnum):
    OK = 0
    # No frame is known, or all are the same, so that no similarity is defined.
    EMPTY = 1
    FLAT = 2


class SimilarityParameters(SimilarityOptions, TraceOptions):
    pass


def plan_similarity(request: Request[SimilarityParameters]) -> Plan:
    options, resources = request.parameters, request.resources
    recording = open_recording(request.inputs.get("input"), options, staging=request.staging)
    recording = only_on_the_clock(recording, all_rois=options.all_rois)
    cells, frames = recording.source.cells, recording.source.frames
    options.check_cells(cells)
    if options.top is None and cells > _MOST_CELLS_IN_A_MATRIX:
        raise InputError(
            f"{recording.label} has {cells:,} cells, whose matrix would take "
            f"{4 * cells**2 / 1e9:,.0f} GB. The limit is {_MOST_CELLS_IN_A_MATRIX:,} cells: "
            "use --top K."
        )
    dtype = working_dtype(recording.source.dtype)
    first = resources.stage(
        "normalise",
        row_name="cell",
        rows=cells,
        row_seconds=1e-8 * frames,
        row_bytes=4 * dtype.itemsize * frames,
        most_rows=_UNIT_CHUNK_CELLS,
        advice="Or cut the recording into shorter ones.",
    )
    feed = sharding.plan_feed(recording.source, first, resources, dtype)
    block = tiles.TILE_CELLS
    if options.top is not None:
        block *= math.ceil(cells / (tiles.TILE_CELLS * _MOST_BLOCKS))
    count = math.ceil(cells / block)
    side, slab = min(cells, tiles.TILE_CELLS), min(frames, tiles.SLAB_FRAMES)
    list_bytes = 8 * min(cells, block) * (options.top or 0)
    # A tile and the product that is added to it; and if it is stored, its mirror image and a chunk.
    copies = 2 if options.top else 4
    later = [
        Stage(
            name="multiply",
            row_name="tile",
            rows=count * (count + 1) // 2,
            task_bytes=4 * side * (copies * side + 3 * slab) + 3 * list_bytes,
            seconds=cells**2 * (frames / _OPERATIONS_A_SECOND + _SECONDS_TO_KEEP_A_PAIR),
        ),
        Stage(
            name="finish",
            row_name="cell",
            rows=cells,
            rows_per_shard=block,
            task_bytes=4 * list_bytes,
        ),
    ]
    for stage in later:
        resources.require_room(stage, "Or lower --top." if options.top else "")
    constants = dict(recording.labels)
    if options.top is None:
        constants["other"] = constants["cell"]
    slabs = math.ceil(frames / tiles.SLAB_FRAMES)
    return Plan(
        sizes={"cell": cells, "other": cells, "block": count, "rank": options.top or 0}
        | {"frame": frames, **feed.sizes},
        chunks={"cell": block, "other": block, "block": 1, "frame": math.ceil(frames / slabs)},
        variables=[
            *_variables(options, cells, feed.stages[-1].rows_per_shard),
            *recording.label_variables(),
            *feed.variables,
        ],
        constants=constants,
        stages=feed.stages + later,
        context=feed.context,
        attrs={"main_variable": "similarity"},
        notes=recording.describe(),
    )


def _variables(options: SimilarityOptions, cells: int, shard: int) -> list[Variable]:
    def scratch(name: str, dims: str, dtype: str, **chunks: int) -> Variable:
        return Variable.of(name, dims, dtype, "", scratch=True, compress=False, chunks=chunks)

    what = f"{options.metric} similarity"
    shared = [
        status_variable("cell", Status),
        scratch("unit", "cell frame", "float32", cell=shard),
        scratch("usable", "cell", "bool", cell=shard),
        scratch("is_empty", "cell", "bool", cell=shard),
    ]
    if options.top is None:
        names = Variable.of(
            "other", "other", "str", "the other cell", coordinate=True, chunks={"other": cells}
        )
        matrix = Variable.of("similarity", "cell other", "float32", what, compress=False)
        return [matrix, names, *shared]
    return [
        Variable.of("neighbour", "cell rank", "int32", "row of each nearest other cell, or -1"),
        Variable.of("similarity", "cell rank", "float32", f"{what} to that neighbour"),
        scratch("block_neighbour", "block cell rank", "int32"),
        scratch("block_similarity", "block cell rank", "float32"),
        *shared,
    ]


def normalise_shard(task: Task[SimilarityParameters]) -> None:
    traces = sharding.read_shard(task)
    unit, usable = tiles.normalise(traces, task.parameters.metric)
    task.write_rows({"unit": unit, "usable": usable})
    if _tells_empty_from_flat(task):
        task.write("is_empty", filter_kernels.count_levels(traces) == 0)


def _tells_empty_from_flat(task: Task[SimilarityParameters]) -> bool:
    """A store cannot gain an array or a status, so one that lacks them calls both flat."""
    return any(variable.name == "is_empty" for variable in task.plan.variables)


def multiply_blocks(task: Task[SimilarityParameters]) -> None:
    """This task owns both the chunk above the diagonal and its mirror image."""
    size, cells = task.plan.chunks["cell"], task.plan.sizes["cell"]
    column = (math.isqrt(8 * task.rows.start + 1) - 1) // 2
    row = task.rows.start - column * (column + 1) // 2
    rows, columns = (slice(at * size, min((at + 1) * size, cells)) for at in (row, column))

    def read_units(cells: slice, frames: slice) -> np.ndarray:
        task.raise_if_stopped()
        return task.read("unit", (cells, frames))

    units = tiles.Units(
        read_units,
        lambda cells: task.read("usable", cells),
        task.plan.sizes["frame"],
        task.gpu(tiles.KERNELS),
    )
    if task.parameters.top is None:
        tile = tiles.compute_tile(units, rows, columns)
        task.write("similarity", tile, (rows, columns))
        if row != column:
            task.write("similarity", tiles.transposed(tile), (columns, rows))
        return
    of_rows, of_columns = tiles.nearest(units, rows, columns, task.parameters.top)
    for among, (whose, found) in {column: (rows, of_rows), row: (columns, of_columns)}.items():
        for name, values in found._asdict().items():
            task.write(f"block_{name}", values[np.newaxis], (slice(among, among + 1), whose))


def finish_block(task: Task[SimilarityParameters]) -> None:
    values = {"status": np.where(task.read("usable", task.rows), Status.OK, Status.FLAT)}
    if _tells_empty_from_flat(task):
        values["status"][task.read("is_empty", task.rows)] = Status.EMPTY
    if task.parameters.top is not None:
        best = Neighbours.none_yet(task.rows.stop - task.rows.start, task.parameters.top)
        for among in range(task.plan.sizes["block"]):
            lists = (task.read(f"block_{name}", (among, task.rows)) for name in Neighbours._fields)
            best.merge(Neighbours(*lists))
        values |= best.finished()._asdict()
    task.write_rows(values)


SIMILARITY = Analysis(
    kind="similarity",
    parameters=SimilarityParameters,
    plan=plan_similarity,
    stages={
        sharding.REGROUP: sharding.regroup_tile,
        "normalise": normalise_shard,
        "multiply": multiply_blocks,
        "finish": finish_block,
    },
    gpu_stages=("multiply",),
)
