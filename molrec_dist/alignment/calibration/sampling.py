"""Which strands to look at, where looking at all would cost too much."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from molrec_dist.io.strands import StrandBatch, StrandSource

Rows = NDArray[np.int64]

_STRANDS_A_CELL = 4
# Rows that are nearer than this are read together, with those between them.
_NEAR = 32
_NEEDED = [name for name in StrandBatch._fields if name not in StrandBatch._field_defaults]


def spread_rows(count: int, wanted: int) -> Rows:
    return np.unique(np.linspace(0, count - 1, min(wanted, count)).round().astype(np.int64))


def spread_runs(count: int, wanted: int, run: int) -> list[range]:
    """About `wanted` rows, in evenly spaced runs: a store reads those faster than single rows."""
    starts = run * spread_rows(-(-count // run), -(-wanted // run))
    return [range(start, min(start + run, count)) for start in starts.tolist()]


def cell_numbers(cells: np.ndarray) -> Rows:
    """From 0, for each strand. One with no cell gets a number of its own."""
    codes, names = pd.factorize(cells.astype(object))
    is_loose = np.asarray(names == "")[codes]
    codes[is_loose] = len(names) + np.arange(is_loose.sum())
    return np.asarray(pd.factorize(codes)[0])


def rows_of_best_cells(scores: np.ndarray, cells: np.ndarray, wanted: int) -> Rows:
    """By each cell's mean score: a strand's own would favour those that fit what was assumed.

    At most a third are of any one cell, unless there are too few cells.
    """
    codes = cell_numbers(cells)
    means = np.bincount(codes, scores) / np.bincount(codes)
    return np.sort(np.lexsort((-means[codes], _ranks(codes) >= wanted // 3))[:wanted])


def _ranks(codes: Rows) -> Rows:
    """How many of its cell's strands come before each."""
    return np.asarray(pd.Series(codes).groupby(codes).cumcount())


def rows_of_cells(cells: NDArray[np.str_], wanted: int) -> Rows:
    """Several strands of each of some cells, so that a cell's speed can be told from a strand's."""
    codes = cell_numbers(cells)
    chosen = spread_rows(int(codes.max()) + 1, max(wanted // _STRANDS_A_CELL, 1))
    rows = np.flatnonzero(np.isin(codes, chosen))
    rows = rows[np.argsort(_ranks(codes[rows]), kind="stable")[:wanted]]
    if len(rows) < wanted:
        others = np.setdiff1d(spread_rows(len(cells), wanted), rows)
        rows = np.r_[rows, others[: wanted - len(rows)]]
    return np.sort(rows)


def read_rows(source: StrandSource, rows: Rows) -> StrandBatch:
    """These rows, which rise, with only the fields that every batch has."""
    breaks = (np.diff(rows) > _NEAR) | (np.diff(rows // (8 * _NEAR)) > 0)
    parts = []
    for near in np.split(rows, np.flatnonzero(breaks) + 1):
        batch = source.read(int(near[0]), int(near[-1]) + 1)._asdict()
        parts.append({name: batch[name][near - near[0]] for name in _NEEDED})
    return StrandBatch(**{name: np.concatenate([p[name] for p in parts]) for name in _NEEDED})
