"""How a job is cut into shards, and how large a shard may be."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pydantic

from molrec_dist.compute.memory_limit import memory_limit
from molrec_dist.errors import InputError
from molrec_dist.jobs.schema import Variable

# Long enough to hide scheduling and storage, short enough that a lost task costs little.
_TARGET_SECONDS = 3.0
_SHORTEST_SECONDS = 0.25
# Each shard leaves a file for each variable, and quotas count files. So where a stage allows it,
# shards grow longer rather than more than this many, but only up to a minute.
_FEW_SHARDS, _LONGEST_SECONDS = 400, 60.0
# A thread gets several shards, so that all end together, but not so many that they are brief.
_SHARDS_PER_THREAD, _BRIEF_SECONDS = 12, 0.8
# Past this, larger shards are no faster and only cost memory.
COMFORTABLE_BYTES = 256 * 2**20
_BYTES_A_NAME = 16


class Stage(pydantic.BaseModel, frozen=True):
    """A run of independent shards. A stage starts when the one before it is complete."""

    # The key of its function in the analysis's `stages`.
    name: str
    # What a row is, for messages: "strand", "cell", "tile".
    row_name: str
    # How many rows it has.
    rows: int
    # How many of them one task takes.
    rows_per_shard: int = pydantic.Field(default=1, ge=1)
    # The memory that one shard needs.
    task_bytes: int = 0
    # A rough cost of all its rows on one core.
    seconds: float = 0.0
    # The bytes that all its shards give to `Task.write_scratch`.
    scratch_bytes: int = 0
    # The files that those make.
    scratch_files: int = 0

    @property
    def shards(self) -> int:
        return math.ceil(self.rows / self.rows_per_shard)

    def rows_of(self, shard: int) -> slice:
        start = shard * self.rows_per_shard
        return slice(start, min(start + self.rows_per_shard, self.rows))


class Plan(pydantic.BaseModel, frozen=True):
    """All that is decided before work starts. It is stored, so a resumed job shards alike."""

    # The length of each dimension of the result.
    sizes: dict[str, int]
    # Chunk length by dimension; a dimension that is not named is one chunk.
    chunks: dict[str, int]
    # The arrays of the result.
    variables: list[Variable]
    # In the order in which they run.
    stages: list[Stage]
    # JSON that the stage functions need, such as where the input is.
    context: dict[str, Any] = {}
    # Added to the result's attributes.
    attrs: dict[str, Any] = {}
    # Sentences that tell the user what was read.
    notes: list[str] = []
    # Small arrays known in advance, written when the store is created.
    constants: dict[str, Any] = pydantic.Field(default={}, exclude=True)

    @property
    def shards(self) -> int:
        return sum(stage.shards for stage in self.stages)

    def work_left(self, shards_left: Sequence[int], like: Stage) -> float:
        """So many shards of each stage, counted in those of `like` where both costs are known."""
        return sum(
            left * (stage.seconds / stage.shards) / (like.seconds / like.shards)
            if left and stage.seconds and like.seconds
            else left
            for stage, left in zip(self.stages, shards_left, strict=True)
        )

    def stored_bytes(self, variable: Variable) -> int:
        """Before compression."""
        each = _BYTES_A_NAME if variable.dtype == "str" else np.dtype(variable.dtype).itemsize
        return each * math.prod(self.sizes[dim] for dim in variable.dims)

    def chunk_shape(self, variable: Variable) -> tuple[int, ...]:
        lengths = self.sizes | self.chunks | variable.chunks
        return tuple(max(1, min(lengths[dim], self.sizes[dim])) for dim in variable.dims)


@dataclass(frozen=True)
class Resources:
    """What the cluster offers, and the shard size if the user chose one."""

    threads: int
    task_bytes: int
    shard_size: int | None = None

    @classmethod
    def of_this_process(cls) -> "Resources":
        return cls(threads=1, task_bytes=memory_limit())

    def stage(
        self,
        name: str,
        *,
        row_name: str,
        rows: int,
        row_seconds: float,
        row_bytes: int,
        fixed_bytes: int = 0,
        most_rows: int | None = None,
        may_be_long: bool = False,
        advice: str = "",
    ) -> Stage:
        """Size a stage's shards from the estimated cost of one row.

        `advice` says how to make one row smaller, for when even that cannot fit. A shard that
        `may_be_long` calls `Task.raise_if_stopped` every few seconds.
        """
        row_bytes, row_seconds = max(row_bytes, 1), max(row_seconds, 1e-9)
        if self.shard_size is not None:
            size = self.shard_size
            advice = f"Lower --shard-size. {advice}" if size > 1 else advice
        else:
            threads = max(self.threads, 1)
            each = min(
                max(2, int(rows * row_seconds / threads / _BRIEF_SECONDS)), _SHARDS_PER_THREAD
            )
            spread = math.ceil(rows / (each * threads))
            spread = max(spread, math.ceil(_SHORTEST_SECONDS / row_seconds))
            room = min(self.task_bytes - fixed_bytes, COMFORTABLE_BYTES)
            longer = min(rows * row_seconds / _FEW_SHARDS, _LONGEST_SECONDS) if may_be_long else 0
            seconds = max(_TARGET_SECONDS, longer)
            size = min(spread, math.ceil(seconds / row_seconds), room // row_bytes)
            size = min(size, most_rows or size)
        size = max(1, min(size, rows))
        stage = Stage(
            name=name,
            row_name=row_name,
            rows=rows,
            rows_per_shard=size,
            task_bytes=fixed_bytes + size * row_bytes,
            seconds=rows * row_seconds,
        )
        self.require_room(stage, advice)
        return stage

    def require_room(self, stage: Stage, advice: str = "") -> None:
        if stage.task_bytes > self.task_bytes:
            raise InputError(
                f"A shard of {stage.rows_per_shard:,} {stage.row_name}(s) needs about "
                f"{stage.task_bytes / 1e6:,.0f} MB, but a worker thread has "
                f"{self.task_bytes / 1e6:,.0f} MB. Use fewer or larger workers. {advice}".strip()
            )


def add_attrs(attrs: dict[str, Any], of_a_stage: Mapping[str, Any]) -> None:
    """A later stage's attributes replace an earlier one's, but its `findings` follow them."""
    findings = [*attrs.get("findings", ()), *of_a_stage.get("findings", ())]
    attrs |= of_a_stage
    if findings:
        attrs["findings"] = findings
