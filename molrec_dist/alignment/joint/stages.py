"""The stages that `--joint` adds. Each reads only its own rows, whatever the order of the reads.

`align` sends each strand's counts to its cell's shard of `joint`, which sends the refined times to
the strand's shard of `gather`. In a large job, `group` and `return` relay them.
"""

from collections.abc import Mapping

import numpy as np

from molrec_dist.alignment import variables
from molrec_dist.alignment.aligner import Aligner
from molrec_dist.alignment.joint.method import CellFit, JointMethod
from molrec_dist.alignment.joint.planning import CELL_OF_ROW
from molrec_dist.alignment.joint.records import TIMES, Records, record_of
from molrec_dist.alignment.joint.tuning import describe_tuning
from molrec_dist.alignment.joint.variables import CellStatus, cell_variables, describe_statuses
from molrec_dist.alignment.model.binning import BinnedStrand, bin_strand, knot_positions
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.jobs import shuffle
from molrec_dist.jobs.task import Task

_ALONE, _OF_CELLS = "alone", "of-cells"


def _records(task: Task[AlignParameters]) -> Records:
    length, bin_size = task.context["source"]["length"], task.context["joint_bin_size"]
    return Records.of(task.plan, length=length, bin_size=bin_size)


def _route(task: Task[AlignParameters], name: str) -> shuffle.Route:
    return task.shared(f"route {name}", lambda: shuffle.Route(**task.context["routes"][name]))


def _shard(task: Task[AlignParameters], dim: str) -> int:
    return task.rows.start // task.plan.chunks[dim]


