"""Strands that are already error calls: in memory, in a .npy file or in Zarr."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.strands import staging
from molrec_dist.io.strands.files import damaged
from molrec_dist.jobs import urls
from molrec_dist.jobs.schema import Variable

# Arrays by name, each sliced by strand only when it is needed.
Columns = Mapping[str, Any]

IN_MEMORY = "The array of strands"
_DIMENSIONS = ("strand", "nucleotide")
# The type and the number of dimensions of each variable.
_VARIABLES: dict[str, tuple[str, int]] = {
    "errors": ("int8", 2),
    "strand": ("str", 1),
    "cell": ("str", 1),
    "true_time": ("float32", 2),
    "true_direction": ("float64", 1),
}
_MEANING = "1 for an error, 0 for a correct nucleotide and -1 for unknown or padding"
_BLOCK_BYTES, _CHECKED_BLOCKS = 1 << 22, 16


def as_calls(values: Any, label: str, first_row: int = 0) -> NDArray[np.int8]:
    """Rows of error calls, checked. NaN and masked values are unknown."""
    block = np.asarray(values)
    if block.dtype.kind not in "biuf":
        raise InputError(f"{label} holds {block.dtype} values, not numbers. Give {_MEANING}.")
    if np.ma.is_masked(values):
        block = np.where(values.mask, np.nan, block)
    if block.dtype.kind == "f":
        block = np.where(np.isnan(block), -1, block)
    if block.size and (block.dtype.kind == "f" or block.min() < -1 or block.max() > 1):
        wrong = ~np.isin(block, (-1, 0, 1))
        if wrong.any():
            row, column = np.unravel_index(wrong.argmax(), wrong.shape)
            raise InputError(
                f"{label} holds {block[row, column]} at strand {first_row + row}, nucleotide "
                f"{column} (from 0). Give {_MEANING}."
            )
    return block.astype(np.int8)


def as_text(values: Any) -> NDArray[np.str_]:
    return np.array(as_strings(values), str)


def as_strings(values: Any) -> list[str]:
    """Names as text. A missing one is empty."""
    items = np.asarray(values).tolist()
    if set(map(type, items)) <= {str}:
        return items
    texts = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in items]
    return ["" if text is None or text != text else str(text) for text in texts]


def check_shapes(columns: Columns, label: str) -> tuple[int, int]:
    """The number of strands and of nucleotides."""
    if "errors" not in columns:
        raise InputError(
            f"{label} has no variable `errors`. Give strands, as `molrec simulate strands` writes."
        )
    shape = tuple(columns["errors"].shape)
    if len(shape) != 2 or 0 in shape:
        raise InputError(
            f"{label} has the shape {shape}. Give strand x nucleotide, with at least one of each."
        )
    for name, column in columns.items():
        expected = shape[: _VARIABLES[name][1]]
        if tuple(column.shape) != expected:
            raise InputError(
                f"{label}: `{name}` has the shape {column.shape}. Make it {expected}, to fit "
                "`errors`."
            )
    return shape[0], shape[1]


def block_rows(length: int) -> int:
    return max(1, min(staging.CHUNK_ROWS, _BLOCK_BYTES // length))


def check_values(columns: Columns, label: str) -> None:
    """Check all of a small array, and blocks spread through a large one."""
    count, length = columns["errors"].shape
    step = block_rows(length)
    starts = range(0, count, step)
    for start in {*starts[:: math.ceil(len(starts) / _CHECKED_BLOCKS)], starts[-1]}:
        try:
            values = columns["errors"][start : start + step]
        except (OSError, ValueError, RuntimeError) as error:
            raise damaged(label, str(error)) from None
        as_calls(values, label, start)


class _RaggedRows:
    """Strands of unequal lengths, padded a block at a time."""

    def __init__(self, rows: Sequence[Any]) -> None:
        for index, row in enumerate(rows):
            if np.asarray(row, object if isinstance(row, list) else None).ndim != 1:
                raise InputError(
                    f"Strand {index} of the list is not a one-dimensional array. Give {_MEANING}; "
                    "or give only paths of reads."
                )
        self._rows = rows
        self.shape = (len(rows), max(map(len, rows), default=0))

    def __getitem__(self, span: slice) -> NDArray[np.int8]:
        rows = self._rows[span]
        block = np.full((len(rows), self.shape[1]), -1, np.int8)
        for index, row in enumerate(rows):
            block[index, : len(row)] = as_calls(
                np.asanyarray(row)[None], IN_MEMORY, span.start + index
            )
        return block


def memory_columns(source: Any) -> Columns:
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name="errors")
    if isinstance(source, xr.Dataset):
        source = source.transpose(*_DIMENSIONS, ..., missing_dims="ignore")
        return {name: source.variables[name] for name in _VARIABLES if name in source.variables}
    if isinstance(source, np.ndarray) and source.dtype != object:
        return {"errors": source[None] if source.ndim == 1 else source}
    if isinstance(source, list | tuple | np.ndarray):
        return {"errors": _RaggedRows(list(source))}
    raise InputError(
        f"Strands cannot be read from a {type(source).__name__}. "
        "Give a path, a URL, an array, a list of arrays or an xarray.Dataset."
    )


def stage_columns(columns: Columns, url: str) -> None:
    count, length = columns["errors"].shape
    staging.create_group(url)
    for name, column in columns.items():
        dtype, dimensions = _VARIABLES[name]
        chunk = (block_rows(length), length) if dimensions == 2 else (staging.CHUNK_ROWS,)
        variable = Variable(name=name, dims=_DIMENSIONS[:dimensions], dtype=dtype, description="")
        appender = staging.Appender(url, variable, chunk)
        for start in range(0, count, chunk[0]):
            values = column[start : start + chunk[0]]
            if name == "errors":
                values = as_calls(values, IN_MEMORY, start)
            appender.extend(as_text(values) if dtype == "str" else values)
        appender.close()


def zarr_columns(url: str, names: Sequence[str] = tuple(_VARIABLES)) -> Columns:
    try:
        node = zarr.open(store=urls.zarr_store(url, read_only=True), mode="r")
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{url} is not a readable Zarr store. Give reads, or a finished store of strands."
        ) from None
    if node.attrs.get("state", "done") != "done":
        raise InputError(f"{url} is unfinished. Finish it with `molrec resume`, then try again.")
    found = {"errors": node} if isinstance(node, zarr.Array) else {n: node.get(n) for n in names}
    columns = {name: array for name, array in found.items() if isinstance(array, zarr.Array)}
    if "errors" in columns:
        errors = columns["errors"]
        dimensions = getattr(errors.metadata, "dimension_names", None)
        if (dimensions or errors.attrs.get("_ARRAY_DIMENSIONS")) in (
            _DIMENSIONS[::-1],
            list(_DIMENSIONS[::-1]),
        ):
            raise InputError(f"{url} is nucleotide x strand. Save it as strand x nucleotide.")
    return columns


def npy_rows(url: str) -> Any:
    """A .npy file as strand x nucleotide, read by ranges of rows."""
    with containers.open_array(url, "npy", containers.ONLY) as array:
        return array[...][np.newaxis] if len(array.shape) == 1 else array
