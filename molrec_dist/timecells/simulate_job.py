"""The simulation of time cells as a job, sharded over cells."""

from typing import ClassVar

from molrec_dist.io.traces import TraceOptions, open_recording
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.parameters import option
from molrec_dist.jobs.plan import Plan
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.task import Task
from molrec_dist.timecells import simulation
from molrec_dist.timecells.library import Library
from molrec_dist.wording import plural

# More of a recording than this adds nothing to a library.
_MOST_LIBRARY_VALUES = 20_000_000
_LIBRARY = [
    Variable.of("shapes", "event lag", "float32", "", scratch=True),
    Variable.of("widths", "event", "int64", "", scratch=True),
    Variable.of("owners", "event", "int64", "", scratch=True),
]


class SimulateParameters(simulation.SimulationOptions):
    panel: ClassVar[str] = "Reading the file"

    variable: str | None = option(
        None, "The array of the recording that events come from.", metavar="NAME"
    )


def plan_simulation(request: Request[SimulateParameters]) -> Plan:
    options, traces, notes = request.parameters, None, []
    if "recording" in request.inputs:
        reading = TraceOptions(variable=options.variable)
        recording = open_recording(request.inputs["recording"], reading, staging=request.staging)
        rows = min(recording.source.cells, max(1, _MOST_LIBRARY_VALUES // recording.source.frames))
        traces, notes = recording.source.read(slice(0, rows), "float64"), recording.describe()
    library = simulation.build_library(options, traces, request.seed)
    values = options.trials * options.frames
    stage = request.resources.stage(
        "simulate",
        row_name="cell",
        rows=options.cells,
        row_seconds=3e-4 + 2e-8 * values,
        row_bytes=12 * values,
        fixed_bytes=40 * values + 8 * options.cells,
    )
    sizes = {"cell": options.cells, "trial": options.trials, "frame": options.frames}
    return Plan(
        sizes=sizes | dict(zip(("event", "lag"), library.shapes.shape, strict=True)),
        chunks={"cell": stage.rows_per_shard},
        variables=simulation.VARIABLES + _LIBRARY,
        constants=library._asdict(),
        stages=[stage],
        attrs={"synthetic": True, "rate": options.rate, "main_variable": "trials"},
        notes=[
            *notes,
            f"Simulating {plural(options.cells, 'cell')} x {plural(options.trials, 'trial')} x "
            f"{options.frames:,} frames ({4e-9 * options.cells * values:,.2g} GB) "
            f"from {plural(len(library.widths), 'event')}.",
        ],
    )


def simulate_shard(task: Task[SimulateParameters]) -> None:
    def build() -> simulation.Simulator:
        library = Library(*(task.read(name) for name in Library._fields))
        return simulation.Simulator(task.parameters, library, task.seed)

    task.write_rows(task.shared("simulator", build).make(range(task.rows.start, task.rows.stop)))


SIMULATE_TIMECELLS = Analysis(
    kind="simulate-timecells",
    parameters=SimulateParameters,
    plan=plan_simulation,
    stages={"simulate": simulate_shard},
    draws_random_numbers=True,
)
