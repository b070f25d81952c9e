"""The stages by which an alignment fits its polymerase's kinetics first, or checks them last."""

import numpy as np
import xarray as xr

from molrec_dist.alignment.calibration import kinetics, misfit, sampling
from molrec_dist.alignment.calibration.speeds import fit_speeds, scanned_notches
from molrec_dist.alignment.model.binning import BinnedStrand, bin_strand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.evening import PositionBias
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.alignment.posterior.method import PosteriorMethod
from molrec_dist.io.strands import StrandSource
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.task import Task

_ESTIMATED = ("step_scale", *kinetics.PAUSING)
_KINETICS = Variable.of("kinetics", "estimated", "float64", "", scratch=True)
_BIAS = Variable.of("found_bias", "biased_sequence biased_position", "float32", "", scratch=True)
# The first rows, among which are sought the cells that could show their speed.
_CANDIDATES = 4096
_CHECKED_NOTCHES = scanned_notches(CONSTANTS.speed_check[2])
# Workers share those speeds, or a small job would spend a quarter of its time waiting for one.
_MOST_SCANNERS = 5


def plan_checks(plan: Plan, options: AlignParameters, source: StrandSource, threads: int) -> Plan:
    """Check the reads' errors now, and add the stages that the options and the reads call for."""
    checked = misfit.check_errors(source, options)
    sizes, variables, constants = dict(plan.sizes), list(plan.variables), dict(plan.constants)
    stages, task_bytes = list(plan.stages), plan.stages[0].task_bytes
    if checked.bias is not None:
        sizes |= dict(zip(_BIAS.dims, checked.bias.shape, strict=True))
        variables.append(_BIAS)
        constants[_BIAS.name] = checked.bias
    if options.estimate_kinetics:
        sizes["estimated"] = len(_ESTIMATED)
        variables.append(_KINETICS)
        stages.insert(0, Stage(name="estimate", row_name="sample", rows=1, task_bytes=task_bytes))
    is_assumed = not (options.estimate_kinetics or options.polymerase.speed_sd)
    can_show = options.method == "posterior" and plan.sizes["template"] > 0
    checks_speed = is_assumed and can_show and source.count >= CONSTANTS.speed_check[1]
    if checks_speed:
        speeds, shards = len(_CHECKED_NOTCHES), min(max(threads, 1), _MOST_SCANNERS)
        scan = Stage(
            name="scan", row_name="speed", rows=speeds, rows_per_shard=-(-speeds // shards)
        )
        stages.append(scan.model_copy(update={"task_bytes": task_bytes, "scratch_files": shards}))
    findings = checked.remarks + checked.misfits
    if checks_speed or findings:
        stages.append(Stage(name="check", row_name="check", rows=1, task_bytes=task_bytes))
    context = plan.context | {
        "findings": findings,
        "misfits": checked.misfits,
        "checks_speed": checks_speed,
    }
    changes = {"sizes": sizes, "variables": variables, "constants": constants, "stages": stages}
    return plan.model_copy(update=changes | {"context": context})


def position_bias(task: Task[AlignParameters]) -> PositionBias:
    """That of the polymerase, or else any that the reads showed."""

    def build() -> PositionBias:
        given = task.parameters.polymerase.position_bias
        found = task.read(_BIAS.name).tolist() if _BIAS.dims[0] in task.plan.sizes else given
        return PositionBias(found, task.context["source"]["length"])

    return task.shared("position bias", build)


def polymerase_to_use(task: Task[AlignParameters]) -> Polymerase:
    if not task.parameters.estimate_kinetics:
        return task.parameters.polymerase
    fitted = dict(zip(_ESTIMATED, task.read(_KINETICS.name).tolist(), strict=True))
    return task.parameters.polymerase.model_copy(update=fitted)


def estimate_kinetics(
    task: Task[AlignParameters],
    templates: xr.Dataset,
    source: StrandSource,
    options: AlignParameters,
) -> None:
    rows = sampling.spread_rows(source.count, CONSTANTS.sample_strands)
    strands, cells = _binned(task, source, rows)
    notches, given = scanned_notches(CONSTANTS.strides_each_way), options.polymerase
    evidence = kinetics.scan_speeds(PosteriorMethod(templates, options), strands, notches)
    fit = fit_speeds(evidence, notches, cells)
    found = kinetics.fit_kinetics(
        strands, cells, fit, templates, options, task.raise_if_stopped
    ).polymerase
    findings = ["The strands say too little about kinetics, so those given were kept."]
    if fit.is_measured:
        findings = [
            f"Estimated: {1 / found.mean_step:.3g} nucleotides a second (given "
            f"{1 / given.mean_step:.3g}), pausing with probability {found.pause_probability:.2g} "
            f"for {found.pause_duration:.2g} s."
        ]
    if found.speed_sd and not given.speed_sd:
        spreads = kinetics.describe_spreads(fit)
        findings.append(f"Speed varies by {spreads}, which was not allowed for. {misfit.ADVICE}")
    fields = {name: getattr(found, name) for name in _ESTIMATED}
    task.attrs |= {"polymerase": given.model_dump() | fields, "findings": findings}
    task.write(_KINETICS.name, list(fields.values()), (slice(None),))


def scan_speeds(task: Task[AlignParameters], method: object, source: StrandSource) -> None:
    assert isinstance(method, PosteriorMethod)
    evidence = kinetics.scan_one_way(method, _sample(task, source)[0], _CHECKED_NOTCHES[task.rows])
    task.write_scratch(f"speeds-{task.rows.start}", evidence.T.astype("<f8").tobytes())


def check_fit(task: Task[AlignParameters], method: object, source: StrandSource) -> None:
    of_speed = []
    if task.context["checks_speed"] and isinstance(method, PosteriorMethod):
        strands, cells = _sample(task, source)
        (scan,) = (stage for stage in task.plan.stages if stage.name == "scan")
        spans = [range(scan.rows)[scan.rows_of(shard)] for shard in range(scan.shards)]
        files = [(f"speeds-{span.start}", 0, 8 * len(span) * len(strands)) for span in spans]
        forwards = np.frombuffer(b"".join(task.read_scratch(files)), "<f8").reshape(scan.rows, -1)
        of_speed = misfit.check_speed(method, strands, cells, _CHECKED_NOTCHES, forwards.T)
    task.attrs |= {name: task.context[name] + of_speed for name in ("findings", "misfits")}


def _sample(
    task: Task[AlignParameters], source: StrandSource
) -> tuple[list[BinnedStrand], np.ndarray]:
    """Some strands of the cells that fitted best, and the cell of each."""

    def choose() -> tuple[list[BinnedStrand], np.ndarray]:
        first = slice(_CANDIDATES)
        fewest, most, _ = CONSTANTS.speed_check
        wanted = min(max(source.count // most, fewest), most)
        scores = np.nan_to_num(task.read("score", first), nan=0.0).max(axis=1)
        rows = sampling.rows_of_best_cells(scores, task.read("cell_of_strand", first), wanted)
        return _binned(task, source, rows)

    return task.shared("strands to check", choose)


def _binned(
    task: Task[AlignParameters], source: StrandSource, rows: sampling.Rows
) -> tuple[list[BinnedStrand], np.ndarray]:
    batch = sampling.read_rows(source, rows)
    evened = position_bias(task).remove(batch.errors, batch.sequence)
    return [bin_strand(strand, task.plan.attrs["bin_size"]) for strand in evened], batch.cells
