"""The simulation of strands as a job, sharded over strands."""

from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from molrec_dist.alignment.simulation import strands as simulate
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.alignment.simulation.recording import (
    RecordingOptions,
    cut_recording,
    read_recording,
    read_velocity_beside,
)
from molrec_dist.alignment.simulation.strands import Neuron, StrandOptions
from molrec_dist.errors import InputError
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.parameters import option
from molrec_dist.jobs.plan import Plan
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.task import Task
from molrec_dist.wording import plural

_MOST_SYNTHETIC_SAMPLES = 10_000_000
_SECONDS_A_NUCLEOTIDE = 8e-8
_BYTES_A_NUCLEOTIDE = 10

_INPUTS = [
    Variable.of("velocity", "sample axis", "float64", "hand velocity, x then y", "as given; m/s"),
    Variable.of("stimulus", "sample", "float64", "the stimulus level"),
    Variable.of("activity", "neuron sample", "float64", "", scratch=True, chunks={"neuron": 1}),
]


class SimulateParameters(StrandOptions, RecordingOptions):
    cells: tuple[Annotated[int, Field(ge=0)], ...] | None = option(
        None,
        "Rows of the recording, from 0, as in 3,17.",
        min_length=1,
        shown="all",
        metavar="ROWS",
    )
    neurons: int = option(10, "How many synthetic neurons.", ge=1, panel="With no recording")
    untuned: int = option(
        0, "How many of them, the last ones, follow no behaviour.", ge=0, panel="With no recording"
    )
    tuning: Literal["cosine", "linear"] = option(
        "cosine",
        "What they follow: reaches (cosine) or blocks of a stimulus (linear).",
        panel="With no recording",
    )


class _Experiment(NamedTuple):
    arrays: dict[str, np.ndarray]
    samples: int
    rate: float
    # None for synthetic neurons, which workers make as they need them.
    names: list[str] | None
    notes: list[str]


def _recorded(request: Request[SimulateParameters]) -> _Experiment:
    options = request.parameters
    if options.untuned:
        raise InputError("--untuned is for synthetic neurons. Leave it out with a recording.")
    activity = read_recording(request.inputs["activity"], options)
    count = len(activity.values)
    rows = list(options.cells or range(count))
    if max(rows) >= count or len(set(rows)) < len(rows):
        raise InputError(f"--cells must name rows from 0 to {count - 1}, each once.")
    velocity = None
    if "velocity" in request.inputs:
        velocity = read_velocity_beside(request.inputs["velocity"], activity, options)
    kept, notes = cut_recording(activity, velocity, options)
    arrays = {"activity": activity.values[rows][:, kept]}
    simulate.check_activity(arrays["activity"], "The activity")
    if velocity is not None:
        simulate.check_activity(velocity.values[:, kept], "The velocity")
        arrays["velocity"] = velocity.values[:, kept].T
    is_named = activity.names is not None and len(set(activity.names)) == count
    names = [activity.names[row] if activity.names and is_named else str(row) for row in rows]
    return _Experiment(arrays, len(kept), activity.rate, names, notes)


def _synthetic(request: Request[SimulateParameters], seed: int) -> _Experiment:
    options = request.parameters
    if options.cells or options.speed_range or "velocity" in request.inputs:
        raise InputError(
            "--cells, --velocity and --speed-range describe a recording, and none was given. "
            "Give one, or ask for synthetic cells with --neurons N."
        )
    if options.untuned > options.neurons:
        raise InputError(f"--untuned counts among the {options.neurons:,} --neurons. Lower it.")
    rate = options.rate or synthetic.RATE
    samples = round((options.duration or synthetic.DURATIONS[options.tuning]) * rate)
    if not 2 <= samples <= _MOST_SYNTHETIC_SAMPLES:
        raise InputError(
            f"--duration and --rate give {plural(samples, 'sample')}. Ask for 2 to "
            f"{_MOST_SYNTHETIC_SAMPLES:,}."
        )
    if options.tuning == "cosine":
        arrays = {"velocity": synthetic.reaching_velocity(samples, rate=rate, seed=seed)}
    else:
        arrays = {"stimulus": synthetic.block_stimulus(samples, rate=rate, seed=seed)}
    tuned = options.neurons - options.untuned
    note = f"Made {plural(tuned, 'synthetic neuron')} with {options.tuning} tuning"
    note += f", and {options.untuned:,} with none." if options.untuned else "."
    return _Experiment(arrays, samples, rate, None, [note])


