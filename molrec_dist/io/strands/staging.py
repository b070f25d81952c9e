"""Stream reads into Zarr, and fetch a range of them.

The group holds `reference`, its sequences end to end; `cell`; and a group for each part of the
input. A part holds `bases`, every read's codes end to end; `rows`, with each read's start and end
in `bases`, its mapper's offset and whether it was flipped; and the columns of `_LABELS`. Earlier
releases wrote one part, in the group itself, with no `barcode` or `sequence`.
"""

import bisect
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from molrec_dist.io.strands.bases import LOW_QUALITY, QUALITY_ZERO, UNKNOWN, Codes, Read
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.chunks import ChunkedArray
from molrec_dist.jobs.schema import Variable

CHUNK_ROWS = 1 << 15
# Large, since quotas count files. A reader takes only the range that it needs.
BASES_A_FILE = 1 << 25

# Each column of text, and the field of `Read` that it holds. A part's `cell` is its CB tags.
_LABELS = {"strand": "name", "cell": "cell", "barcode": "barcode", "sequence": "sequence"}
_ARRAYS = {
    each.name: each
    for each in (
        Variable.of("reference", "position", "uint8", ""),
        # Compressing bases would take longer than parsing them.
        Variable.of("bases", "base", "uint8", "", compress=False),
        Variable.of("rows", "read field", "int64", ""),
        *(Variable.of(name, "read", "str", "") for name in _LABELS),
    )
}


def create_group(url: str) -> None:
    urls.remove(url)
    urls.write_json(urls.join(url, "zarr.json"), layout.GROUP)


class Appender:
    """A Zarr array that grows along its first axis, and writes each file once."""

    def __init__(self, group: str, variable: Variable, chunk: tuple[int, ...]) -> None:
        self._group, self._variable = group, variable
        self._buffer = np.empty(chunk, variable.cast([]).dtype)
        self._stored = self._held = 0

    def extend(self, values: ArrayLike) -> None:
        rest = self._variable.cast(values)
        while len(rest):
            taken = rest[: len(self._buffer) - self._held]
            self._buffer[self._held : self._held + len(taken)] = taken
            self._held += len(taken)
            rest = rest[len(taken) :]
            if self._held == len(self._buffer):
                self._flush()

    def close(self) -> None:
        self._flush().save_metadata()

    def _flush(self) -> ChunkedArray:
        """Returns the array so far."""
        end, (most, *rest) = self._stored + self._held, self._buffer.shape
        # A small input does not fill a large chunk.
        chunk = (min(max(end, 1), most), *rest)
        array = ChunkedArray(self._group, self._variable, (end, *rest), chunk)
        if self._held:
            array.write((slice(self._stored, end),), self._buffer[: self._held])
        self._stored, self._held = end, 0
        return array


@dataclass
class Tally:
    reads: int = 0
    bases: int = 0
    low_quality: int = 0
    # The range of the quality characters.
    lowest: int = 255
    highest: int = 0
    # Reads whose qualities are all 0, which is how PacBio marks that there are none.
    unscored: int = 0


def begin(url: str, sequences: Iterable[bytes]) -> None:
    create_group(url)
    if joined := b"".join(sequences):
        stored = Appender(url, _ARRAYS["reference"], (len(joined),))
        stored.extend(np.frombuffer(joined, np.uint8))
        stored.close()


def write_cells(url: str, cells: Iterable[list[str]]) -> None:
    appender = Appender(url, _ARRAYS["cell"], (CHUNK_ROWS,))
    for block in cells:
        appender.extend(block)
    appender.close()


def _part_url(url: str, number: int) -> str:
    return urls.join(url, f"part-{number}")


class PartWriter:
    def __init__(self, url: str, number: int, min_quality: int) -> None:
        create_group(group := _part_url(url, number))
        self._bases = Appender(group, _ARRAYS["bases"], (BASES_A_FILE,))
        self._rows = Appender(group, _ARRAYS["rows"], (CHUNK_ROWS, 4))
        self._labels = {name: Appender(group, _ARRAYS[name], (CHUNK_ROWS,)) for name in _LABELS}
        self._min_quality, self._end = min_quality, 0

    def add(self, block: list[Read], tally: Tally) -> None:
        codes = np.frombuffer(b"".join([read.codes for read in block]), np.uint8)
        lengths = np.array([len(read.codes) for read in block])
        low = _low_quality(block, lengths, self._min_quality, tally)
        self._bases.extend(codes if low is None else codes | low.view(np.uint8) * LOW_QUALITY)
        ends = self._end + lengths.cumsum()
        placed = [(read.offset, read.flipped) for read in block]
        self._rows.extend(np.column_stack([ends - lengths, ends, placed]))
        for name, appender in self._labels.items():
            appender.extend(list(map(operator.attrgetter(_LABELS[name]), block)))
        self._end += len(codes)
        tally.reads += len(block)
        tally.bases += len(codes)

    def close(self) -> None:
        for appender in (self._bases, self._rows, *self._labels.values()):
            appender.close()


