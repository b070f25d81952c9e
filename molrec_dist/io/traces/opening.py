"""Open a recording in whatever form it comes. Only what cannot be read by range is copied."""

import dataclasses
import functools
import math
import os
from typing import Any

import numpy as np
import xarray as xr
import zarr
from pydantic import Field

from molrec_dist.errors import InputError
from molrec_dist.io import containers, nwb
from molrec_dist.io.formats import detect_format
from molrec_dist.io.series import ReadOptions, Series, open_series, outrank_rate
from molrec_dist.io.traces import suite2p
from molrec_dist.io.traces.source import (
    Part,
    Recording,
    Stored,
    TraceSource,
    grain_of,
    read_cells,
)
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.datasets import open_dataset
from molrec_dist.jobs.schema import Variable

_READ_IN_PLACE = ("npy", "hdf5", "zarr")
_STAGED_CHUNK_BYTES = 2**22
_STAGED_BLOCK_BYTES = 2**27


class TraceOptions(ReadOptions):
    # Keep ROIs that Suite2p, Inscopix or an NWB file marks as no cells.
    all_rois: bool = False
    # The share of Suite2p's neuropil to subtract. None is the folder's own, or 0.7.
    neuropil: float | None = Field(default=None, ge=0)


def open_recording(source: Any, options: TraceOptions, *, staging: str) -> Recording:
    """`source` is a path, URL, array, table or result. Copies go under the URL `staging`."""
    if isinstance(source, xr.Dataset):
        rate = source.attrs.get("rate")
        source = source[_main_variable(source, options.variable, "The dataset")].assign_attrs(
            rate=rate
        )
    recording = None
    if isinstance(source, str | os.PathLike):
        source = urls.normalise(source)
        recording = _from_known_layout(source, options, staging)
    if recording is None:
        with open_series(source, options.for_reading()) as series:
            recording = _from_series(series, source, options, staging)
    if options.neuropil and recording.source.parts[0].neuropil is None:
        raise InputError(f"{recording.label} has no neuropil of Suite2p's. Leave out --neuropil.")
    rate, notes = outrank_rate(recording.rate, options.rate)
    stamps = None if notes else recording.stamps
    return dataclasses.replace(recording, rate=rate, stamps=stamps, notes=recording.notes + notes)


def _from_known_layout(url: str, options: TraceOptions, staging: str) -> Recording | None:
    def combine(planes: list[suite2p.Plane]) -> Recording:
        chosen = options.model_dump(include={"variable", "all_rois", "neuropil"})
        return suite2p.combine_planes(url, planes, **chosen)

    kind = detect_format(url)
    if kind == "folder":
        return combine(suite2p.planes_in_folder(url))
    if kind == "zarr" and (layout.read_attrs(url) or {}).get("kind") in ("traces", "align"):
        return _from_result(url, options)
    if kind == "hdf5" and nwb.is_nwb(url):
        if options.variable is None and nwb.has_only_units(url):
            raise InputError(f"{url} holds spike times and no traces. Try `molrec timecells`.")
        series = nwb.find_roi_series(url, options.variable)
        return None if series is None else _from_nwb(url, series, options)
    if kind in ("matlab", "hdf5"):
        with containers.open_arrays(url, kind) as arrays:
            if suite2p.is_matlab_export(arrays):

                def store(name: str) -> Stored:
                    return stage_array(arrays[name], urls.join(staging, name), time_first=False)[0]

                return combine([suite2p.plane_in_matlab(url, arrays, store)])
    return None


def _main_variable(result: xr.Dataset, variable: str | None, label: str) -> str:
    name = variable or result.attrs.get("main_variable")
    if result.attrs.get("kind") == "align":
        if "calcium" not in result:
            raise InputError(f"{label} is an alignment with no traces. Align again with --joint.")
        name = name or "calcium"
    traces = {str(key): array for key, array in result.data_vars.items() if array.ndim > 1}
    return containers.choose(traces, name, fits=lambda *_: True, label=label)


def _from_result(url: str, options: TraceOptions) -> Recording:
    containers.require_finished(url)
    result = open_dataset(url)
    name = _main_variable(result, options.variable, url)
    array = result[name]
    part = Part(signal=Stored(url=url, format="zarr", name=name), cells=array.shape[0])
    source = TraceSource(
        parts=[part], frames=array.shape[1], dtype=array.dtype.name, grain=array.encoding["chunks"]
    )
    return Recording(
        f"{url}, {name}",
        source,
        {key: result[key].to_numpy() for key in ("cell", "roi", "plane") if key in result},
        rate=result.attrs.get("rate"),
        stamps=next((result[n].to_numpy() for n in ("sample_time", "time") if n in result), None),
    )


