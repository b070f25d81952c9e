"""The numeric arrays in MATLAB files, named by their path through structs and cells."""

from collections.abc import Iterator
from typing import IO, Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

# Larger cell and struct arrays hold one small item a trial or a cell, and are not searched.
_MOST_ELEMENTS = 200
_DEEPEST = 8


class Reversed:
    """An HDF5 dataset with its axes in the order in which MATLAB shows them."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self.shape, self.dtype = dataset.shape[::-1], dataset.dtype
        self.chunks = dataset.chunks and dataset.chunks[::-1]
        self.is_fortran = True

    def __getitem__(self, region: Any) -> np.ndarray:
        parts = () if region is ... else region if isinstance(region, tuple) else (region,)
        padded = (*parts, *[slice(None)] * (len(self.shape) - len(parts)))
        return self._dataset[padded[::-1]].T


def version_5_arrays(file: IO[bytes]) -> dict[str, Any]:
    variables = scipy.io.loadmat(file, struct_as_record=True, spmatrix=False)
    return {
        path: array
        for name, value in variables.items()
        if not name.startswith("__")
        for path, array in _walk_5(name, value)
    }


def _walk_5(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if scipy.sparse.issparse(value):
        yield name, scipy.sparse.csr_array(value)
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.kind in "OV":
        for path, element in _elements(name, value.ravel(order="F")):
            if value.dtype.names:
                for field in value.dtype.names:
                    yield from _walk_5(f"{path}/{field}", element[field])
            else:
                yield from _walk_5(path, element)


def _elements(name: str, items: np.ndarray) -> list[tuple[str, Any]]:
    """Numbered from 1, as in MATLAB. A lone element needs no number."""
    if len(items) == 1:
        return [(name, items[0])]
    return [(f"{name}/{at + 1}", item) for at, item in enumerate(items[:_MOST_ELEMENTS])]


def is_version_7_3(file: h5py.File) -> bool:
    return file.userblock_size == 512 and any("MATLAB_class" in n.attrs for n in file.values())


def version_7_3_arrays(file: h5py.File) -> dict[str, Any]:
    return {
        path: array
        for name, node in file.items()
        if not name.startswith("#")
        for path, array in _walk_7_3(name, node, _DEEPEST)
    }


def _walk_7_3(name: str, node: Any, depth: int) -> Iterator[tuple[str, Any]]:
    is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
    if depth == 0 or is_text or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
        return
    if "MATLAB_sparse" in node.attrs:
        if "data" in node:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            parts = tuple(node[part][...] for part in ("data", "ir", "jc"))
            yield name, scipy.sparse.csc_array(parts, shape=shape).tocsr()
    elif isinstance(node, h5py.Group):
        for field, child in node.items():
            yield from _walk_7_3(f"{name}/{field}", child, depth - 1)
    elif h5py.check_ref_dtype(node.dtype):
        for path, reference in _elements(name, node[...].ravel()):
            yield from _walk_7_3(path, node.file[reference], depth - 1)
    elif node.dtype.kind in "biuf":
        yield name, Reversed(node)
