"""A chain of steps as a job, sharded over cells."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from molrec_dist.io.arrays import working_dtype
from molrec_dist.io.traces import TraceOptions, open_recording, sharding
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.plan import Plan
from molrec_dist.jobs.schema import Variable, status_variable
from molrec_dist.jobs.task import Task
from molrec_dist.traces import filter_kernels, gpu
from molrec_dist.traces.steps import BaseStep, Outputs, Step, parse_steps

_FRAMES_A_CHUNK = 2**22
_STORAGE_NANOSECONDS_A_FRAME = 5
_TIME = Variable.of("time", "frame", "float64", "when the frame was taken", "s", coordinate=True)
_DECAY = Variable.of("decay", "cell", "float64", "the decay used in deconvolution", "s")


class Status(IntEnum):
    OK = 0
    # No frame is known.
    EMPTY = 1
    # Every frame is the same, as in an all-zero ROI.
    FLAT = 2
    # F0 is not above zero at some frames, and dF/F is NaN there.
    BAD_BASELINE = 3


class TracesParameters(TraceOptions):
    steps: tuple[Step, ...]
    # The variables to store. None is all of them.
    keep: tuple[str, ...] | None = None
    dtype: Literal["float32", "float64"] | None = None

    @field_validator("steps", mode="before")
    @classmethod
    def _parse_steps(cls, steps: Any) -> list[BaseStep]:
        return parse_steps(steps)

    @model_validator(mode="after")
    def _check_keep(self) -> Self:
        made = [variable.name for variable in _trace_variables(self.steps, "float32")]
        if self.keep is not None and not (self.keep and set(self.keep) <= set(made)):
            raise ValueError(f"`keep` must name some of what the steps make: {', '.join(made)}.")
        return self


def _trace_variables(steps: tuple[BaseStep, ...], dtype: str) -> list[Variable]:
    made = []
    for step in steps:
        if step.step == "deconvolve":
            made.append(("denoised", "the sum of the events' decays", step.units))
        made.append((step.step, step.description, step.units))
    # Mostly zero, and so worth compressing. Noisy floats shrink by a tenth, at great cost.
    sparse = ("deconvolve", "events", "cusum")
    return [
        Variable.of(
            name,
            "cell frame",
            "bool" if name == "events" else dtype,
            description,
            units,
            compress=name in sparse,
        )
        for name, description, units in made
    ]


def plan_traces(request: Request[TracesParameters]) -> Plan:
    options, steps = request.parameters, request.parameters.steps
    recording = open_recording(request.inputs.get("input"), options, staging=request.staging)
    source = recording.source
    if any(step.needs_rate for step in steps):
        recording.require_rate()
    dtype = np.dtype(options.dtype or working_dtype(source.dtype))
    made = _trace_variables(steps, dtype.name)
    kept = [variable for variable in made if options.keep is None or variable.name in options.keep]
    nanoseconds = sum(s.nanoseconds for s in steps) + _STORAGE_NANOSECONDS_A_FRAME * (1 + len(kept))
    stage = request.resources.stage(
        "filter",
        row_name="cell",
        rows=source.cells,
        row_seconds=1e-9 * nanoseconds * source.frames,
        # The signal, the outputs, and the copies that reading and writing make.
        row_bytes=(4 + len(kept)) * dtype.itemsize * source.frames,
        fixed_bytes=max(step.scratch_bytes for step in steps) * source.frames,
        advice="Or use --dtype float32, or cut the recording into shorter ones.",
    )
    feed = sharding.plan_feed(source, stage, request.resources, dtype)
    variables = [*kept, status_variable("cell", Status), *recording.label_variables()]
    constants = dict(recording.labels)
    if any(step.step == "deconvolve" for step in steps):
        variables.append(_DECAY)
    if recording.rate is not None:
        variables.append(_TIME.model_copy(update={"chunks": {"frame": source.frames}}))
        constants["time"] = recording.frame_times()
    # Chunks of equal length, since the last one is stored whole however little it holds.
    frames_a_chunk = -(-source.frames // -(-source.frames // _FRAMES_A_CHUNK))
    signals = [variable.name for variable in kept if variable.name != "baseline"]
    return Plan(
        sizes={"cell": source.cells, "frame": source.frames, **feed.sizes},
        chunks={"cell": feed.stages[-1].rows_per_shard, "frame": frames_a_chunk},
        variables=variables + feed.variables,
        constants=constants,
        stages=feed.stages,
        context=feed.context,
        attrs={"rate": recording.rate, "main_variable": (signals or ["baseline"])[-1]},
        notes=recording.describe(),
    )


def filter_shard(task: Task[TracesParameters]) -> None:
    signal, stored = sharding.read_shard(task), {variable.name for variable in task.plan.variables}
    status = np.array([Status.EMPTY, Status.FLAT, Status.OK])[filter_kernels.count_levels(signal)]
    for outputs in _run_chain(task, signal, stored | {"has_bad_baseline"}):
        if "has_bad_baseline" in outputs:
            status[outputs["has_bad_baseline"] & (status == Status.OK)] = Status.BAD_BASELINE
        task.write_rows({name: values for name, values in outputs.items() if name in stored})
        del outputs
    task.write("status", status)


def _run_chain(
    task: Task[TracesParameters], signal: np.ndarray, wanted: set[str]
) -> Iterator[Outputs]:
    steps, rate = task.parameters.steps, task.plan.attrs["rate"]
    if device := task.gpu(gpu.KERNELS):
        yield gpu.apply_chain(device, steps, signal, rate, wanted)
        return
    for step in steps:
        yield (outputs := step.apply(signal, rate))
        if step.passes_on:
            signal = outputs[step.step].astype(signal.dtype, copy=False)
        del outputs


TRACES = Analysis(
    kind="traces",
    parameters=TracesParameters,
    plan=plan_traces,
    stages={sharding.REGROUP: sharding.regroup_tile, "filter": filter_shard},
    gpu_stages=("filter",),
)