def _from_nwb(url: str, series: nwb.RoiSeries, options: TraceOptions) -> Recording:
    label = f"{url}, {series.path}"
    notes: list[str] = []
    if len(series.shape) not in (1, 2) or 0 in series.shape:
        raise InputError(f"{label} is {containers.describe_shape(series.shape)}, not frame x ROI.")
    # The standard has time first, but some writers do not keep to it.
    counts = None if series.ids is None else len(series.ids)
    time_first = len(series.shape) == 1 or counts != series.shape[0] or counts == series.shape[1]
    time_first = time_first if options.time_axis is None else options.time_axis == 0
    frames = series.shape[0 if time_first else -1]
    cells = math.prod(series.shape) // frames
    ids = series.ids if series.ids is not None and counts == cells else np.arange(cells)
    rows = _kept_rows(series.is_cell if counts == cells else None, cells, options, label, notes)
    rate, hint = series.rate, ""
    if rate is None and len(set(series.other_rates.values())) == 1:
        where, rate = next(iter(series.other_rates.items()))
        notes.append(f"The series has no rate of its own, and that of {where} is {rate:g} Hz.")
    elif rate is None and series.other_rates:
        found = ", ".join(f"{hertz:g} Hz in {where}" for where, hertz in series.other_rates.items())
        hint = f" Other parts of the file disagree: {found}."
    part = Part(
        signal=Stored(url=url, format="hdf5", name=series.path, time_first=time_first),
        cells=len(rows),
        rows=None if len(rows) == cells else rows.tolist(),
        scale=series.scale,
        offset=series.offset,
    )
    grain = grain_of(series, time_first=time_first)
    clock = series.clock if series.clock and len(series.clock.stamps) == frames else None
    return Recording(
        label,
        TraceSource(parts=[part], frames=frames, dtype=series.dtype.name, grain=grain),
        {"cell": ids[rows].astype(str), "roi": ids[rows]},
        rate=rate,
        stamps=clock.seconds if clock else None,
        start=series.start,
        rate_hint=hint,
        notes=notes + (clock.remarks() if clock else []),
    )


def _kept_rows(
    is_cell: np.ndarray | None, cells: int, options: TraceOptions, label: str, notes: list[str]
) -> np.ndarray:
    if is_cell is None or options.all_rois or is_cell.all():
        return np.arange(cells)
    if not is_cell.any():
        raise InputError(f"{label} has no ROI that is marked as a cell. Use --all-rois.")
    notes.append(f"{(~is_cell).sum():,} rejected ROI(s) are left out; --all-rois keeps them.")
    return np.flatnonzero(is_cell)


def _from_series(series: Series, source: Any, options: TraceOptions, staging: str) -> Recording:
    array, notes = series.array, list(series.notes)
    time_first = series.time_axis == 0 and len(array.shape) > 1
    if series.stored and series.stored[0] in _READ_IN_PLACE and not hasattr(array, "toarray"):
        kind, name = series.stored
        stored = Stored(url=source, format=kind, name=name, time_first=time_first)
        grain = grain_of(array, time_first=time_first)
    else:
        stored, grain = stage_array(array, urls.join(staging, "traces"), time_first=time_first)
    grid = tuple(array.shape[1:] if time_first else array.shape[:-1])
    rows = _kept_rows(series.is_accepted, series.channels, options, series.label, notes)
    names = np.array(series.names) if series.names else _number_cells(grid)
    part = Part(
        signal=stored, cells=len(rows), rows=None if len(rows) == len(names) else rows.tolist()
    )
    return Recording(
        series.label,
        TraceSource(parts=[part], frames=series.frames, dtype=array.dtype.name, grain=grain),
        {"cell": names[rows]},
        rate=series.rate,
        stamps=series.clock.seconds if series.clock else None,
        grid=grid,
        rate_hint=series.rate_hint(),
        notes=notes + (series.clock.remarks() if series.clock else []),
    )


def _number_cells(grid: tuple[int, ...]) -> np.ndarray:
    """Such as "7", or "3,12" where two axes count cells."""
    lengths = [length for length in grid if length > 1] or [1]
    indices = np.indices(lengths).reshape(len(lengths), -1).astype(f"U{len(str(max(lengths)))}")
    return functools.reduce(lambda names, more: np.char.add(np.char.add(names, ","), more), indices)


def stage_array(array: Any, url: str, *, time_first: bool) -> tuple[Stored, tuple[int, int]]:
    """Copy an array to Zarr, cell x frame, a block at a time."""
    frames = array.shape[0 if time_first else -1]
    cells, row_bytes = math.prod(array.shape) // frames, frames * array.dtype.itemsize
    chunk = min(cells, max(1, _STAGED_CHUNK_BYTES // row_bytes))
    variable = Variable.of("values", "cell frame", array.dtype.name, "a copy", compress=False)
    layout.create_array(url, variable, shape=(cells, frames), chunks=(chunk, frames))
    copy = urls.join(url, variable.name)
    target = zarr.open_array(urls.zarr_store(copy))
    step = chunk * max(1, _STAGED_BLOCK_BYTES // (chunk * row_bytes))
    for start in range(0, cells, step):
        block = slice(start, min(start + step, cells))
        target[block] = read_cells(array, block, slice(0, frames), time_first=time_first)
    return Stored(url=copy, format="zarr"), (chunk, frames)
