"""The stages that `--joint` adds: fit each cell, then put its strands back in order."""

from typing import Any

import numpy as np
import pandas as pd

from molrec_dist.alignment import variables
from molrec_dist.alignment.aligner import Aligner
from molrec_dist.alignment.joint.method import JointMethod, cost_a_strand, joint_motion
from molrec_dist.alignment.joint.speeds import counting_bin
from molrec_dist.alignment.joint.tuning import describe_tuning
from molrec_dist.alignment.joint.variables import CellStatus, cell_variables, describe_statuses
from molrec_dist.alignment.model.binning import BinnedStrand, bin_strand, knot_positions
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.alignment.templates.curves import curve_axes
from molrec_dist.errors import InputError
from molrec_dist.io.strands import StrandSource
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.task import Task

MOST_STRANDS_A_CELL = 2_000
TIMES = ("time_low", "time", "time_high")
# The first stage writes these under another name, since a chunk has only one writer.
REFINED = (*TIMES, "confidence", "status", "direction", "slope", "speed")

_of = Variable.of


def plan_joint(
    request: Request[AlignParameters], plan: Plan, aligner: Aligner, source: StrandSource
) -> Plan:
    labels = source.cell_names().astype(object)
    labels[labels == ""] = None
    cell_of_row, names = pd.factorize(labels)
    counts = np.bincount(cell_of_row[cell_of_row >= 0], minlength=len(names))
    if not len(names):
        raise InputError(
            "--joint needs each strand's cell, and none has one. Give CB tags, barcode folders, "
            "--cell-from or --cell-table; or the variable `cell` of a dataset."
        )
    if counts.max() > MOST_STRANDS_A_CELL:
        raise InputError(
            f"The cell {names[counts.argmax()]} has {counts.max():,} strands, and the limit for "
            f"--joint is {MOST_STRANDS_A_CELL:,}. Check the cell tags, or take fewer strands."
        )
    motion, most = joint_motion(aligner.templates, request.parameters), int(counts.max())
    bin_size = counting_bin(request.parameters.polymerase, motion.unit)
    bins, units = source.length // bin_size + 1, source.length // motion.unit + 1
    seconds, strand_bytes, room_bytes = cost_a_strand(aligner.templates, aligner.options, units)
    stage = request.resources.stage(
        "joint",
        row_name="cell",
        rows=len(names),
        row_seconds=seconds * counts.mean(),
        row_bytes=32 * plan.sizes["sample"],
        fixed_bytes=room_bytes + most * (strand_bytes + 40 * plan.sizes["knot"]),
        advice="Or take fewer strands a cell, or a shorter recording.",
    )
    by_cell: dict[str, Any] = {"chunks": {"cell": 1}, "scratch": True}
    whole: dict[str, Any] = {"chunks": {"strand": source.count, "cell": len(names)}}
    axes = {v.name: aligner.templates[v.name] for v in curve_axes(aligner.templates)}
    added = [
        *curve_axes(aligner.templates),
        *(
            v.model_copy(update={"name": f"alone_{v.name}", "scratch": True})
            for v in plan.variables
            if v.name in REFINED
        ),
        *cell_variables(aligner.templates),
        _of("cell", "cell", "str", "the cell's name", coordinate=True, **whole),
        _of("cell_of_row", "strand", "int64", "", scratch=True, **whole),
        _of("counts", "strand count joint_bin", "int16", "", scratch=True),
        _of("refined_times", "cell member bound knot", "float32", "", **by_cell),
        _of("refined_speed", "cell member", "float32", "", scratch=True),
        _of("refined_confidence", "cell member", "float32", "", scratch=True),
    ]
    gather = plan.stages[0].model_copy(update={"name": "gather"})
    sizes = {"cell": len(names), "member": most, "bound": len(TIMES), "count": 2, "joint_bin": bins}
    sizes |= {str(each.dims[0]): len(each) for each in axes.values()}
    constants = {name: each.to_numpy() for name, each in axes.items()}
    loose = int(np.sum(cell_of_row < 0))
    return plan.model_copy(
        update={
            "sizes": plan.sizes | sizes,
            "chunks": plan.chunks | {"cell": stage.rows_per_shard},
            "variables": plan.variables + added,
            "constants": plan.constants | constants | {"cell": names, "cell_of_row": cell_of_row},
            "stages": [*plan.stages, stage, gather, Stage(name="tally", row_name="tally", rows=1)],
            "context": plan.context | {"joint_bin_size": bin_size, "joint_unit": motion.unit},
            "attrs": plan.attrs | {"rate": aligner.templates.attrs["rate"]},
            "notes": [
                *plan.notes,
                f"Then jointly, in {len(names):,} cell(s) of up to {most:,} strands."
                + (f" {loose:,} strands have no cell, and are aligned alone." if loose else ""),
            ],
        }
    )


