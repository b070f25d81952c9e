"""A user's array function as a job, sharded over cells."""

import dataclasses
import functools
import pickle
from enum import IntEnum
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.arrays import working_dtype
from molrec_dist.io.traces import TraceOptions, open_recording, sharding
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.schema import Variable, status_variable
from molrec_dist.jobs.task import Task
from molrec_dist.traces import map_probe, user_function
from molrec_dist.traces.job import TIME
from molrec_dist.traces.map_probe import WrongOutput
from molrec_dist.traces.user_function import Function
from molrec_dist.wording import plural

_FAULT = Variable.of("fault", "cell", "str", "what went wrong", scratch=True)
# For the input, and for whatever the function makes of it on the way.
_COPIES = 8
_MOST_NAMED, _LONGEST_FAULT = 3, 300


class Status(IntEnum):
    OK = 0
    # The function raised an exception for this cell.
    RAISED = 1
    # It returned other names, shapes or types for this cell than for the first ones.
    WRONG_OUTPUT = 2


class MapParameters(TraceOptions):
    # As "module:name@digest". Set from the function that is given.
    function: str


def _plan(packed: bytes, request: Request[MapParameters]) -> Plan:
    options = request.parameters
    recording = open_recording(request.inputs.get("input"), options, staging=request.staging)
    source, dtype = recording.source, working_dtype(recording.source.dtype)
    found = map_probe.probe(pickle.loads(packed), source, dtype)
    sizes, made = {"cell": source.cells, "frame": source.frames}, []
    for name, array in found.outputs.items():
        dims = ["cell", *(f"{name}_axis_{axis}" for axis in range(1, array.ndim))]
        if array.shape[1:2] == (source.frames,):
            dims[1] = "frame"
        sizes |= dict(zip(dims[1:], array.shape[1:], strict=True))
        kind = "str" if array.dtype.kind == "U" else array.dtype.name
        description = f"from {options.function.partition('@')[0]}"
        is_noisy = array.dtype.kind == "f"
        made.append(
            Variable.of(name, " ".join(dims), kind, description, "unknown", compress=not is_noisy)
        )
    stage = request.resources.stage(
        "map",
        row_name="cell",
        rows=source.cells,
        row_seconds=found.seconds_a_cell + 1e-8 * source.frames,
        row_bytes=_COPIES * dtype.itemsize * source.frames
        + 3 * sum(array[:1].nbytes for array in found.outputs.values()),
        fixed_bytes=2 * len(packed),
    )
    feed = sharding.plan_feed(source, stage, request.resources, dtype)
    variables = [*made, status_variable("cell", Status), _FAULT, *recording.label_variables()]
    constants = dict(recording.labels)
    if recording.rate is not None and any("frame" in each.dims for each in made):
        variables.append(TIME)
        constants["time"] = recording.frame_times()
    attrs: dict[str, Any] = {"rate": recording.rate}
    traces = [each for each in made if each.dims == ("cell", "frame")]
    if traces or all(len(each.dims) > 1 for each in made) or len(made) == 1:
        attrs["main_variable"] = (traces or made)[0].name
    return Plan(
        sizes=sizes | feed.sizes,
        chunks={"cell": feed.stages[-1].rows_per_shard},
        variables=variables + feed.variables,
        constants=constants,
        stages=[*feed.stages, Stage(name="advise", row_name="summary", rows=1)],
        context=feed.context | {"outputs": list(found.outputs)},
        attrs=attrs,
        notes=[*recording.describe(), *found.notes],
    )


def _map_shard(packed: bytes, task: Task[MapParameters]) -> None:
    function: Function = task.shared("function", lambda: pickle.loads(packed))
    traces = sharding.read_shard(task)
    sizes = task.plan.sizes | {"cell": len(traces)}
    made = [each for each in task.plan.variables if each.name in task.context["outputs"]]
    results = {each.name: each.unwritten(sizes) for each in made}
    status, faults = np.zeros(len(traces), np.uint8), [""] * len(traces)
    # A block that fails is halved, until the cells at fault are alone.
    blocks = [slice(0, len(traces))]
    while blocks:
        block = blocks.pop()
        try:
            _store(map_probe.call(function, traces[block]), results, block)
        except (MemoryError, OSError, ImportError):
            raise  # The worker's fault and not the cell's, so the shard is tried again.
        except Exception as error:
            task.raise_if_stopped()
            if middle := (block.stop - block.start) // 2:
                cut = block.start + middle
                blocks += [slice(cut, block.stop), slice(block.start, cut)]
                continue
            is_wrong = isinstance(error, WrongOutput)
            status[block] = Status.WRONG_OUTPUT if is_wrong else Status.RAISED
            fault = str(error) if is_wrong else f"{type(error).__name__}: {error}"
            faults[block.start] = fault[:_LONGEST_FAULT]
    task.write_rows({**results, "fault": faults, "status": status})


def _store(outputs: map_probe.Outputs, results: map_probe.Outputs, block: slice) -> None:
    if (shapes := map_probe.shapes(outputs)) != map_probe.shapes(results):
        raise WrongOutput(f"Its shapes are {shapes}, not {map_probe.shapes(results)}.")
    for name, array in outputs.items():
        wanted = results[name].dtype
        is_rounded = array.dtype.kind in "biuf" and wanted.kind == "f"
        if not (is_rounded or np.can_cast(array.dtype, wanted)):
            raise WrongOutput(f"Its `{name}` is of type {array.dtype}, not {wanted}.")
    for name, array in outputs.items():
        results[name][block] = array


def _advise(task: Task[MapParameters]) -> None:
    status = task.read("status")
    rows, findings = np.flatnonzero(status), []
    if len(rows):
        findings.append(f"The function failed on {len(rows):,} of {plural(len(status), 'cell')}.")
    for row in rows[:_MOST_NAMED].tolist():
        findings.append(f"Cell {task.read('cell', row)}: {task.read('fault', row)}")
    task.attrs["findings"] = findings


def _without_function(_: Any) -> Any:
    raise InputError("A `map-cells` job needs its function. Call `session.map_cells`.")


def _with_function(packed: bytes) -> Analysis[MapParameters]:
    return dataclasses.replace(
        MAP_CELLS,
        plan=functools.partial(_plan, packed),
        stages={**MAP_CELLS.stages, "map": functools.partial(_map_shard, packed)},
    )


def _import_function(parameters: MapParameters) -> Analysis[MapParameters]:
    return _with_function(user_function.import_again(parameters.function))


def analysis_of(function: Function) -> tuple[Analysis[MapParameters], str]:
    """The analysis that runs it, and the value of its `function` parameter."""
    identity, packed = user_function.pack(function)
    return _with_function(packed), identity


MAP_CELLS = Analysis(
    kind="map-cells",
    parameters=MapParameters,
    plan=_without_function,
    stages={sharding.REGROUP: sharding.regroup_tile, "map": _without_function, "advise": _advise},
    find_users_code=_import_function,
)
