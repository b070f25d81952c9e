"""CaImAn's HDF5: its traces, accepted components and rate.

It writes the text "NoneType" for whatever it has not computed, so that is absent from `arrays`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.formats import Format
from molrec_dist.io.traces.curation import Curation, combine_marks

_ESTIMATES = "estimates/"
_SIGNALS = ("C", "F_dff", "S", "YrA", "R", "F_dff_dec", "S_dff")
_AUTOMATIC = ("idx_components", "idx_components_bad")
_FROM_THE_GUI = ("accepted_list", "rejected_list")
_DEFAULT_RATE = 30


def find_curation(
    url: str, kind: Format, arrays: Mapping[str, Any], variable: str | None, *, all_rois: bool
) -> Curation | None:
    """None if the file is not CaImAn's, or `variable` is not one of its components' traces."""
    folder = "" if _is_saved_by_hand(kind, arrays) else _ESTIMATES
    estimates = {n.removeprefix(folder): each for n, each in arrays.items() if n.startswith(folder)}
    if "C" not in estimates or len(estimates["C"].shape) != 2:
        return None
    signal = (variable or "C").replace(".", "/").strip("/").removeprefix(folder)
    if signal not in _SIGNALS:
        return None
    count = estimates["C"].shape[0]
    if not count:
        raise InputError(f"{url} has no components. Check the run of CaImAn that made it.")
    shapes = {name: getattr(estimates.get(name), "shape", ()) for name in _SIGNALS}
    present = [name for name, shape in shapes.items() if shape[:-1] == (count,)]
    if signal not in present:
        raise InputError(
            f"{url} has no `{signal}` for its {count:,} components: CaImAn has not computed it. "
            f"Choose with --variable: {', '.join(present)}."
        )
    notes = []
    if variable is None:
        others = f" --variable chooses another: {', '.join(present[1:])}." if present[1:] else ""
        notes.append(f"CaImAn: `C` is read, the denoised traces.{others}")
    ids, is_cell = _components(url, estimates, count, notes, all_rois=all_rois)
    rate = containers.single_number(arrays, "params/data/fr")
    if rate == _DEFAULT_RATE:
        notes.append(f"The file's {rate:g} Hz is also CaImAn's default; --rate corrects it.")
    rate = rate if rate and rate > 0 else None
    return Curation(folder + signal, 1, ids, is_cell, rate, notes=notes)


def _is_saved_by_hand(kind: Format, arrays: Mapping[str, Any]) -> bool:
    """As by `numpy.savez(C=..., idx_components=...)`. In MATLAB, the list may count from 1."""
    if kind == "matlab" or not {"C", "idx_components"} <= set(arrays):
        return False
    return len(shape := arrays["C"].shape) == 2 and shape[0] < shape[1]


def _components(
    url: str, estimates: Mapping[str, Any], count: int, notes: list[str], *, all_rois: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """The id of each row, and whether it is a cell."""
    rows, was_selected = np.arange(count), "discarded_components/C" in estimates
    # `select_components` removes rows, and does not renumber the lists that the GUI made.
    lists = {
        name: containers.read_region(estimates[name]).astype(np.int64).ravel()
        for name in (*_AUTOMATIC, *(() if was_selected else _FROM_THE_GUI))
        if name in estimates
    }
    if was_selected:
        notes.append("What `select_components` set aside is in --variable discarded_components/C.")
    stale = [name for name, listed in lists.items() if not np.isin(listed, rows).all()]
    if stale and len(lists.get("idx_components", ())) == count:
        notes.append("The file holds only its accepted components, named by `idx_components`.")
        return lists["idx_components"], None
    if stale and not all_rois:
        raise InputError(
            f"{url} has {count:,} components, but its `{stale[0]}` lists others: components were "
            "removed after it was made. Evaluate them again in CaImAn, or use --all-rois."
        )
    marks = {name: np.isin(rows, listed) for name, listed in lists.items()}
    rejecting = {n: marks.pop(n) for n in ("idx_components_bad", "rejected_list") if n in marks}
    if "accepted_list" in marks and "idx_components_bad" in rejecting:
        # A person's choice outranks the thresholds.
        rejecting["idx_components_bad"] &= ~marks["accepted_list"]
    is_cell = combine_marks(marks, rejecting)
    if is_cell is None and not was_selected:
        notes.append("The file has no `idx_components`, so every component is kept.")
    return rows, is_cell
