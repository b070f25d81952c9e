"""Stream reads into Zarr, and fetch a range of them.

The group holds `bases`, every read's codes end to end; `rows`, with each read's start and end in
`bases`, its mapper's offset and whether it was flipped; `strand` and `cell`; and `reference`.
"""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numpy.typing import ArrayLike, NDArray
from zarr.codecs import ZstdCodec

from molrec_dist.io.strands.bases import LOW_QUALITY, QUALITY_ZERO, UNKNOWN, Codes, Read
from molrec_dist.jobs import urls

CHUNK_BYTES = 1 << 22
CHUNK_ROWS = 1 << 13


def create_group(url: str) -> zarr.Group:
    return zarr.create_group(urls.zarr_store(url), zarr_format=3, overwrite=True)


class Appender:
    """A Zarr array that grows along its first axis, and writes each chunk once."""

    def __init__(self, group: zarr.Group, name: str, dtype: Any, chunk: tuple[int, ...]) -> None:
        self._array = group.create_array(
            name,
            shape=chunk,
            chunks=chunk,
            dtype=dtype,
            # Compressing bases would take longer than parsing them.
            compressors=None if name == "bases" else ZstdCodec(level=1),
            chunk_key_encoding={"name": "default", "separator": "."},
            # Otherwise every chunk is first compared with the fill value.
            config={"write_empty_chunks": True},
        )
        self._buffer = np.empty(chunk, object if dtype is str else dtype)
        self._stored = self._held = 0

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


def stage_reads(reads: Iterable[Read], reference: bytes, url: str, min_quality: int) -> Tally:
    group, tally = create_group(url), Tally()
    if reference:
        stored = Appender(group, "reference", np.uint8, (len(reference),))
        stored.extend(np.frombuffer(reference, np.uint8))
        stored.close()
    bases = Appender(group, "bases", np.uint8, (CHUNK_BYTES,))
    rows = Appender(group, "rows", np.int64, (CHUNK_ROWS, 4))
    names, cells = (Appender(group, name, str, (CHUNK_ROWS,)) for name in ("strand", "cell"))
    for block in _blocks(reads):
        codes = np.frombuffer(b"".join([read.codes for read in block]), np.uint8)
        lengths = np.array([len(read.codes) for read in block])
        low = _low_quality(block, lengths, min_quality, tally)
        bases.extend(codes if low is None else codes | low.view(np.uint8) * LOW_QUALITY)
        ends = tally.bases + lengths.cumsum()
        placed = [(read.offset, read.flipped) for read in block]
        rows.extend(np.column_stack([ends - lengths, ends, placed]))
        names.extend([read.name for read in block])
        cells.extend([read.cell for read in block])
        tally.reads += len(block)
        tally.bases += len(codes)
    for appender in (bases, rows, names, cells):
        appender.close()
    return tally


def _blocks(reads: Iterable[Read]) -> Iterator[list[Read]]:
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


class StagedReads:
    def __init__(self, url: str) -> None:
        self._group = zarr.open_group(urls.zarr_store(url, read_only=True), mode="r", zarr_format=3)
        self._rows, self._bases = self._array("rows"), self._array("bases")
        self.labels = {name: self._array(name) for name in ("strand", "cell")}

    def _array(self, name: str) -> Any:
        return self._group[name]

    @functools.cached_property
    def reference(self) -> bytes:
        return self._array("reference")[:].tobytes()

    def fetch(self, start: int, stop: int, *, masked: bool) -> Iterator[tuple[Codes, int, bool]]:
        """Each read's codes, its offset and if it was flipped. `masked` applies the qualities."""
        rows = self._rows[start:stop].tolist()
        if not rows:
            return
        origin = rows[0][0]
        bases = self._bases[origin : rows[-1][1]]
        for first, end, offset, flipped in rows:
            codes = bases[first - origin : end - origin]
            if masked:
                # NumPy is several times slower at this with a scalar.
                codes = np.minimum(codes, np.full_like(codes, UNKNOWN))
            yield codes & (LOW_QUALITY - 1), offset, bool(flipped)
