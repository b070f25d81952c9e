"""Suite2p's output: its planes, accepted cells, neuropil and rate."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.traces import inert_pickle
from molrec_dist.io.traces.source import Part, Recording, Stored, TraceSource
from molrec_dist.jobs import urls

_USUAL_NEUROPIL = 0.7
_NEUROPIL_OF = {"F": "Fneu", "F_chan2": "Fneu_chan2"}
_SIGNALS = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")


@dataclass(frozen=True)
class Plane:
    label: str
    number: int
    arrays: Mapping[str, Any]
    # Makes one of `arrays` readable by workers.
    store: Callable[[str], Stored]
    settings: Mapping[str, float]


def planes_in_folder(url: str) -> list[Plane]:
    """From a plane's folder, the `suite2p` folder, or the one above. `combined` is skipped."""
    names = urls.list_names(url)
    if "F.npy" in names:
        folders = [url]
    elif "suite2p" in names:
        return planes_in_folder(urls.join(url, "suite2p"))
    else:
        folders = [urls.join(url, name) for name in names if re.fullmatch(r"plane\d+", name)]
        # Flyback planes have a folder and no traces.
        folders = [folder for folder in folders if "F.npy" in urls.list_names(folder)]
    if not folders:
        raise InputError(
            f"{url} is neither a Zarr store nor Suite2p's output, which has plane0/F.npy. "
            "Give one of those, or a file."
        )
    return sorted(map(_plane_in_folder, folders), key=lambda plane: plane.number)


def _plane_in_folder(folder: str) -> Plane:
    def store(name: str) -> Stored:
        return Stored(url=urls.join(folder, f"{name}.npy"), format="npy")

    names, arrays = urls.list_names(folder), {}
    settings: dict[str, float] = {}
    for name in (*_SIGNALS, "iscell"):
        if f"{name}.npy" in names:
            with containers.open_array(store(name).url, "npy", "") as array:
                arrays[name] = array
    # Newer releases keep the rate in settings.npy.
    for name in ("settings.npy", "ops.npy"):
        if name in names:
            settings |= inert_pickle.read_numbers(urls.join(folder, name))
    numbered = re.search(r"plane(\d+)$", folder)
    return Plane(folder, int(numbered[1]) if numbered else 0, arrays, store, settings)


def is_matlab_export(arrays: Mapping[str, Any]) -> bool:
    return {"F", "Fneu", "iscell"} <= set(arrays)


def plane_in_matlab(url: str, arrays: Mapping[str, Any], store: Callable[[str], Stored]) -> Plane:
    """Fall.mat."""
    settings = {
        name: float(containers.read_region(arrays[f"ops/{name}"]).item())
        for name in ("fs", "neucoeff")
        if f"ops/{name}" in arrays
    }
    return Plane(url, 0, arrays, store, settings)


def combine_planes(
    label: str, planes: list[Plane], *, variable: str | None, all_rois: bool, neuropil: float | None
) -> Recording:
    signal = (variable or "F").removesuffix(".npy")
    chosen = [(plane, _accepted_rows(plane, signal, all_rois)) for plane in planes]
    parts = [_part(plane, signal, rows, neuropil) for plane, rows in chosen if len(rows)]
    if not parts:
        raise InputError(f"{label} has no ROI that is marked as a cell. Use --all-rois.")
    roi = np.concatenate([rows for _, rows in chosen])
    plane_of = np.concatenate([np.full(len(rows), plane.number) for plane, rows in chosen])
    names = [
        f"plane{p}/{r}" if len(planes) > 1 else str(r) for p, r in zip(plane_of, roi, strict=True)
    ]
    lengths = [plane.arrays[signal].shape[1] for plane in planes]
    total = sum(plane.arrays[signal].shape[0] for plane in planes)
    notes = [f"Suite2p: `{signal}` of {len(roi):,} of {total:,} ROIs, in {len(planes)} plane(s)."]
    if len(roi) < total:
        notes.append("ROIs that are not marked as cells are left out; --all-rois keeps them.")
    if parts[0].neuropil is not None:
        notes.append(
            f"{parts[0].neuropil_coefficient:g} times the neuropil is subtracted; "
            "--neuropil 0 keeps it."
        )
    # An acquisition that ends in mid-volume gives the first planes one frame more.
    if max(lengths) - min(lengths) > 1:
        raise InputError(
            f"{label} has planes of {min(lengths):,} to {max(lengths):,} frames. "
            "Give one plane's folder at a time."
        )
    if max(lengths) > min(lengths):
        notes.append("The last frame, which some planes lack, is left out.")
    rates = {plane.settings["fs"] for plane in planes if plane.settings.get("fs", 0) > 0}
    dtype = np.result_type(*(plane.arrays[signal].dtype for plane in planes))
    return Recording(
        label,
        TraceSource(parts=parts, frames=min(lengths), dtype=dtype.name),
        {"cell": np.array(names), "roi": roi, "plane": plane_of},
        rate=min(rates) if len(rates) == 1 else None,
        rate_hint=f" Its planes differ: {sorted(rates)} Hz." if rates else " It has no ops.npy.",
        notes=notes,
    )


def _accepted_rows(plane: Plane, signal: str, all_rois: bool) -> np.ndarray:
    arrays = plane.arrays
    if signal not in arrays or len(arrays[signal].shape) != 2 or not arrays[signal].shape[1]:
        choices = ", ".join(name for name in _SIGNALS if name in arrays)
        raise InputError(
            f"{plane.label} has no traces `{signal}`. Choose with --variable: {choices}."
        )
    count = arrays[signal].shape[0]
    if all_rois or "iscell" not in arrays:
        return np.arange(count)
    marks = containers.read_region(arrays["iscell"])
    if len(marks) != count:
        raise InputError(
            f"{plane.label} has {count:,} traces but {len(marks):,} rows of `iscell`. Save it "
            "again from Suite2p, or use --all-rois."
        )
    return np.flatnonzero(marks.reshape(count, -1)[:, 0] > 0) if count else np.arange(0)


def _part(plane: Plane, signal: str, rows: np.ndarray, neuropil: float | None) -> Part:
    surround = _NEUROPIL_OF.get(signal, "")
    if neuropil is None:
        neuropil = plane.settings.get("neucoeff", _USUAL_NEUROPIL) * (surround in plane.arrays)
    if (
        neuropil
        and getattr(plane.arrays.get(surround), "shape", None) != plane.arrays[signal].shape
    ):
        raise InputError(
            f"{plane.label} has no neuropil that matches `{signal}`. Use --neuropil 0."
        )
    return Part(
        signal=plane.store(signal),
        cells=len(rows),
        rows=None if len(rows) == plane.arrays[signal].shape[0] else rows.tolist(),
        neuropil=plane.store(surround) if neuropil else None,
        neuropil_coefficient=neuropil,
    )
