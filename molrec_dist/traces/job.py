"""A chain of steps as a job, sharded over cells."""

import dataclasses
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from molrec_dist.errors import MolrecError
from molrec_dist.io.arrays import working_dtype
from molrec_dist.io.traces import Recording, TraceOptions, open_recording, sharding
from molrec_dist.io.traces.planned import planned_recording
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.parameters import option
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.restart import plan_afresh
from molrec_dist.jobs.schema import Variable, status_variable
from molrec_dist.jobs.task import Task
from molrec_dist.traces import chain, checks, filter_kernels, gpu
from molrec_dist.traces.parsing import parse_steps
from molrec_dist.traces.steps import STEPS, BaseStep, Deconvolve, Dff, SubtractBaseline
from molrec_dist.wording import plural

_METHOD_VERSION = "2"
_FRAMES_A_CHUNK = 2**22
_STORAGE_NANOSECONDS_A_FRAME = 5
TIME = Variable.of("time", "frame", "float64", "when the frame was taken", "s", coordinate=True)
_DECAY = Variable.of("decay", "cell", "float64", "the decay used in deconvolution", "s")
_FITTED = {
    "rise": ("the rise time used in deconvolution", "s"),
    "baseline": ("the constant under `denoised`", "those of its input"),
    "noise": (
        "the standard deviation of the noise, as used in deconvolution",
        "those of its input",
    ),
}
_IS_FLATTENED = Variable.of("is_flattened", "cell", "bool", "", scratch=True)
_MOST_NAMED = 3
_HANDOVER_NOTES = {
    "stored": [],
    "unsmoothed": ["Deconvolution gets dF/F without its smoothing."],
    "automatic": [
        "Deconvolution gets dF/F without its smoothing, and fits each cell's decay, rise, baseline "
        "and noise."
    ],
}


class Status(IntEnum):
    OK = 0
    # No frame is known.
    EMPTY = 1
    # Every frame is the same, as in an all-zero ROI.
    FLAT = 2
    # F0 is not above zero at some frames, and dF/F is NaN there.
    BAD_BASELINE = 3
    # The trace rests near zero, as dF/F and denoised traces do, so dividing by F0 means nothing.
    BASELINE_REMOVED = 4


class TracesParameters(TraceOptions):
    steps: tuple[SerializeAsAny[BaseStep], ...]
    keep: tuple[str, ...] | None = option(
        None, "Store only these variables.", shown="all that the steps make", metavar="NAMES"
    )
    dtype: Literal["float32", "float64"] | None = option(
        None, "The precision of the result.", shown="float32 if the input is"
    )
    # Set from the steps. Their JSON spells out the default smoothing as if it had been asked for.
    smoothing_source: dict[Literal["smoothing_given", "smoothing_left_out"], bool] | None = Field(
        default=None, validate_default=True
    )

    @field_validator("steps", mode="before")
    @classmethod
    def _parse_steps(cls, steps: Any) -> list[BaseStep]:
        return parse_steps(steps)

    @field_validator("smoothing_source")
    @classmethod
    def _note_smoothing(cls, noted: Any, info: ValidationInfo) -> Any:
        pair = chain.dff_and_deconvolve(info.data.get("steps", ()))
        if pair is None or pair[0].smoothing != Dff().smoothing:
            return None
        if noted:
            return noted
        dff, deconvolve = (step.model_fields_set for step in pair)
        if dff == set(Dff.model_fields) and deconvolve == {"step", "decay"}:
            # A spec from before this field. With both keys, it is the same job as either command.
            return {"smoothing_given": True, "smoothing_left_out": True}
        return {"smoothing_given" if "smoothing" in dff else "smoothing_left_out": True}

    def handover(self) -> chain.Handover:
        if "smoothing_left_out" not in (self.smoothing_source or {}):
            return "stored"
        return "automatic" if Deconvolve() in self.steps else "unsmoothed"

    @model_validator(mode="after")
    def _check_keep(self) -> Self:
        made = [variable.name for variable in _trace_variables(self.steps, "float32")]
        if self.keep is not None and not (self.keep and set(self.keep) <= set(made)):
            raise ValueError(f"`keep` must name some of what the steps make: {', '.join(made)}.")
        return self


def _trace_variables(steps: Sequence[BaseStep], dtype: str) -> list[Variable]:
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


def method_version(options: TracesParameters) -> str:
    added = [step for step in options.steps if step.step not in STEPS]
    return "+".join([_METHOD_VERSION, *(f"{step.step}.{step.method_version}" for step in added)])


def plan_traces(request: Request[TracesParameters]) -> Plan:
    given = request.inputs.get("input")
    recording = open_recording(given, request.parameters, staging=request.staging)
    return _plan(request, recording, recording.describe())


def replan_traces(
    request: Request[TracesParameters], old: Plan, read: Callable[[str], np.ndarray]
) -> Plan:
    if afresh := plan_afresh(TRACES, request):
        return afresh
    recording = planned_recording(old, read)
    stamps = None if recording.rate is None else read(TIME.name)
    return _plan(request, dataclasses.replace(recording, stamps=stamps), old.notes)


