"""Time-cell detection as a job: over cells, and over shuffles too when cells are few."""

import math
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from molrec_dist.io.arrays import working_dtype
from molrec_dist.io.traces import open_recording, sharding
from molrec_dist.io.traces.cuts import Cut, unbroken_stretches
from molrec_dist.io.traces.planned import planned_recording
from molrec_dist.io.traces.trials import TrialOptions, Trials, open_trials
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.restart import plan_afresh
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.task import Task
from molrec_dist.timecells import options as declared
from molrec_dist.timecells.calling import make_calls
from molrec_dist.timecells.measuring import FIELDS, Measurer, shuffle_blocks
from molrec_dist.timecells.shuffling import KERNELS, TALLIES

_SECONDS_A_VALUE_A_SHUFFLE = 2e-10
_SECONDS_A_FRAME = 2e-8
# A cell that would take longer has its shuffles shared out.
_LONGEST_CELL_SECONDS = 2.0
_MOVED = "The null moves each event along the recording."
_ROTATED = (
    "The null rotates each trial, so a field must rise within the window: one that is already "
    "falling at its start cannot be told from the tail of earlier activity."
)
_TAKEN_AS_UNBROKEN = (
    "The recording's time stamps were not kept, so it is taken to have no gaps. If it has any, "
    "submit the job again with --overwrite."
)


class TimeCellParameters(declared.DetectionOptions, TrialOptions):
    pass


def plan_detection(request: Request[TimeCellParameters]) -> Plan:
    options, inputs = request.parameters, request.inputs
    trials = open_trials(
        inputs.get("input"), inputs.get("events"), options, staging=request.staging
    )
    return _plan(request, trials, trials.describe())


def replan_detection(
    request: Request[TimeCellParameters], old: Plan, read: Callable[[str], np.ndarray]
) -> Plan:
    if afresh := plan_afresh(TIMECELLS, request):
        return afresh
    recording, cut = planned_recording(old, read), Cut(**old.context["cut"])
    notes = [note for note in old.notes if note not in (_MOVED, _ROTATED)]
    stored = recording.source.parts[0].signal
    is_end_to_end = stored.flatten or stored.url.endswith(("/trials/values", "/spikes/values"))
    # The first method did not note where a recording breaks off.
    if not (is_end_to_end or cut.stretches):
        stretches = [(0, recording.source.frames)]
        if (file := request.inputs.get("input")) is None:
            notes.append(_TAKEN_AS_UNBROKEN)
        else:
            staging = urls.join(request.staging, uuid.uuid4().hex[:12])
            times = open_recording(file, request.parameters, staging=staging).frame_times()
            stretches = unbroken_stretches(times, recording.require_rate(), cut.frames)
        cut = cut.model_copy(update={"stretches": stretches})
    has_truth = any(variable.name == declared.TRUTH.name for variable in old.variables)
    truth = read(declared.TRUTH.name) if has_truth else None
    return _plan(request, Trials(recording, cut, read("time"), truth), notes)