def blocks(reads: Iterable[Read]) -> Iterator[list[Read]]:
    """Enough reads to spread NumPy's overhead, and few enough to stay in the CPU's cache."""
    block, size = [], 0
    for read in reads:
        block.append(read)
        size += len(read.codes) + 64
        if size >= 1 << 18:
            yield block
            block, size = [], 0
    if block:
        yield block


def _low_quality(
    block: list[Read], lengths: NDArray[np.int64], min_quality: int, tally: Tally
) -> NDArray[np.bool_] | None:
    qualities = np.frombuffer(b"".join([read.qualities for read in block]), np.uint8)
    if not len(qualities):
        return None
    lowest = int(qualities.min())
    tally.lowest = min(tally.lowest, lowest)
    tally.highest = max(tally.highest, int(qualities.max()))
    if lowest >= QUALITY_ZERO + min_quality:
        return None
    scored = np.array([bool(read.qualities) for read in block])
    low = qualities < QUALITY_ZERO + min_quality
    if lowest == QUALITY_ZERO:
        sizes = lengths[scored]
        real = np.maximum.reduceat(qualities, sizes.cumsum() - sizes) > QUALITY_ZERO
        tally.unscored += int((~real).sum())
        low &= np.repeat(real, sizes)
    tally.low_quality += int(np.count_nonzero(low))
    if scored.all():
        return low
    spread = np.zeros(lengths.sum(), bool)
    spread[np.repeat(scored, lengths)] = low
    return spread


class StagedRead(NamedTuple):
    codes: Codes
    offset: int
    flipped: bool
    # The index of the sequence that a mapper put it on.
    sequence: int | None


class ReadBlock(NamedTuple):
    """Successive reads, of which each is `codes[start:end]`."""

    # With `LOW_QUALITY` added to some, until `apply_qualities`.
    codes: Codes
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]
    offsets: NDArray[np.int64]
    flipped: NDArray[np.bool_]
    sequences: list[int | None]

    def read(self, at: int) -> StagedRead:
        codes = self.codes[self.starts[at] : self.ends[at]]
        return StagedRead(codes, int(self.offsets[at]), bool(self.flipped[at]), self.sequences[at])

    def apply_qualities(self, are_believed: NDArray[np.bool_]) -> None:
        """Bases of low quality become unknown in those reads, and plain in the rest."""
        runs = np.flatnonzero(np.diff(are_believed, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in runs:
            codes = self.codes[self.starts[first] : self.ends[stop - 1]]
            # NumPy is several times slower at this with a scalar.
            np.minimum(codes, np.full_like(codes, UNKNOWN), out=codes)
        self.codes[:] &= np.uint8(LOW_QUALITY - 1)


class StagedReads:
    """`parts` is the number of reads in each, or empty for an earlier release's."""

    def __init__(self, url: str, count: int, parts: Sequence[int]) -> None:
        self.url = url
        self._urls = [_part_url(url, number) for number in range(len(parts))] or [url]
        self._starts = list(itertools.accumulate(parts or [count], initial=0))
        self._opened: dict[tuple[str, str], ChunkedArray] = {}

    def array(self, name: str, part: int | None = None) -> ChunkedArray:
        url = self.url if part is None else self._urls[part]
        if (url, name) not in self._opened:
            self._opened[url, name] = ChunkedArray.open(url, _ARRAYS[name], is_complete=True)
        return self._opened[url, name]

    def column(self, name: str) -> "_Column":
        return _Column(self, name)

    def spans(self) -> Iterator[slice]:
        """All rows, a stored chunk at a time."""
        for first, end in itertools.pairwise(self._starts):
            for start in range(first, end, CHUNK_ROWS):
                yield slice(start, min(start + CHUNK_ROWS, end))

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, slice]]:
        """The parts that hold a range, and the rows of each."""
        stop = min(stop, self._starts[-1])
        while start < stop:
            part = bisect.bisect_right(self._starts, start) - 1
            first, end = self._starts[part], min(stop, self._starts[part + 1])
            yield part, slice(start - first, end - first)
            start = end

    def fetch(self, start: int, stop: int, sequences: Sequence[str]) -> Iterator[ReadBlock]:
        indices = {name: index for index, name in enumerate(sequences) if name}
        for part, span in self.pieces(start, stop):
            starts, ends, offsets, flipped = self.array("rows", part)[span].T.copy()
            names = self.array("sequence", part)[span] if sequences[1:] else [""] * len(starts)
            origin, mapped = starts[0], [indices.get(name) for name in names]
            codes = self.array("bases", part)[origin : ends[-1]]
            yield ReadBlock(codes, starts - origin, ends - origin, offsets, flipped != 0, mapped)


class _Column:
    """A column of text through all the parts."""

    def __init__(self, staged: StagedReads, name: str) -> None:
        self._staged, self._name = staged, name

    def __getitem__(self, span: slice) -> NDArray[Any]:
        pieces = self._staged.pieces(span.start, span.stop)
        found = [self._staged.array(self._name, part)[rows] for part, rows in pieces]
        return np.concatenate(found) if found else np.empty(0, str)
