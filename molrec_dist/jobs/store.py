"""A job's bookkeeping. With the arrays beside it, this is the job's only state."""

import contextlib
import io
import json
import os
import socket
import time
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from traceback import format_exception
from typing import Any, Literal

import numpy as np
import psutil
import pydantic

from molrec_dist.errors import InputError, MolrecError, TryAgainLater
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.chunks import create_array
from molrec_dist.jobs.plan import Plan, add_attrs
from molrec_dist.jobs.spec import JobSpec

HEARTBEAT_SECONDS = 5.0
# Allows for slow storage, and for clocks that differ between machines.
SILENCE_OF_A_DEAD_DRIVER = 60.0
_MARKERS_A_REQUEST = 1_000
_NETWORK_LIBRARIES = ("botocore", "aiohttp", "azure", "gcsfs", "google")

StopReason = Literal["cancelled", "interrupted"]


class Failure(pydantic.BaseModel, frozen=True):
    """Why a shard, or the job as a whole, was given up."""

    message: str
    traceback: str = ""
    # A fault of storage or of the network, which a service waits out.
    may_pass: bool = False

    @classmethod
    def from_error(cls, error: BaseException) -> "Failure":
        is_explained = isinstance(error, MolrecError)
        return cls(
            message=str(error) if is_explained else f"{type(error).__name__}: {error}",
            traceback="".join(format_exception(error)),
            may_pass=_may_pass(error),
        )


def _may_pass(error: BaseException | None) -> bool:
    if error is None or isinstance(error, FileNotFoundError | PermissionError):
        return False
    library = type(error).__module__.partition(".")[0]
    status = getattr(error, "status_code", None) or getattr(error, "code", None)
    if library in _NETWORK_LIBRARIES and isinstance(status, int):
        return status in (408, 429) or status >= 500
    if library in _NETWORK_LIBRARIES or isinstance(error, OSError):
        return not any(word in type(error).__name__ for word in ("Credential", "Authentication"))
    return _may_pass(error.__cause__ or error.__context__)


@contextlib.contextmanager
def unless_storage_fails() -> Iterator[None]:
    """For bookkeeping that can be skipped. An object store's errors are not all `OSError`s."""
    try:
        yield
    except Exception as error:
        if not (isinstance(error, OSError) or _may_pass(error)):
            raise


def shard_key(stage: str, shard: int) -> str:
    return f"{stage}.{shard}"


