"""Tables that pandas saved with `to_hdf`. PyTables would unpickle them, so h5py reads them."""

import pickle
from typing import Any

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.hdf5 import load, text_of
from molrec_dist.io.inert_pickle import read_plain

_Columns = list[tuple[Any, np.ndarray]]


def find_frames(file: Any) -> dict[str, Any]:
    """The groups that hold a table, by their keys."""
    found = {}

    def collect(name: str, node: Any) -> None:
        if text_of(node.attrs.get("pandas_type", "")) in _LAYOUTS:
            found[name] = node

    file.visititems(collect)
    return found


def read_frame(label: str, group: Any) -> pd.DataFrame:
    """Without the columns of Python objects, which are pickles."""
    try:
        columns, index = _LAYOUTS[text_of(group.attrs["pandas_type"])](label, group)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{label} names its columns by Python objects ({error}), and loading those could run "
            "code. Give the table as CSV."
        ) from None
    columns = [_in_seconds(*column) for column in columns]
    frame = pd.DataFrame({at: values for at, (_, values) in enumerate(columns)}, copy=False)
    frame.columns = pd.Index([name for name, _ in columns], tupleize_cols=False)
    return frame.set_axis(index) if columns else frame


def _table_layout(label: str, group: Any) -> tuple[_Columns, pd.Index]:
    attrs, rows = group["table"].attrs, load(label, group["table"])
    columns: _Columns = []
    for field in rows.dtype.names or ():
        if field != "index":
            block = _typed(rows[field], attrs.get(f"{field}_dtype")).reshape(len(rows), -1)
            columns += zip(read_plain(attrs[f"{field}_kind"]), block.T, strict=True)
    about = read_plain(group.attrs["info"], strict=False) if "info" in group.attrs else {}
    name = about.get("index", {}).get("index_name")
    return columns, _index(_typed(rows["index"], attrs.get("index_kind")), name)


def _fixed_layout(label: str, group: Any) -> tuple[_Columns, pd.Index]:
    columns: _Columns = []
    for at in range(group.attrs["nblocks"]):
        block = group[f"block{at}_values"]
        if block.dtype.kind != "O":
            values = _typed(load(label, block), block.attrs.get("value_type"))
            values = values.T if block.attrs.get("transposed", True) else values
            columns += zip(_labels(group, f"block{at}_items"), values, strict=True)
    if "axis1" not in group:
        return columns, pd.Index(_labels(group, "axis1"), tupleize_cols=False)
    axis = group["axis1"]
    # PyTables writes text as it is, and anything else as a pickle: this one is of None.
    name = text_of(axis.attrs.get("name", "N."))
    index = _typed(load(label, axis), axis.attrs.get("kind"))
    return columns, _index(index, None if name == "N." else name)


_LAYOUTS = {"frame_table": _table_layout, "frame": _fixed_layout}


def _labels(group: Any, axis: str) -> list[Any]:
    if axis in group:
        return [text_of(name) for name in group[axis][...]]
    levels = [
        group[f"{axis}_level{at}"][...][group[f"{axis}_label{at}"][...]]
        for at in range(group.attrs[f"{axis}_nlevels"])
    ]
    return [tuple(map(text_of, name)) for name in zip(*levels, strict=True)]


def _typed(values: np.ndarray, kind: Any) -> np.ndarray:
    """Dates and durations are stored as whole numbers. Dates count from the first here."""
    name = text_of(kind)
    if name.startswith(("datetime64", "timedelta64")):
        unit = name.partition("[")[2].rstrip("]").partition(",")[0] or "ns"
        spans = values.astype(f"timedelta64[{unit}]")
        if name.startswith("datetime64"):
            spans = spans - np.nanmin(spans, axis=0)
        return spans
    return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values


def _in_seconds(name: Any, values: np.ndarray) -> tuple[Any, np.ndarray]:
    if values.dtype.kind != "m":
        return name, values
    return f"{name} (s)", values / np.timedelta64(1, "s")


def _index(values: np.ndarray, name: Any) -> pd.Index:
    if values.dtype.kind == "m":
        name, values = _in_seconds("time", values)
    if name is None and np.array_equal(values, np.arange(len(values))):
        return pd.RangeIndex(len(values))
    return pd.Index(values, name=name)
