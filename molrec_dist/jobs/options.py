"""The options that every job takes, beside its analysis's own."""

from typing import ClassVar

from molrec_dist.compute.devices import Device
from molrec_dist.jobs.parameters import Parameters, option


class RunOptions(Parameters):
    """How a job is run. They may differ each time that it is resumed."""

    panel: ClassVar[str] = "Where and how it runs"

    device: Device = option("auto", 'Where kernels run. "auto" takes a GPU if there is one.')
    priority: int = option(
        0,
        "From -5 to 5. Each step doubles the job's share of the cluster, and it leaves a "
        "service's queue sooner.",
        ge=-5,
        le=5,
    )


class JobOptions(RunOptions):
    panel: ClassVar[str] = "Where and how it runs"

    seed: int | None = option(
        None, "The seed of any random numbers.", ge=0, shown="drawn, and recorded"
    )
    overwrite: bool = option(False, "Start afresh, replacing a store that molrec made.")
    shard_size: int | None = option(
        None, "The rows of a task, which never changes a result.", ge=1, shown="a few seconds' work"
    )
    name: str | None = option(
        None, "What lists of jobs call it.", max_length=200, shown="that of `out`"
    )
