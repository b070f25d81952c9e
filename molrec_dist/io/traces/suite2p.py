"""Suite2p's output: its planes, accepted cells, neuropil and rate."""

import contextlib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import containers, inert_pickle
from molrec_dist.io.traces.source import Part, Recording, Stored, TraceSource
from molrec_dist.jobs import urls
from molrec_dist.wording import plural

_USUAL_NEUROPIL = 0.7
_NEUROPIL_OF = {"F": "Fneu", "F_chan2": "Fneu_chan2"}
# Suite2p 1.x first, then earlier releases.
_NEUROPIL_SETTINGS = ("extraction/neuropil_coefficient", "neucoeff")
# The first outranks the others, since Suite2p 1.x writes it at every run.
SETTINGS_FILES = ("settings.npy", "ops.npy", "db.npy")
SIGNALS = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")


@dataclass(frozen=True)
class Plane:
    label: str
    number: int
    arrays: Mapping[str, Any]
    # Makes one of `arrays` readable by workers.
    store: Callable[[str], Stored]
    settings: Mapping[str, float]
    notes: list[str] = field(default_factory=list)
    # For the folder `combined`, the plane that each ROI came from.
    origins: np.ndarray | None = None

    @property
    def is_cell(self) -> np.ndarray | None:
        return read_marks(self.arrays["iscell"]) if "iscell" in self.arrays else None

    @property
    def neuropil_share(self) -> float | None:
        return next((self.settings[n] for n in _NEUROPIL_SETTINGS if n in self.settings), None)


def read_marks(iscell: Any) -> np.ndarray | None:
    """None for the empty array that Suite2p exports when it has classified nothing."""
    if not iscell.shape or not math.prod(iscell.shape):
        return None
    return containers.read_region(iscell).reshape(iscell.shape[0], -1)[:, 0] > 0


def planes_in_folder(url: str) -> list[Plane]:
    """From a plane's folder, `combined`, the `suite2p` folder, or the one above."""
    names = urls.list_names(url)
    if "F.npy" in names:
        return [_plane_in_folder(url)]
    if "suite2p" in names:
        return planes_in_folder(urls.join(url, "suite2p"))
    folders = [urls.join(url, name) for name in names if re.fullmatch(r"plane\d+", name)]
    # Flyback planes have a folder and no traces.
    folders = [folder for folder in folders if "F.npy" in urls.list_names(folder)]
    combined = urls.join(url, "combined")
    if not folders and "F.npy" in urls.list_names(combined):
        return [_plane_in_folder(combined)]
    if not folders:
        raise InputError(
            f"{url} is not a Zarr store, Suite2p's output, which has plane0/F.npy, or Minian's, "
            "which has C.zarr. Give one of those, or a file."
        )
    planes = sorted(map(_plane_in_folder, folders), key=lambda plane: plane.number)
    planes[0].notes.extend(_compare_with_combined(planes, combined))
    return planes


def _compare_with_combined(planes: list[Plane], combined: str) -> list[str]:
    """Suite2p's GUI saves clicks only in the folder that it has open."""
    marks = [is_cell for plane in planes if (is_cell := plane.is_cell) is not None]
    if not marks or "iscell.npy" not in urls.list_names(combined):
        return []
    with containers.open_array(urls.join(combined, "iscell.npy"), "npy", "") as array:
        theirs, own = read_marks(array), np.concatenate(marks)
    if theirs is None or np.array_equal(theirs, own):
        return []
    return [
        f"combined/iscell.npy accepts {theirs.sum():,} ROIs, and differs from the planes' own, "
        f"which accept {own.sum():,} and are followed. If you curated the combined view, give "
        f"its folder: {combined}"
    ]


def _plane_in_folder(folder: str) -> Plane:
    def store(name: str) -> Stored:
        return Stored(url=urls.join(folder, f"{name}.npy"), format="npy")

    names, arrays = urls.list_names(folder), {}
    for name in (*SIGNALS, "iscell"):
        if f"{name}.npy" in names:
            with containers.open_array(store(name).url, "npy", "") as array:
                arrays[name] = array
    notes: list[str] = []
    settings = _read_settings(folder, [name for name in SETTINGS_FILES if name in names], notes)
    origins = None
    if folder.endswith("/combined") and "stat.npy" in names:
        # Only labels depend on it, so a damaged stat.npy need not stop the job.
        with contextlib.suppress(InputError):
            found = inert_pickle.read_number_of_each(urls.join(folder, "stat.npy"), "iplane")
            if None not in found and (len(found),) == arrays["F"].shape[:1]:
                origins = np.array(found, np.int64)
    numbered = re.search(r"plane(\d+)$", folder)
    number = int(numbered[1]) if numbered else 0
    return Plane(folder, number, arrays, store, settings, notes, origins)


def _read_settings(folder: str, files: list[str], notes: list[str]) -> dict[str, float]:
    settings: dict[str, float] = {}
    for file in files:
        if file == "db.npy" and "fs" in settings:
            continue
        found = inert_pickle.read_numbers(urls.join(folder, file))
        for name in ("fs", *_NEUROPIL_SETTINGS):
            if name in found and settings.setdefault(name, found[name]) != found[name]:
                notes.append(
                    f"`{name}` is {settings[name]:g} in {files[0]}, which is followed, but "
                    f"{found[name]:g} in {file}."
                )
    return settings