class JobStore:
    """Each object here has one writer, or writers that all write the same."""

    def __init__(self, url: str) -> None:
        self.url = url

    def path(self, *parts: str) -> str:
        return urls.join(self.url, layout.BOOKKEEPING, *parts)

    # The job

    def read_spec(self) -> JobSpec | None:
        stored = urls.read_json(self.path("spec.json"))
        return None if stored is None else JobSpec(**stored)

    def require_spec(self) -> JobSpec:
        spec = self.read_spec()
        if spec is None:
            raise InputError(f"{self.url} holds no job. Run the command that should make it.")
        return spec

    def read_plan(self) -> Plan:
        return Plan(**urls.read_json(self.path("plan.json")))

    @staticmethod
    def staging_name(job_id: str) -> str:
        return f"staging-{job_id}"

    def staging(self, job_id: str) -> str:
        return self.path(self.staging_name(job_id))

    def create(self, spec: JobSpec, plan: Plan) -> None:
        """Replace whatever the store held with an empty result. The spec goes last."""
        layout.clear(self.url, keep=self.staging_name(spec.id))
        self.lay_out(spec, plan)

    def lay_out(self, spec: JobSpec, plan: Plan, *, kept: Collection[str] = ()) -> None:
        """Create the plan's arrays, but for the constants that are `kept` from before."""
        urls.write_json(self.path("constants.json"), [*plan.constants, *kept])
        for variable in (each for each in plan.variables if each.name not in kept):
            create_array(
                self.url,
                variable,
                shape=tuple(plan.sizes[dim] for dim in variable.dims),
                chunks=plan.chunk_shape(variable),
                values=plan.constants.get(variable.name),
            )
        self._write_root(spec, plan, {})
        self.save(spec, plan)

    def save(self, spec: JobSpec, plan: Plan) -> None:
        urls.write_json(self.path("plan.json"), plan.model_dump(mode="json"), durable=True)
        urls.write_json(self.path("spec.json"), spec.model_dump(mode="json"), durable=True)

    def finish(self, spec: JobSpec, plan: Plan) -> None:
        summaries: dict[str, Any] = {}
        for stage in plan.stages:
            if stage.shards == 1:
                marker = urls.read_json(self.path("done", shard_key(stage.name, 0)))
                add_attrs(summaries, marker["attrs"])
        used = [urls.read_json(self.path("devices", key)) for key in self._keys("devices")]
        summaries["devices"] = sorted({each["label"] for each in used if each})
        if fallbacks := sorted({each["fallback"] for each in used if each and each["fallback"]}):
            summaries["device_fallbacks"] = fallbacks
        self._write_root(spec, plan, summaries | {"state": "done"})
        self.remove_leftovers(spec)

    def remove_leftovers(self, spec: JobSpec) -> None:
        for name in (self.staging_name(spec.staged_as), "scratch", "failed", "stop.json"):
            urls.remove(self.path(name))

    def _write_root(self, spec: JobSpec, plan: Plan, more: Mapping[str, Any]) -> None:
        provenance = layout.provenance(
            spec.kind, parameters=spec.parameters, seed=spec.seed, inputs=spec.inputs
        )
        attrs = {"notes": plan.notes, **plan.attrs, **provenance, **more}
        attrs["method_version"] = spec.method_version
        layout.write_root(self.url, plan.variables, attrs)

    # Shards

    def mark_done(
        self,
        key: str,
        *,
        written: Mapping[str, int],
        seconds: float,
        storage_seconds: float,
        attrs: Mapping[str, Any],
    ) -> None:
        marker = {
            "written": written,
            "seconds": seconds,
            "storage_seconds": storage_seconds,
            "attrs": attrs,
        }
        urls.write_json(self.path("done", key), marker)

    def note_device(self, label: str, fallback: str | None) -> None:
        key = f"{zlib.crc32(f'{label}{fallback}'.encode()):08x}"
        urls.write_json(self.path("devices", key), {"label": label, "fallback": fallback})

    def done(self) -> set[str]:
        return set(self._keys("done"))

    def damaged(self, *, skip_scratch: bool = False) -> set[str]:
        """Shards whose marker outlived their chunks, as after a power cut or a scratch purge."""
        sizes = {name: info["size"] for name, info in urls.list_files(self.url).items()}
        keys, found = self._keys("done"), set()
        for start in range(0, len(keys), _MARKERS_A_REQUEST):
            batch = keys[start : start + _MARKERS_A_REQUEST]
            texts = urls.read_ranges(self.path("done"), [(key, None, None) for key in batch])
            for key, text in zip(batch, texts, strict=True):
                if not _is_intact(text, sizes, skip_scratch):
                    found.add(key)
        return found

    def constant_names(self) -> list[str]:
        """In a store that does not list them, those arrays that no finished shard wrote."""
        if (listed := urls.read_json(self.path("constants.json"))) is not None:
            return listed
        written = {"status"}
        for key in self.done() - self.damaged():
            chunks = urls.read_json(self.path("done", key))["written"]
            written |= {chunk.split("/")[-2] for chunk in chunks}
        return [each.name for each in self.read_plan().variables if each.name not in written]

    def forget(self, key: str) -> None:
        urls.remove(self.path("done", key))

    def record_failure(self, key: str, failure: Failure) -> None:
        urls.write_json(self.path("failed", key), failure.model_dump())

    def failures(self) -> dict[str, Failure]:
        stored = {key: urls.read_json(self.path("failed", key)) for key in self._keys("failed")}
        return {key: Failure(**fields) for key, fields in stored.items() if fields}

    def _keys(self, folder: str) -> list[str]:
        return sorted(key for key in urls.list_names(self.path(folder)) if not key.startswith("."))

    def save_checkpoint(self, name: str, arrays: Mapping[str, Any]) -> None:
        archive = io.BytesIO()
        np.savez(archive, **arrays)
        urls.write_bytes(self.path("scratch", f"{name}.npz"), archive.getvalue(), durable=True)

    def load_checkpoint(self, name: str) -> dict[str, np.ndarray] | None:
        """None if there is none, or it fails its checksums."""
        fs, path = urls.filesystem(self.path("scratch", f"{name}.npz"))
        try:
            return dict(np.load(io.BytesIO(fs.cat_file(path))))
        except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
            return None

    # Stopping, and the process that drives the job

    def request_stop(self, reason: StopReason) -> None:
        urls.write_json(self.path("stop.json"), reason)

    def stop_reason(self) -> StopReason | None:
        return urls.read_json(self.path("stop.json"))

    def begin_run(self) -> None:
        urls.remove(self.path("stop.json"))
        urls.remove(self.path("failed"))
        self.beat(seconds_left=None)

    def beat(self, *, seconds_left: float | None) -> None:
        heartbeat = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "process_started": psutil.Process().create_time(),
            "time": time.time(),
            "seconds_left": seconds_left,
        }
        urls.write_json(self.path("driver.json"), heartbeat)

    def end_run(self) -> None:
        urls.remove(self.path("driver.json"))

    def live_driver(self) -> dict[str, Any] | None:
        """The last heartbeat, if the process that wrote it still runs."""
        heartbeat = urls.read_json(self.path("driver.json"))
        if heartbeat is None or time.time() - heartbeat["time"] > SILENCE_OF_A_DEAD_DRIVER:
            return None
        if heartbeat["host"] != socket.gethostname():
            return heartbeat
        try:
            process = psutil.Process(heartbeat["pid"])
            is_same = abs(process.create_time() - heartbeat["process_started"]) < 2
            return heartbeat if is_same and process.status() != psutil.STATUS_ZOMBIE else None
        except psutil.NoSuchProcess:
            return None
        except psutil.AccessDenied:
            return heartbeat


def refuse_if_running(store: JobStore) -> None:
    if driver := store.live_driver():
        raise TryAgainLater(
            f"The job in {store.url} is running, in process {driver['pid']} on {driver['host']}. "
            "Follow it with `molrec status`, or stop it with `molrec cancel`."
        )


def _is_intact(marker: bytes, sizes: Mapping[str, int], skip_scratch: bool) -> bool:
    try:
        written = json.loads(marker)["written"]
    except ValueError:
        return False
    return all(
        sizes.get(name) == size or (skip_scratch and name.startswith(layout.BOOKKEEPING))
        for name, size in written.items()
    )
