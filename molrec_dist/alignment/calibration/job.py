"""Calibration as a job: count errors by position, fit those, scan speeds, and fit kinetics."""

from typing import Any

import numpy as np
import xarray as xr

from molrec_dist.alignment.calibration import kinetics, positions, rates, sampling, variables
from molrec_dist.alignment.calibration.options import CalibrateParameters
from molrec_dist.alignment.calibration.speeds import fit_speeds, scanned_notches, timing_evidence
from molrec_dist.alignment.model.binning import BinnedStrand, bin_strand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.evening import PositionBias
from molrec_dist.alignment.model.polymerase import Polymerase, stored_bias
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.method import PosteriorMethod
from molrec_dist.alignment.posterior.speeds import speed_of
from molrec_dist.alignment.templates.loading import check_windows, load_templates
from molrec_dist.errors import InputError
from molrec_dist.io.strands import READ_FILES, StrandSource, find_reads, request_strands
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.datasets import open_dataset, save_dataset
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.task import Task
from molrec_dist.wording import plural

_REVISION = 1
# More would measure a position's bias no better than alignment can use it.
MOST_COUNTED = 200_000
# Each part is a shard, and is read a run at a time.
_MOST_PARTS, _STRANDS_A_PART, _BYTES_A_RUN = 64, 1_000, 2**22
_NOTCHES = scanned_notches(CONSTANTS.strides_each_way)

_of = Variable.of
_SCRATCH = [
    _of(
        "counts",
        "part sequence group kind position",
        "float32",
        "",
        scratch=True,
        chunks={"part": 1},
    ),
    _of("evened", "sampled position", "int8", "", scratch=True),
    # The two ends of the error rate, whether they were measured, and whether the bias was.
    _of("errors_fitted", "kind_fitted", "float64", "", scratch=True),
]