def is_matlab_export(arrays: Mapping[str, Any]) -> bool:
    return {"F", "Fneu", "iscell"} <= set(arrays)


def plane_in_matlab(url: str, arrays: Mapping[str, Any], store: Callable[[str], Stored]) -> Plane:
    """Fall.mat."""
    found = {n: containers.single_number(arrays, f"ops/{n}") for n in ("fs", *_NEUROPIL_SETTINGS)}
    settings = {name: number for name, number in found.items() if number is not None}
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
    plane_of = np.concatenate(
        [np.full(len(r), p.number) if p.origins is None else p.origins[r] for p, r in chosen]
    )
    names = [
        f"plane{p}/{r}" if len(planes) > 1 else str(r) for p, r in zip(plane_of, roi, strict=True)
    ]
    lengths = [plane.arrays[signal].shape[1] for plane in planes]
    total = sum(plane.arrays[signal].shape[0] for plane in planes)
    count = len(planes) if planes[0].origins is None else len(set(planes[0].origins))
    notes = [f"Suite2p: `{signal}` of {len(roi):,} of {total:,} ROIs, in {plural(count, 'plane')}."]
    if len(roi) < total:
        notes.append("ROIs that are not marked as cells are left out; --all-rois keeps them.")
    for plane in planes:
        if not all_rois and plane.is_cell is None:
            notes.append(f"{plane.label} has no `iscell`, so all its ROIs are kept.")
        notes += [*_remarks_on_neuropil(plane, signal, neuropil), *plane.notes]
    # An acquisition that ends in mid-volume gives the first planes one frame more.
    if max(lengths) - min(lengths) > 1:
        raise InputError(
            f"{label} has planes of {min(lengths):,} to {max(lengths):,} frames. "
            "Give one plane's folder at a time."
        )
    is_padded = _ends_in_padding(planes[0])
    if is_padded or max(lengths) > min(lengths):
        notes.append("The last frame, which some planes lack, is left out.")
    rates = {plane.settings["fs"] for plane in planes if plane.settings.get("fs", 0) > 0}
    dtype = np.result_type(*(plane.arrays[signal].dtype for plane in planes))
    return Recording(
        label,
        TraceSource(parts=parts, frames=min(lengths) - is_padded, dtype=dtype.name),
        {"cell": np.array(names), "roi": roi, "plane": plane_of},
        rate=min(rates) if len(rates) == 1 else None,
        rate_hint=f" Its planes differ: {sorted(rates)} Hz."
        if rates
        else " No ops.npy or settings.npy gives `fs`.",
        notes=list(dict.fromkeys(notes)),
    )


def _ends_in_padding(plane: Plane) -> bool:
    """In `combined`, Suite2p fills with zeros the frame that later planes lack."""
    shape = plane.arrays["F"].shape
    if "combined" not in plane.label.split("/")[-2:] or len(shape) != 2 or shape[1] < 3:
        return False
    before, last = containers.read_region(plane.arrays["F"], (slice(None), slice(-2, None))).T
    return bool(((before != 0) & (last == 0)).any())


def _remarks_on_neuropil(plane: Plane, signal: str, given: float | None) -> list[str]:
    if signal not in _NEUROPIL_OF or given == 0:
        return []
    if _NEUROPIL_OF[signal] not in plane.arrays:
        return [f"There is no `{_NEUROPIL_OF[signal]}`, so no neuropil is subtracted."]
    share, why = given, "as asked"
    if share is None:
        share, why = plane.neuropil_share, "as in Suite2p's settings"
    if share is None:
        share, why = _USUAL_NEUROPIL, "Suite2p's default, since the input gives no share"
    return [f"{share:g} times the neuropil is subtracted, {why}; --neuropil changes it."]


def _accepted_rows(plane: Plane, signal: str, all_rois: bool) -> np.ndarray:
    arrays = plane.arrays
    if signal not in arrays or len(arrays[signal].shape) != 2 or not arrays[signal].shape[1]:
        choices = ", ".join(name for name in SIGNALS if name in arrays)
        raise InputError(
            f"{plane.label} has no traces `{signal}`. Choose with --variable: {choices}."
        )
    count = arrays[signal].shape[0]
    if all_rois or (marks := plane.is_cell) is None:
        return np.arange(count)
    if len(marks) != count:
        raise InputError(
            f"{plane.label} has {count:,} traces but {len(marks):,} rows of `iscell`. Save it "
            "again from Suite2p, or use --all-rois."
        )
    return np.flatnonzero(marks)


def _part(plane: Plane, signal: str, rows: np.ndarray, neuropil: float | None) -> Part:
    surround = _NEUROPIL_OF.get(signal, "")
    if neuropil is None:
        own = plane.neuropil_share
        neuropil = (_USUAL_NEUROPIL if own is None else own) * (surround in plane.arrays)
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
