"""Results as CSV, a block of lines at a time."""

import math
from collections.abc import Sequence
from typing import IO

import numpy as np
import pandas as pd
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.flags import in_words

_LINES_A_BLOCK = 500_000
_MOST_VALUES_IN_A_GRID = 100_000_000
# Spreadsheets run a cell that starts so as a formula, unless it is just a number.
_FORMULA = r"^(?![+-]?\d+(?:\.\d+)?$)(?=[=+\-@\t\r])"
# A lone variable with these dimensions is written as a grid, with a line for each of the first.
_GRIDS = (("frame", "cell"), ("cell", "other"))


def write_csv(dataset: xr.Dataset, names: Sequence[str], file: IO[str]) -> None:
    for dims in _GRIDS:
        if len(names) == 1 and set(dataset[names[0]].dims) == set(dims):
            return _write_grid(dataset[names[0]].transpose(*dims), dataset.get("status"), file)
    _write_lines(_select(dataset, names), file)


def _write_grid(array: xr.DataArray, status: xr.DataArray | None, file: IO[str]) -> None:
    if array.size > _MOST_VALUES_IN_A_GRID:
        raise InputError(
            f"`{array.name}` has {array.size:,} values, and the limit for CSV is "
            f"{_MOST_VALUES_IN_A_GRID:,}. Export it to .npy."
        )
    down, across = array.dims
    stub, title = ("time", "time (s)") if "time" in array.coords else (down, down)
    values = array.to_numpy()
    is_flags = values.dtype == bool
    if is_flags:
        # False would say that a cell with no result was silent.
        is_known = True if status is None else status.to_numpy() == 0
        values = np.where(is_known, values, np.float32("nan"))
    pd.DataFrame(
        values,
        index=pd.Index(_as_text(array[stub]).values, name=title),
        columns=_as_text(array[across]).values,
    ).to_csv(file, lineterminator="\n", float_format="%.0f" if is_flags else None)


def _select(dataset: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    widest = max(names, key=lambda name: dataset[name].ndim)
    dims = dataset[widest].dims
    for name in names:
        if not set(dataset[name].dims) <= set(dims):
            raise InputError(
                f"`{name}` {dataset[name].dims} and `{widest}` {dims} do not fit in one table. "
                "Export them one at a time."
            )
    # The status goes along, so that a row with no result never looks like one.
    if "status" in dataset and set(dataset["status"].dims) <= set(dims):
        names = list(dict.fromkeys([*names, "status"]))
    return dataset[list(names)].transpose(*dims)


def _write_lines(table: xr.Dataset, file: IO[str]) -> None:
    dims = max((array.dims for array in table.variables.values()), key=len)
    if not dims:
        raise InputError("Those variables are single numbers. Read them with `molrec_dist.open`.")
    lines_a_row = math.prod(table.sizes[dim] for dim in dims[1:])
    rows = max(1, _LINES_A_BLOCK // max(lines_a_row, 1))
    numbered = table.assign_coords(
        {dim: range(table.sizes[dim]) for dim in dims if dim not in table.coords}
    )
    columns = list(dict.fromkeys([*dims, *table.coords, *table.data_vars]))
    # So that a neighbour is named as its own line names it. The last name is for -1, or none.
    cells = (
        np.append(_as_text(numbered["cell"]).values.astype(object), "")
        if "neighbour" in table
        else None
    )
    for start in range(0, max(table.sizes[dims[0]], 1), rows):
        block = numbered.isel({dims[0]: slice(start, start + rows)})
        sizes = {dim: block.sizes[dim] for dim in dims}
        frame = pd.DataFrame(
            {name: _as_text(block[name]).set_dims(sizes).values.ravel() for name in columns}
        )
        if cells is not None:
            frame["neighbour"] = cells[frame["neighbour"]]
        frame.to_csv(file, header=start == 0, index=False, lineterminator="\n")


def as_inert_text(column: pd.Series) -> pd.Series:
    return column.str.replace(_FORMULA, "'", regex=True)


def _as_text(array: xr.DataArray) -> xr.Variable:
    """Flags by their meaning, and users' text so that no spreadsheet runs it."""
    if "flag_meanings" in array.attrs:
        return in_words(array).variable
    values = array.to_numpy()
    if values.dtype.kind not in "OUT":
        return xr.Variable(array.dims, values)
    column = as_inert_text(pd.Series(values.ravel().tolist(), dtype=object))
    return xr.Variable(array.dims, column.to_numpy(dtype=object).reshape(values.shape))
