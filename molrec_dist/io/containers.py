"""Files of named arrays: .npy, .npz, MATLAB, HDF5 and Zarr. Nothing is ever unpickled."""

import contextlib
import functools
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any

import numpy as np
import zarr

from molrec_dist.errors import InputError
from molrec_dist.io.formats import Format, open_file, reading
from molrec_dist.jobs import layout, urls

# The name of the one array in a file that has no names.
ONLY = ""
_CHOICES_SHOWN = 20
_WHAT = {"npy": "a .npy file", "npz": "a .npz file", "matlab": "a MATLAB file", "hdf5": "HDF5"}


@contextlib.contextmanager
def open_arrays(url: str, kind: Format) -> Iterator[dict[str, Any]]:
    """The numeric arrays by name. Each has `shape` and `dtype`, and is read by `read_region`."""
    with contextlib.ExitStack() as stack, reading(url, _WHAT.get(kind, "Zarr")):
        if kind == "zarr":
            arrays = _zarr_arrays(url)
        elif kind == "npy":
            arrays = {ONLY: NpyArray(url, lambda: open_file(url))}
        elif kind == "npz":
            arrays = _npz_arrays(url, zipfile.ZipFile(stack.enter_context(open_file(url))))
        elif kind == "matlab":
            from molrec_dist.io import matlab

            arrays = matlab.version_5_arrays(stack.enter_context(open_file(url)))
        else:
            arrays = _hdf5_arrays(stack.enter_context(open_hdf5(url)))
        numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biuf"}
        if not numeric:
            raise InputError(
                f"{url} holds no array of real numbers. Python objects are not loaded, since that "
                "could run code: save the numbers themselves, with numpy.save or numpy.savez."
            )
        yield numeric


@contextlib.contextmanager
def open_array(url: str, kind: Format, name: str) -> Iterator[Any]:
    """One array of a .npy, HDF5 or Zarr, without the cost of listing the others."""
    if kind == "zarr":
        yield zarr.open_array(urls.zarr_store(url, read_only=True), path=name, mode="r")
    elif kind == "npy":
        with reading(url, _WHAT[kind]):
            array = NpyArray(url, lambda: open_file(url))
        if array.dtype.kind not in "biuf":
            fix = "Pad unequal rows with NaN" if array.dtype.kind == "O" else "Save it as those"
            raise InputError(f"{url} holds {array.dtype} values, not numbers. {fix}.")
        yield array
    else:
        from molrec_dist.io import matlab

        with open_hdf5(url) as file:
            yield (
                matlab.version_7_3_arrays(file)[name] if matlab.is_version_7_3(file) else file[name]
            )


def text_vectors(url: str, kind: Format) -> dict[str, np.ndarray]:
    """The lists of text in a .npz, MATLAB 5 or HDF5 file, which `open_arrays` leaves out."""
    with contextlib.ExitStack() as stack, reading(url, _WHAT.get(kind, "Zarr")):
        found: dict[str, Any] = {}
        if kind == "npz":
            found = _npz_arrays(url, zipfile.ZipFile(stack.enter_context(open_file(url))))
            found = {name: each for name, each in found.items() if not each.dtype.hasobject}
        elif kind == "hdf5":
            found = _hdf5_arrays(stack.enter_context(open_hdf5(url)))
        elif kind == "matlab":
            from scipy.io import loadmat, whosmat

            file = stack.enter_context(open_file(url))
            names = [name for name, _, form in whosmat(file) if form in ("cell", "char")]
            found = loadmat(file, variable_names=names, squeeze_me=True)
        lists = {
            name: read_region(each)
            for name, each in found.items()
            if len(getattr(each, "shape", ())) == 1 and each.dtype.kind in "USO"
        }
    return {n: each for n, each in lists.items() if all(isinstance(x, str | bytes) for x in each)}


def require_finished(url: str) -> None:
    if (layout.read_attrs(url) or {"state": "done"})["state"] != "done":
        raise InputError(f"{url} is unfinished. Finish it first, with `molrec resume`.")


def read_region(array: Any, region: Any = ...) -> np.ndarray:
    if hasattr(array, "toarray"):
        return (array if region is ... else array[region]).toarray()
    return np.asarray(array[region])


def single_number(arrays: Mapping[str, Any], name: str) -> float | None:
    """A setting, if it is there and finite."""
    if name not in arrays or math.prod(arrays[name].shape) != 1:
        return None
    number = float(read_region(arrays[name]).item())
    return number if math.isfinite(number) else None


