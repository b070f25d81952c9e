"""What an analysis gives the engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic

from molrec_dist.jobs.plan import Plan, Resources
from molrec_dist.jobs.task import P, Task


@dataclass(frozen=True)
class Request(Generic[P]):
    """What planning starts from."""

    parameters: P
    # By name: a normalised path or URL, or the user's array or dataset. Absent ones are left out.
    inputs: Mapping[str, Any]
    # 0 for an analysis that draws no random numbers.
    seed: int
    resources: Resources
    # A folder in the result, for input that workers cannot read where it is. Removed when done.
    staging: str


@dataclass(frozen=True)
class Analysis(Generic[P]):
    """A kind of job.

    `plan` runs once, on the driver. It checks the inputs, raising `InputError` for any fault.
    `stages` maps each stage of the plan to the function that workers call for one shard. Such a
    function may run twice, and must write the same both times. A final reduction is a last stage
    of one shard.
    """

    kind: str
    parameters: type[P]
    plan: Callable[[Request[P]], Plan]
    stages: Mapping[str, Callable[[Task[P]], None]]
    draws_random_numbers: bool = False
    # The stages that call `task.gpu`.
    gpu_stages: tuple[str, ...] = ()
    # The stages that spend so long in Python that threads would wait for each other.
    python_stages: tuple[str, ...] = ()