def _plan(request: Request[TimeCellParameters], trials: Trials, notes: list[str]) -> Plan:
    options = request.parameters
    recording, values = trials.recording, len(trials.cut.starts) * trials.cut.frames
    declared.check_trials(recording.label, len(trials.cut.starts), trials.cut.frames)
    cells, blocks = recording.source.cells, len(shuffle_blocks(options))
    shuffle_seconds = _SECONDS_A_VALUE_A_SHUFFLE * (values + 2000)
    paper_seconds = shuffle_seconds * options.shuffles * bool(blocks)
    blocks_a_task = math.ceil(blocks / math.ceil(paper_seconds / _LONGEST_CELL_SECONDS or 1))
    is_split = blocks_a_task < blocks
    dtype = working_dtype(recording.source.dtype)
    stage = request.resources.stage(
        "measure",
        row_name="cell",
        rows=cells,
        # As if one cell in three needed all of its shuffles, which are cheaper than the paper's.
        row_seconds=2e-4
        + shuffle_seconds * options.most_shuffles(cells) / 10
        + paper_seconds
        + recording.source.frames * _SECONDS_A_FRAME * (1 + 5 * options.dff),
        row_bytes=dtype.itemsize * (3 * recording.source.frames + values),
        fixed_bytes=80 * (values + recording.source.frames * bool(trials.cut.stretches)),
    )
    feed = sharding.plan_feed(recording.source, stage, request.resources, dtype)
    shard, stages = feed.stages[-1].rows_per_shard, list(feed.stages)
    if is_split:
        parts = stages[-1].shards * math.ceil(blocks / blocks_a_task)
        stages.append(
            Stage(name="shuffle", row_name="part", rows=parts, task_bytes=stage.task_bytes)
        )
    row_bytes = 32 * (len(FIELDS) + blocks * len(TALLIES))
    stages.append(Stage(name="call", row_name="population", rows=1, task_bytes=cells * row_bytes))
    request.resources.require_room(stages[-1], "Or use fewer --shuffles.")

    by_shard = {"cell": shard, "block": max(blocks_a_task, 1)}
    variables = [
        *declared.RECOMMENDED,
        *(declared.BASELINE if options.baseline else []),
        *(declared.PAPER if blocks else []),
        *(variable.model_copy(update={"chunks": by_shard}) for variable in declared.AVERAGES),
        declared.TIME,
        *recording.label_variables(),
        Variable.of("fields", "cell field", "float64", "", scratch=True, chunks=by_shard),
        Variable.of("tallies", "cell block tally", "float64", "", scratch=True, chunks=by_shard),
    ]
    constants: dict[str, Any] = {"time": trials.time, **recording.labels}
    if blocks:
        constants["method"] = declared.METHODS
    if trials.truth is not None:
        variables.append(declared.TRUTH)
        constants["true_time_cell"] = trials.truth
    sizes = {"cell": cells, "frame": trials.cut.frames, "method": len(declared.METHODS)}
    return Plan(
        sizes=sizes | {"field": len(FIELDS), "block": blocks, "tally": len(TALLIES)} | feed.sizes,
        chunks={"cell": 2**20},
        variables=variables + feed.variables,
        constants=constants,
        stages=stages,
        context=feed.context
        | {"cut": trials.cut.model_dump(), "shard": shard, "blocks_a_task": blocks_a_task},
        attrs={"rate": recording.require_rate(), "trials": len(trials.cut.starts)},
        notes=[
            *notes,
            _MOVED if trials.cut.can_move() and not options.rotate else _ROTATED,
        ],
    )


def _load(task: Task[TimeCellParameters], cells: slice) -> tuple[Measurer, np.ndarray]:
    time, rate, count = task.read("time"), task.plan.attrs["rate"], task.plan.sizes["cell"]
    rows, cut = sharding.read_shard(task, cells), Cut(**task.context["cut"])
    measurer = Measurer(
        task.parameters,
        time,
        rate,
        cut=cut,
        length=rows.shape[1],
        seed=task.seed,
        cells=count,
        gpu=task.gpu(KERNELS),
    )
    return measurer, rows


def measure_shard(task: Task[TimeCellParameters]) -> None:
    measurer, rows = _load(task, task.rows)
    blocks = shuffle_blocks(task.parameters)
    mine = blocks if task.context["blocks_a_task"] == len(blocks) else []
    measures = measurer.measure(rows, task.rows.start, mine)._asdict()
    if not mine:
        del measures["tallies"]
    task.write_rows(measures)


def shuffle_part(task: Task[TimeCellParameters]) -> None:
    blocks = shuffle_blocks(task.parameters)
    size, step = task.context["shard"], task.context["blocks_a_task"]
    shard, part = divmod(task.rows.start, math.ceil(len(blocks) / step))
    cells = slice(shard * size, min((shard + 1) * size, task.plan.sizes["cell"]))
    mine = slice(part * step, (part + 1) * step)
    measurer, rows = _load(task, cells)
    task.write("tallies", measurer.tally(rows, cells.start, blocks[mine]), (cells, mine))


def call_population(task: Task[TimeCellParameters]) -> None:
    values, attrs = make_calls(task.read("fields"), task.read("tallies"), task.parameters)
    task.attrs |= attrs
    task.write_rows(values, (slice(None),))


TIMECELLS = Analysis(
    kind="timecells",
    parameters=TimeCellParameters,
    plan=plan_detection,
    stages={
        sharding.REGROUP: sharding.regroup_tile,
        "measure": measure_shard,
        "shuffle": shuffle_part,
        "call": call_population,
    },
    gpu_stages=("measure", "shuffle"),
    draws_random_numbers=True,
    method_version="2",
    replan=replan_detection,
)
