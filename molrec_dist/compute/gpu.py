"""The one place that calls CuPy: memory, compiling the `.cu` files, and launches."""

import contextlib
import functools
import re
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from molrec_dist.errors import MolrecError

# A cupy.ndarray.
DeviceArray = Any

# Every kernel is launched with blocks of this many threads; common.cuh has the same number.
THREADS = 128
WARPS = THREADS // 32
# Every device gives a block 48 KiB. The rest is left for the kernels' own static arrays.
SHARED_BYTES = 47 * 1024
COMPILE_OPTIONS = ("--std=c++17",)

# The rest covers fragmentation, and other threads' results that are still on the device.
_SHARE_OF_FREE_MEMORY = 0.5
_MOST_BLOCKS = 2**31 - 1
_ALIGNMENT = 16
_FIELD = re.compile(r"^\s*(?:const )?(\w+)(\*?) (\w+(?:, \w+)*);", re.MULTILINE)


class Source(NamedTuple):
    """A `.cu` file of this package. `real` is the C type of its traces, if it takes either."""

    package: str
    file: str
    real: str = "float"

    def text(self) -> str:
        """With the header pasted in, so that CuPy's cache notices a change to either."""
        header = resources.files("molrec_dist.compute").joinpath("common.cuh").read_text("utf-8")
        body = resources.files(self.package).joinpath(self.file).read_text("utf-8")
        return f"typedef {self.real} real;\n{header}\n{body}"

    def for_dtype(self, dtype: DTypeLike) -> "Source":
        return self._replace(real="float" if np.dtype(dtype) == np.float32 else "double")


@functools.cache
def struct_dtype(source: Source, name: str) -> np.dtype:
    """Read from the source, so the two cannot disagree. Fields are pointers, `i64` or `double`."""
    body = source.text().partition(f"struct {name} {{")[2].partition("};")[0]
    formats = {"i64": "i8", "u64": "u8", "double": "f8"}
    return np.dtype(
        [
            (field, "u8" if star else formats[kind])
            for kind, star, fields in _FIELD.findall(body)
            for field in fields.split(", ")
        ]
    )


class Gpu:
    """The device that CuPy has current. Threads share it by taking turns at `batches`."""

    def __init__(self, cupy: ModuleType) -> None:
        self.cupy = cupy
        properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        self.name: str = properties["name"].decode()
        self._modules: dict[Source, Any] = {}
        self._resident: dict[int, DeviceArray] = {}
        self._turn = threading.RLock()

    def upload(self, array: Any, dtype: DTypeLike | None = None) -> DeviceArray:
        return self.cupy.asarray(array, dtype=dtype, order="C")

    def download(self, array: DeviceArray) -> np.ndarray:
        return self.cupy.asnumpy(array)

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self.cupy.empty(shape, dtype=dtype)

    def resident(self, array: np.ndarray) -> DeviceArray:
        """A copy that stays on the device, between tasks too, for as long as `array` lives."""
        with self._turn:
            if id(array) not in self._resident:
                self._resident[id(array)] = self.upload(array)
                weakref.finalize(array, self._resident.pop, id(array), None)
            return self._resident[id(array)]

    def budget(self) -> int:
        free = self.cupy.cuda.runtime.memGetInfo()[0]
        return int(
            _SHARE_OF_FREE_MEMORY * (free + self.cupy.get_default_memory_pool().free_bytes())
        )

    @contextlib.contextmanager
    def batches(self, costs: Sequence[int] | np.ndarray, what: str) -> Iterator[list[slice]]:
        """Runs of items whose bytes fit on the device together. Other threads wait meanwhile."""
        with self._turn:
            budget, ends = self.budget(), np.cumsum(costs)
            if len(costs) and max(costs) > budget:
                raise MolrecError(
                    f"One {what} needs {max(costs) / 1e6:,.0f} MB of the GPU, which can spare "
                    f"{budget / 1e6:,.0f} MB. Free its memory, or use --device cpu."
                )
            runs, start = [], 0
            while start < len(costs):
                used = ends[start - 1] if start else 0
                runs.append(
                    slice(start, start := int(np.searchsorted(ends, used + budget, "right")))
                )
            yield runs

    def launch(
        self, source: Source, name: str, blocks: int, *arguments: Any, shared: int = 0
    ) -> None:
        """Python's numbers arrive as `i64` and `double`. `shared` is dynamic shared bytes."""
        if not 0 <= blocks <= _MOST_BLOCKS or shared > SHARED_BYTES:
            raise ValueError(f"`{name}` cannot have {blocks} blocks with {shared} shared bytes")
        with self._turn:
            if source not in self._modules:
                self._modules[source] = self.cupy.RawModule(
                    code=source.text(), options=COMPILE_OPTIONS
                )
        typed = tuple(_scalar(argument) for argument in arguments)
        if blocks:
            self._modules[source].get_function(name)(
                (blocks,), (THREADS,), typed, shared_mem=shared
            )