def _plan(request: Request[TracesParameters], recording: Recording, notes: list[str]) -> Plan:
    options, handover = request.parameters, request.parameters.handover()
    steps = chain.resolved(options.steps, handover)
    source = recording.source
    if any(step.needs_rate for step in steps):
        recording.require_rate()
    dtype = np.dtype(options.dtype or working_dtype(source.dtype))
    made = _trace_variables(steps, dtype.name)
    kept = [variable for variable in made if options.keep is None or variable.name in options.keep]
    times, scratch_bytes = zip(*(step.costs() for step in steps), strict=True)
    nanoseconds = sum(times) + _STORAGE_NANOSECONDS_A_FRAME * (1 + len(kept))
    stage = request.resources.stage(
        "filter",
        row_name="cell",
        rows=source.cells,
        row_seconds=1e-9 * nanoseconds * source.frames,
        # The signal, the outputs, and the copies that reading and writing make.
        row_bytes=(4 + len(kept) + (handover != "stored")) * dtype.itemsize * source.frames,
        fixed_bytes=max(scratch_bytes) * source.frames,
        advice="Or use --dtype float32, or cut the recording into shorter ones.",
    )
    feed = sharding.plan_feed(source, stage, request.resources, dtype)
    variables = [*kept, status_variable("cell", Status), *recording.label_variables()]
    constants = dict(recording.labels)
    for step in steps:
        if isinstance(step, Deconvolve):
            variables.append(_DECAY)
            for name in step.fitted:
                variables.append(Variable.of(f"fitted_{name}", "cell", "float64", *_FITTED[name]))
    stages = list(feed.stages)
    if _over_baselines(steps):
        variables.append(_IS_FLATTENED)
        stages.append(Stage(name="advise", row_name="summary", rows=1))
    if recording.rate is not None:
        variables.append(TIME.model_copy(update={"chunks": {"frame": source.frames}}))
        constants["time"] = recording.frame_times()
    # Chunks of equal length, since the last one is stored whole however little it holds.
    frames_a_chunk = -(-source.frames // -(-source.frames // _FRAMES_A_CHUNK))
    signals = [variable.name for variable in kept if variable.name != "baseline"]
    return Plan(
        sizes={"cell": source.cells, "frame": source.frames, **feed.sizes},
        chunks={"cell": feed.stages[-1].rows_per_shard, "frame": frames_a_chunk},
        variables=variables + feed.variables,
        constants=constants,
        stages=stages,
        context=feed.context,
        attrs={"rate": recording.rate, "main_variable": (signals or ["baseline"])[-1]},
        notes=list(dict.fromkeys([*notes, *_HANDOVER_NOTES[handover]])),
    )


def _over_baselines(steps: Sequence[BaseStep]) -> list[Dff | SubtractBaseline]:
    return [step for step in steps if isinstance(step, Dff | SubtractBaseline)]


def filter_shard(task: Task[TracesParameters]) -> None:
    signal, stored = sharding.read_shard(task), {each.name: each for each in task.plan.variables}
    status = np.array([Status.EMPTY, Status.FLAT, Status.OK])[filter_kernels.count_levels(signal)]
    names = ("has_bad_baseline", "has_baseline_removed", "is_flattened")
    flags = {name: np.zeros(len(signal), bool) for name in names}
    steps, rate = task.parameters.steps, task.plan.attrs["rate"]
    # A step from another package has no GPU kernel.
    device = task.gpu(gpu.KERNELS) if all(step.step in STEPS for step in steps) else None
    handover, shapes = task.parameters.handover(), dict[str, tuple[int, ...]]()
    for outputs in chain.run_chain(steps, signal, rate, handover, device, {*stored, *flags}):
        for name in flags.keys() & outputs:
            flags[name] |= outputs.pop(name)
        shapes |= {name: np.shape(values) for name, values in outputs.items()}
        task.write_rows({name: values for name, values in outputs.items() if name in stored})
        del outputs
    _check_added_steps(steps, shapes, signal.shape)
    status[flags["has_bad_baseline"] & (status == Status.OK)] = Status.BAD_BASELINE
    status[flags["has_baseline_removed"] & (status == Status.OK)] = Status.BASELINE_REMOVED
    if _IS_FLATTENED.name in stored:
        task.write(_IS_FLATTENED.name, flags["is_flattened"] & (status == Status.OK))
    task.write("status", status)


def _check_added_steps(
    steps: Sequence[BaseStep], shapes: dict[str, tuple[int, ...]], wanted: tuple[int, ...]
) -> None:
    """Storing spreads a smaller array over the shard, and nobody would notice."""
    for name in {step.step for step in steps} - STEPS.keys():
        if shapes.get(name) != wanted:
            raise MolrecError(
                f'The step `{name}` must return {{"{name}": an array of shape {wanted}}}, but that '
                f"shape is {shapes.get(name)}. Repair the package that adds it."
            )


def advise(task: Task[TracesParameters]) -> None:
    status, findings = task.read("status"), []
    steps = _over_baselines(task.parameters.steps)
    step = max(steps, key=lambda each: each.has_default_window)
    for flags, message in (
        (status == Status.BAD_BASELINE, checks.NOT_POSITIVE),
        (status == Status.BASELINE_REMOVED, checks.REMOVED),
        (task.read(_IS_FLATTENED.name), checks.FLATTENED.format(step=step.step)),
    ):
        if len(rows := np.flatnonzero(flags)):
            names = [str(task.read("cell", int(row))) for row in rows[:_MOST_NAMED]]
            listed = ", ".join(names + ["..."] * (len(rows) > _MOST_NAMED))
            findings.append(
                f"In {len(rows):,} of {plural(len(status), 'cell')} (named {listed}), {message}"
            )
    task.attrs["findings"] = findings


TRACES = Analysis(
    kind="traces",
    parameters=TracesParameters,
    plan=plan_traces,
    stages={sharding.REGROUP: sharding.regroup_tile, "filter": filter_shard, "advise": advise},
    gpu_stages=("filter",),
    method_version=method_version,
    replan=replan_traces,
)
