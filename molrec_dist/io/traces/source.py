"""An opened recording: where its numbers are, and what is known about its cells and frames."""

import bisect
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pydantic
from numpy.typing import DTypeLike, NDArray

from molrec_dist.io import containers
from molrec_dist.io.formats import Format
from molrec_dist.io.series import require_rate
from molrec_dist.jobs.schema import Variable
from molrec_dist.wording import mid_sentence, plural

# Reading less than this at a stretch wastes most of what a disk or an object store fetches.
_SHORTEST_READ_BYTES = 2**15


class Flattened:
    """Cell x trial x frame, seen as cell x (trial and frame)."""

    def __init__(self, array: Any) -> None:
        self._array, (cells, trials, self._frames) = array, array.shape
        self.shape, self.dtype = (cells, trials * self._frames), array.dtype
        chunks = getattr(array, "chunks", None)
        self.chunks = chunks and (chunks[0], chunks[1] * self._frames)
        self.is_fortran = getattr(array, "is_fortran", False)

    def __getitem__(self, region: tuple[slice, slice]) -> np.ndarray:
        cells, span = region
        first, skipped = divmod(span.start, self._frames)
        block = containers.read_region(
            self._array, (cells, slice(first, -(-span.stop // self._frames)))
        )
        return block.reshape(len(block), -1)[:, skipped : skipped + span.stop - span.start]


class Stored(pydantic.BaseModel, frozen=True):
    """One array in a file. Every axis but time, which is first or last, counts cells."""

    url: str
    format: Format
    name: str = ""
    time_first: bool = False
    # For cell x trial x frame, whose trials are then read end to end.
    flatten: bool = False

    def read(self, cells: slice, frames: slice) -> np.ndarray:
        with containers.open_array(self.url, self.format, self.name) as array:
            rows = Flattened(array) if self.flatten else array
            return read_cells(rows, cells, frames, time_first=self.time_first)


def read_cells(array: Any, cells: slice, frames: slice, *, time_first: bool) -> np.ndarray:
    """Cell x frame, reading no more of an array with several axes of cells than it must."""
    grid = tuple(array.shape[1:] if time_first else array.shape[:-1])
    if not grid:
        return containers.read_region(array, (frames,))[np.newaxis]
    pieces, start = [], cells.start
    while start < cells.stop:
        *outer, inner = (int(index) for index in np.unravel_index(start, grid))
        count = min(grid[-1] - inner, cells.stop - start)
        where = (*(slice(index, index + 1) for index in outer), slice(inner, inner + count))
        block = containers.read_region(array, (frames, *where) if time_first else (*where, frames))
        pieces.append(block.reshape(-1, count).T if time_first else block.reshape(count, -1))
        start += count
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


class Part(pydantic.BaseModel, frozen=True):
    """The cells that come from one array, such as a plane's."""

    signal: Stored
    cells: int
    # The array's rows that are used, rising. None is all of them.
    rows: list[int] | None = None
    scale: float = 1.0
    offset: float = 0.0
    neuropil: Stored | None = None
    neuropil_coefficient: float = 0.0
    # The neuropil's row for each cell, in any order. None is the same as `rows`.
    neuropil_rows: list[int] | None = None

    def read(self, cells: slice, frames: slice, dtype: np.dtype) -> np.ndarray:
        values = _read_rows(self.signal, self.rows, cells, frames).astype(dtype, copy=False)
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        if self.neuropil is not None:
            surround = _read_rows(self.neuropil, self.neuropil_rows or self.rows, cells, frames)
            values = values - self.neuropil_coefficient * surround.astype(dtype, copy=False)
        return values


def _read_rows(stored: Stored, used: list[int] | None, cells: slice, frames: slice) -> np.ndarray:
    if used is None:
        return stored.read(cells, frames)
    rows, order = np.unique(used[cells], return_inverse=True)
    # In spans no longer than the request, so that skipped rows cost no memory.
    spans = np.split(rows, np.flatnonzero(np.diff((rows - rows[0]) // len(rows))) + 1)
    block = np.concatenate(
        [stored.read(slice(int(s[0]), int(s[-1]) + 1), frames)[s - s[0]] for s in spans]
    )
    return block if (np.diff(order) == 1).all() else block[order]


class TraceSource(pydantic.BaseModel, frozen=True):
    """Where a recording is, for workers to `read` by range. It is small enough for a plan."""

    # The arrays whose cells follow one another, such as the planes of a Suite2p folder.
    parts: list[Part]
    # How many frames each cell has.
    frames: int
    # The file's own type of number.
    dtype: str
    # The cells and frames that cost no more to read than one of them does.
    grain: tuple[int, int] = (1, 1)
    # Rising rows that read as NaN.
    blank: list[int] = []

    @property
    def cells(self) -> int:
        """How many cells it has."""
        return sum(part.cells for part in self.parts)

    def read(self, cells: slice, dtype: DTypeLike, frames: slice | None = None) -> np.ndarray:
        """Read these cells, as contiguous floats: cell x frame."""
        frames = slice(*(frames or slice(None)).indices(self.frames)[:2])
        pieces, first = [], 0
        for part in self.parts:
            within = slice(max(cells.start - first, 0), min(cells.stop - first, part.cells))
            if within.start < within.stop:
                pieces.append(part.read(within, frames, np.dtype(dtype)))
            first += part.cells
        values = np.ascontiguousarray(pieces[0] if len(pieces) == 1 else np.concatenate(pieces))
        low, high = (bisect.bisect_left(self.blank, row) for row in (cells.start, cells.stop))
        if low < high:
            values = values.copy()
            values[np.array(self.blank[low:high]) - cells.start] = np.nan
        return values


def grain_of(array: Any, *, time_first: bool) -> tuple[int, int]:
    """See `TraceSource.grain`. `array` has a `shape` and `dtype`, and perhaps `chunks`."""
    order = slice(None, None, -1 if time_first else 1)
    shape, chunks = tuple(array.shape)[order], getattr(array, "chunks", None)
    cells = math.prod(shape[:-1])
    if chunks:
        return min(cells, math.prod(chunks[order][:-1])), chunks[order][-1]
    if time_first == getattr(array, "is_fortran", False):
        return 1, 1
    return min(cells, _SHORTEST_READ_BYTES // array.dtype.itemsize), 1


@dataclass(frozen=True)
class Recording:
    """What the driver knows. `labels` are `cell`, and `roi` and `plane` where the file has them."""

    label: str
    source: TraceSource
    labels: dict[str, np.ndarray]
    rate: float | None
    # The seconds of each frame, where the file has them; otherwise frames are even from `start`.
    stamps: NDArray[np.float64] | None = None
    start: float = 0.0
    # The lengths of the axes that count cells.
    grid: tuple[int, ...] = ()
    # What the file says that might help a user who must give the rate.
    rate_hint: str = ""
    notes: list[str] = field(default_factory=list)

    def require_rate(self) -> float:
        return require_rate(self.label, self.rate, self.rate_hint)

    def frame_times(self) -> NDArray[np.float64]:
        if self.stamps is not None:
            return self.stamps
        return self.start + np.arange(self.source.frames) / self.require_rate()

    def describe(self) -> list[str]:
        rate = "an unknown rate" if self.rate is None else f"{self.rate:.6g} Hz"
        size = f"{plural(self.source.cells, 'cell')} x {self.source.frames:,} frames"
        return [f"Read {mid_sentence(self.label)}: {size} at {rate}.", *self.notes]

    def label_variables(self) -> list[Variable]:
        """How a result declares `labels`."""
        return [variable for variable in LABELS if variable.name in self.labels]


LABELS = [
    Variable.of(name, "cell", dtype, description, coordinate=True, chunks={"cell": 2**20})
    for name, dtype, description in [
        ("cell", "str", "the cell's name in the input, or its row there"),
        ("roi", "int64", "the ROI's id in the input"),
        ("plane", "int64", "the imaging plane"),
        ("on_clock", "bool", "whether joint alignment tied the cell's trace to the clock"),
    ]
]