def _scalar(argument: Any) -> Any:
    """CuPy checks no types, so a float32 or a bool would be read as garbage."""
    if isinstance(argument, bool | int | np.integer | np.bool_):
        return np.int64(argument)
    return np.float64(argument) if isinstance(argument, float | np.floating) else argument


def blocks_for(threads: int) -> int:
    return -(-threads // THREADS)


class Slot(NamedTuple):
    """Room in a `Table`: for an input, for scratch or for an output."""

    part: str
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype


class Table:
    """Many unlike items for one launch: a C struct for each, and the arrays that they point to.

    Whatever the number of items, it takes two copies to the device and one back.
    """

    def __init__(self, gpu: Gpu, source: Source, struct: str) -> None:
        self._gpu, self._dtype = gpu, struct_dtype(source, struct)
        self._rows: list[Mapping[str, Any]] = []
        self._inputs: dict[int, tuple[Slot, np.ndarray]] = {}
        self._sizes = {"input": 0, "scratch": 0, "output": 0}
        self._buffers: dict[str, DeviceArray] = {}
        self._outputs: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self._rows)

    def scratch(self, length: int, dtype: DTypeLike) -> Slot:
        return self._reserve("scratch", (length,), dtype)

    def output(self, shape: tuple[int, ...], dtype: DTypeLike) -> Slot:
        return self._reserve("output", shape, dtype)

    def _reserve(self, part: str, shape: tuple[int, ...], dtype: DTypeLike) -> Slot:
        slot = Slot(part, self._sizes[part], shape, np.dtype(dtype))
        size = int(np.prod(shape)) * slot.dtype.itemsize
        self._sizes[part] += -(-size // _ALIGNMENT) * _ALIGNMENT
        return slot

    def add(self, **fields: Any) -> None:
        """Each is a number, a `Slot`, a host or device array, or None. Those left out are zero."""
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                if id(value) not in self._inputs:
                    self._inputs[id(value)] = (
                        self._reserve("input", value.shape, value.dtype),
                        value,
                    )
                fields[name] = self._inputs[id(value)][0]
        self._rows.append(fields)

    def to_device(self) -> DeviceArray:
        packed = np.zeros(self._sizes["input"], np.uint8)
        for slot, array in self._inputs.values():
            _view(packed, slot)[...] = array
        self._buffers = {
            part: self._gpu.empty(self._sizes[part], np.uint8) for part in ("scratch", "output")
        }
        self._buffers["input"] = self._gpu.upload(packed)
        structs = np.zeros(len(self._rows), self._dtype)
        for name in {name for row in self._rows for name in row}:
            structs[name] = [self._as_number(row.get(name)) for row in self._rows]
        return self._gpu.upload(structs.view(np.uint8))

    def _as_number(self, value: Any) -> Any:
        if isinstance(value, Slot):
            return self._buffers[value.part].data.ptr + value.offset
        if isinstance(value, self._gpu.cupy.ndarray):
            return value.data.ptr
        return 0 if value is None else value

    def read(self, slot: Slot) -> np.ndarray:
        if self._outputs is None:
            self._outputs = self._gpu.download(self._buffers["output"])
        return _view(self._outputs, slot)


def _view(buffer: np.ndarray, slot: Slot) -> np.ndarray:
    return np.ndarray(slot.shape, slot.dtype, buffer, slot.offset)