def hand_on(
    task: Task[AlignParameters], rows: dict[str, np.ndarray], errors: np.ndarray
) -> dict[str, np.ndarray]:
    """The first stage's rows, renamed, with counts so that strands need not be read again."""
    counts = np.zeros((len(errors), 2, task.plan.sizes["joint_bin"]), np.int16)
    for row, strand in zip(counts, errors, strict=True):
        binned = bin_strand(strand, task.context["joint_bin_size"])
        row[:, : len(binned.errors)] = binned.errors, binned.trials
    return {f"alone_{name}" if name in REFINED else name: each for name, each in rows.items()} | {
        "counts": counts
    }


def _membership(task: Task[AlignParameters]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's cell; the rows in order of cell; and where in that order each cell starts."""

    def build() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cell_of_row = task.read("cell_of_row")
        order = np.argsort(cell_of_row, kind="stable")
        return (
            cell_of_row,
            order,
            np.searchsorted(cell_of_row[order], np.arange(task.plan.sizes["cell"] + 1)),
        )

    return task.shared("membership", build)


def fit_cells(task: Task[AlignParameters], aligner: Aligner) -> None:
    bin_size, (_, order, starts) = task.context["joint_bin_size"], _membership(task)
    unit = task.context["joint_unit"]
    method = task.shared("joint", lambda: JointMethod(aligner.templates, aligner.options, unit))
    cells, sizes = range(task.rows.start, task.rows.stop), task.plan.sizes
    values = {
        v.name: v.unwritten(sizes | {"cell": len(cells)}) for v in cell_variables(aligner.templates)
    }
    confidence, speed = np.full((2, len(cells), sizes["member"]), np.nan, np.float32)
    has_speeds = any(variable.name == "speed" for variable in task.plan.variables)
    for at, cell in enumerate(cells):
        task.raise_if_stopped()
        rows = order[starts[cell] : starts[cell + 1]]
        members = np.flatnonzero(task.read("alone_status", rows) == variables.Status.OK)
        counts, lengths = (task.read(name, rows)[members] for name in ("counts", "length"))
        scores = np.empty((len(members), 0))
        if aligner.has_templates:
            scores = task.read("score", rows)[members]
        bins = [len(knot_positions(length, bin_size)) for length in lengths]
        strands = [
            BinnedStrand(errors[:kept], trials[:kept], int(length))
            for (errors, trials), kept, length in zip(
                counts.astype(np.int32), bins, lengths, strict=True
            )
        ]
        speeds = task.read("alone_speed", rows)[members] if has_speeds else np.ones(len(members))
        fit = method.fit_cell(strands, scores, speeds, aligner.positions)
        for name, value in fit.values.items():
            values[name][at] = value
        times = np.full((1, sizes["member"], len(TIMES), sizes["knot"]), np.nan, np.float32)
        for member, refined in zip(members, fit.strands, strict=True):
            if refined:
                times[0, member, :, : refined.times.shape[1]] = refined.times
                confidence[at, member], speed[at, member] = refined.confidence, refined.speed
        task.write("refined_times", times, (slice(cell, cell + 1),))
    values["on_clock"] = values["cell_status"] == CellStatus.OK
    task.write_rows(values | {"refined_confidence": confidence, "refined_speed": speed})


def gather_strands(task: Task[AlignParameters]) -> None:
    cell_of_row, order, starts = _membership(task)
    refined = [v.name for v in task.plan.variables if v.name in REFINED]
    values = {name: task.read(f"alone_{name}", task.rows) for name in refined}
    for cell in set(cell_of_row[task.rows].tolist()) - {-1}:
        rows = order[starts[cell] : starts[cell + 1]]
        confidence = task.read("refined_confidence", cell)[: len(rows)]
        members = np.flatnonzero(
            (rows >= task.rows.start) & (rows < task.rows.stop) & (confidence >= 0)
        )
        places = rows[members] - task.rows.start
        values["confidence"][places] = confidence[members]
        if "speed" in values:
            values["speed"][places] = task.read("refined_speed", cell)[members]
        # One strand's tuning is a guess beside its cell's, and noise if the cell has none.
        for name in {"direction", "slope"} & set(values):
            values[name][places] = task.read(f"cell_{name}", cell)
        for name, times in zip(
            TIMES, task.read("refined_times", cell)[members].swapaxes(0, 1), strict=True
        ):
            values[name][places] = times
    task.write_rows(values)


def tally_cells(task: Task[AlignParameters]) -> None:
    findings = describe_statuses(task.read("cell_status"))
    if any(variable.name == "is_tuned" for variable in task.plan.variables):
        findings += describe_tuning(task.read("tuning_p_value"))
    task.attrs["findings"] = findings
