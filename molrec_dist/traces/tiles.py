"""Similarity between cells, as tiles of matrix products. Each pair is computed once."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from molrec_dist.compute.devices import Comparison, Device, KernelSet, beside, choose_here, to_host
from molrec_dist.compute.gpu import Gpu
from molrec_dist.errors import InputError
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.options import documented
from molrec_dist.traces import similarity_kernels as kernels
from molrec_dist.traces.rows import FloatArray, as_rows
from molrec_dist.wording import plural

Singles = NDArray[np.float32]

# Fixed, not fitted to the cluster, since BLAS rounds differently for different shapes.
# Rows of 4,096 floats would put a whole column in one set of the cache.
TILE_CELLS = 4112
SLAB_FRAMES = 8192
MOST_NEIGHBOURS = 1000


class SimilarityOptions(Parameters):
    metric: Literal["pearson", "cosine"] = option("pearson", "The measure of similarity.")
    top: int | None = option(
        None,
        "Keep only this many most similar others of each cell.",
        ge=1,
        le=MOST_NEIGHBOURS,
        shown="the whole matrix",
        metavar="K",
    )

    def check_cells(self, cells: int) -> None:
        if self.top is not None and self.top >= cells:
            raise InputError(
                f"`top` is {self.top}, but each cell has only {plural(cells - 1, 'other')}. Lower "
                "it, or leave it out for the whole matrix."
            )


class Neighbours(NamedTuple):
    """Cell x rank, nearest first. Where there is no neighbour, -1 and NaN."""

    neighbour: NDArray[np.int32]
    similarity: Singles

    @classmethod
    def none_yet(cls, cells: int, top: int) -> "Neighbours":
        return cls(np.full((cells, top), -1, np.int32), np.full((cells, top), -np.inf, np.float32))

    def merge(self, other: "Neighbours") -> None:
        kernels.merge_nearest(self.similarity, self.neighbour, other.similarity, other.neighbour)

    def finished(self) -> "Neighbours":
        self.similarity[self.neighbour < 0] = np.nan
        return self


class Units(NamedTuple):
    """Normalised traces, wherever they are: `read(cells, frames)` and `usable(cells)`."""

    read: Callable[[slice, slice], Singles]
    usable: Callable[[slice], NDArray[np.bool_]]
    frames: int
    # If given, cuBLAS makes the products.
    gpu: Gpu | None = None


def normalise(traces: FloatArray, metric: str) -> tuple[Singles, NDArray[np.bool_]]:
    units = np.empty(traces.shape, np.float32)
    return units, kernels.normalise(traces, metric == "pearson", units)


def blocks(cells: slice) -> Iterator[slice]:
    for start in range(cells.start, cells.stop, TILE_CELLS):
        yield slice(start, min(start + TILE_CELLS, cells.stop))


def compute_tile(units: Units, rows: slice, columns: slice) -> Singles:
    """NaN for cells that are not usable."""
    place: Callable[[Singles], Any] = units.gpu.upload if units.gpu else np.asarray

    def product(start: int) -> Singles:
        frames = slice(start, start + SLAB_FRAMES)
        left = place(units.read(rows, frames))
        # NumPy sees an array times its own transpose, and does half the work.
        return left @ (left if rows == columns else place(units.read(columns, frames))).T

    # Two slabs, the tile, and the product that is added to it.
    side = max(rows.stop - rows.start, columns.stop - columns.start)
    needed = 8 * side * (side + min(units.frames, SLAB_FRAMES))
    with units.gpu.batches([needed], "tile") if units.gpu else contextlib.nullcontext():
        tile = product(0)
        for start in range(SLAB_FRAMES, units.frames, SLAB_FRAMES):
            tile += product(start)
        tile = to_host(tile)
    np.clip(tile, -1, 1, out=tile)
    if rows == columns:
        np.fill_diagonal(tile, 1)
    tile[~units.usable(rows)] = np.nan
    tile[:, ~units.usable(columns)] = np.nan
    return tile


def nearest(units: Units, rows: slice, columns: slice, top: int) -> tuple[Neighbours, Neighbours]:
    """The rows' nearest among the columns, and the reverse. The ranges are equal or apart."""
    of_rows = Neighbours.none_yet(rows.stop - rows.start, top)
    of_columns = (
        of_rows if rows == columns else Neighbours.none_yet(columns.stop - columns.start, top)
    )
    for above in blocks(rows):
        for across in blocks(slice(max(above.start, columns.start), columns.stop)):
            i, j = above.start - rows.start, across.start - columns.start
            kernels.keep_nearest(
                compute_tile(units, above, across),
                above.start,
                across.start,
                of_rows.similarity[i : i + TILE_CELLS],
                of_rows.neighbour[i : i + TILE_CELLS],
                of_columns.similarity[j : j + TILE_CELLS],
                of_columns.neighbour[j : j + TILE_CELLS],
            )
    return of_rows, of_columns


def transposed(tile: Singles) -> Singles:
    out = np.empty(tile.shape[::-1], np.float32)
    kernels.transpose(tile, out)
    return out


def _in_memory(vectors: Singles, usable: NDArray[np.bool_], gpu: Gpu | None) -> Units:
    return Units(lambda *region: vectors[region], usable.__getitem__, vectors.shape[1], gpu)


def _compare_products(gpu: Gpu) -> Iterator[Comparison]:
    """Tight enough to notice products in TF32, which CuPy can be set to use."""
    normalised = normalise(np.random.default_rng(0).normal(size=(150, 67)), "pearson")
    tiles = (
        compute_tile(_in_memory(*normalised, on), slice(0, 83), slice(83, 150))
        for on in (None, gpu)
    )
    yield Comparison("cuBLAS", next(tiles), next(tiles), 1e-5)


KERNELS = KernelSet("similarity", _compare_products)


@overload
def similarity(
    traces: ArrayLike, *, metric: str = ..., top: None = None, device: Device = ...
) -> Singles: ...
@overload
def similarity(
    traces: ArrayLike, *, metric: str = ..., top: int, device: Device = ...
) -> Neighbours: ...
@documented(SimilarityOptions)
def similarity(
    traces: ArrayLike, *, metric: str = "pearson", top: int | None = None, device: Device = "auto"
) -> Singles | Neighbours:
    """The similarity of each pair of cells, in single precision.

    A flat cell gets NaN. A missing frame counts as the cell's mean (as zero, for cosine).

    Parameters
    ----------
    traces : array_like
        Cell x frame.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.

    Returns
    -------
    numpy.ndarray or Neighbours
        Cell x cell. With `top`, each cell's `neighbour` and `similarity` instead, as cell x rank,
        without the whole matrix ever being held.

    Examples
    --------
    >>> mr.traces.similarity([[1.0, 2, 3], [3, 2, 1]]).round(3).tolist()
    [[1.0, -1.0], [-1.0, 1.0]]
    """
    options = SimilarityOptions.checked(metric=metric, top=top)
    vectors, usable = normalise(as_rows(to_host(traces))[0], options.metric)
    options.check_cells(len(vectors))
    units = _in_memory(vectors, usable, choose_here(device, KERNELS).gpu)
    everything = slice(0, len(vectors))
    if options.top is not None:
        found = nearest(units, everything, everything, options.top)[0].finished()
        return Neighbours(*(beside(traces, each) for each in found))
    matrix = np.empty((len(vectors), len(vectors)), np.float32)
    for rows in blocks(everything):
        for columns in blocks(slice(rows.start, len(vectors))):
            matrix[rows, columns] = tile = compute_tile(units, rows, columns)
            if rows != columns:
                matrix[columns, rows] = transposed(tile)
    return beside(traces, matrix)
