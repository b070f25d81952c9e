"""What the service and its clients send each other, which is also what the queue stores."""

from typing import Annotated, Any, Literal

import pydantic

from molrec_dist.jobs.options import JobOptions, RunOptions
from molrec_dist.jobs.status import JobStatus, State

API = "/api/v1"
LARGEST_REQUEST_BYTES = 2**20
LARGEST_OBJECT_BYTES = 2 * 2**30


class Input(pydantic.BaseModel, frozen=True, extra="forbid"):
    """A path or URL that the service can reach. An `object` is an array that a client packed.

    Reads may also be a pattern, or a list of paths and patterns.
    """

    url: str | Annotated[list[str], pydantic.Field(min_length=1)]
    form: Literal["file", "object"] = "file"

    @property
    def urls(self) -> list[str]:
        return [self.url] if isinstance(self.url, str) else self.url


class JobRequest(JobOptions):
    """A job. A relative `out` is within the workspace's `results`."""

    kind: str
    inputs: dict[str, Input] = pydantic.Field(default_factory=dict)
    parameters: dict[str, Any] = pydantic.Field(default_factory=dict)
    out: str
    # A request that repeats the last one's key changes nothing, even with `overwrite`.
    key: str | None = pydantic.Field(default=None, max_length=100)

    @pydantic.field_validator("inputs", mode="before")
    @classmethod
    def _allow_plain_urls(cls, inputs: Any) -> Any:
        if not isinstance(inputs, dict):
            return inputs
        return {
            name: {"url": each} if isinstance(each, str | list) else each
            for name, each in inputs.items()
        }

    def job_options(self) -> JobOptions:
        return JobOptions(**self.model_dump(include=set(JobOptions.model_fields)))


class ResumeRequest(RunOptions):
    trust_inputs: bool = False


class JobRecord(pydantic.BaseModel):
    """`submitted` and `started` are in seconds since 1970."""

    format_version: int = 1
    id: str
    request: JobRequest
    submitted: float
    # The name of the token that submitted it, where tokens have names.
    owner: str | None = None
    state: State = "preparing"
    # Of the store that was made for it. None until the input has been read.
    store_id: str | None = None
    # Of the store that it had before it was submitted again.
    earlier_store_id: str | None = None
    is_bad_input: bool = False
    trust_inputs: bool = False
    notes: list[str] = []
    errors: list[str] = []
    shards_done: int = 0
    shards_total: int = 0
    resumed_shards: int = 0
    seconds_left: float | None = None
    # When it began to run, since it was last submitted or resumed, and the time to now or its end.
    started: float | None = None
    seconds_taken: float | None = None
    # Why it is making no progress, in a sentence. Told when asked, and never stored.
    waiting_for: str | None = None

    @property
    def store_ids(self) -> set[str]:
        return {each for each in (self.store_id, self.earlier_store_id) if each}

    def status(self) -> JobStatus:
        counts = self.model_dump(include={"state", "shards_done", "shards_total", "seconds_left"})
        return JobStatus(kind=self.request.kind, errors=tuple(self.errors), **counts)


class Worker(pydantic.BaseModel):
    name: str
    threads: int
    # 0 if it has no limit.
    memory_bytes: int


class Workers(pydantic.BaseModel):
    is_connected: bool
    workers: list[Worker]
    # Why a cluster that can grow has fewer than it wants.
    waiting_for: str | None


class ServiceInfo(pydantic.BaseModel):
    version: str
    workspace: str
    roots: list[str]
    largest_upload_bytes: int
    longest_queue: int
    # The name of the token that asks.
    user: str | None = None