def plan_simulation(request: Request[SimulateParameters]) -> Plan:
    options, length = request.parameters, request.parameters.polymerase.length
    is_recorded = "activity" in request.inputs
    experiment = _recorded(request) if is_recorded else _synthetic(request, request.seed)
    simulate.check_window(options, samples=experiment.samples, rate=experiment.rate)
    cells = len(experiment.names) if experiment.names else options.neurons
    stage = request.resources.stage(
        "simulate",
        row_name="strand",
        rows=cells * options.strands,
        row_seconds=_SECONDS_A_NUCLEOTIDE * (length + 3 * experiment.samples / options.strands),
        row_bytes=_BYTES_A_NUCLEOTIDE * length,
        fixed_bytes=100 * experiment.samples,
    )
    truth = request.resources.stage(
        "calcium",
        row_name="neuron",
        rows=cells,
        row_seconds=3 * _SECONDS_A_NUCLEOTIDE * experiment.samples,
        row_bytes=16 * experiment.samples,
        fixed_bytes=100 * experiment.samples,
    )
    inputs = [variable for variable in _INPUTS if variable.name in experiment.arrays]
    sizes = {"strand": stage.rows, "nucleotide": length, "sample": experiment.samples}
    return Plan(
        sizes=sizes | {"neuron": cells, "axis": 2},
        chunks={"strand": stage.rows_per_shard, "neuron": truth.rows_per_shard},
        variables=[*simulate.VARIABLES, *simulate.PER_NEURON, *inputs],
        constants=experiment.arrays,
        stages=[stage, truth],
        context={"names": experiment.names, "has_velocity": "velocity" in experiment.arrays},
        attrs={"synthetic": True, "rate": experiment.rate},
        notes=[
            *experiment.notes,
            f"Simulating {plural(stage.rows, 'strand')} of {length:,} nucleotides in a window of "
            f"{experiment.samples / experiment.rate:,g} s.",
        ],
    )


def _neurons(task: Task[SimulateParameters]) -> Callable[[int], Neuron]:
    names, rate = task.context["names"], task.plan.attrs["rate"]
    velocity = task.read("velocity") if task.context["has_velocity"] else None
    if names is not None:
        return lambda cell: simulate.recorded_neuron(
            names[cell], task.read("activity", cell), velocity
        )
    behaviour = task.read("stimulus") if velocity is None else velocity
    tuned = synthetic.linear_neuron if velocity is None else synthetic.cosine_neuron

    def make(cell: int) -> Neuron:
        if cell < task.parameters.neurons - task.parameters.untuned:
            return tuned(cell, behaviour, rate=rate, seed=task.seed)
        return synthetic.untuned_neuron(cell, len(behaviour), rate=rate, seed=task.seed)

    return make


def simulate_shard(task: Task[SimulateParameters]) -> None:
    rows, rate = range(task.rows.start, task.rows.stop), task.plan.attrs["rate"]
    values = simulate.write_strands(
        _neurons(task), rows, task.parameters, rate=rate, seed=task.seed
    )
    # A job that an earlier release began has no `true_speed`.
    task.write_rows({v.name: values[v.name] for v in task.plan.variables if v.name in values})


def write_calcium(task: Task[SimulateParameters]) -> None:
    neurons = list(map(_neurons(task), range(task.rows.start, task.rows.stop)))
    rate = task.plan.attrs["rate"]
    calcium = [simulate.sensed_calcium(n.activity, task.parameters, rate=rate) for n in neurons]
    task.write_rows({"neuron": [neuron.name for neuron in neurons], "true_calcium": calcium})


SIMULATE_STRANDS = Analysis(
    kind="simulate-strands",
    parameters=SimulateParameters,
    plan=plan_simulation,
    stages={"simulate": simulate_shard, "calcium": write_calcium},
    draws_random_numbers=True,
)
