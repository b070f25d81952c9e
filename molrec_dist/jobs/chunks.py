"""The chunks of a job's own arrays, read and written by the thread that needs them.

Zarr passes every call through one event loop, which holds the GIL for a millisecond or two and
copies each chunk several times. These arrays all come from `layout.create_array`, so their
encoding is known.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from numcodecs import VLenUTF8, Zstd

from molrec_dist.errors import MolrecError
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.schema import Variable

Box = tuple[slice, ...]

_ZSTD, _TEXT = Zstd(level=layout.ZSTD_LEVEL, checksum=True), VLenUTF8()


class ChunkedArray:
    """Shared by threads: it keeps no state."""

    def __init__(self, store_url: str, variable: Variable) -> None:
        self._variable, self._path = variable, layout.array_path(variable)
        self._url = urls.join(store_url, self._path)
        if (stored := urls.read_json(urls.join(self._url, "zarr.json"))) is None:
            raise MolrecError(f"{self._url} is missing. Run the job again with --overwrite.")
        self._shape: tuple[int, ...] = tuple(stored["shape"])
        self._chunk: tuple[int, ...] = tuple(stored["chunk_grid"]["configuration"]["chunk_shape"])
        self._is_compressed = stored["codecs"][-1]["name"] == "zstd"
        self._is_text = variable.dtype == "str"
        self._dtype = np.dtype(object if self._is_text else variable.dtype).newbyteorder("<")

    def read(self, region: Any) -> np.ndarray:
        """A chunk that was never written holds the fill value."""
        if (found := self._box_of(region)) is None:
            array = zarr.open_array(urls.zarr_store(self._url, read_only=True), mode="r")
            return np.asarray(array[region])
        box, kept = found
        values, parts = np.empty(_extent(box), self._dtype), list(self._parts(box))
        if urls.is_local(self._url):
            for name, inside, place in parts:
                self._read_file(name, inside, _view(values, place))
        else:
            objects = urls.read_if_there(self._url, [name for name, _, _ in parts])
            for (name, inside, place), stored in zip(parts, objects, strict=True):
                values[place] = self._decode(name, stored, inside)
        values = _view(values, kept)
        return values.astype(np.dtypes.StringDType()) if self._is_text else values

    def write(self, region: Box, values: np.ndarray) -> dict[str, int]:
        """Returns the size of each chunk, by its key in the store."""
        found = self._box_of(region)
        if found is None or any(
            part.start % chunk or (part.stop % chunk and part.stop != length)
            for part, chunk, length in zip(found[0], self._chunk, self._shape, strict=True)
        ):
            raise ValueError(
                f"{region} of `{self._variable.name}` shares a chunk with another shard"
            )
        values = np.broadcast_to(values, _extent(found[0]))
        encoded = (
            (name, self._encode(_view(values, place), inside))
            for name, inside, place in self._parts(found[0])
        )
        sizes = urls.write_each(self._url, encoded)
        return {urls.join(self._path, name): size for name, size in sizes.items()}

    def _box_of(self, region: Any) -> tuple[Box, tuple[slice | int, ...]] | None:
        """Ranges, and what then drops the axes that a number chose. None for other selections."""
        given = () if region is Ellipsis else region if isinstance(region, tuple) else (region,)
        if len(given) > len(self._shape):
            return None
        box, kept = [], list[slice | int]()
        rest = (slice(None),) * (len(self._shape) - len(given))
        for part, length in zip(given + rest, self._shape, strict=True):
            if isinstance(part, bool) or not isinstance(part, int | np.integer | slice):
                return None
            every = range(length)
            chosen = every[part] if isinstance(part, slice) else every[every[part] :][:1]
            if chosen.step != 1:
                return None
            box.append(slice(chosen.start, chosen.start + len(chosen)))
            kept.append(slice(None) if isinstance(part, slice) else 0)
        return tuple(box), tuple(kept)

    def _parts(self, box: Box) -> Iterator[tuple[str, Box, Box]]:
        """Each chunk that the box meets: its name, and what they share, within it and the box."""
        axes = [list(_overlaps(part, chunk)) for part, chunk in zip(box, self._chunk, strict=True)]
        for each in itertools.product(*axes):
            name = ".".join(["c", *(str(number) for number, _, _ in each)])
            yield name, tuple(axis[1] for axis in each), tuple(axis[2] for axis in each)

    def _read_file(self, name: str, inside: Box, target: np.ndarray) -> None:
        is_plain = not (self._is_compressed or self._is_text)
        try:
            with open(urls.join(self._url, name), "rb") as file:
                if not (is_plain and target.shape == self._chunk and target.flags.c_contiguous):
                    target[...] = self._decode(name, file.read(), inside)
                elif file.readinto(_bytes_of(target)) != target.nbytes:
                    raise self._cut_short(name)
        except FileNotFoundError:
            target[...] = self._variable.fill

    def _decode(self, name: str, stored: bytes | None, inside: Box) -> Any:
        if stored is None:
            return self._variable.fill
        raw = _ZSTD.decode(stored) if self._is_compressed else stored
        if not self._is_text and len(raw) != math.prod(self._chunk) * self._dtype.itemsize:
            raise self._cut_short(name)
        flat = _TEXT.decode(raw) if self._is_text else np.frombuffer(raw, self._dtype)
        return flat.reshape(self._chunk)[inside]

    def _encode(self, values: np.ndarray, inside: Box) -> bytes | memoryview:
        if values.shape != self._chunk:
            whole = np.full(self._chunk, self._variable.fill, self._dtype)
            whole[inside] = values
            values = whole
        flat = np.ascontiguousarray(values, self._dtype).reshape(-1)
        raw = _TEXT.encode(flat.copy()) if self._is_text else _bytes_of(flat)
        return _ZSTD.encode(raw) if self._is_compressed else memoryview(raw)

    def _cut_short(self, name: str) -> MolrecError:
        return MolrecError(f"{urls.join(self._url, name)} is cut short. Resume the job to mend it.")


def _view(values: np.ndarray, index: Any) -> np.ndarray:
    """An array even where no axis is left, so that it can be written to."""
    return values[(*index, ...)]


def _extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def _overlaps(part: slice, chunk: int) -> Iterator[tuple[int, slice, slice]]:
    for number in range(part.start // chunk, -(-part.stop // chunk)):
        start, stop = max(part.start, number * chunk), min(part.stop, (number + 1) * chunk)
        if start < stop:
            inside = slice(start - number * chunk, stop - number * chunk)
            yield number, inside, slice(start - part.start, stop - part.start)


def _bytes_of(contiguous: np.ndarray) -> memoryview:
    return contiguous.reshape(-1).view(np.uint8).data
