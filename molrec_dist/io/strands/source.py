"""Opened strands: a small description from which any worker can read any range."""

import functools
from typing import Literal, NamedTuple

import numpy as np
import pydantic
from numpy.typing import NDArray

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


class StrandSource(pydantic.BaseModel):
    """Strands that have been checked and can be read by range. Made by `open_strands`."""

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

    def read(self, start: int, stop: int) -> StrandBatch:
        """Rows `start` to `stop`, clipped as a slice is. Safe to call from several threads."""
        rows = range(self.count)[start:stop]
        span = slice(rows.start, rows.start + len(rows))
        matched, reverse = np.ones(len(rows), bool), np.zeros(len(rows), bool)
        values = {name: column[span] for name, column in self._columns.items()}
        if "errors" in values:
            errors = arrays.as_calls(values["errors"], self.url, span.start)
        else:
            errors = np.full((len(rows), self.length), -1, np.int8)
            self._call_errors(span, errors, matched, reverse)
        time, direction = values.get("true_time"), values.get("true_direction")
        return StrandBatch(
            errors,
            names=arrays.as_text(values.get("strand", rows)),
            cells=arrays.as_text(values.get("cell", [""] * len(rows))),
            matched=matched,
            reverse=reverse,
            sequence=np.zeros(len(rows), np.int32),
            true_time=None if time is None else np.asarray(time, np.float32),
            true_direction=None if direction is None else np.asarray(direction, np.float64),
        )

    def cell_names(self) -> NDArray[np.str_]:
        column = self._columns.get("cell")
        return arrays.as_text([""] * self.count if column is None else column[0 : self.count])

    @functools.cached_property
    def _columns(self) -> arrays.Columns:
        if self.layout == "npy":
            return {"errors": arrays.npy_rows(self.url)}
        if self.layout == "zarr":
            return arrays.zarr_columns(self.url, self.variables)
        return self._staged.labels

    @functools.cached_property
    def _staged(self) -> staging.StagedReads:
        return staging.StagedReads(self.url)

    def _call_errors(
        self,
        span: slice,
        errors: NDArray[np.int8],
        matched: NDArray[np.bool_],
        reverse: NDArray[np.bool_],
    ) -> None:
        reads = enumerate(self._staged.fetch(span.start, span.stop, masked=self.uses_qualities))
        if self.layout == "calls":
            for row, (calls, offset, flipped) in reads:
                inside = calls[: max(0, self.length - offset)].view(np.int8)
                errors[row, offset : offset + len(inside)] = np.where(inside == UNKNOWN, -1, inside)
                reverse[row] = flipped
            return
        # Importing Numba takes a while, and arrays never need it.
        from molrec_dist.io.strands.comparison import Comparer

        comparer = Comparer(self._staged.reference)
        for row, (codes, offset, flipped) in reads:
            if codes.min(initial=UNKNOWN) < UNKNOWN:
                turned = comparer.compare(codes, offset, errors[row])
                matched[row] = turned is not None
                reverse[row] = turned is not None and turned != flipped
