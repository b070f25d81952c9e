"""Minian's netCDF and Zarr: its units' ids and labels, and its frame numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import containers, orientation
from molrec_dist.io.traces.curation import Curation
from molrec_dist.jobs import urls
from molrec_dist.wording import plural

_DISCARDED = -1
_IDS_SHOWN = 10


def store_in_folder(url: str, variable: str | None) -> str | None:
    """Minian saves a store for each variable, in a folder `minian`. None if there are none."""
    names = urls.list_names(url)
    if {"suite2p", "plane0", "F.npy"} & set(names):
        return None
    if "C.zarr" not in names:
        is_above = "minian" in names
        return store_in_folder(urls.join(url, "minian"), variable) if is_above else None
    if (wanted := f"{variable or 'C'}.zarr") not in names:
        stores = sorted(name.removesuffix(".zarr") for name in names if name.endswith(".zarr"))
        raise InputError(f"{url} has no {wanted}. Choose with --variable: {', '.join(stores)}.")
    return urls.join(url, wanted)


def find_curation(
    url: str, arrays: Mapping[str, Any], variable: str | None, *, drop_discarded: bool
) -> Curation | None:
    """None if the file is not Minian's, or `variable` is not one of its units' traces."""
    if "unit_id" not in arrays:
        return None
    traces = {name: array for name, array in arrays.items() if _is_unit_by_frame(array)}
    if not traces or (variable is not None and variable not in traces):
        return None
    name = variable or ("C" if "C" in traces else None)
    name = containers.choose(traces, name, fits=lambda *_: True, label=url)
    notes = []
    if variable is None and name == "C":
        others = ", ".join(sorted(set(traces) - {name}))
        choice = f" --variable chooses another: {others}." if others else ""
        notes.append(f"Minian: `C` is read, the denoised traces.{choice}")
    ids, is_cell = containers.read_region(arrays["unit_id"]), None
    if "unit_labels" in arrays and arrays["unit_labels"].shape == ids.shape:
        labels = containers.read_region(arrays["unit_labels"])
        is_cell = labels != _DISCARDED
        notes += _remarks_on_labels(ids, labels, drop_discarded=drop_discarded)
    elif drop_discarded:
        notes.append("The file has no `unit_labels`, so every unit is kept.")
    ticks = _ticks(containers.read_region(arrays["frame"]), notes) if "frame" in arrays else None
    time_axis = 0 if _dimensions(traces[name])[0] == "frame" else 1
    is_whole = (ids == np.round(ids)).all()
    ids = ids.astype(np.int64) if is_whole else ids
    return Curation(name, time_axis, ids, is_cell if drop_discarded else None, None, ticks, notes)


def _dimensions(array: Any) -> list[str]:
    if "DIMENSION_LIST" in getattr(array, "attrs", ()):
        # netCDF keeps them as HDF5's dimension scales.
        return [axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in array.dims]
    return orientation.dimension_names(array)


def _is_unit_by_frame(array: Any) -> bool:
    """Other axes, such as `session`, may be there with a length of 1."""
    dims = _dimensions(array)
    if len(dims) != len(array.shape) or "unit_id" not in dims or "frame" not in (dims[0], dims[-1]):
        return False
    return all(
        dim in ("unit_id", "frame") or length == 1
        for dim, length in zip(dims, array.shape, strict=True)
    )


def _remarks_on_labels(ids: np.ndarray, labels: np.ndarray, *, drop_discarded: bool) -> list[str]:
    def listed(chosen: np.ndarray) -> str:
        shown = ", ".join(map(str, ids[chosen][:_IDS_SHOWN]))
        return (
            f"{plural(chosen.sum(), 'unit')} "
            f"({shown}{', ...' if chosen.sum() > _IDS_SHOWN else ''})"
        )

    notes, is_discarded = [], labels == _DISCARDED
    if is_discarded.any() and not drop_discarded:
        notes.append(
            f"The label -1, by which Minian's viewer discards a unit, is on "
            f"{listed(is_discarded)}. Such units are KEPT; --drop-discarded leaves them out."
        )
    values, counts = np.unique(labels[~is_discarded], return_counts=True)
    if (is_shared := np.isin(labels, values[counts > 1])).any():
        notes.append(
            f"{listed(is_shared)} share labels, which marks them for merging. They are read apart: "
            "merge them in Minian."
        )
    return notes


def _ticks(frames: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """Minian keeps the video's frame numbers when it takes a subset or downsamples."""
    steps = np.diff(frames.astype(np.float64))
    if not len(steps) or not (steps > 0).all() or np.array_equal(frames, np.arange(len(frames))):
        return None
    step = float(np.median(steps))
    thinned = f" --rate is that of these frames: the camera's over {step:g}." if step != 1 else ""
    gaps = " Some are missing; filters take frames as even." if steps.max() > 1.5 * step else ""
    notes.append(
        f"These are the video's frames {frames[0]:g} to {frames[-1]:g}, and time counts from its "
        f"frame 0.{thinned}{gaps}"
    )
    return frames / step
