"""Alignment as a job, sharded over strands."""

import math
from typing import Any

import numpy as np
import xarray as xr

from molrec_dist.alignment.aligner import Aligner
from molrec_dist.alignment.calibration import in_alignment
from molrec_dist.alignment.gpu.self_check import KERNELS
from molrec_dist.alignment.joint import stages as joint_job
from molrec_dist.alignment.joint.planning import bytes_to_hand_on, plan_joint
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.alignment.templates.loading import load_templates
from molrec_dist.alignment.templates.schema import no_templates
from molrec_dist.alignment.variables import SEQUENCE_OF_STRAND
from molrec_dist.compute.gpu import Gpu
from molrec_dist.errors import InputError
from molrec_dist.io.strands import READ_FILES, StrandBatch, StrandSource, request_strands
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.datasets import open_dataset, save_dataset
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.task import Task
from molrec_dist.wording import plural

# Raise it with any change of results that is not one of `CONSTANTS`.
_REVISION = 6
# A read's bases, its calls, and their copies on the way; and a simulation's true times.
_BYTES_A_NUCLEOTIDE = 4
_TRUTH_BYTES_A_NUCLEOTIDE = 8
# A row's names, in their several forms.
_BYTES_A_ROW = 600
_SECONDS_A_STRAND_OUTSIDE_KERNELS = 2e-4
# A shard reads and aligns its strands in batches, and may be stopped between them.
_BATCH_BYTES, _BATCH_SECONDS, _BATCH_SECONDS_ON_A_GPU = 2**26, 3.0, 60.0
_SMALLER = "Or raise --bin-size, or use templates of a shorter window or a coarser resolution."


def _given_templates(source: Any, parameters: AlignParameters) -> xr.Dataset:
    if source is not None and parameters.duration is not None:
        raise InputError("The templates say how long the recording lasted. Leave out --duration.")
    if source is not None:
        return load_templates(source)
    if parameters.start_window is None and parameters.end_window is None:
        raise InputError(
            "With neither templates nor a window, nothing ties the strands to the clock. Give "
            "templates; or --joint, --duration SECONDS and --start-window FROM TO or --end-window."
        )
    if not parameters.joint:
        raise InputError(
            "With no templates, only its cell's other strands can time a strand. Add --joint."
        )
    if parameters.duration is None:
        raise InputError(
            "With no templates, give --duration SECONDS: the time by which all strands had ended."
        )
    if parameters.matrices or parameters.estimate_kinetics:
        raise InputError("--matrices and --estimate-kinetics need templates. Leave them out.")
    return no_templates(parameters.duration)


def _staged_templates(staging: str, parameters: AlignParameters) -> xr.Dataset:
    if parameters.duration is not None:
        return no_templates(parameters.duration)
    return open_dataset(urls.join(staging, "templates")).load()


def plan_alignment(request: Request[AlignParameters]) -> Plan:
    parameters, inputs = request.parameters, request.inputs
    templates = _given_templates(inputs.get("templates"), parameters)
    # Built once before the reads are, so that a bad option is found in a moment and not an hour.
    Aligner(templates, parameters, length=1)
    source = request_strands(request)
    plan = _plan(request, templates, source)
    if parameters.duration is None:
        save_dataset(templates, urls.join(request.staging, "templates"), kind="templates")
    return plan


def replan_alignment(request: Request[AlignParameters], old: Plan, _constants: object) -> Plan:
    """From the strands and templates as they were staged, since the inputs may be gone."""
    templates = _staged_templates(request.staging, request.parameters)
    return _plan(request, templates, StrandSource(**old.context["source"]))


