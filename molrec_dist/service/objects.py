"""Arrays, tables and datasets as one .npz, so that they reach a service with no pickle."""

import json
import zipfile
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.formats import open_file, reading
from molrec_dist.jobs.layout import plain_json
from molrec_dist.service.messages import LARGEST_OBJECT_BYTES


def _refuse_large(size: int) -> None:
    if size > LARGEST_OBJECT_BYTES:
        raise InputError(
            f"An input in memory is {size / 2**30:.1f} GiB, and a service takes "
            f"{LARGEST_OBJECT_BYTES / 2**30:g} GiB. Save it to a file, and give that."
        )


def pack(value: Any, file: IO[bytes]) -> None:
    layout: dict[str, Any]
    if isinstance(value, xr.Dataset | xr.DataArray):
        _refuse_large(value.nbytes)
        dataset = value.to_dataset(name="values") if isinstance(value, xr.DataArray) else value
        arrays = [variable.to_numpy() for variable in dataset.variables.values()]
        described = [
            (str(n), v.dims, v.attrs, n in dataset.coords) for n, v in dataset.variables.items()
        ]
        layout = {"type": type(value).__name__, "variables": described, "attrs": dataset.attrs}
    elif isinstance(value, pd.DataFrame):
        table = value if isinstance(value.index, pd.RangeIndex) else value.reset_index()
        arrays = [column.to_numpy() for _, column in table.items()]
        layout = {"type": "table", "columns": list(map(str, table.columns))}
    elif isinstance(value, list | tuple) and len({np.shape(row) for row in value}) > 1:
        arrays, layout = list(map(np.asarray, value)), {"type": "rows"}
    elif isinstance(value, np.ma.MaskedArray):
        arrays, layout = [value.data, np.ma.getmaskarray(value)], {"type": "masked"}
    else:
        _refuse_large(getattr(value, "nbytes", 0))
        arrays, layout = [np.asarray(value)], {"type": "array"}
    arrays = [
        array.astype(object).astype(str) if array.dtype.kind in "OT" else array for array in arrays
    ]
    _refuse_large(sum(array.nbytes for array in arrays))
    np.savez(file, *arrays, layout=json.dumps(plain_json(layout), default=str))


def unpack(url: str) -> Any:
    with open_file(url) as file, reading(url, "a packed array"):
        _refuse_large(sum(member.file_size for member in zipfile.ZipFile(file).infolist()))
        file.seek(0)
        stored = np.load(file, allow_pickle=False)
        layout = json.loads(stored["layout"].item())
        arrays = [stored[f"arr_{at}"] for at in range(len(stored) - 1)]
        match layout["type"]:
            case "array":
                return arrays[0]
            case "rows":
                return arrays
            case "masked":
                return np.ma.MaskedArray(*arrays)
            case "table":
                return pd.DataFrame(dict(enumerate(arrays))).set_axis(layout["columns"], axis=1)
        data: dict[str, Any] = {}
        labels: dict[str, Any] = {}
        for (name, dims, attrs, is_label), array in zip(layout["variables"], arrays, strict=True):
            (labels if is_label else data)[name] = (dims, array, attrs)
        dataset = xr.Dataset(data, labels, layout["attrs"])
        return dataset["values"] if layout["type"] == "DataArray" else dataset
