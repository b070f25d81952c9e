"""What a stage function is given, whether its arrays are in a store or in memory."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from molrec_dist.compute.devices import KernelSet
from molrec_dist.compute.gpu import Gpu
from molrec_dist.jobs.parameters import Parameters
from molrec_dist.jobs.plan import Plan

P = TypeVar("P", bound=Parameters)
T = TypeVar("T")


class Task(Protocol[P]):
    """What a stage's function is given: one shard to compute, and where to read and write."""

    # The user's options, checked.
    parameters: P
    # The job's seed, for `extend.random_stream`.
    seed: int
    # What planning decided.
    plan: Plan
    # The plan's `context`.
    context: dict[str, Any]
    # The folder in which planning left copies of the input.
    staging: str
    # The stage's rows that this shard owns.
    rows: slice
    # A stage of one shard may put JSON here, to be added to the result's attributes.
    attrs: dict[str, Any]

    def read(self, name: str, region: Any = ...) -> np.ndarray:
        """Read a constant, or what an earlier stage wrote."""

    def write(self, name: str, values: ArrayLike, region: tuple[slice, ...] | None = None) -> None:
        """Write whole chunks of a variable: by default, this shard's rows of it."""

    def write_rows(
        self, values: Mapping[str, ArrayLike], region: tuple[slice, ...] | None = None
    ) -> None:
        """`write` each variable. `status` vouches for them, so it is last."""
        for name in sorted(values, key=lambda name: name == "status"):
            self.write(name, values[name], region)

    def write_scratch(self, name: str, payload: bytes | bytearray) -> None:
        """Write a file for a later stage. No other shard may write one of that name."""

    def read_scratch(self, ranges: Sequence[tuple[str, int, int]]) -> list[bytes]:
        """Parts of such files: for each, its name, the first byte and the one after the last."""

    def shared(self, name: str, build: Callable[[], T]) -> T:
        """Something costly that every shard needs, built once in each worker process."""

    def gpu(self, kernels: KernelSet) -> Gpu | None:
        """This worker's GPU, if the job may use it and these kernels pass their self-check."""

    def raise_if_stopped(self) -> None:
        """For long shards to call now and then."""

    def checkpoint(self, name: str, snapshot: Callable[[], Mapping[str, Any]]) -> None:
        """For very long shards to call often. Saves now and then, and before a stop."""

    def last_checkpoint(self, name: str) -> dict[str, np.ndarray] | None:
        """The arrays that `checkpoint` last saved under this name, if any."""

    def storing(self) -> AbstractContextManager[None]:
        """Counts the time as storage's in the shard's marker, to show what limits a job."""
