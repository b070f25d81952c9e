"""A user's request for a job, as the ways in hand it to whatever will run it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import xarray as xr
from pydantic import Field

from molrec_dist.compute.devices import Device
from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.parameters import Parameters
from molrec_dist.jobs.status import JobStatus


class RunOptions(Parameters):
    """How a job is run. They may differ each time that it is resumed."""

    device: Device = "auto"
    # A job one higher gets twice the share of the cluster, and leaves a service's queue sooner.
    priority: int = Field(default=0, ge=-5, le=5)


class JobOptions(RunOptions):
    seed: int | None = Field(default=None, ge=0)
    overwrite: bool = False
    shard_size: int | None = Field(default=None, ge=1)
    # For lists of jobs.
    name: str | None = Field(default=None, max_length=200)


@dataclass(frozen=True)
class Order:
    analysis: Analysis[Any]
    # Paths, URLs, or objects in memory.
    inputs: Mapping[str, Any]
    parameters: Parameters
    out: str
    options: JobOptions


class Handle(Protocol):
    """A job, wherever it runs."""

    id: str
    url: str
    name: str | None
    # Whether it goes on when this process ends.
    is_detached: bool
    # The words that name it to `molrec resume` and `molrec cancel`.
    in_commands: str

    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def resumed_shards(self) -> int: ...
    def status(self) -> JobStatus: ...
    def has_ended(self, *, within: float = 0) -> bool: ...
    def stop(self, reason: Any) -> None: ...
    def collect(self) -> None: ...
    def open(self) -> xr.Dataset: ...
