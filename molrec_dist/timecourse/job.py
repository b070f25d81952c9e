"""A time course as a job. Its plan counts the reads, on the workers; its shards are samples."""

from collections.abc import Collection, Sequence

import numpy as np

from molrec_dist.io.strands import find_reads
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.filesets import FileSet
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.schema import Variable, status_variable
from molrec_dist.jobs.task import Task
from molrec_dist.timecourse import constants
from molrec_dist.timecourse.counts import Counts
from molrec_dist.timecourse.decoding import Status, decode_sample
from molrec_dist.timecourse.options import TimecourseParameters
from molrec_dist.timecourse.recorder import Recorder
from molrec_dist.timecourse.tallying import CONTROLS, Design, Tally, tally
from molrec_dist.timecourse.wording import list_switches, seconds
from molrec_dist.wording import plural

_SECONDS_A_SAMPLE, _SECONDS_A_SLOT, _FIXED_BYTES = 0.2, 2e-3, 2**27
_MOST_DESCRIBED = 8

_of = Variable.of
_DECODED = [
    status_variable("sample", Status),
    _of("reads", "sample", "int64", "how many of its reads have any bases"),
    _of("mean_length", "sample", "float32", "their mean length", "nucleotides"),
    _of(
        "mean_level",
        "sample",
        "float32",
        "its bases as a whole: 0 as the low control, 1 as the high",
    ),
    _of("switches", "sample", "int32", "how many switches its reads support"),
    _of(
        "is_graded", "sample", "bool", "whether a smooth signal fits better than one that is 0 or 1"
    ),
    _of("resolution", "sample", "float32", "the shortest pulse that its reads would show", "s"),
    _of("signal", "sample time", "float32", "from 0, the low control, to 1, the high"),
    _of("signal_low", "sample time", "float32", "start of its 90% interval"),
    _of("signal_high", "sample time", "float32", "end of its 90% interval"),
    _of("switch_time", "sample switch", "float32", "when it switched; NaN past its last", "s"),
    _of("switch_time_low", "sample switch", "float32", "start of its 90% interval", "s"),
    _of("switch_time_high", "sample switch", "float32", "end of its 90% interval", "s"),
    _of("switch_direction", "sample switch", "float32", "1 for a rise, and -1 for a fall"),
]
_KNOWN = [
    _of("sample", "sample", "str", "its name", coordinate=True),
    _of("time", "time", "float64", "since the strands started", "s", coordinate=True),
    _of("sums", "sample sum", "float64", "", scratch=True),
    _of("control_sums", "control sum", "float64", "", scratch=True),
]
ADVICE = {
    Status.TOO_FEW_READS: "there are too few reads to tell low from high. "
    "`molrec reads-needed` says how many it takes.",
    Status.UNLIKE_CONTROLS: "the bases or lengths are like neither control nor any mixture of "
    "them, so there is no signal. Check that all were made, sequenced and trimmed alike.",
    Status.POOR_FIT: "neither switches nor a smooth signal fit, so the times may be wrong. Check "
    "that the strands started together, or raise --most-switches.",
}


def plan_timecourse(request: Request[TimecourseParameters]) -> Plan:
    options, found = request.parameters, tally(request)
    sizes = {"sample": len(found.names), "time": options.points, "switch": options.most_switches}
    stage = request.resources.stage(
        "decode",
        row_name="sample",
        rows=len(found.names),
        row_seconds=_SECONDS_A_SAMPLE + _SECONDS_A_SLOT * len(found.design.slots),
        row_bytes=8 * found.design.slots.width + 24 * options.points,
        fixed_bytes=_FIXED_BYTES,
    )
    return Plan(
        sizes=sizes | {"control": len(CONTROLS), "sum": found.design.slots.width},
        chunks={"sample": stage.rows_per_shard},
        variables=[*_KNOWN, *_DECODED],
        constants={
            "sample": np.array(found.names),
            "time": options.duration * (np.arange(options.points) + 0.5) / options.points,
            "sums": found.samples,
            "control_sums": found.controls,
        },
        stages=[stage, Stage(name="sum up", row_name="summary", rows=1)],
        context={"design": found.design.model_dump(mode="json")},
        attrs={"speed_ratio": found.design.speed_ratio[0]},
        notes=[*found.notes, *_describe_reads(found, options)],
    )


def _describe_reads(found: Tally, options: TimecourseParameters) -> list[str]:
    design = found.design
    low, high = (Counts(row, design.slots) for row in found.controls)
    reads = sum(Counts(row, design.slots).reads for row in found.samples)
    notes = [
        f"Counted {reads:,.0f} reads of {plural(len(found.names), 'sample')}, {low.reads:,.0f} of "
        f"the low control and {high.reads:,.0f} of the high."
    ]
    if not design.is_full_length:
        unused = " --polymerase was not needed." if options.polymerase else ""
        return [
            *notes,
            f"The low control's reads have {low.mean_length:,.1f} bases on average, and the "
            f"high control's ran {design.speed_ratio[0]:.2f} times as fast.{unused}",
        ]
    assumed = (
        "Times rest on the speed of --polymerase."
        if options.polymerase
        else "They are taken to have needed the whole duration. If they finished sooner, every "
        "time is too late: give --polymerase."
    )
    return [
        *notes,
        f"Most reads reach the reference's end, so their lengths show no speed. {assumed}",
    ]


def decode_samples(task: Task[TimecourseParameters]) -> None:
    design, sums = Design(**task.context["design"]), task.read("sums", task.rows)
    recorder = task.shared(
        "recorder", lambda: Recorder(design, task.read("control_sums"), task.parameters)
    )
    values = {v.name: v.unwritten(task.plan.sizes | {"sample": len(sums)}) for v in _DECODED}
    for at, row in enumerate(sums):
        task.raise_if_stopped()
        for name, value in decode_sample(
            recorder, Counts(row, recorder.slots), task.parameters
        ).items():
            values[name][(at, slice(len(value))) if np.ndim(value) else at] = value
    task.write_rows(values)


def sum_up(task: Task[TimecourseParameters]) -> None:
    statuses, names = task.read("status"), task.read("sample")
    findings = [
        _describe(task, row, str(names[row]))
        for row in np.flatnonzero(statuses == 0)[:_MOST_DESCRIBED]
    ]
    for status, advice in ADVICE.items():
        if len(rows := np.flatnonzero(statuses == status)):
            findings.append(
                f"In {plural(len(rows), 'sample')}, such as {str(names[rows[0]])!r}, {advice}"
            )
    task.attrs["findings"] = findings


def _describe(task: Task[TimecourseParameters], row: int, name: str) -> str:
    course = list_switches(lambda variable: task.read(variable, row))
    course += ", by degrees" if course and task.read("is_graded", row) else ""
    steady = f"shows no switch, at a mean level of {task.read('signal', row).mean():.2f}"
    resolution = float(task.read("resolution", row))
    missed = f"under {seconds(resolution)} s" if np.isfinite(resolution) else "of any length"
    return f"{name!r} {course or steady}. A pulse {missed} could be missed."


def _find_reads(given: Sequence[str], others: Collection[str]) -> FileSet | str:
    """A control that lies in a folder of samples is left out, but not one that is named as one."""
    return find_reads(given, [url for url in others if url not in given])


TIMECOURSE = Analysis(
    kind="timecourse",
    parameters=TimecourseParameters,
    plan=plan_timecourse,
    stages={"decode": decode_samples, "sum up": sum_up},
    method_version=constants.METHOD_VERSION,
    file_sets=dict.fromkeys(("reads", *CONTROLS), _find_reads),
)
