"""Normalising traces, and keeping each cell's nearest neighbours."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES, broadcast, lane_max, load, maximum, minimum

Singles = NDArray[np.float32]
Indices = NDArray[np.int32]


@kernel(fast_math=True)
def normalise(traces: np.ndarray, centre: bool, out: Singles) -> NDArray[np.bool_]:
    """Unit vectors whose dot products are the similarities. Missing frames add nothing to them.

    Returns which rows have a direction at all. The others are zero.
    """
    is_usable = np.zeros(len(traces), np.bool_)
    for row in range(len(traces)):
        trace, unit = traces[row], out[row]
        # Each value is read before it is tested, or the loops would not be made of vectors.
        total, squares, count = 0.0, 0.0, 0
        for t in range(len(trace)):
            value = np.float64(trace[t])
            is_known = abs(value) < np.inf
            total, count = total + (value if is_known else 0.0), count + int(is_known)
        mean = total / count if centre and count else 0.0
        for t in range(len(trace)):
            value = trace[t] - mean
            squares += (value if abs(value) < np.inf else 0.0) ** 2
        # What is left of a constant after its rounded mean is taken away is no signal.
        is_usable[row] = squares > count * (1e-13 * mean) ** 2
        scale = 1 / np.sqrt(squares) if is_usable[row] else 0.0
        for t in range(len(trace)):
            value = trace[t] - mean
            unit[t] = (value if abs(value) < np.inf else 0.0) * scale
    return is_usable


@kernel(inline=True)
def _offer(values: Singles, cells: Indices, value: float, cell: int) -> None:
    """Insert into a list sorted by falling value, and among equals by rising index."""
    place = len(values)
    while place > 0 and (
        value > values[place - 1] or (value == values[place - 1] and cell < cells[place - 1])
    ):
        if place < len(values):
            values[place], cells[place] = values[place - 1], cells[place - 1]
        place -= 1
    if place < len(values):
        values[place], cells[place] = value, cell


@kernel
def keep_nearest(
    tile: Singles,
    first_row: int,
    first_column: int,
    row_values: Singles,
    row_cells: Indices,
    column_values: Singles,
    column_cells: Indices,
) -> None:
    """Offer each pair above the diagonal to both of its cells' lists. NaN is never taken."""
    # The last of each column's list, kept apart so that the scan reads memory in order.
    floors = column_values[:, -1].copy()
    for i in range(len(tile)):
        values, cells, line = row_values[i], row_cells[i], tile[i]
        floor = values[-1]
        for start in range(max(0, first_row + i + 1 - first_column), len(floors), LANES):
            stop = min(start + LANES, len(floors))
            if stop - start == LANES:
                excess = load(line, start) - minimum(load(floors, start), broadcast(floor))
                if lane_max(maximum(excess, broadcast(-1.0))) < 0:
                    continue
            for j in range(start, stop):
                value = line[np.uintp(j)]
                if value >= floor:
                    _offer(values, cells, value, first_column + j)
                    floor = values[-1]
                if value >= floors[np.uintp(j)]:
                    _offer(column_values[j], column_cells[j], value, first_row + i)
                    floors[j] = column_values[j, -1]


@kernel
def merge_nearest(
    values: Singles, cells: Indices, more_values: Singles, more_cells: Indices
) -> None:
    for row in range(len(values)):
        for rank in range(more_values.shape[1]):
            if more_cells[row, rank] < 0 or more_values[row, rank] < values[row, -1]:
                break
            _offer(values[row], cells[row], more_values[row, rank], more_cells[row, rank])


@kernel
def transpose(tile: Singles, out: Singles) -> None:
    """In small squares: with rows of 2,048 floats, a whole column falls in one set of the cache."""
    square = np.empty((64, 64), np.float32)
    for top in range(0, tile.shape[0], 64):
        for left in range(0, tile.shape[1], 64):
            height, width = min(64, tile.shape[0] - top), min(64, tile.shape[1] - left)
            for i in range(height):
                line = tile[top + i, left:]
                for j in range(width):
                    square[j, i] = line[j]
            for j in range(width):
                line = out[left + j, top:]
                for i in range(height):
                    line[i] = square[j, i]
