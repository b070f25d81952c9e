"""A service as a `Session` uses it."""

import contextlib
import os
import shlex
import time
import uuid
import warnings
from collections.abc import Collection
from typing import Any

import xarray as xr

from molrec_dist.errors import InputError, JobFailed, UnfinishedWarning
from molrec_dist.io.traces.suite2p_neighbours import remarks_before_upload
from molrec_dist.jobs import copying, layout, urls
from molrec_dist.jobs.copying import store_id_at
from molrec_dist.jobs.datasets import open_result, open_store
from molrec_dist.jobs.filesets import FileSet, as_paths
from molrec_dist.jobs.fingerprint import locate_inputs
from molrec_dist.jobs.job import Job
from molrec_dist.jobs.options import RunOptions
from molrec_dist.jobs.order import Order
from molrec_dist.jobs.status import JobStatus
from molrec_dist.jobs.store import StopReason
from molrec_dist.service import transfer
from molrec_dist.service.connection import Connection, NotFound
from molrec_dist.service.messages import Input, JobRecord, JobRequest, ServiceInfo, Workers
from molrec_dist.service.places import Places, file_name

_FRESH_SECONDS = 0.05
_START_SECONDS = 5.0
_IDS_SHOWN = 5


class RemoteJob(Job):
    """If the user asked for the result at a path of her own, it is copied there."""

    _is_detached = True

    def __init__(self, connection: Connection, record: Any, copy_to: str | None = None) -> None:
        self._connection, self._copy_to = connection, copy_to
        self._keep(record)
        # What only this machine can say of the input.
        self.remarks: list[str] = []
        self.url, self.name = copy_to or self.record.request.out, self.record.request.name
        self.id = self.record.id
        self._in_commands = f"{self.record.id} --service {shlex.quote(connection.url)}"

    def _keep(self, record: Any) -> None:
        self.record, self._fetched = JobRecord(**record), time.monotonic()

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.record.notes, *self.remarks)

    @property
    def resumed_shards(self) -> int:
        return self.record.resumed_shards

    def _poll(self, seconds: float) -> JobStatus:
        time.sleep(0 if self.record.status().has_ended else seconds)
        if time.monotonic() - self._fetched > _FRESH_SECONDS:
            self._keep(self._connection.get(f"/jobs/{self.record.id}"))
        return self.record.status()

    def _ask_to_stop(self, reason: StopReason) -> None:
        self._keep(self._connection.post(f"/jobs/{self.record.id}/cancel"))

    def _collect(self) -> None:
        if self._copy_to and store_id_at(self._copy_to) != self.record.store_id:
            layout.check_destination(self._copy_to, {})
            transfer.download(self._connection, self.record.id, self._copy_to)

    def _open(self, without: Collection[str]) -> xr.Dataset:
        if self._copy_to:
            return open_result(self._copy_to, without)
        return open_store(transfer.ResultStore(self._connection, self.record.id), without)

    @property
    def is_here(self) -> bool:
        """Whether `url` holds this very result on this machine, and not another of its name."""
        return os.path.isdir(self.url) and store_id_at(self.url) == self.record.store_id

    @property
    def local_path(self) -> str:
        """Where its user wants it on this machine, unless she says otherwise."""
        return self._copy_to or urls.normalise(file_name(self.record.request.out))

    def so_far(self) -> xr.Dataset:
        """An unfinished result, as `open` gives one."""
        status, record = self.status(), self.record
        if record.store_id is None:
            raise InputError(" ".join([f"Job {self.id} has no result: {status}.", *status.errors]))
        dataset = open_store(transfer.ResultStore(self._connection, self.id, record.store_id))
        # Statuses are written last. Read first, they vouch for no row that is still being written.
        for name in {"status", "cell_status"} & set(dataset.variables):
            dataset.variables[name].load()
        warnings.warn(
            f"Job {self.id} is unfinished ({status}): rows whose status is `not_computed` hold no "
            "result.",
            UnfinishedWarning,
            stacklevel=2,
        )
        return dataset

    def _fetch(self, out: str | None, *, overwrite: bool) -> str:
        url = out or self.local_path
        copying.refuse_another_result(url, self.record.store_id, overwrite=overwrite)
        # By its id alone, waiting copies it nowhere else.
        alone = RemoteJob(self._connection, self.record.model_dump())
        record = alone.wait(progress=not alone.status().has_ended).record
        if not copying.has_copy(url, record.store_id):
            copying.require_replaceable(url, record.request.out if alone.is_here else None)
            transfer.download(self._connection, self.id, url)
        return url

    def _delete(self) -> list[str]:
        # A request that had to be repeated finds the job gone.
        with contextlib.suppress(NotFound):
            return self._connection.send(lambda http: http.delete(f"/jobs/{self.id}")).json()
        return []

    def until_read(self) -> "RemoteJob":
        """Wait for the service's verdict on the input."""
        pause = _FRESH_SECONDS
        while self.status().state == "preparing":
            time.sleep(pause := min(1.2 * pause, 1))
        if self.record.state == "failed" and self.record.store_id is None:
            raise (InputError if self.record.is_bad_input else JobFailed)(
                " ".join(self.record.errors)
            )
        return self


def _is_unfinished(record: Any) -> bool:
    return not JobRecord(**record).status().has_ended


def _with_its_folders(found: FileSet | str) -> FileSet | str:
    """Even a lone file's folder may name its cell."""
    if isinstance(found, str) and os.path.isfile(found):
        return FileSet((found,), {found: urls.filesystem(found)[0].info(found)})
    return found


