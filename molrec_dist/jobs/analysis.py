"""What an analysis gives the engine."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.jobs.filesets import FileFinder
from molrec_dist.jobs.layout import FIRST_METHOD
from molrec_dist.jobs.plan import Plan, Resources
from molrec_dist.jobs.task import P, Task

# Calls each of some errands, and gives its index and result as it ends. An errand must pickle, and
# gives None where it cannot see its files. The second argument, which may be None, has no
# effect. Closing it waits for those that have begun.
Spread = Callable[[Sequence[Callable[[], Any]], float | None], Generator[tuple[int, Any]]]


def in_turn(
    errands: Sequence[Callable[[], Any]], _seconds: float | None
) -> Generator[tuple[int, Any]]:
    """A `Spread` with no workers."""
    return ((index, errand()) for index, errand in enumerate(errands))


@dataclass(frozen=True)
class Request(Generic[P]):
    """What an analysis's `plan` is given."""

    # The user's options, checked.
    parameters: P
    # By name: a normalised path or URL, a `FileSet`, or the user's array or dataset. Absent ones
    # are left out.
    inputs: Mapping[str, Any]
    # 0 for an analysis that draws no random numbers.
    seed: int
    # What the cluster offers. Its method `stage` makes a `Stage` with shards of a good size.
    resources: Resources
    # A folder in the result, for input that workers cannot read where it is. Removed when done.
    staging: str
    # `spread(errands, None)` calls functions on the workers, and yields each index and result.
    spread: Spread = field(default_factory=lambda: in_turn)


@dataclass(frozen=True)
class Analysis(Generic[P]):
    """A kind of job.

    `plan` runs once, on the driver. It checks the inputs, raising `InputError` for any fault.
    `stages` maps each stage of the plan to the function that workers call for one shard. Such a
    function may run twice, and must write the same both times. A final reduction is a last stage
    of one shard.
    """

    # The name by which `Session.submit` finds it.
    kind: str
    # The model of its options: a subclass of `Parameters`.
    parameters: type[P]
    # Checks the inputs, and decides the variables and the stages.
    plan: Callable[[Request[P]], Plan]
    # Each stage's function, by the stage's name.
    stages: Mapping[str, Callable[[Task[P]], None]]
    # If so, its tasks get a `seed`, which is recorded.
    draws_random_numbers: bool = False
    # The stages that call `task.gpu`.
    gpu_stages: tuple[str, ...] = ()
    # Has no effect. For stages that spend long in Python, connect to a cluster of processes.
    python_stages: tuple[str, ...] = ()
    # Change it whenever results change: an unfinished job of another version then starts again.
    # It may be a function of the parameters, where those choose among methods.
    method_version: str | Callable[[P], str] = FIRST_METHOD
    # Makes such a job's new plan from a request, the old plan, and a reader of the old constants by
    # name. The request has the old staging, and None for each input that is gone. Without it, the
    # job is planned afresh if every input is there, and otherwise keeps its plan.
    replan: Callable[[Request[P], Plan, Callable[[str], np.ndarray]], Plan] | None = None
    # For `map_cells`: gives the analysis with the function that a stored job names.
    find_users_code: "Callable[[P], Analysis[P]] | None" = None
    # The inputs that may be many files, and what finds those files.
    file_sets: Mapping[str, FileFinder] = field(default_factory=dict, hash=False)

    def version_for(self, parameters: P) -> str:
        """The method version of a job with these parameters."""
        version = self.method_version
        return str(version(parameters) if callable(version) else version)

    def require_servable(self) -> None:
        """Refuse an analysis whose code comes with the job."""
        if self.find_users_code is not None:
            raise InputError(
                f"A service runs only what is installed beside it, so no `{self.kind}` job. Run it "
                "here or on a scheduler, or install it there as a trace step or an analysis."
            )