def _plan(request: Request[AlignParameters], templates: xr.Dataset, source: StrandSource) -> Plan:
    parameters = request.parameters
    if parameters.matrices and max(parameters.matrices) >= source.count:
        raise InputError(
            f"`matrices` asks for row {max(parameters.matrices)}, but there are {source.count:,} "
            "strands. Rows count from 0."
        )
    aligner = Aligner(templates, parameters, length=source.length)
    sizes = aligner.sizes(source.count) | {"chosen": len(parameters.matrices)}
    batch_rows = _rows_that_fit_a_batch(request, source)
    stages = _plan_stages(request, aligner, source, sizes, batch_rows)
    variables, constants = aligner.describe(has_truth=source.has_truth, chosen=parameters.matrices)
    if source.sequences:
        variables.append(SEQUENCE_OF_STRAND)
    plan = Plan(
        sizes=sizes,
        chunks={"strand": stages[0].rows_per_shard, "chosen": 1},
        variables=variables,
        constants=constants,
        stages=stages,
        context={"source": source.model_dump(mode="json"), "batch_rows": batch_rows},
        attrs={
            "bin_size": aligner.method.bin_size,
            "constants": CONSTANTS.model_dump(mode="json"),
            "tuning": templates.attrs["tuning"],
            "skipped_records": source.skipped,
            "reads_without_cell": source.without_cell,
        },
        notes=[
            *source.notes,
            _describe(aligner),
        ],
    )
    if parameters.joint:
        plan = plan_joint(request, plan, aligner, source)
    return in_alignment.plan_checks(plan, parameters, source, request.resources.threads)


def _describe(aligner: Aligner) -> str:
    sizes, attrs = aligner.templates.sizes, aligner.templates.attrs
    seconds = f"{sizes['sample'] / attrs['rate']:,.6g} s"
    if not aligner.has_templates:
        return f"Aligning within {seconds}, with no templates."
    templates = plural(sizes["template"], f"{attrs['tuning']} template")
    return (
        f"Aligning to {templates} of {seconds} by the "
        f"{aligner.options.method} method, {plural(aligner.method.bin_size, 'nucleotide')} a bin."
    )


def _bytes_to_read_a_strand(source: StrandSource) -> int:
    return (_BYTES_A_NUCLEOTIDE + source.has_truth * _TRUTH_BYTES_A_NUCLEOTIDE) * source.length


