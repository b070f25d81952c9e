"""A job's own Zarr arrays, made, read and written by the thread that needs them.

Zarr passes every call through one event loop, which holds the GIL for a millisecond or two and
copies each chunk several times. These arrays have few encodings, so they do without it.
"""

import itertools
import math
import os
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import zarr
from numcodecs import VLenUTF8, Zstd
from numpy.typing import ArrayLike

from molrec_dist.errors import MolrecError
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.schema import Variable

Box = tuple[slice, ...]
Shape = tuple[int, ...]

_ZSTD_OPTIONS = {"level": 1, "checksum": True}
_ZSTD, _TEXT = Zstd(**_ZSTD_OPTIONS), VLenUTF8()
_START_AGAIN = "Run the job again with --overwrite."


def create_array(
    url: str, variable: Variable, *, shape: Shape, chunks: Shape, values: ArrayLike | None = None
) -> "ChunkedArray":
    array = ChunkedArray(url, variable, shape, chunks)
    array.save_metadata()
    if values is not None:
        is_text = variable.dtype == "str"
        cast = np.asarray(values, np.dtypes.StringDType()) if is_text else variable.cast(values)
        array.write((), cast)
    return array


def _path(variable: Variable) -> str:
    return f"{layout.BOOKKEEPING}/scratch/{variable.name}" if variable.scratch else variable.name


class ChunkedArray:
    """Shared by threads: it keeps no state.

    A chunk that is not there holds the fill value, unless the array `is_complete`.
    """

    def __init__(
        self, store: str, variable: Variable, shape: Shape, chunk: Shape, is_complete: bool = False
    ) -> None:
        self._variable, self._path = variable, _path(variable)
        self._url = urls.join(store, self._path)
        self._shape, self._chunk = tuple(map(int, shape)), tuple(map(int, chunk))
        self._is_complete, self._is_text = is_complete, variable.dtype == "str"
        self._dtype = np.dtype(object if self._is_text else variable.dtype).newbyteorder("<")
        # Then any of a chunk's rows can be read without the rest.
        self._is_plain = bool(shape) and not (variable.compress or self._is_text)

    @classmethod
    def open(cls, store: str, variable: Variable, *, is_complete: bool = False) -> Self:
        url = urls.join(store, _path(variable))
        if (stored := urls.read_json(urls.join(url, "zarr.json"))) is None:
            raise _missing(url)
        variable = variable.model_copy(update={"compress": stored["codecs"][-1]["name"] == "zstd"})
        chunk = stored["chunk_grid"]["configuration"]["chunk_shape"]
        return cls(store, variable, stored["shape"], chunk, is_complete)

    def save_metadata(self) -> None:
        variable = self._variable
        codecs: list[dict[str, Any]] = [{"name": "bytes", "configuration": {"endian": "little"}}]
        if self._is_text:
            codecs = [{"name": "vlen-utf8", "configuration": {}}]
        elif self._dtype.itemsize == 1:
            codecs = [{"name": "bytes"}]
        if variable.compress:
            codecs.append({"name": "zstd", "configuration": _ZSTD_OPTIONS})
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self._shape,
            "data_type": "string" if self._is_text else self._dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self._chunk}},
            # Nested keys cost a folder a row of chunks, and HPC quotas count those.
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self._dtype.kind == "f" else variable.fill,
            "codecs": codecs,
            "attributes": variable.attributes(),
            "dimension_names": variable.dims,
            "storage_transformers": [],
        }
        urls.write_json(urls.join(self._url, "zarr.json"), metadata)

    def __getitem__(self, region: Any) -> np.ndarray:
        if (found := self._box_of(region)) is None:
            array = zarr.open_array(urls.zarr_store(self._url, read_only=True), mode="r")
            return np.asarray(array[region])
        box, kept = found
        values, parts = np.empty(_extent(box), self._dtype), list(self._parts(box))
        if urls.is_local(self._url):
            for name, inside, place in parts:
                self._read_file(name, inside, _view(values, place))
        else:
            ranges = [(name, *self._bytes_needed(inside)) for name, inside, _ in parts]
            objects = urls.read_if_there(self._url, ranges)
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

    def _bytes_needed(self, inside: Box) -> tuple[int | None, int | None]:
        if not self._is_plain:
            return None, None
        row = math.prod(self._chunk[1:]) * self._dtype.itemsize
        return inside[0].start * row, inside[0].stop * row

    def _read_file(self, name: str, inside: Box, target: np.ndarray) -> None:
        start, stop = self._bytes_needed(inside)
        try:
            with open(urls.join(self._url, name), "rb") as file:
                if start is None or stop is None:
                    target[...] = self._decode(name, file.read(), inside)
                    return
                if os.fstat(file.fileno()).st_size != math.prod(self._chunk) * self._dtype.itemsize:
                    raise self._cut_short(name)
                file.seek(start)
                if target.nbytes == stop - start and target.flags.c_contiguous:
                    file.readinto(_bytes_of(target))
                else:
                    target[...] = self._decode(name, file.read(stop - start), inside)
        except FileNotFoundError:
            target[...] = self._decode(name, None, inside)

    def _decode(self, name: str, stored: bytes | None, inside: Box) -> Any:
        """`stored` is the `_bytes_needed` of the chunk."""
        if stored is None and self._is_complete:
            raise _missing(urls.join(self._url, name))
        if stored is None:
            return self._variable.fill
        raw, shape = _ZSTD.decode(stored) if self._variable.compress else stored, self._chunk
        if self._is_plain:
            shape, inside = (*_extent(inside[:1]), *shape[1:]), (slice(None), *inside[1:])
        if not self._is_text and len(raw) != math.prod(shape) * self._dtype.itemsize:
            raise self._cut_short(name)
        flat = _TEXT.decode(raw) if self._is_text else np.frombuffer(raw, self._dtype)
        return flat.reshape(shape)[inside]

    def _encode(self, values: np.ndarray, inside: Box) -> bytes | memoryview:
        if values.shape != self._chunk:
            whole = np.full(self._chunk, self._variable.fill, self._dtype)
            whole[inside] = values
            values = whole
        flat = np.ascontiguousarray(values, self._dtype).reshape(-1)
        raw = _TEXT.encode(flat.copy()) if self._is_text else _bytes_of(flat)
        return _ZSTD.encode(raw) if self._variable.compress else memoryview(raw)

    def _cut_short(self, name: str) -> MolrecError:
        fix = _START_AGAIN if self._is_complete else "Resume the job to mend it."
        return MolrecError(f"{urls.join(self._url, name)} is cut short. {fix}")


def _missing(url: str) -> MolrecError:
    return MolrecError(f"{url} is missing. {_START_AGAIN}")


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
