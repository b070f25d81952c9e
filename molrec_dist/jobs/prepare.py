"""From a request to a store that is ready to run: a new one, or one to resume."""

import contextlib
import uuid
from collections.abc import Mapping
from typing import Any

from molrec_dist.compute.streams import draw_seed
from molrec_dist.errors import InputError
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.analysis import Analysis, Request, Spread, in_turn
from molrec_dist.jobs.datasets import require_attrs
from molrec_dist.jobs.disk import check_room
from molrec_dist.jobs.filesets import FileSet
from molrec_dist.jobs.fingerprint import InputRecord, locate_inputs, record_inputs
from molrec_dist.jobs.plan import Plan, Resources
from molrec_dist.jobs.restart import keep_to_one_method
from molrec_dist.jobs.spec import JobSpec
from molrec_dist.jobs.store import JobStore, refuse_if_running, shard_key
from molrec_dist.jobs.task import P
from molrec_dist.wording import plural


def prepare_job(
    analysis: Analysis[P],
    parameters: P,
    inputs: Mapping[str, Any],
    url: str,
    *,
    seed: int | None,
    overwrite: bool,
    resources: Resources,
    spread: Spread = in_turn,
) -> JobStore:
    """Check everything, then create the store, or accept the one that holds this same job."""
    sources = locate_inputs(inputs, analysis.file_sets)
    owner = layout.check_destination(url, sources)
    store = JobStore(url)
    wanted = new_spec(analysis, parameters, sources, seed, None if overwrite else store.read_spec())
    if owner == "molrec" and not overwrite:
        _follow_moved_inputs(store, require_same_job(store, wanted, analysis), wanted)
        keep_to_one_method(store, analysis, parameters, sources, resources)
        return store

    refuse_if_running(store)
    if analysis.draws_random_numbers and seed is None:
        wanted = wanted.model_copy(update={"seed": draw_seed()})
    staging = store.staging(wanted.id)
    request = Request(parameters, sources, wanted.seed or 0, resources, staging, spread)
    before = store.read_spec()
    fs, path = urls.filesystem(url)
    is_new = not fs.exists(path)
    layout.claim(url)
    # An old result stays whole until the new input has been read to its end.
    try:
        plan = check_room(url, analysis.plan(request))
        if store.read_spec() != before:
            raise InputError(f"Another job began writing to {url}. Choose another output.")
    except BaseException:
        urls.remove(request.staging)
        bookkeeping = urls.join(url, layout.BOOKKEEPING)
        if owner == "nobody" and list(urls.list_files(bookkeeping)) == ["zarr.json"]:
            urls.remove(bookkeeping)
            # Only a folder that this made: not a bucket, nor one that anything has come into since.
            if is_new and not urls.list_names(url):
                urls.remove(url)
        raise
    with layout.writing(url):
        store.create(wanted, plan)
    return store


def new_spec(
    analysis: Analysis[P],
    parameters: P,
    sources: Mapping[str, Any],
    seed: int | None,
    stored: JobSpec | None,
) -> JobSpec:
    """Its inputs are fingerprinted so that they can be compared with those of any `stored` job."""
    return JobSpec(
        id=uuid.uuid4().hex[:12],
        kind=analysis.kind,
        parameters=parameters.model_dump(mode="json"),
        inputs=record_inputs(sources, stored.inputs if stored else None),
        seed=seed if analysis.draws_random_numbers else None,
        method_version=analysis.version_for(parameters),
    )


def require_same_job(store: JobStore, wanted: JobSpec, analysis: Analysis[Any]) -> JobSpec:
    stored = store.read_spec()
    differences = (
        stored.differences(wanted, analysis.parameters)
        if stored
        else [f"it holds {require_attrs(store.url)['kind']}"]
    )
    if stored is None or differences:
        raise InputError(
            f"{store.url} belongs to a different job: {'; '.join(differences)}. "
            "Choose another output, or use --overwrite to replace it."
        )
    return stored


def _follow_moved_inputs(store: JobStore, stored: JobSpec, wanted: JobSpec) -> None:
    pairs = [(record, wanted.inputs[name]) for name, record in stored.inputs.items()]
    pairs = [(old, new) for old, new in pairs if old.location != new.location]
    # A set of files was staged, so the plan does not point at it.
    moved = {old.url: new.url for old, new in pairs if old.url and new.url and not old.given}
    has_moved = any(old.url and new.url for old, new in pairs)
    if has_moved and require_attrs(store.url)["state"] != "done":
        refuse_if_running(store)
        plan = store.read_plan()
        store.save(
            stored.model_copy(update={"inputs": wanted.inputs}),
            plan.model_copy(update={"context": _relocate(plan.context, moved)}),
        )


def _relocate(value: Any, moved: Mapping[str, str]) -> Any:
    """Point a plan's context at where its inputs are now."""
    if isinstance(value, dict):
        return {key: _relocate(item, moved) for key, item in value.items()}
    if isinstance(value, list):
        return [_relocate(item, moved) for item in value]
    for old, new in moved.items():
        if isinstance(value, str) and f"{value}/".startswith(f"{old}/"):
            return new + value.removeprefix(old)
    return value


def prepare_resumption(
    store: JobStore, analysis: Analysis[P], resources: Resources, *, trust_inputs: bool
) -> None:
    """Make an unfinished job ready to go on, from its store alone."""
    if not trust_inputs:
        _check_inputs_unchanged(store, analysis)
    spec = store.require_spec()
    inputs = {name: _if_there(analysis, name, spec.inputs) for name in spec.inputs}
    parameters = analysis.parameters.from_request(spec.parameters)
    keep_to_one_method(store, analysis, parameters, inputs, resources)


def _if_there(
    analysis: Analysis[Any], name: str, records: Mapping[str, InputRecord]
) -> FileSet | str | None:
    record = records[name]
    if record.given:
        others = [each.url for each in records.values() if each.url and not each.given]
        with contextlib.suppress(InputError):
            return analysis.file_sets[name](record.given, others)
    if record.url is None or record.given:
        return None
    fs, path = urls.filesystem(record.url)
    return record.url if fs.exists(path) else None


def _check_inputs_unchanged(store: JobStore, analysis: Analysis[Any]) -> None:
    """Before resuming by the store's name alone. Inputs given in memory were copied into it."""
    spec = store.require_spec()
    stored = {name: record.location for name, record in spec.inputs.items() if record.url}
    now = record_inputs(locate_inputs(stored, analysis.file_sets), spec.inputs)
    for name in spec.changed_inputs(spec.inputs | now):
        raise InputError(
            f"{spec.inputs[name].url} has changed since the job in {store.url} began. Restore it, "
            "or run the first command again with --overwrite. If only its date changed, as by a "
            "copy, resume with --trust-inputs."
        )


def remaining_work(store: JobStore, plan: Plan) -> list[list[int]]:
    """The shards of each stage that are still to do, among them any whose chunks were lost."""
    finished = require_attrs(store.url)["state"] == "done"
    damaged = store.damaged(skip_scratch=finished)
    if finished and damaged:
        raise InputError(
            f"{store.url} was finished, but chunks of {plural(len(damaged), 'shard')} have since "
            "been lost or cut short. Run the job again with --overwrite."
        )
    if finished:
        return [[] for _ in plan.stages]
    for key in damaged:
        store.forget(key)
    done = store.done()
    return [
        [shard for shard in range(stage.shards) if shard_key(stage.name, shard) not in done]
        for stage in plan.stages
    ]
