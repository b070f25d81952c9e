"""DeepLabCut's tables: a column for each scorer, individual, body part and coordinate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import numbers
from molrec_dist.io.behaviour.poses import Poses, count_of_frames, poses_in_memory
from molrec_dist.io.sheets import Sheet
from molrec_dist.io.tables import read_table

_TITLE_ROWS = 10
_LABELLED = (
    "as in a file of labelled images. Give the file that DeepLabCut wrote when it analysed the "
    "video."
)


def poses_of_sheet(sheet: Sheet, decimal: numbers.Decimal | None) -> Poses | None:
    """None unless the sheet has the header rows `bodyparts` and `coords`."""
    rows = {row[0].strip().lower(): at for at, row in enumerate(sheet.head[:_TITLE_ROWS]) if row}
    if not {"bodyparts", "coords"} <= set(rows):
        return None
    table = read_table(sheet, decimal=decimal, header_row=rows["coords"] + 1)
    if table.texts:
        raise InputError(f"{sheet.label}: column {min(table.texts) + 1} holds text, {_LABELLED}")
    frames, *columns = table.values.T
    levels = [
        [cell.strip() for cell in sheet.head[rows[name]][1:]]
        for name in ("individuals", "bodyparts", "coords")
        if name in rows
    ]
    names = [("scorer", *name) for name in zip(*levels, strict=False)]
    return _poses(sheet.label, names, columns, frames, table.notes)


def poses_of_frame(label: str, frame: pd.DataFrame) -> Poses | None:
    """None unless the columns have DeepLabCut's levels."""
    if not _are_points(names := list(frame.columns)):
        return None
    if frame.index.dtype.kind not in "iuf":
        raise InputError(f"{label}: its rows are named by text, {_LABELLED}")
    columns = [frame.iloc[:, at].to_numpy() for at in range(len(names))]
    return _poses(label, names, columns, frame.index.to_numpy(), [])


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
    if len(frames) < 2 or not (np.diff(frames[np.isfinite(frames)]) > 0).any():
        raise InputError(f"{label} has fewer than two frames in order. Check its first column.")
    return poses_in_memory(label, points, count_of_frames(frames), notes)
