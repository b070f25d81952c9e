"""What a segmentation program says of its cells: their ids, and which of them it accepts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.wording import plural


@dataclass(frozen=True)
class Curation:
    """How to read one array of a program's file."""

    variable: str
    time_axis: int
    ids: np.ndarray
    is_cell: np.ndarray | None = None
    rate: float | None = None
    # Each frame's time in frame periods, where that is not 0, 1, 2 and so on.
    ticks: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)


def combine_marks(
    accepting: Mapping[str, np.ndarray], rejecting: Mapping[str, np.ndarray]
) -> np.ndarray | None:
    """A cell is accepted by some mark and rejected by none. None if nothing was judged.

    Programs write an empty `accepted` beside `rejected` when nobody has picked cells by hand.
    """
    if rejecting:
        accepting = {
            name: marks
            for name, marks in accepting.items()
            if marks.any() or not name.lower().startswith("accepted")
        }
    is_rejected = np.any(list(rejecting.values()), axis=0)
    if accepting:
        return np.any(list(accepting.values()), axis=0) & ~is_rejected
    return ~is_rejected if is_rejected.any() else None


def kept_rows(
    is_cell: np.ndarray | None, cells: int, label: str, notes: list[str], *, all_rois: bool
) -> np.ndarray:
    if is_cell is None or all_rois or is_cell.all():
        return np.arange(cells)
    if not is_cell.any():
        raise InputError(f"{label} has no ROI that is marked as a cell. Use --all-rois.")
    notes.append(f"Left out {plural((~is_cell).sum(), 'rejected ROI')}, which --all-rois keeps.")
    return np.flatnonzero(is_cell)