def plan_calibration(request: Request[CalibrateParameters]) -> Plan:
    options, templates = request.parameters, None
    given = options.for_aligning(options.polymerase)
    if "templates" in request.inputs:
        templates = load_templates(request.inputs["templates"])
        check_windows(templates, given)
    method = None if templates is None else PosteriorMethod(templates, given)
    source = counted = request_strands(request)
    if "control" in request.inputs:
        counted = request_strands(request, "control")
    names, length = source.sequences or ("reference",), max(source.length, counted.length)
    if len(names) * length > positions.MOST:
        raise InputError(
            f"{plural(len(names), 'sequence')} of up to {length:,} bases would be over the "
            f"{positions.MOST:,} positions that can be calibrated. Calibrate fewer at a time."
        )
    if max(len(counted.sequences), 1) != len(names):
        raise InputError("The control and the reads are of different references. Give one's own.")
    if templates is not None:
        save_dataset(templates, urls.join(request.staging, "templates"), kind="templates")
    cells = source.cell_names()
    rows = sampling.rows_of_cells(cells, options.sample)
    parts = min(-(-min(counted.count, MOST_COUNTED) // _STRANDS_A_PART), _MOST_PARTS)
    sizes = {"part": parts, "sequence": len(names), "position": length, "sampled": len(rows)}
    sizes |= {"group": positions.GROUPS, "kind": positions.KINDS, "kind_fitted": 4}
    sizes |= {"quantity": len(variables.QUANTITIES), "scanned": len(_NOTCHES), "way": 2}
    stages = _plan_stages(request, method, sizes)
    constants: dict[str, Any] = {
        "quantity": np.array(list(variables.QUANTITIES)),
        "unit": np.array(list(variables.QUANTITIES.values())),
        "given": np.array(list(variables.quantities(options.polymerase).values())),
        "sequence": np.array(names),
        "sampled": rows,
        "way": np.array(["forwards", "backwards"]),
        "cell_of_strand": cells[rows],
        "scanned": np.array([speed_of(n) for n in _NOTCHES]) / options.polymerase.mean_step,
    }
    scan = {"sampled": stages[-2].rows_per_shard if method else len(rows)}
    declared = [
        v.model_copy(update={"chunks": scan}) if v.name == "speed_evidence" else v
        for v in (*variables.VARIABLES, *variables.SCAN, *_SCRATCH)
    ]
    whose = "control read" if counted is not source else "read"
    return Plan(
        sizes=sizes,
        chunks={},
        variables=declared,
        constants=constants,
        stages=stages,
        context={
            "source": source.model_dump(mode="json"),
            "control": None if counted is source else counted.model_dump(mode="json"),
            "bin_size": method and method.bin_size,
        },
        attrs={"constants": CONSTANTS.model_dump(mode="json")},
        notes=[
            *source.notes,
            *(counted.notes if counted is not source else ()),
            f"Counting errors by position in {plural(min(counted.count, MOST_COUNTED), whose)}, "
            f"and measuring the rest on {plural(len(rows), 'strand')}.",
        ],
    )


def _plan_stages(
    request: Request[CalibrateParameters], method: PosteriorMethod | None, sizes: dict[str, int]
) -> list[Stage]:
    counts = 8 * sizes["sequence"] * positions.GROUPS * positions.KINDS * sizes["position"]
    sample = 3 * sizes["sampled"] * sizes["position"]
    stages = [
        Stage(name="count", row_name="part", rows=sizes["part"], task_bytes=2 * counts + 2**26),
        Stage(name="errors", row_name="fit", rows=1, task_bytes=2 * counts + sample + 2**26),
    ]
    kernel_bytes = 0
    if method:
        seconds, kernel_bytes = method.cost(sizes["position"] // method.bin_size)
        kernel_bytes += len(_NOTCHES) * 2 * method.shapes.basis.nbytes
        scan = request.resources.stage(
            "scan",
            row_name="strand",
            rows=sizes["sampled"],
            row_seconds=len(_NOTCHES) * seconds,
            row_bytes=8 * sizes["position"],
            fixed_bytes=kernel_bytes + sample,
            advice="Or use fewer templates, or a coarser resolution.",
        )
        stages.append(scan)
    stages.append(Stage(name="kinetics", row_name="fit", rows=1, task_bytes=kernel_bytes + sample))
    for stage in stages:
        request.resources.require_room(stage, "Or lower --sample.")
    return stages


def count_part(task: Task[CalibrateParameters]) -> None:
    source, sizes = (
        StrandSource(**task.context["control"] or task.context["source"]),
        task.plan.sizes,
    )
    run = max(min(_BYTES_A_RUN // source.length, _STRANDS_A_PART // 4), 1)
    runs = sampling.spread_runs(source.count, MOST_COUNTED, run)
    counts = positions.no_counts(sizes["sequence"], sizes["position"])
    seen = set[int]()
    for rows in runs[task.rows.start :: sizes["part"]]:
        task.raise_if_stopped()
        with task.storing():
            batch = source.read(rows.start, rows.stop)
        positions.count_positions(batch, rows.start, counts[..., : source.length], seen)
    task.write("counts", counts[np.newaxis])


def fit_errors(task: Task[CalibrateParameters]) -> None:
    options, sizes = task.parameters, task.plan.sizes
    counts = positions.no_counts(sizes["sequence"], sizes["position"])
    for part in range(sizes["part"]):
        counts += task.read("counts", part)
    is_control = task.context["control"] is not None
    profiles = [positions.estimate_profile(each, is_control=is_control) for each in counts]
    bias = np.array([profile.bias for profile in profiles], np.float32)
    given = PositionBias(options.polymerase.position_bias, sizes["position"]).factors
    if len(given) == len(bias):
        unmeasured = [not profile.is_measured for profile in profiles]
        bias[unmeasured] = np.log(given[unmeasured])
    polymerase = options.polymerase.model_copy(update={"position_bias": stored_bias(bias)})

    batch = sampling.read_rows(StrandSource(**task.context["source"]), task.read("sampled"))
    strands = np.pad(
        batch.errors, ((0, 0), (0, sizes["position"] - batch.errors.shape[1])), constant_values=-1
    )
    evening = PositionBias(polymerase.position_bias, sizes["position"])
    moments = rates.measure_moments(strands, batch.sequence, evening.factors)
    found = rates.estimate_range(moments, polymerase, options.sequencing_error)
    task.attrs["findings"] = [
        *variables.describe_positions(profiles, polymerase),
        variables.describe_rates(rates.with_range(polymerase, *found[:2]), is_measured=found[2]),
    ]
    errors, _, known = counts.sum(axis=1).swapaxes(0, 1)
    values = {
        "position_bias": bias,
        "position_error_rate": np.where(known > 0, errors / np.maximum(known, 1), np.nan),
        "position_reads": known,
        "evened": evening.remove(strands, batch.sequence),
        "errors_fitted": [*found, any(profile.is_measured for profile in profiles)],
    }
    task.write_rows(values, (slice(None),))


def _so_far(task: Task[CalibrateParameters]) -> tuple[Polymerase, AlignmentOptions]:
    """The polymerase with its errors fitted, and options with which to scan its speed."""
    lowest, highest, *_ = task.read("errors_fitted").tolist()
    polymerase = rates.with_range(task.parameters.polymerase, lowest, highest)
    return polymerase, task.parameters.for_aligning(polymerase, task.context["bin_size"])


def _templates(task: Task[CalibrateParameters]) -> xr.Dataset:
    return open_dataset(urls.join(task.staging, "templates")).load()


def _binned(task: Task[CalibrateParameters], rows: slice) -> list[BinnedStrand]:
    return [
        bin_strand(strand, task.context["bin_size"] or 1) for strand in task.read("evened", rows)
    ]


def scan_strands(task: Task[CalibrateParameters]) -> None:
    method = task.shared("method", lambda: PosteriorMethod(_templates(task), _so_far(task)[1]))
    task.write("speed_evidence", kinetics.scan_speeds(method, _binned(task, task.rows), _NOTCHES))


def fit_kinetics(task: Task[CalibrateParameters]) -> None:
    polymerase, options = _so_far(task)
    strands, has_templates = _binned(task, slice(None)), task.context["bin_size"] is not None
    cells, scan = task.read("cell_of_strand"), np.zeros((len(strands), 2, len(_NOTCHES)))
    if has_templates:
        scan[:] = task.read("speed_evidence")
    timing = timing_evidence(np.array([strand.length for strand in strands]), _NOTCHES, options)
    fit, found, speeds = None, kinetics.Kinetics(polymerase, {}), np.full(len(strands), np.nan)
    if has_templates or timing is not None:
        fit = fit_speeds(scan, _NOTCHES, cells, timing)
        found = kinetics.Kinetics(kinetics.with_speeds(polymerase, fit), {})
        if has_templates:
            found = kinetics.fit_kinetics(
                strands, cells, fit, _templates(task), options, task.raise_if_stopped
            )
        shown = fit.is_measured & (fit.prominence > CONSTANTS.peak_nats)
        speeds[shown] = [speed_of(notch) / polymerase.mean_step for notch in fit.notches[shown]]
    bias = stored_bias(task.read("position_bias"))
    found = found._replace(polymerase=found.polymerase.model_copy(update={"position_bias": bias}))
    *_, has_rates, has_bias = task.read("errors_fitted").astype(bool).tolist()
    measured = variables.Measured(found, fit, has_bias, has_rates)
    task.attrs["polymerase"] = found.polymerase.model_dump(mode="json", exclude={"position_bias"})
    task.attrs["findings"] = variables.describe_kinetics(measured, has_templates=has_templates)
    values = variables.tabulate(task.parameters.polymerase, measured)
    task.write_rows(values | {"strand_speed": speeds}, (slice(None),))


CALIBRATE = Analysis(
    kind="calibrate",
    parameters=CalibrateParameters,
    plan=plan_calibration,
    stages={
        "count": count_part,
        "errors": fit_errors,
        "scan": scan_strands,
        "kinetics": fit_kinetics,
    },
    file_sets=READ_FILES | {"control": find_reads},
    method_version=lambda _: f"{_REVISION}.{CONSTANTS.digest()}",
)
