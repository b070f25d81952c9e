"""The plan of `--joint`: group the strands by cell, fit each cell, and put its strands back."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from molrec_dist.alignment.aligner import Aligner
from molrec_dist.alignment.joint.method import cost_a_strand, joint_motion
from molrec_dist.alignment.joint.records import Records, counts_type
from molrec_dist.alignment.joint.speeds import counting_bin
from molrec_dist.alignment.joint.variables import cell_variables
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.alignment.templates.curves import curve_axes
from molrec_dist.errors import InputError
from molrec_dist.io.strands import NumberedCells, StrandSource
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.plan import Plan, Resources, Stage
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.shuffle import COPIES, plan_route
from molrec_dist.wording import plural

MOST_STRANDS_A_CELL = 2_000
# Their names are held in memory while the job is planned, at about 150 bytes each.
MOST_CELLS = 5_000_000
_ROWS_AT_ONCE = 2**18
_BYTES_GATHERED_A_SECOND = 1e8

CELL_OF_ROW = Variable.of(
    "cell_of_row", "strand", "int32", "", scratch=True, chunks={"strand": _ROWS_AT_ONCE}
)


def _unit_and_bin(aligner: Aligner) -> tuple[int, int]:
    """In nucleotides."""
    unit = joint_motion(aligner.templates, aligner.options).unit
    return unit, counting_bin(aligner.options.polymerase, unit)


def bytes_to_hand_on(aligner: Aligner, length: int) -> int:
    """What `--joint` adds to a shard of `align`, for each strand."""
    return COPIES * counts_type(length, _unit_and_bin(aligner)[1]).itemsize


def plan_joint(
    request: Request[AlignParameters], plan: Plan, aligner: Aligner, source: StrandSource
) -> Plan:
    cells = source.number_cells(MOST_CELLS)
    _check_cells(cells)
    unit, bin_size = _unit_and_bin(aligner)
    records = Records.of(plan, length=source.length, bin_size=bin_size)
    align, members = plan.stages[0], int(cells.strands.sum())
    joint = _plan_fits(request.resources, aligner, cells, records, source.length // unit + 1)
    grouping, grouping_stages = plan_route(
        "group",
        _traffic(cells, align, joint),
        senders=align.shards,
        receivers=joint.shards,
        records=members,
        dtype=records.counted,
        resources=request.resources,
    )
    returning, returning_stages = plan_route(
        "return",
        (pair[::-1] for pair in _traffic(cells, align, joint)),
        senders=joint.shards,
        receivers=align.shards,
        records=members,
        dtype=records.refined,
        resources=request.resources,
    )
    handed_on = source.count * records.alone.itemsize + members * records.counted.itemsize
    gather = Stage(
        name="gather",
        row_name="strand",
        rows=align.rows,
        rows_per_shard=align.rows_per_shard,
        task_bytes=COPIES * align.rows_per_shard * records.alone.itemsize,
        seconds=source.count * records.alone.itemsize / _BYTES_GATHERED_A_SECOND,
    )
    stages = [
        align.model_copy(update={"scratch_bytes": handed_on, "scratch_files": 2 * align.shards}),
        *plan.stages[1:],
        *grouping_stages,
        joint,
        *returning_stages,
        gather,
        Stage(name="tally", row_name="tally", rows=1, task_bytes=200 * joint.rows),
    ]
    # One value a cell is little, so `tally` writes all of a variable in one file.
    whole: dict[str, Any] = {"chunks": {"cell": joint.rows}}
    added = [
        *curve_axes(aligner.templates),
        *(
            v if v.dims[1:] else v.model_copy(update=whole)
            for v in cell_variables(aligner.templates)
        ),
        Variable.of("cell", "cell", "str", "the cell's name", coordinate=True, **whole),
        CELL_OF_ROW,
    ]
    axes = {v.name: aligner.templates[v.name] for v in curve_axes(aligner.templates)}
    sizes = {"cell": joint.rows} | {str(each.dims[0]): len(each) for each in axes.values()}
    constants = {name: each.to_numpy() for name, each in axes.items()}
    constants |= {"cell": cells.names, CELL_OF_ROW.name: cells.of_row}
    context = {"joint_bin_size": bin_size, "joint_unit": unit}
    routes = {route.name: route.model_dump() for route in (grouping, returning)}
    note = (
        f"Then jointly, in {plural(joint.rows, 'cell')} of up to "
        f"{plural(cells.strands.max(), 'strand')}."
    )
    if loose := source.count - members:
        note += f" With no cell, {plural(loose, 'strand is', 'strands are')} aligned alone."
    return plan.model_copy(
        update={
            "sizes": plan.sizes | sizes,
            "chunks": plan.chunks | {"cell": joint.rows_per_shard},
            "variables": plan.variables + added,
            "constants": plan.constants | constants,
            "stages": stages,
            "context": plan.context | context | {"routes": routes},
            "attrs": plan.attrs | {"rate": aligner.templates.attrs["rate"]},
            "notes": [*plan.notes, note],
        }
    )


def _check_cells(cells: NumberedCells) -> None:
    if not len(cells.names):
        raise InputError(
            "--joint needs each strand's cell, and none has one. Give CB tags, barcode folders, "
            "--cell-from or --cell-table; or the variable `cell` of a dataset."
        )
    if (most := cells.strands.max()) > MOST_STRANDS_A_CELL:
        raise InputError(
            f"The cell {cells.names[cells.strands.argmax()]} has {most:,} strands, and the limit "
            f"for --joint is {MOST_STRANDS_A_CELL:,}. Check the cell tags, or take fewer strands."
        )


def _plan_fits(
    resources: Resources, aligner: Aligner, cells: NumberedCells, records: Records, units: int
) -> Stage:
    seconds, strand_bytes, room_bytes = cost_a_strand(aligner.templates, aligner.options, units)
    strand_bytes += 40 * len(aligner.positions)
    held_bytes = records.counted.itemsize + COPIES * records.refined.itemsize
    # Large cells come first among reads in random order, so the heaviest shard sets the size.
    assumed, heaviest = 0.0, float(cells.strands.mean())
    while heaviest > assumed:
        assumed = heaviest
        stage = resources.stage(
            "joint",
            row_name="cell",
            rows=len(cells.names),
            row_seconds=seconds * cells.strands.mean(),
            row_bytes=24 * aligner.templates.sizes["sample"] + int(assumed * held_bytes),
            fixed_bytes=room_bytes + int(cells.strands.max()) * strand_bytes,
            may_be_long=True,
            advice="Or take fewer strands a cell, or a shorter recording.",
        )
        loads = np.add.reduceat(cells.strands, np.arange(0, stage.rows, stage.rows_per_shard))
        heaviest = loads.max() / stage.rows_per_shard
    returned = int(cells.strands.sum()) * records.refined.itemsize
    return stage.model_copy(update={"scratch_bytes": returned, "scratch_files": 2 * stage.shards})


def _traffic(
    cells: NumberedCells, align: Stage, joint: Stage
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The shard of `align` and that of `joint`, for each strand that has a cell."""
    for start in range(0, len(cells.of_row), _ROWS_AT_ONCE):
        block = cells.of_row[start : start + _ROWS_AT_ONCE]
        rows = np.flatnonzero(block >= 0)
        yield (start + rows) // align.rows_per_shard, block[rows] // joint.rows_per_shard
