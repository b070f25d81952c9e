"""The traces in an NWB file: which series, of which planes, less which neuropil."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import containers, nwb
from molrec_dist.io.formats import reading
from molrec_dist.io.traces.curation import combine_marks, kept_rows
from molrec_dist.io.traces.source import Part, Recording, Stored, TraceSource, grain_of
from molrec_dist.wording import plural

_PLANE = re.compile(r"plane_?(\d+)", re.IGNORECASE)
_CHANNEL = re.compile(r"chan(?:nel)?_?(\d+)", re.IGNORECASE)
_NOT_CELLS = re.compile("background|neuropil", re.IGNORECASE)
# What Suite2p writes beside its main traces.
_SECONDARY = re.compile("deconvolved|_chan2", re.IGNORECASE)
_NOT_RAW = re.compile("background|neuropil|deconvolved|denoised|dfoverf|dff", re.IGNORECASE)


def open_roi_series(
    url: str, *, variable: str | None, time_axis: int | None, all_rois: bool, neuropil: float | None
) -> Recording | None:
    """None if the file has no RoiResponseSeries, or `variable` names something else."""
    with reading(url, "NWB"), containers.open_hdf5(url) as file:
        groups = nwb.groups_of_type(file, "RoiResponseSeries")
        data = {name: group["data"] for name, group in groups.items()}
        wanted = variable and variable.removesuffix("/data").strip("/")
        is_a_series = any(f"{name}/".startswith(f"{wanted}/") for name in data)
        if not data or (wanted and wanted in file and not is_a_series):
            return None
        notes: list[str] = []
        names = _choose_planes(url, data, wanted, notes)
        planes = [nwb.describe_series(url, file, name, time_axis) for name in names]
        surrounds = [_find_neuropil(url, file, data, each, time_axis) for each in planes]
        frames = _shared_frames(url, file, planes, notes)
        rate, hint = planes[0].rate, ""
        if rate is None:
            rate, hint = _rate_from_elsewhere(nwb.imaging_rates(file), notes)
    first = planes[0]
    label = f"{url}, {first.path}" + (
        f" and {plural(len(planes) - 1, 'more plane')}" if planes[1:] else ""
    )
    is_cell = np.concatenate([_accepted(each, notes) for each in planes])
    kept = kept_rows(is_cell, len(is_cell), label, notes, all_rois=all_rois)
    parts, passed = [], 0
    for series, surround in zip(planes, surrounds, strict=True):
        rows = kept[(kept >= passed) & (kept < passed + series.cells)] - passed
        passed += series.cells
        if len(rows):
            parts.append(_part(url, series, rows, surround, neuropil))
    if neuropil:
        notes.append(f"{neuropil:g} times the neuropil is subtracted.")
    elif neuropil is None and all(surrounds):
        notes.append(
            "The file's neuropil is not subtracted, since NWB does not say what share to take; "
            "--neuropil 0.7 takes Suite2p's usual one."
        )
    dtype = np.result_type(*(each.dtype for each in planes)).name
    grain = grain_of(first, time_first=first.time_first)
    clock = first.clock if first.clock and len(first.clock.stamps) == first.frames else None
    return Recording(
        label,
        TraceSource(parts=parts, frames=frames, dtype=dtype, grain=grain),
        {name: values[kept] for name, values in _labels(planes).items()},
        rate=rate,
        stamps=clock.seconds[:frames] if clock and clock.seconds is not None else None,
        start=first.start,
        rate_hint=hint,
        notes=list(dict.fromkeys(notes)) + (clock.remarks() if clock else []),
    )


def _number(pattern: re.Pattern[str], name: str) -> int | None:
    found = pattern.findall(name)
    return int(found[-1]) if found else None


def _choose_planes(
    url: str, data: Mapping[str, Any], wanted: str | None, notes: list[str]
) -> list[str]:
    """One series, or those whose paths differ only in the number of a plane."""

    def count_kinds(names: list[str]) -> int:
        return len({_PLANE.sub("plane", name) for name in names})

    if wanted is None:
        found = [name for name in data if not _NOT_CELLS.search(name)]
    elif wanted in data:
        return [wanted]
    else:
        part = f"/{wanted}/"
        found = [name for name in data if part in f"/{name}/"]
        found = found or [name for name in data if part in f"/{_PLANE.sub('', name)}/"]
        found = [name for name in found if not _NOT_CELLS.search(name)] or found
    main = [name for name in found if not _SECONDARY.search(name)]
    if count_kinds(found) > 1 and count_kinds(main) == 1:
        others = ", ".join(name for name in found if name not in main)
        notes.append(f"--variable chooses another series: {others}.")
        found = main
    if count_kinds(found) == 1:
        return sorted(found, key=lambda name: _number(_PLANE, name) or 0)
    if found:
        data, wanted = {name: data[name] for name in found}, None
    return [containers.choose(data, wanted, fits=lambda *_: True, label=url)]


def _find_neuropil(
    url: str, file: Any, data: Mapping[str, Any], series: nwb.RoiSeries, time_axis: int | None
) -> tuple[nwb.RoiSeries, np.ndarray] | None:
    """The neuropil of the same plane and channel, and its column for each ROI of `series`."""
    if _NOT_RAW.search(series.path):
        return None
    found = []
    for name in data:
        is_alike = all(_number(p, name) == _number(p, series.path) for p in (_PLANE, _CHANNEL))
        if "neuropil" not in name.lower() or not is_alike or series.frames not in data[name].shape:
            continue
        other = nwb.describe_series(url, file, name, time_axis)
        column_of = {roi: column for column, roi in enumerate(other.ids.tolist())}
        columns = np.array([column_of.get(roi, -1) for roi in series.ids.tolist()])
        if other.frames == series.frames and columns.min() >= 0:
            found.append((other, columns))
    # Ids start again in each table, so a series of the same table is the surer match.
    found = [each for each in found if each[0].table == series.table] or [
        each for each in found if each[0].cells == series.cells
    ]
    return found[0] if len(found) == 1 else None


def _shared_frames(url: str, file: Any, planes: list[nwb.RoiSeries], notes: list[str]) -> int:
    first, frames = planes[0], min(each.frames for each in planes)
    for each in planes[1:]:
        is_in_step = (
            each.frames <= frames + 1
            and first.frames <= frames + 1
            and math.isclose(each.rate or 0, first.rate or 0, rel_tol=1 / frames)
            and abs(each.start - first.start) * (first.rate or 0) <= 1
        )
        if not is_in_step:
            raise InputError(
                f"{url} has planes that differ in length, rate or start. Choose one with "
                f"--variable: {', '.join(plane.path.removesuffix('/data') for plane in planes)}."
            )
    if any(each.start != first.start for each in planes):
        notes.append("All planes take the first one's times, which are within a frame of theirs.")
    is_padded = any(_ends_in_padding(file, each) for each in planes if each.frames == frames)
    if is_padded or any(each.frames > frames for each in planes):
        notes.append("The last frame, which some planes lack, is left out.")
    return frames - is_padded


def _ends_in_padding(file: Any, series: nwb.RoiSeries) -> bool:
    """Suite2p fills with zeros the frame that later planes lack."""
    if not _number(_PLANE, series.path) or _NOT_RAW.search(series.path) or series.frames < 3:
        return False
    data = file[series.path]
    before, last = data[-2:] if series.time_first else data[:, -2:].T
    return bool(np.any(before) and not np.any(last))


def _rate_from_elsewhere(rates: Mapping[str, float], notes: list[str]) -> tuple[float | None, str]:
    """The file's imaging rate, or a hint for the user if it has several."""
    if len(set(rates.values())) == 1:
        where, rate = next(iter(rates.items()))
        notes.append(f"The series has no rate of its own, and that of {where} is {rate:g} Hz.")
        return rate, ""
    found = ", ".join(f"{hertz:g} Hz in {where}" for where, hertz in rates.items())
    return None, f" Other parts of the file disagree: {found}." if rates else ""


