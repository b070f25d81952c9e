"""Opened strands: a small description from which any worker can read any range."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pydantic
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.strands import arrays, staging
from molrec_dist.io.strands.bases import UNKNOWN


class StrandBatch(NamedTuple):
    # Strand x nucleotide: 1 error, 0 correct, -1 unknown or padding.
    errors: NDArray[np.int8]
    names: NDArray[np.str_]
    cells: NDArray[np.str_]
    # False for a read that has known bases, yet resembles the reference in neither direction.
    matched: NDArray[np.bool_]
    # True for a read that was sequenced as the reference's reverse complement.
    reverse: NDArray[np.bool_]
    # An index into `StrandSource.sequences`: 0 where there is one or none, or the read fits none.
    sequence: NDArray[np.int32]
    true_time: NDArray[np.float32] | None = None
    true_direction: NDArray[np.float64] | None = None
    # Of reads. Empty for one that fits no sequence, or several equally well.
    sequence_names: NDArray[np.str_] | None = None


class NumberedCells(NamedTuple):
    # In the order of their first strands.
    names: NDArray[np.object_]
    # An index into `names` for each strand, or -1 if it has no cell.
    of_row: NDArray[np.int32]
    # How many each cell has.
    strands: NDArray[np.int64]


class StrandSource(pydantic.BaseModel):
    """Strands that have been checked and can be read by range. Made by `request_strands`."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid")

    # Staged `reads` are compared with the reference; staged `calls` are a mapper's.
    layout: Literal["reads", "calls", "zarr", "npy"]
    url: str
    count: int
    length: int
    skipped: dict[str, int] = {}
    notes: list[str] = []
    has_truth: bool = False
    uses_qualities: bool = False
    # The arrays that a Zarr group has, so that no worker asks for absent ones.
    variables: list[str] = []
    # The names of the reference's sequences; none for arrays. `length` is that of the longest.
    sequences: tuple[str, ...] = ()
    sequence_lengths: tuple[int, ...] = ()
    # Of reads: how many each staged part has, and how many have no cell.
    parts: tuple[int, ...] = ()
    without_cell: int | None = None
    # How long the reads' adapters are: an `adapters.EndPrior`.
    end_prior: tuple[list[list[float]], list[float]] | None = None
    # The ranges of rows from files whose qualities are placeholders.
    placeholder_rows: tuple[tuple[int, int], ...] = ()

    def read(self, start: int, stop: int) -> StrandBatch:
        """Rows `start` to `stop`, clipped as a slice is. Safe to call from several threads."""
        rows = range(self.count)[start:stop]
        span = slice(rows.start, rows.start + len(rows))
        values = {name: column[span] for name, column in self._columns.items()}
        time, direction = values.get("true_time"), values.get("true_direction")
        if "errors" in values:
            errors = arrays.as_calls(values["errors"], self.url, span.start)
        else:
            errors = np.full((len(rows), self.length), -1, np.int8)
        batch = StrandBatch(
            errors,
            names=arrays.as_text(values.get("strand", rows)),
            cells=arrays.as_text(values.get("cell", [""] * len(rows))),
            matched=np.ones(len(rows), bool),
            reverse=np.zeros(len(rows), bool),
            sequence=np.zeros(len(rows), np.int32),
            true_time=None if time is None else np.asarray(time, np.float32),
            true_direction=None if direction is None else np.asarray(direction, np.float64),
        )
        if "errors" in values:
            return batch
        call = self._copy_calls if self.layout == "calls" else self._compare
        is_named = call(span, batch)
        names = np.array(self.sequences or [""])[batch.sequence]
        return batch._replace(sequence_names=np.where(is_named, names, ""))

    def cell_names(self) -> NDArray[np.str_]:
        column = self._columns.get("cell")
        return arrays.as_text([""] * self.count if column is None else column[0 : self.count])

    def number_cells(self, most: int) -> NumberedCells:
        """A block of rows at a time, so that a strand takes four bytes. Refuses over `most`."""
        numbers = defaultdict(itertools.count().__next__, {"": -1})
        of_row = np.full(self.count, -1, np.int32)
        column: Any = self._columns.get("cell")
        chunk = getattr(column, "chunks", (1,))[0]
        step = chunk * -(-staging.CHUNK_ROWS // chunk)
        for start in range(0, self.count, step) if column is not None else ():
            labels = arrays.as_strings(column[start : start + step])
            of_row[start : start + step] = list(map(numbers.__getitem__, labels))
            if len(numbers) - 1 > most:
                raise InputError(
                    f"The first {start + len(labels):,} strands are of over {most:,} cells, which "
                    "is the limit. Check that their tags name cells, and not molecules; or give "
                    "fewer cells at a time."
                )
        # The last counts the strands with no cell.
        strands = np.zeros(len(numbers), np.int64)
        np.add.at(strands, of_row, 1)
        return NumberedCells(np.array(list(numbers), object)[1:], of_row, strands[:-1])

    def fetch(self, start: int, stop: int) -> Iterator[staging.StagedRead]:
        """Reads as they were sequenced, with bases of low quality unknown."""
        for _, block in self._blocks(start, stop):
            yield from map(block.read, range(len(block.starts)))

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[slice, staging.ReadBlock]]:
        """Likewise, with the rows of each block counted from `start`."""
        are_believed, done = np.full(max(min(stop, self.count) - start, 0), self.uses_qualities), 0
        for first, end in self.placeholder_rows:
            are_believed[max(first - start, 0) : max(end - start, 0)] = False
        for block in self.staged.fetch(start, stop, self.sequences):
            rows = slice(done, done := done + len(block.starts))
            block.apply_qualities(are_believed[rows])
            yield rows, block

    @functools.cached_property
    def staged(self) -> staging.StagedReads:
        return staging.StagedReads(self.url, self.count, self.parts)

    @functools.cached_property
    def _columns(self) -> arrays.Columns:
        if self.layout == "npy":
            return {"errors": arrays.npy_rows(self.url)}
        if self.layout == "zarr":
            return arrays.zarr_columns(self.url, self.variables)
        if not self.count:
            return {}
        return {"strand": self.staged.column("strand"), "cell": self.staged.array("cell")}

    @functools.cached_property
    def _reference(self) -> tuple[bytes, ...]:
        joined = self.staged.array("reference")[:].tobytes()
        ends = itertools.accumulate(self.sequence_lengths or [len(joined)], initial=0)
        return tuple(joined[start:stop] for start, stop in itertools.pairwise(ends))

    def _copy_calls(self, span: slice, batch: StrandBatch) -> NDArray[np.bool_]:
        for row, (calls, offset, flipped, sequence) in enumerate(self.fetch(span.start, span.stop)):
            inside = calls[: max(0, self.length - offset)].view(np.int8)
            place = slice(offset, offset + len(inside))
            batch.errors[row, place] = np.where(inside == UNKNOWN, -1, inside)
            batch.reverse[row], batch.sequence[row] = flipped, sequence or 0
        return batch.matched

    def _compare(self, span: slice, batch: StrandBatch) -> NDArray[np.bool_]:
        """Fill in the batch. Returns which reads are known to copy one sequence."""
        # Importing Numba takes a while, and arrays never need it.
        from molrec_dist.io.strands.adapters import EndPrior, write_calls
        from molrec_dist.io.strands.assignment import Assigner
        from molrec_dist.io.strands.comparison import call_whole_copies

        assigner, is_named = Assigner(self._reference), np.zeros(len(batch.errors), bool)
        prior = EndPrior(*map(np.array, self.end_prior)) if self.end_prior else EndPrior.assumed()
        for rows, block in self._blocks(span.start, span.stop):
            if len(self._reference) == 1:
                whole = call_whole_copies(block, self._reference[0], batch.errors[rows])
                is_named[rows], batch.reverse[rows] = whole
            for row in (rows.start + np.flatnonzero(~is_named[rows])).tolist():
                codes, offset, flipped, mapped_to = block.read(row - rows.start)
                if codes.min(initial=UNKNOWN) == UNKNOWN:
                    continue
                found = assigner.assign(codes, offset, mapped_to)
                batch.matched[row] = found is not None
                if found:
                    write_calls(found.placement, flipped, prior, batch.errors[row])
                    batch.reverse[row] = found.placement.turned != flipped
                    batch.sequence[row], is_named[row] = found.sequence, not found.is_tied
        return is_named
