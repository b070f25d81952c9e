"""The options that every job takes, beside its analysis's own."""

from pydantic import Field

from molrec_dist.compute.devices import Device
from molrec_dist.jobs.parameters import Parameters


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