def _filled(dtype: np.dtype, columns: Mapping[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Records of those rows, with whichever of the columns they have a field for."""
    records = np.zeros(len(rows), dtype)
    for name in set(dtype.names or ()) & set(columns):
        records[name] = columns[name][rows]
    return records


def _columns(records: np.ndarray) -> dict[str, np.ndarray]:
    return {name: records[name] for name in records.dtype.names or ()}


def count_errors(task: Task[AlignParameters], errors: np.ndarray) -> np.ndarray:
    """Strand x (errors, trials) x bin, so that the strands need not be read again."""
    field = _records(task).counted["counts"]
    counts = np.zeros((len(errors), *field.shape), field.base)
    for row, strand in zip(counts, errors, strict=True):
        binned = bin_strand(strand, task.context["joint_bin_size"])
        row[:, : len(binned.errors)] = binned.errors, binned.trials
    return counts


def hand_on(task: Task[AlignParameters], rows: dict[str, np.ndarray]) -> None:
    """Write what is final of a shard of `align`, and pass on the rest, its `counts` among it."""
    records, shard = _records(task), _shard(task, "strand")
    numbers, cells = (
        np.arange(task.rows.start, task.rows.stop),
        task.read(CELL_OF_ROW.name, task.rows),
    )
    members = np.flatnonzero((cells >= 0) & (rows["status"] == variables.Status.OK))
    counted = _filled(records.counted, rows | {"row": numbers, "cell": cells}, members)
    del rows["counts"]
    _route(task, "group").send(task, shard, counted, cells[members] // task.plan.chunks["cell"])
    del counted
    # A chunk has only one writer, which for these is `gather`.
    alone = np.zeros(len(cells), records.alone)
    for name in _columns(alone):
        alone[name] = rows.pop(name)
    shuffle.keep(task, _ALONE, shard, alone)
    task.write_rows(rows)


def relay_to_cells(task: Task[AlignParameters]) -> None:
    _route(task, "group").relay(task)


def relay_to_strands(task: Task[AlignParameters]) -> None:
    _route(task, "return").relay(task)


def fit_cells(task: Task[AlignParameters], aligner: Aligner) -> None:
    records, shard, unit = _records(task), _shard(task, "cell"), task.context["joint_unit"]
    method = task.shared("joint", lambda: JointMethod(aligner.templates, aligner.options, unit))
    counted = _route(task, "group").receive(task, shard, records.counted)
    order = np.lexsort((counted["row"], counted["cell"]))
    starts = np.searchsorted(counted["cell"][order], np.arange(task.rows.start, task.rows.stop))
    sizes = task.plan.sizes | {"cell": len(starts)}
    values = {v.name: v.unwritten(sizes) for v in cell_variables(aligner.templates)}
    refined, filled = np.zeros(len(counted), records.refined), 0
    for at, members in enumerate(np.split(order, starts[1:])):
        task.raise_if_stopped()
        strands = counted[members]
        fit = _fit(method, strands, task.context["joint_bin_size"], aligner.positions)
        for name, value in fit.values.items():
            values[name][at] = value
        # One strand's tuning is a guess beside its cell's, and noise if the cell has none.
        tuning = {
            n: values[f"cell_{n}"][at] for n in ("direction", "slope") if f"cell_{n}" in values
        }
        filled += _note_refined(refined[filled:], strands["row"], fit, tuning)
    refined = refined[:filled]
    _route(task, "return").send(task, shard, refined, refined["row"] // task.plan.chunks["strand"])
    values["on_clock"] = values["cell_status"] == CellStatus.OK
    scalars = _scalars(task, aligner)
    shuffle.keep(task, _OF_CELLS, shard, _filled(scalars, values, np.arange(len(starts))))
    task.write_rows({name: each for name, each in values.items() if each.ndim > 1})


def _fit(method: JointMethod, strands: np.ndarray, bin_size: int, knots: np.ndarray) -> CellFit:
    columns = _columns(strands)
    counts, binned = columns["counts"].astype(np.int32), []
    for (errors, trials), length in zip(counts, columns["length"].tolist(), strict=True):
        bins = len(knot_positions(length, bin_size))
        binned.append(BinnedStrand(errors[:bins], trials[:bins], length))
    # Copies, since the fields of records are neither contiguous nor aligned.
    scores = columns.get("score", np.empty((len(strands), 0))).copy()
    speeds = columns.get("speed", np.ones(len(strands))).copy()
    return method.fit_cell(binned, scores, speeds, knots)


def _note_refined(
    room: np.ndarray, rows: np.ndarray, fit: CellFit, tuning: Mapping[str, float]
) -> int:
    """Fill the first records of `room`. Returns how many."""
    timed = [(row, t) for row, t in zip(rows, fit.strands, strict=True) if t and t.confidence >= 0]
    columns = _columns(room[: len(timed)])
    scalars = {
        "row": [row for row, _ in timed],
        "confidence": [timing.confidence for _, timing in timed],
        "speed": [timing.speed for _, timing in timed],
        **tuning,
    }
    for name in scalars.keys() & columns.keys():
        columns[name][:] = scalars[name]
    for bound, name in enumerate(TIMES):
        columns[name][:] = np.nan
        for times, (_, timing) in zip(columns[name], timed, strict=True):
            times[: timing.times.shape[1]] = timing.times[bound]
    return len(timed)


def gather_strands(task: Task[AlignParameters]) -> None:
    records, shard = _records(task), _shard(task, "strand")
    values = _columns(shuffle.kept(task, _ALONE, [shard], records.alone))
    refined = _columns(_route(task, "return").receive(task, shard, records.refined))
    places = refined["row"] - task.rows.start
    for name in values.keys() & refined.keys():
        values[name][places] = refined[name]
    del refined
    task.write_rows(values)


def _scalars(task: Task[AlignParameters], aligner: Aligner) -> np.dtype:
    return record_of(
        task.plan, [v.name for v in cell_variables(aligner.templates) if not v.dims[1:]]
    )


def tally_cells(task: Task[AlignParameters], aligner: Aligner) -> None:
    shards = range(_route(task, "return").senders)
    values = _columns(shuffle.kept(task, _OF_CELLS, shards, _scalars(task, aligner)))
    # The status vouches for the rest.
    for name in sorted(values, key=lambda name: name == "cell_status"):
        task.write(name, values[name], (slice(None),))
    findings = describe_statuses(values["cell_status"])
    if "tuning_p_value" in values:
        findings += describe_tuning(values["tuning_p_value"])
    task.attrs["findings"] = findings
