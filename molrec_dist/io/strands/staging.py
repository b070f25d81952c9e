"""Stream reads into Zarr, and fetch a range of them.

The group holds `reference`, its sequences end to end; `cell`; and a group for each part of the
input. A part holds `bases`, every read's codes end to end; `rows`, with each read's start and end
in `bases`, its mapper's offset and whether it was flipped; and the columns of `_LABELS`. Earlier
releases wrote one part, in the group itself, with no `barcode` or `sequence`.
"""

import bisect
import functools
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import zarr
from numpy.typing import ArrayLike, NDArray
from zarr.codecs import ZstdCodec

from molrec_dist.io.strands.bases import LOW_QUALITY, QUALITY_ZERO, UNKNOWN, Codes, Read
from molrec_dist.jobs import urls

CHUNK_BYTES = 1 << 22
CHUNK_ROWS = 1 << 15
# Chunks of bases go into files, Zarr's shards, so many at a time: quotas count files.
CHUNKS_A_FILE = 8

# Each column of text, and the field of `Read` that it holds. A part's `cell` is its CB tags.
_LABELS = {"strand": "name", "cell": "cell", "barcode": "barcode", "sequence": "sequence"}


def create_group(url: str) -> zarr.Group:
    return zarr.create_group(urls.zarr_store(url), zarr_format=3, overwrite=True)


def _create_array(
    group: zarr.Group,
    name: str,
    dtype: Any,
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
    chunks_a_file: int = 1,
) -> Any:
    return group.create_array(
        name,
        shape=shape,
        chunks=chunk,
        shards=(chunks_a_file * chunk[0], *chunk[1:]) if chunks_a_file > 1 else None,
        dtype=dtype,
        # Compressing bases would take longer than parsing them.
        compressors=None if name == "bases" else ZstdCodec(level=1),
        overwrite=True,
        chunk_key_encoding={"name": "default", "separator": "."},
        # Otherwise every chunk is first compared with the fill value.
        config={"write_empty_chunks": True},
    )


class Appender:
    """A Zarr array that grows along its first axis, and writes each file once."""

    def __init__(
        self,
        group: zarr.Group,
        name: str,
        dtype: Any,
        chunk: tuple[int, ...],
        chunks_a_file: int = 1,
    ) -> None:
        self._group, self._name, self._dtype, self._chunk = group, name, dtype, chunk
        self._buffer = np.empty(
            (chunks_a_file * chunk[0], *chunk[1:]), object if dtype is str else dtype
        )
        self._stored = self._held = 0

    @functools.cached_property
    def _array(self) -> Any:
        """Made at the first write, so that a small input does not fill a large chunk."""
        held, (most, *rest) = max(self._held, 1), self._chunk
        shape, chunk = (self._held, *rest), (min(held, most), *rest)
        return _create_array(self._group, self._name, self._dtype, shape, chunk, -(-held // most))

    def extend(self, values: ArrayLike) -> None:
        rest = np.asarray(values, self._buffer.dtype)
        while len(rest):
            taken = rest[: len(self._buffer) - self._held]
            self._buffer[self._held : self._held + len(taken)] = taken
            self._held += len(taken)
            rest = rest[len(taken) :]
            if self._held == len(self._buffer):
                self._flush()

    def close(self) -> None:
        self._flush()
        if self._stored != self._array.shape[0]:
            self._array.resize((self._stored, *self._array.shape[1:]))

    def _flush(self) -> None:
        end = self._stored + self._held
        if end > self._array.shape[0]:
            # A resize visits every chunk, so growing by one at a time would be quadratic.
            self._array.resize((2 * end, *self._array.shape[1:]))
        if self._held:
            self._array[self._stored : end] = self._buffer[: self._held]
        self._stored, self._held = end, 0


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
    group = create_group(url)
    if joined := b"".join(sequences):
        stored = Appender(group, "reference", np.uint8, (len(joined),))
        stored.extend(np.frombuffer(joined, np.uint8))
        stored.close()


def write_cells(url: str, cells: Iterable[list[str]], count: int) -> None:
    """With no `cells`, every read's is empty."""
    group = zarr.open_group(urls.zarr_store(url), mode="r+", zarr_format=3)
    if not cells:
        _create_array(group, "cell", str, (count,), (CHUNK_ROWS,))
        return
    appender = Appender(group, "cell", str, (CHUNK_ROWS,))
    for block in cells:
        appender.extend(block)
    appender.close()


def _part_url(url: str, number: int) -> str:
    return urls.join(url, f"part-{number}")


class PartWriter:
    def __init__(self, url: str, number: int, min_quality: int) -> None:
        group = create_group(_part_url(url, number))
        self._bases = Appender(group, "bases", np.uint8, (CHUNK_BYTES,), CHUNKS_A_FILE)
        self._rows = Appender(group, "rows", np.int64, (CHUNK_ROWS, 4))
        self._labels = {name: Appender(group, name, str, (CHUNK_ROWS,)) for name in _LABELS}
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
    # With `LOW_QUALITY` added to some, until `with_qualities`.
    codes: Codes
    offset: int
    flipped: bool
    # The index of the sequence that a mapper put it on.
    sequence: int | None

    def with_qualities(self, are_believed: bool) -> "StagedRead":
        codes = self.codes
        if are_believed:
            # NumPy is several times slower at this with a scalar.
            codes = np.minimum(codes, np.full_like(codes, UNKNOWN))
        return self._replace(codes=codes & np.uint8(LOW_QUALITY - 1))


class StagedReads:
    """`parts` is the number of reads in each, or empty for an earlier release's."""

    def __init__(self, url: str, count: int, parts: Sequence[int]) -> None:
        self.url = url
        self._urls = [_part_url(url, number) for number in range(len(parts))] or [url]
        self._starts = list(itertools.accumulate(parts or [count], initial=0))
        self._opened: dict[tuple[str, str], Any] = {}

    def array(self, name: str, part: int | None = None) -> Any:
        url = self.url if part is None else self._urls[part]
        if (url, name) not in self._opened:
            store = urls.zarr_store(urls.join(url, name), read_only=True)
            self._opened[url, name] = zarr.open_array(store, mode="r", zarr_format=3)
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

    def fetch(self, start: int, stop: int, sequences: Sequence[str]) -> Iterator[StagedRead]:
        indices = {name: index for index, name in enumerate(sequences) if name}
        for part, span in self.pieces(start, stop):
            rows = self.array("rows", part)[span].tolist()
            names = self.array("sequence", part)[span] if sequences[1:] else [""] * len(rows)
            origin = rows[0][0]
            bases = self.array("bases", part)[origin : rows[-1][1]]
            for (first, end, offset, flipped), name in zip(rows, names, strict=True):
                codes = bases[first - origin : end - origin]
                yield StagedRead(codes, offset, bool(flipped), indices.get(name))


class _Column:
    """A column of text through all the parts."""

    def __init__(self, staged: StagedReads, name: str) -> None:
        self._staged, self._name = staged, name

    def __getitem__(self, span: slice) -> NDArray[Any]:
        pieces = self._staged.pieces(span.start, span.stop)
        found = [self._staged.array(self._name, part)[rows] for part, rows in pieces]
        return np.concatenate(found) if found else np.empty(0, str)
