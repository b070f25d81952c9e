"""The declaration of a result's variables, shared by stores and in-memory datasets."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any

import numpy as np
import pydantic
import xarray as xr
from numpy.typing import ArrayLike

# The status of a row that no shard has written. Every analysis shares it.
NOT_COMPUTED = 255


class Variable(pydantic.BaseModel, frozen=True):
    """One array of a result. `dtype` is a NumPy name, or "str" for text."""

    name: str
    dims: tuple[str, ...]
    dtype: str
    description: str
    units: str = "1"
    attrs: dict[str, Any] = {}
    coordinate: bool = False
    # Passed between stages, and removed when the job is done.
    scratch: bool = False
    # Chunk lengths by dimension, where they differ from the plan's.
    chunks: dict[str, int] = {}
    # Noisy floats barely shrink, and compressing them can cost more than computing them.
    compress: bool = True

    @classmethod
    def of(
        cls, name: str, dims: str, dtype: str, description: str, units: str = "1", **more: Any
    ) -> "Variable":
        """Declare one on a line, with `dims` separated by spaces."""
        more |= {"dtype": dtype, "description": description, "units": units}
        return cls(name=name, dims=tuple(dims.split()), **more)

    @property
    def fill(self) -> Any:
        """What an unwritten element holds: a value that no result takes."""
        if self.dtype == "str":
            return ""
        dtype = np.dtype(self.dtype)
        if dtype.kind == "u":
            return int(np.iinfo(dtype).max)
        return {"f": np.nan, "i": -1, "b": False}[dtype.kind]

    def attributes(self) -> dict[str, Any]:
        return {"description": self.description, "units": self.units, **self.attrs}

    def cast(self, values: ArrayLike) -> np.ndarray:
        return np.asarray(values, dtype=self._memory_dtype)

    def unwritten(self, sizes: Mapping[str, int]) -> np.ndarray:
        """An array of this variable that holds only the fill value."""
        return np.full([sizes[dim] for dim in self.dims], self.fill, dtype=self._memory_dtype)

    @property
    def _memory_dtype(self) -> np.dtype:
        return np.dtype(object if self.dtype == "str" else self.dtype)


class RowStatus(IntEnum):
    """For rows that cannot go wrong by themselves."""

    OK = 0


def status_variable(dim: str, statuses: type[IntEnum]) -> Variable:
    """The `status` of each row, with the members of `statuses` as CF flags.

    Parameters
    ----------
    dim
        What a row is, such as "cell".
    statuses
        0 means good. The others, up to 254, say why a row has no result.

    Returns
    -------
    Variable

    Examples
    --------
    >>> from enum import IntEnum
    >>> from molrec_dist import extend
    >>> status = extend.status_variable("cell", IntEnum("Status", {"OK": 0, "SILENT": 1}))
    >>> status.attrs["flag_meanings"]
    'ok silent not_computed'
    """
    return Variable(
        name="status",
        dims=(dim,),
        dtype="uint8",
        description=f"0 for a good {dim}; otherwise why it has no result, or a doubtful one",
        attrs={
            "flag_values": [*(int(status) for status in statuses), NOT_COMPUTED],
            "flag_meanings": " ".join([*(s.name.lower() for s in statuses), "not_computed"]),
        },
    )


def status_names(status: xr.DataArray) -> dict[int, str]:
    """The meaning of each value of a flag variable."""
    values, meanings = status.attrs["flag_values"], status.attrs["flag_meanings"].split()
    return {int(value): meaning for value, meaning in zip(values, meanings, strict=True)}


def count_statuses(status: xr.DataArray) -> dict[str, int]:
    """How many rows have each status that occurs."""
    names = status_names(status)
    values, counts = np.unique(status.to_numpy(), return_counts=True)
    return {names[int(value)]: int(count) for value, count in zip(values, counts, strict=True)}


def build_dataset(
    variables: Iterable[Variable],
    values: Mapping[str, ArrayLike],
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Label arrays as a store would. Variables that `values` lacks are left out."""
    data: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for variable in variables:
        if variable.name in values:
            array = variable.cast(values[variable.name])
            target = coordinates if variable.coordinate else data
            target[variable.name] = (variable.dims, array, variable.attributes())
    return xr.Dataset(data, coordinates, dict(attrs or {}))
