"""A study as a job, with a shard for each condition."""

from typing import Any

import numpy as np

from molrec_dist.compute.streams import row_stream
from molrec_dist.errors import InputError
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.schema import RowStatus, Variable, status_variable
from molrec_dist.jobs.task import Task
from molrec_dist.studies.cloning import CLONING
from molrec_dist.studies.design import Condition, StudyParameters
from molrec_dist.studies.polymerase import POLYMERASE
from molrec_dist.studies.reaching import PATCHES, POPULATION, REACHING
from molrec_dist.studies.timecells import TIMECELLS
from molrec_dist.wording import plural

STUDIES = {
    "polymerase": POLYMERASE,
    "reaching": REACHING,
    "population": POPULATION,
    "patches": PATCHES,
    "timecells": TIMECELLS,
    "cloning": CLONING,
}
FACTORS = ("panel", "series", "label", "x")
_BYTES_A_REPLICATE = 2**20
_WORKING_BYTES = 2**28


def plan_study(request: Request[StudyParameters]) -> Plan:
    options, study = request.parameters, STUDIES[request.parameters.study]
    given = {*options.model_dump(exclude_defaults=True), *request.inputs} - {
        "study",
        "size",
        "replicates",
    }
    if unused := sorted(given - study.takes):
        raise InputError(f"The study `{options.study}` has no use for `{unused[0]}`. Leave it out.")
    conditions, replicates, arrays, notes = study.design(options, request.inputs, request.seed)
    replicates, count = options.replicates or replicates, len(conditions)
    stage = Stage(
        name="run",
        row_name="condition",
        rows=count,
        task_bytes=_WORKING_BYTES + replicates * _BYTES_A_REPLICATE,
        seconds=count * replicates * study.seconds_a_replicate,
    )
    request.resources.require_room(stage, "Or use fewer --replicates.")
    whole: dict[str, Any] = {"coordinate": True, "chunks": {"condition": count}}
    variables = [
        Variable.of(
            "value",
            "condition replicate measure",
            "float64",
            "each measure of each replicate",
            "various",
        ),
        status_variable("condition", RowStatus),
        Variable.of("measure", "measure", "str", "what was measured", coordinate=True),
        Variable.of("panel", "condition", "str", "the experiment that it belongs to", **whole),
        Variable.of("series", "condition", "str", "the method or variant", **whole),
        Variable.of("label", "condition", "str", "the unit or regime", **whole),
        Variable.of("x", "condition", "float64", "the value that is swept", "various", **whole),
    ]
    sizes = {"condition": count, "replicate": replicates, "measure": len(study.measures)}
    for name, array in arrays.items():
        dims = {f"{name}_{axis}": length for axis, length in enumerate(array.shape)}
        variables.append(Variable.of(name, " ".join(dims), "float64", "", scratch=True))
        sizes |= dims
    factors = {name: [getattr(each, name) for each in conditions] for name in FACTORS}
    return Plan(
        sizes=sizes,
        chunks={"condition": 1},
        variables=variables,
        constants={**factors, **arrays, "measure": study.measures},
        stages=[stage],
        context={"conditions": [each.model_dump() for each in conditions], "arrays": list(arrays)},
        attrs={"main_variable": "value", "synthetic": True},
        notes=[
            *notes,
            f"{study.title}, {options.size}: {plural(count, 'condition')} of "
            f"{plural(replicates, 'replicate')}.",
        ],
    )


def run_condition(task: Task[StudyParameters]) -> None:
    study, condition = (
        STUDIES[task.parameters.study],
        Condition(**task.context["conditions"][task.rows.start]),
    )
    arrays = task.shared(
        "arrays", lambda: {name: task.read(name) for name in task.context["arrays"]}
    )
    # Not by series, so that the methods are compared on the same strands.
    random = row_stream(task.seed, f"study.{condition.panel}.{condition.label}.{condition.x}")
    found = study.run(condition, arrays, task.plan.sizes["replicate"], int(random.integers(2**48)))
    task.write_rows(
        {
            "value": [np.column_stack([found[name] for name in study.measures])],
            "status": [RowStatus.OK],
        }
    )


def _method_version(_: StudyParameters) -> str:
    """A study is as new as the analyses that it runs."""
    from molrec_dist.alignment.job import method_version
    from molrec_dist.cloning.job import CLONE
    from molrec_dist.timecells.job import TIMECELLS

    return f"{method_version()}+{TIMECELLS.method_version}+{CLONE.method_version}"


STUDY = Analysis(
    kind="study",
    parameters=StudyParameters,
    plan=plan_study,
    stages={"run": run_condition},
    draws_random_numbers=True,
    method_version=_method_version,
)
