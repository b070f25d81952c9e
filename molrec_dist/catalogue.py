"""Every kind of job. Each is imported when it is asked for: together they take seconds to load."""

import dataclasses
import functools
from typing import Any

from molrec_dist import plugins
from molrec_dist.errors import InputError, MolrecError
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.options import JobOptions
from molrec_dist.jobs.parameters import Parameters
from molrec_dist.jobs.plan import Plan

KINDS = (
    *("align", "calibrate", "timecourse", "traces", "similarity", "timecells", "clone", "study"),
    *("simulate-strands", "simulate-timecells"),
)


def find_analysis(kind: str) -> Analysis[Any]:
    match kind:
        case "align":
            from molrec_dist.alignment.job import ALIGN

            return ALIGN
        case "calibrate":
            from molrec_dist.alignment.calibration.job import CALIBRATE

            return CALIBRATE
        case "timecourse":
            from molrec_dist.timecourse.job import TIMECOURSE

            return TIMECOURSE
        case "simulate-strands":
            from molrec_dist.alignment.simulation.job import SIMULATE_STRANDS

            return SIMULATE_STRANDS
        case "traces":
            from molrec_dist.traces.job import TRACES

            return TRACES
        case "similarity":
            from molrec_dist.traces.similarity_job import SIMILARITY

            return SIMILARITY
        case "timecells":
            from molrec_dist.timecells.job import TIMECELLS

            return TIMECELLS
        case "simulate-timecells":
            from molrec_dist.timecells.simulate_job import SIMULATE_TIMECELLS

            return SIMULATE_TIMECELLS
        case "clone":
            from molrec_dist.cloning.job import CLONE

            return CLONE
        case "study":
            from molrec_dist.studies.job import STUDY

            return STUDY
        case "map-cells":
            from molrec_dist.traces.map_job import MAP_CELLS

            return MAP_CELLS
        case _:
            return _added_analysis(kind)


def find_servable(kind: str) -> Analysis[Any]:
    """For a service, which takes no code and no name of code from a request or a store."""
    analysis = find_analysis(kind)
    analysis.require_servable()
    return analysis


@functools.cache
def _added_analysis(kind: str) -> Analysis[Any]:
    found = None if kind == "templates" else plugins.load(plugins.ANALYSES, kind)
    if found is None:
        raise InputError(
            f"This release has no `{kind}` job. Upgrade it, install the package that adds it, or "
            f"choose from: {', '.join(plugins.names(plugins.ANALYSES, KINDS))}."
        )
    is_analysis = isinstance(found, Analysis) and isinstance(found.parameters, type)
    if not (is_analysis and found.kind == kind and issubclass(found.parameters, Parameters)):
        raise InputError(
            f'The entry point `{kind}` must be an `Analysis` with kind="{kind}", whose options '
            "subclass `Parameters`. Repair the package that adds it."
        )
    if taken := sorted(
        {"out", "kind", "inputs", *JobOptions.model_fields} & {*found.parameters.model_fields}
    ):
        raise InputError(
            f"`{kind}` has an option `{taken[0]}`, as every job has. Rename it in its package."
        )
    return dataclasses.replace(found, plan=functools.partial(_checked_plan, found))


def _checked_plan(analysis: Analysis[Any], request: Request[Any]) -> Plan:
    """Faults that would otherwise show only after the work, or not at all."""
    try:
        plan = analysis.plan(request)
    except KeyError as error:
        if error.args and error.args[0] in request.inputs:
            raise
        raise InputError(
            f"`{analysis.kind}` looks for {error}, but its inputs are: "
            f"{', '.join(request.inputs) or 'none'}. Check their names."
        ) from error
    faults = [
        f"has no function for the stage `{s.name}`"
        for s in plan.stages
        if s.name not in analysis.stages
    ]
    dims = {dim for variable in plan.variables for dim in variable.dims}
    faults += [f"gives no size for `{dim}`" for dim in sorted(dims - plan.sizes.keys())]
    if not plan.stages:
        faults.append("has no stage")
    if all(variable.name != "status" for variable in plan.variables):
        faults.append("has no `status_variable`")
    if faults:
        raise MolrecError(
            f"The plan of `{analysis.kind}` {', and '.join(faults)}. Repair its package."
        )
    return plan