def _accepted(series: nwb.RoiSeries, notes: list[str]) -> np.ndarray:
    is_cell = combine_marks(series.accepting, series.rejecting)
    if series.table is None:
        notes.append("The series names no ROI for each of its traces, so all are kept, by number.")
    elif is_cell is None:
        notes.append("The file marks no ROI as accepted or rejected, so all are kept.")
    elif not is_cell.all():
        columns = ", ".join(f"`{name}`" for name in (*series.accepting, *series.rejecting))
        notes.append(f"The ROI table tells cells by {columns}.")
    return np.ones(series.cells, bool) if is_cell is None else is_cell


def _part(
    url: str,
    series: nwb.RoiSeries,
    rows: np.ndarray,
    surround: tuple[nwb.RoiSeries, np.ndarray] | None,
    share: float | None,
) -> Part:
    def stored(each: nwb.RoiSeries) -> Stored:
        return Stored(url=url, format="hdf5", name=each.path, time_first=each.time_first)

    part = Part(
        signal=stored(series),
        cells=len(rows),
        rows=None if len(rows) == series.cells else rows.tolist(),
        scale=series.scale,
        offset=series.offset,
    )
    if not share:
        return part
    if surround is None:
        raise InputError(
            f"{url} has no neuropil that matches {series.path}. Leave out --neuropil, or choose "
            "the raw fluorescence with --variable."
        )
    other, columns = surround
    subtraction = {
        "neuropil": stored(other),
        "neuropil_rows": columns[rows].tolist(),
        "neuropil_coefficient": share * other.scale,
        "offset": series.offset - share * other.offset,
    }
    return part.model_copy(update=subtraction)


def _labels(planes: list[nwb.RoiSeries]) -> dict[str, np.ndarray]:
    labels = {"cell": planes[0].names, "roi": np.concatenate([each.ids for each in planes])}
    if len(planes) > 1:
        numbered = [(_number(_PLANE, each.path), name) for each in planes for name in each.names]
        labels["cell"] = np.array([f"plane{plane}/{name}" for plane, name in numbered])
        labels["plane"] = np.array([plane for plane, _ in numbered])
    return labels