def _rows_that_fit_a_batch(request: Request[AlignParameters], source: StrandSource) -> int:
    room = min(_BATCH_BYTES, request.resources.task_bytes // 4)
    return max(room // _bytes_to_read_a_strand(source), 1)


def _batch_rows(stage: Stage, most: int, seconds: float) -> int:
    return min(most, stage.rows_per_shard, math.ceil(seconds * stage.rows / stage.seconds))


def _plan_stages(
    request: Request[AlignParameters],
    aligner: Aligner,
    source: StrandSource,
    sizes: dict[str, int],
    batch_rows: int,
) -> list[Stage]:
    seconds, kernel_bytes = aligner.method.cost(sizes["knot"])
    read_bytes = _bytes_to_read_a_strand(source)
    most_read = min(batch_rows, source.count, request.resources.shard_size or batch_rows)
    row_bytes = _BYTES_A_ROW + 32 * sizes["knot"] + 8 * sizes["template"]
    if request.parameters.joint:
        row_bytes += bytes_to_hand_on(aligner, source.length)
    stage = request.resources.stage(
        "align",
        row_name="strand",
        rows=source.count,
        row_seconds=seconds + _SECONDS_A_STRAND_OUTSIDE_KERNELS,
        row_bytes=row_bytes,
        fixed_bytes=kernel_bytes + most_read * read_bytes + aligner.batch_bytes(most_read),
        may_be_long=True,
        advice=_SMALLER,
    )
    unread = most_read - _batch_rows(stage, batch_rows, _BATCH_SECONDS)
    stages = [stage.model_copy(update={"task_bytes": stage.task_bytes - unread * read_bytes})]
    if sizes["chosen"]:
        # Each matrix exists three times over: as computed, padded, and encoded.
        matrix_bytes = 3 * 4 * sizes["knot"] * sizes["sample"] * len(aligner.matrix_variables)
        stages.append(
            Stage(
                name="matrices",
                row_name="chosen strand",
                rows=sizes["chosen"],
                task_bytes=kernel_bytes + matrix_bytes,
            )
        )
        request.resources.require_room(stages[-1], f"Or leave out --matrices. {_SMALLER}")
    return stages


def _inputs(task: Task[AlignParameters]) -> tuple[xr.Dataset, StrandSource, AlignParameters]:
    """With the bin size that was planned, which other kinetics must not change."""
    options = task.parameters.model_copy(update={"bin_size": task.plan.attrs["bin_size"]})
    templates = _staged_templates(task.staging, task.parameters)
    return templates, StrandSource(**task.context["source"]), options


def _load(task: Task[AlignParameters]) -> tuple[Aligner, StrandSource]:
    def build() -> tuple[Aligner, StrandSource]:
        templates, source, options = _inputs(task)
        options = options.model_copy(update={"polymerase": in_alignment.polymerase_to_use(task)})
        return Aligner(templates, options, length=source.length), source

    return task.shared("aligner", build)


def _read_evenly(task: Task[AlignParameters], source: StrandSource, rows: slice) -> StrandBatch:
    with task.storing():
        batch = source.read(rows.start, rows.stop)
    return batch._replace(
        errors=in_alignment.position_bias(task).remove(batch.errors, batch.sequence)
    )


def estimate_kinetics(task: Task[AlignParameters]) -> None:
    in_alignment.estimate_kinetics(task, *_inputs(task))


def scan_speeds(task: Task[AlignParameters]) -> None:
    aligner, source = _load(task)
    in_alignment.scan_speeds(task, aligner.method, source)


def check_fit(task: Task[AlignParameters]) -> None:
    aligner, source = _load(task)
    in_alignment.check_fit(task, aligner.method, source)


def align_shard(task: Task[AlignParameters]) -> None:
    gpu = task.gpu(KERNELS[task.parameters.method])
    (stage,) = (each for each in task.plan.stages if each.name == "align")
    seconds = _BATCH_SECONDS_ON_A_GPU if gpu else _BATCH_SECONDS
    step, first, end = (
        _batch_rows(stage, task.context["batch_rows"], seconds),
        task.rows.start,
        task.rows.stop,
    )
    batches: list[dict[str, np.ndarray]] = []
    for start in range(first, end, step):
        if batches:
            task.raise_if_stopped()
        batches.append(_align_batch(task, slice(start, min(start + step, end)), gpu))
    rows = {name: np.concatenate([each.pop(name) for each in batches]) for name in list(batches[0])}
    if task.parameters.joint:
        joint_job.hand_on(task, rows)
    else:
        task.write_rows(rows)


def _align_batch(
    task: Task[AlignParameters], span: slice, gpu: Gpu | None
) -> dict[str, np.ndarray]:
    aligner, source = _load(task)
    batch = _read_evenly(task, source, span)
    rows = aligner.align(batch, gpu)
    if source.sequences and batch.sequence_names is not None:
        rows[SEQUENCE_OF_STRAND.name] = batch.sequence_names
    if task.parameters.joint:
        rows["counts"] = joint_job.count_errors(task, batch.errors)
    return rows


def fit_cells(task: Task[AlignParameters]) -> None:
    joint_job.fit_cells(task, _load(task)[0])


def tally_cells(task: Task[AlignParameters]) -> None:
    joint_job.tally_cells(task, _load(task)[0])


def write_matrices(task: Task[AlignParameters]) -> None:
    aligner, source = _load(task)
    row = task.parameters.matrices[task.rows.start]
    template = int(task.read("best_template", row))
    strand = _read_evenly(task, source, slice(row, row + 1)).errors[0]
    task.write_rows(aligner.matrices(strand, template))


def method_version() -> str:
    return f"{_REVISION}.{CONSTANTS.digest()}"


ALIGN = Analysis(
    kind="align",
    parameters=AlignParameters,
    plan=plan_alignment,
    stages={
        "estimate": estimate_kinetics,
        "align": align_shard,
        "matrices": write_matrices,
        "group": joint_job.relay_to_cells,
        "joint": fit_cells,
        "return": joint_job.relay_to_strands,
        "gather": joint_job.gather_strands,
        "tally": tally_cells,
        "scan": scan_speeds,
        "check": check_fit,
    },
    gpu_stages=("align",),
    method_version=lambda _: method_version(),
    replan=replan_alignment,
    file_sets=READ_FILES,
)
