"""DeepLabCut's tables: a column for each scorer, individual, body part and coordinate."""

import io
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.behaviour.poses import Poses, count_of_frames, poses_in_memory
from molrec_dist.io.containers import open_hdf5
from molrec_dist.io.formats import reading
from molrec_dist.io.sheets import Sheet
from molrec_dist.io.tables import read_table

_TITLE_ROWS = 10


def poses_of_sheet(sheet: Sheet, decimal: numbers.Decimal | None) -> Poses | None:
    """None unless the sheet has the header rows `bodyparts` and `coords`."""
    rows = {row[0].strip().lower(): at for at, row in enumerate(sheet.head[:_TITLE_ROWS]) if row}
    if not {"bodyparts", "coords"} <= set(rows):
        return None
    table = read_table(sheet, decimal=decimal, header_row=rows["coords"] + 1)
    if table.texts:
        raise InputError(
            f"{sheet.label}: column {min(table.texts) + 1} holds text, as in a file of labelled "
            "images. Give the file that DeepLabCut wrote when it analysed the video."
        )
    frames, *columns = table.values.T
    levels = [
        [cell.strip() for cell in sheet.head[rows[name]][1:]]
        for name in ("individuals", "bodyparts", "coords")
        if name in rows
    ]
    names = [("scorer", *name) for name in zip(*levels, strict=False)]
    return _poses(sheet.label, names, columns, frames, table.notes)


def poses_of_hdf5(url: str) -> Poses | None:
    """None unless the file holds such a table, in either of the two layouts of pandas."""
    with reading(url, "HDF5"), open_hdf5(url) as file:
        for group in filter(None, map(file.get, file)):
            layout = _LAYOUTS.get(_text(group.attrs.get("pandas_type", "")))
            if layout and (found := layout(group)):
                return _poses(url, *found, notes=[])
    return None


_Columns = tuple[list[Any], list[np.ndarray], np.ndarray]


def _table_layout(group: Any) -> _Columns | None:
    table = group["table"]
    blocks = [name for name in table.dtype.names if name.startswith("values_block_")]
    try:
        names = [name for block in blocks for name in _plain_pickle(table.attrs[f"{block}_kind"])]
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{group.file.filename} names its columns by Python objects ({error}), and loading "
            "those could run code. Give the table as CSV."
        ) from None
    if not _are_points(names):
        return None
    rows = table[...]
    return names, [column for block in blocks for column in rows[block].T], rows["index"]


def _fixed_layout(group: Any) -> _Columns | None:
    names: list[Any] = []
    blocks = [f"block{at}" for at in range(group.attrs["nblocks"])]
    for block in blocks:
        levels = [
            group[f"{block}_items_level{at}"][...][group[f"{block}_items_label{at}"][...]]
            for at in range(group.attrs.get(f"{block}_items_nlevels", 0))
        ]
        names += [tuple(map(_text, name)) for name in zip(*levels, strict=True)]
    if not _are_points(names):
        return None
    columns = [column for block in blocks for column in group[f"{block}_values"][...].T]
    return names, columns, group["axis1"][...]


_LAYOUTS = {"frame_table": _table_layout, "frame": _fixed_layout}


class _PlainUnpickler(pickle.Unpickler):
    """Builds lists, tuples, text and numbers, and nothing that has code."""

    def find_class(self, module: str, name: str) -> Any:
        raise pickle.UnpicklingError(f"{module}.{name}")


def _plain_pickle(attribute: bytes) -> Any:
    return _PlainUnpickler(io.BytesIO(attribute), encoding="latin1").load()


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _are_points(names: Sequence[Any]) -> bool:
    is_nested = all(isinstance(name, tuple) and len(name) in (3, 4) for name in names)
    return is_nested and {"x", "y"} <= {name[-1] for name in names}


def _poses(
    label: str,
    names: Sequence[Any],
    columns: Sequence[np.ndarray],
    frames: np.ndarray,
    notes: list[str],
) -> Poses:
    points: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    for (_scorer, *individual, part, coordinate), column in zip(names, columns, strict=False):
        if not coordinate:
            continue
        point = points.setdefault(("".join(map(str, individual)), str(part)), {})
        if coordinate in point:
            raise InputError(f"{label} has two `{coordinate}` columns for {part!r}. Keep one.")
        point[coordinate] = column
    if not points:
        raise InputError(f"{label} has DeepLabCut's header but no body part. Export it again.")
    return poses_in_memory(label, points, count_of_frames(frames), notes)