class ServiceClient:
    def __init__(self, url: str) -> None:
        self._connection = Connection(url)
        try:
            self._info = ServiceInfo(**self._connection.get("/info"))
        except BaseException as error:
            self._connection.close()
            if isinstance(error, ValueError | TypeError) and not isinstance(error, InputError):
                raise InputError(
                    f"What answers at {url} is no molrec service. Check the URL."
                ) from None
            raise
        self._places = Places(self._info)

    def close(self) -> None:
        self._connection.close()

    def submit(self, order: Order) -> RemoteJob:
        order.analysis.require_servable()
        out, copy_to = self._places.of_result(order.out)
        inputs = self._with_files_found(order)
        is_taken = copy_to and layout.check_destination(copy_to, inputs) == "molrec"
        if copy_to and is_taken and not order.options.overwrite:
            known = {job.record.store_id for job in self.jobs() if job.record.request.out == out}
            if store_id_at(copy_to) not in known - {None}:
                raise InputError(
                    f"{copy_to} holds another result. Choose another output, or use --overwrite."
                )
        job_name = order.options.name or os.path.basename(order.out.rstrip("/"))[:200]
        request = JobRequest(
            kind=order.analysis.kind,
            inputs={name: self._place_input(name, value) for name, value in inputs.items()},
            parameters=order.parameters.model_dump(mode="json"),
            out=out,
            key=uuid.uuid4().hex,
            **order.options.model_copy(update={"name": job_name}).model_dump(),
        )
        record = self._connection.post("/jobs", request.model_dump(mode="json"))
        job = RemoteJob(self._connection, record, copy_to).until_read()
        for value in inputs.values():
            if isinstance(value, FileSet):
                job.remarks += [note for note in value.notes if note not in job.notes]
            is_path = isinstance(value, str | os.PathLike)
            if is_path and not self._places.shared(value):
                job.remarks += remarks_before_upload(urls.normalise(value))
        return job

    def resume(self, result: str, options: RunOptions, *, trust_inputs: bool) -> RemoteJob:
        job, how = self.find(result), options.model_dump() | {"trust_inputs": trust_inputs}
        job._keep(self._connection.post(f"/jobs/{job.record.id}/resume", how))
        # Only once it has started do its notes say whether finished shards are redone.
        deadline = time.monotonic() + _START_SECONDS
        while job.status().state == "queued" and time.monotonic() < deadline:
            time.sleep(_FRESH_SECONDS)
        return job.until_read()

    def jobs(self) -> list[RemoteJob]:
        return [RemoteJob(self._connection, record) for record in self._connection.get("/jobs")]

    def workers(self) -> Workers | None:
        """None from a service of a release that did not tell."""
        with contextlib.suppress(NotFound):
            return Workers(**self._connection.get("/workers"))
        return None

    def find(self, result: str) -> RemoteJob:
        """By its id, by the `out` that it was given, or else by its name."""
        (out, copy_to), records = self._places.of_result(result), self._connection.get("/jobs")
        # The newest that has a store: a later one may have been refused that output.
        records.sort(key=lambda each: (not each["store_id"], -each["submitted"]))
        for record in records:
            if result == record["id"]:
                return RemoteJob(self._connection, record)
            if out == record["request"]["out"]:
                is_other = copy_to and store_id_at(copy_to) not in (None, record["store_id"])
                may_copy = not is_other or record["request"]["overwrite"]
                return RemoteJob(self._connection, record, copy_to if may_copy else None)
        return RemoteJob(self._connection, self._named(result, records))

    def _named(self, name: str, records: list[Any]) -> Any:
        """Her own job outranks a colleague's, and one with a result a refused one."""
        named = [r for r in records if name in (r["request"]["name"], r["request"]["out"])]
        named = [each for each in named if each.get("owner") == self._info.user] or named
        named = [each for each in named if each["store_id"] or _is_unfinished(each)] or named[:1]
        if not named:
            raise InputError(f"{self._connection.url} has no job {name}. `molrec jobs` lists them.")
        if len({each["request"]["out"] for each in named}) > 1:
            ids = ", ".join(each["id"] for each in named[:_IDS_SHOWN])
            raise InputError(f"{len(named)} jobs are named {name}. Give an id, such as {ids}.")
        return named[0]

    def _with_files_found(self, order: Order) -> dict[str, Any]:
        """An input of many files becomes a `FileSet` to upload, or an `Input` to find there."""
        inputs = dict(order.inputs)
        for name, find in order.analysis.file_sets.items():
            if not (paths := as_paths(given := inputs.get(name))):
                continue
            listed: Any = given if isinstance(given, list | tuple) else [given]
            shared = [url for each in listed if (url := self._places.shared(each))]
            if len(shared) == len(paths):
                inputs[name] = Input(url=shared if shared[1:] else shared[0])
            elif all(map(urls.is_local, paths)):
                inputs[name] = _with_its_folders(locate_inputs(inputs, {name: find})[name])
            else:
                raise InputError(
                    f"Some of the {name} are URLs, and some are files that the service cannot "
                    "reach. Put them all in one place."
                )
        return inputs

    def _place_input(self, name: str, value: Any) -> Input:
        limit = self._info.largest_upload_bytes
        if isinstance(value, Input):
            return value
        if isinstance(value, FileSet):
            return transfer.upload_files(self._connection, name, value, limit)
        if not isinstance(value, str | os.PathLike):
            return transfer.upload_object(self._connection, name, value, limit)
        if url := self._places.shared(value):
            return Input(url=url)
        return transfer.upload(self._connection, name, urls.normalise(value), limit)