def choose(
    arrays: Mapping[str, Any],
    variable: str | None,
    *,
    fits: Callable[[str, tuple[int, ...]], bool],
    label: str,
    flag: str = "--variable",
) -> str:
    """The array that `variable` names, in full or by its last parts; or the only one that fits."""
    if variable is None:
        found = [name for name, array in arrays.items() if fits(name, array.shape)]
        found = found or (list(arrays) if len(arrays) == 1 else [])
        problem = "holds several arrays that could be meant" if found else "holds no likely array"
    else:
        paths = (variable.strip("/"), variable.replace(".", "/"))
        found = [name for name in arrays if name in paths]
        found = found or [n for n in arrays if n.endswith(tuple(f"/{path}" for path in paths))]
        problem = f"has {'several arrays' if found else 'no array'} named {variable!r}"
    if len(found) == 1:
        return found[0]
    if list(arrays) == [ONLY]:
        raise InputError(f"{label} holds one array with no name. Leave out {flag}.")
    listed = sorted(found or arrays, key=lambda name: -math.prod(arrays[name].shape))
    choices = ", ".join(f"{n} ({describe_shape(arrays[n].shape)})" for n in listed[:_CHOICES_SHOWN])
    more = f" and {len(listed) - _CHOICES_SHOWN} more" if len(listed) > _CHOICES_SHOWN else ""
    raise InputError(f"{label} {problem}. Choose with {flag}: {choices}{more}.")


def describe_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(f"{length:,}" for length in shape) or "one number"


def read_npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether it is in Fortran order, and the dtype."""
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    text = file.read(int.from_bytes(file.read(2 if is_first_version else 4), "little"))
    # Python 2 wrote 61L for 61, which NumPy reads with a warning that no user can act on.
    text = re.sub(rb"(?<=\d)L", b" ", text)
    return np.lib.format.read_array_header_2_0(io.BytesIO(len(text).to_bytes(4, "little") + text))


class NpyArray:
    """Reads only the rows asked for. A memory map would count as the worker's own memory."""

    def __init__(self, label: str, opener: Callable[[], Any]) -> None:
        self._open = opener
        with opener() as file:
            self.shape, self.is_fortran, self.dtype = read_npy_header(file)
            self._origin = file.tell()
            is_whole = isinstance(file, zipfile.ZipExtFile) or self.dtype.hasobject
            if not is_whole and file.seek(0, 2) < self._origin + self._bytes(self.shape):
                raise InputError(f"{label} is truncated: too short for its shape. Copy it again.")

    def _bytes(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape) * self.dtype.itemsize

    def __getitem__(self, region: Any) -> np.ndarray:
        """`region` is made of slices with a step of 1."""
        parts = () if region is ... else region if isinstance(region, tuple) else (region,)
        parts = (*parts, *[slice(None)] * (len(self.shape) - len(parts)))
        order = slice(None, None, -1 if self.is_fortran else 1)
        with self._open() as file:
            block = self._read(file, self.shape[order] or (1,), parts[order] or (slice(None),))
        return (block.T if self.is_fortran else block) if self.shape else block.reshape(())

    def _read(
        self, file: IO[bytes], shape: tuple[int, ...], parts: tuple[slice, ...]
    ) -> np.ndarray:
        spans = [range(length)[part] for length, part in zip(shape, parts, strict=True)]
        row_bytes = self._bytes(shape[1:])
        if len(shape) == 1 or len(spans[1]) == shape[1]:
            block = np.empty((len(spans[0]), *shape[1:]), self.dtype)
            self._fill(file, spans[0].start * row_bytes, block)
        else:
            block = np.empty((len(spans[0]), len(spans[1]), *shape[2:]), self.dtype)
            for row, piece in zip(spans[0], block, strict=True):
                self._fill(file, row * row_bytes + spans[1].start * self._bytes(shape[2:]), piece)
        return block[(slice(None), slice(None), *parts[2:])[: len(shape)]]

    def _fill(self, file: Any, offset: int, block: np.ndarray) -> None:
        file.seek(self._origin + offset)
        if block.size and file.readinto(block.reshape(-1).view(np.uint8)) != block.nbytes:
            raise OSError("the array ends early")


def _npz_arrays(url: str, archive: zipfile.ZipFile) -> dict[str, Any]:
    return {
        member.removesuffix(".npy"): NpyArray(url, functools.partial(archive.open, member))
        for member in archive.namelist()
    }


@contextlib.contextmanager
def open_hdf5(url: str) -> Iterator[Any]:
    import h5py

    with contextlib.ExitStack() as stack:
        source = url if urls.is_local(url) else stack.enter_context(open_file(url))
        # Locks fail on many cluster file systems, and a reader does not need them.
        yield stack.enter_context(h5py.File(source, "r", locking=False))


def _hdf5_arrays(file: Any) -> dict[str, Any]:
    import h5py

    from molrec_dist.io import matlab

    if matlab.is_version_7_3(file):
        return matlab.version_7_3_arrays(file)
    arrays: dict[str, Any] = {}

    def collect(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            arrays[name] = node

    file.visititems(collect)
    return arrays


def _zarr_arrays(url: str) -> dict[str, Any]:
    require_finished(url)
    root = zarr.open(urls.zarr_store(url, read_only=True), mode="r")
    if isinstance(root, zarr.Array):
        return {ONLY: root}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        members = root.members(max_depth=None)
    return {name: node for name, node in members if isinstance(node, zarr.Array)}
