"""Starting an unfinished job again, when its shards are of another version of the method.

The new plan is written down whole before anything is removed. After a crash at any point, the
store is either as it was, or holds that record, which the next attempt carries out.
"""

import contextlib
import dataclasses
import io
import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.chunks import ChunkedArray
from molrec_dist.jobs.datasets import require_attrs
from molrec_dist.jobs.disk import check_room
from molrec_dist.jobs.plan import Plan, Resources
from molrec_dist.jobs.spec import JobSpec
from molrec_dist.jobs.store import JobStore, refuse_if_running
from molrec_dist.jobs.task import P
from molrec_dist.wording import plural

_RECORD, _CONSTANTS = "restart.json", "restart.npz"


def keep_to_one_method(
    store: JobStore,
    analysis: Analysis[P],
    parameters: P,
    inputs: Mapping[str, Any],
    resources: Resources,
) -> None:
    """`inputs` has None for each that was given in memory and is gone, or whose file is."""
    if require_attrs(store.url)["state"] == "done":
        return
    if urls.read_json(store.path(_RECORD)) is not None:
        refuse_if_running(store)
        _carry_out(store)
    old, version = store.require_spec(), analysis.version_for(parameters)
    if old.method_version == version:
        return
    refuse_if_running(store)
    # With a new id, a worker that is still at an old shard can no longer write it.
    changes = {"id": uuid.uuid4().hex[:12], "staging_id": old.staged_as, "method_version": version}
    spec = old.model_copy(update=changes | {"parameters": parameters.model_dump(mode="json")})
    request = Request(parameters, inputs, old.seed or 0, resources, store.staging(old.staged_as))
    kept: list[str] = []
    if analysis.replan is not None:
        plan = analysis.replan(request, store.read_plan(), lambda name: _read(store, name))
    elif afresh := plan_afresh(analysis, request, staging=store.staging(spec.id)):
        plan, spec = afresh, spec.model_copy(update={"staging_id": None})
    else:
        plan, kept = _old_plan(store, analysis), store.constant_names()
    note = (
        f"This job was begun with version {old.method_version} of the method. So that no result "
        f"mixes two, it started again with version {version}, and its "
        f"{plural(len(store.done()), 'finished shard is', 'finished shards are')} redone."
    )
    plan = check_room(store.url, plan.model_copy(update={"notes": [*plan.notes, note]}))
    if store.read_spec() != old:
        raise InputError(f"Another job began writing to {store.url}. Wait for it.")
    with layout.writing(store.url):
        _write_down(store, spec, plan, kept)
    _carry_out(store)


def plan_afresh(
    analysis: Analysis[P], request: Request[P], *, staging: str | None = None
) -> Plan | None:
    """None if an input is gone, or if today's readers refuse what an earlier release read."""
    if any(each is None for each in request.inputs.values()):
        return None
    staging = staging or urls.join(request.staging, uuid.uuid4().hex[:12])
    with contextlib.suppress(InputError):
        return analysis.plan(dataclasses.replace(request, staging=staging))
    urls.remove(staging)
    return None


def _old_plan(store: JobStore, analysis: Analysis[Any]) -> Plan:
    plan = store.read_plan()
    if any(stage.name not in analysis.stages for stage in plan.stages):
        raise InputError(
            f"The job in {store.url} was begun by a method with other stages, and its input is "
            "not there to plan it again. Submit the same job again, with its input."
        )
    return plan


def _read(store: JobStore, name: str) -> np.ndarray:
    (variable,) = (each for each in store.read_plan().variables if each.name == name)
    return ChunkedArray.open(store.url, variable)[...]


def _write_down(store: JobStore, spec: JobSpec, plan: Plan, kept: list[str]) -> None:
    constants: dict[str, Any] = {}
    for variable in plan.variables:
        if variable.name in plan.constants:
            values = variable.cast(plan.constants[variable.name])
            constants[variable.name] = values.astype(str) if variable.dtype == "str" else values
    np.savez(archive := io.BytesIO(), *constants.values())
    urls.write_bytes(store.path(_CONSTANTS), archive.getvalue(), durable=True)
    layout.bar_older_releases(store.url)
    record = {"spec": spec.model_dump(mode="json"), "plan": plan.model_dump(mode="json")}
    record_of_arrays = {"kept": kept, "constants": list(constants)}
    urls.write_json(store.path(_RECORD), record | record_of_arrays, durable=True)


def _carry_out(store: JobStore) -> None:
    record = urls.read_json(store.path(_RECORD))
    fs, path = urls.filesystem(store.path(_CONSTANTS))
    arrays = np.load(io.BytesIO(fs.cat_file(path)), allow_pickle=False).values()
    constants = dict(zip(record["constants"], arrays, strict=True))
    spec, plan = JobSpec(**record["spec"]), Plan(**record["plan"], constants=constants)
    own = ("zarr.json", "spec.json", "plan.json", _RECORD, _CONSTANTS, "scratch")
    with layout.writing(store.url):
        for folder, spared in (
            (store.path(), {*own, store.staging_name(spec.staged_as)}),
            (store.path("scratch"), {*record["kept"]}),
            (store.url, {"zarr.json", layout.BOOKKEEPING, *record["kept"]}),
        ):
            for name in set(urls.list_names(folder)) - spared:
                urls.remove(urls.join(folder, name))
        store.lay_out(spec, plan, kept=record["kept"])
        urls.remove(store.path(_RECORD))
        urls.remove(store.path(_CONSTANTS))
