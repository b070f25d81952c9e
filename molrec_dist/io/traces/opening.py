"""Open a recording in whatever form it comes. Only what cannot be read by range is copied."""

import dataclasses
import functools
import math
import os
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from molrec_dist.errors import InputError
from molrec_dist.io import containers, nwb
from molrec_dist.io.formats import detect_format
from molrec_dist.io.series import ReadOptions, Series, open_series, outrank_rate
from molrec_dist.io.traces import caiman, minian, nwb_series, suite2p, suite2p_neighbours
from molrec_dist.io.traces.clocks import with_clock_label
from molrec_dist.io.traces.curation import Curation, kept_rows
from molrec_dist.io.traces.source import (
    Part,
    Recording,
    Stored,
    TraceSource,
    grain_of,
    read_cells,
)
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.chunks import create_array
from molrec_dist.jobs.datasets import STRAND_NAMES, open_result
from molrec_dist.jobs.parameters import option
from molrec_dist.jobs.schema import Variable

_READ_IN_PLACE = ("npy", "hdf5", "zarr")
_STAGED_CHUNK_BYTES = 2**22
_STAGED_BLOCK_BYTES = 2**27


class TraceOptions(ReadOptions):
    """How a recording is read. Subclass it for the options of an analysis that takes one."""

    panel: ClassVar[str] = "Reading the file"

    all_rois: bool = option(
        False,
        "Keep ROIs that Suite2p, CaImAn, Inscopix or an NWB file marks as no cells, and traces "
        "that joint alignment did not tie to the clock.",
    )
    neuropil: float | None = option(
        None,
        "The share of the neuropil to subtract.",
        ge=0,
        shown="Suite2p's own, or 0.7; none in NWB",
    )
    drop_discarded: bool = option(False, "Leave out the units that Minian labels -1.")

    @model_validator(mode="after")
    def _check_curation(self) -> Self:
        if self.all_rois and self.drop_discarded:
            raise ValueError("`all_rois` keeps what `drop_discarded` leaves out. Give only one.")
        return self


def open_recording(source: Any, options: TraceOptions, *, staging: str) -> Recording:
    """`source` is a path, URL, array, table or result. Copies go under the URL `staging`."""
    given = source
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
        recording = _from_file(source, options, staging)
    else:
        options.require_no_table_options(recording.label)
    if isinstance(given, xr.Dataset | xr.DataArray):
        recording = with_clock_label(recording, given)
    if options.neuropil and recording.source.parts[0].neuropil is None:
        raise InputError(f"{recording.label} has no neuropil traces. Leave out --neuropil.")
    rate, notes = outrank_rate(recording.rate, options.rate)
    stamps = None if notes else recording.stamps
    return dataclasses.replace(recording, rate=rate, stamps=stamps, notes=recording.notes + notes)


def _from_known_layout(url: str, options: TraceOptions, staging: str) -> Recording | None:
    kind = detect_format(url)
    if kind == "folder":
        if store := minian.store_in_folder(url, options.variable):
            return _from_known_layout(store, options, staging) or _from_file(
                store, options, staging
            )
        return _from_suite2p(url, suite2p.planes_in_folder(url), options)
    if kind == "zarr" and (layout.read_attrs(url) or {}).get("kind") in (
        "traces",
        "align",
        "map-cells",
    ):
        return _from_result(url, options)
    if kind == "hdf5" and nwb.is_nwb(url):
        if options.variable is None and nwb.has_only_units(url):
            raise InputError(f"{url} holds spike times and no traces. Try `molrec timecells`.")
        chosen = options.model_dump(include={"variable", "time_axis", "all_rois", "neuropil"})
        return nwb_series.open_roi_series(url, **chosen)
    if kind == "npy" and (remarks := suite2p_neighbours.remarks_on_array(url)):
        alone = _from_file(url, options, staging)
        hint = f" {remarks[0]}. Or is the array meant alone, at a rate that you know?"
        return dataclasses.replace(alone, notes=alone.notes + remarks, rate_hint=hint)
    if kind not in ("matlab", "hdf5", "zarr", "npz"):
        return None
    with containers.open_arrays(url, kind) as arrays:
        if kind in ("matlab", "hdf5") and suite2p.is_matlab_export(arrays):

            def store_array(name: str) -> Stored:
                return stage_array(arrays[name], urls.join(staging, name), time_first=False)[0]

            plane = suite2p.plane_in_matlab(url, arrays, store_array)
            if not options.all_rois:
                plane.notes.extend(suite2p_neighbours.remarks_on_export(url, plane.is_cell))
            return _from_suite2p(url, [plane], options)
        curation = caiman.find_curation(
            url, kind, arrays, options.variable, all_rois=options.all_rois
        ) or minian.find_curation(
            url, arrays, options.variable, drop_discarded=options.drop_discarded
        )
    return None if curation is None else _from_curated(url, curation, options, staging)


def _from_suite2p(url: str, planes: list[suite2p.Plane], options: TraceOptions) -> Recording:
    chosen = options.model_dump(include={"variable", "all_rois", "neuropil"})
    return suite2p.combine_planes(url, planes, **chosen)


def _from_file(source: Any, options: TraceOptions, staging: str) -> Recording:
    with open_series(source, options.for_reading()) as series:
        return _from_series(series, source, options, staging)


def _from_curated(url: str, curation: Curation, options: TraceOptions, staging: str) -> Recording:
    if options.time_axis not in (None, curation.time_axis):
        raise InputError(
            f"{url} says that time is axis {curation.time_axis} of `{curation.variable}`. "
            "Leave out --time-axis."
        )
    settled = {"variable": curation.variable, "time_axis": curation.time_axis}
    # The program's own rate is compared with the user's afterwards.
    reading = options.for_reading().model_copy(
        update=settled | ({"rate": None} if curation.rate else {})
    )
    with open_series(url, reading) as series:
        named = dataclasses.replace(
            series,
            names=curation.ids.astype(str).tolist(),
            is_accepted=curation.is_cell,
            rate=curation.rate or series.rate,
            notes=curation.notes + series.notes,
        )
        recording = _from_series(named, url, options, staging)
    labels, stamps = dict(recording.labels), recording.stamps
    if curation.ids.dtype.kind == "i":
        labels["roi"] = labels["cell"].astype(np.int64)
    if stamps is None and curation.ticks is not None and recording.rate:
        stamps = curation.ticks / recording.rate
    return dataclasses.replace(recording, labels=labels, stamps=stamps)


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
    result = open_result(url, STRAND_NAMES)
    name = _main_variable(result, options.variable, url)
    array = result[name]
    part = Part(signal=Stored(url=url, format="zarr", name=name), cells=array.shape[0])
    source = TraceSource(
        parts=[part], frames=array.shape[1], dtype=array.dtype.name, grain=array.encoding["chunks"]
    )
    recording = Recording(
        f"{url}, {name}",
        source,
        {key: result[key].to_numpy() for key in ("cell", "roi", "plane") if key in result},
        rate=result.attrs.get("rate"),
        stamps=next((result[n].to_numpy() for n in ("sample_time", "time") if n in result), None),
    )
    return with_clock_label(recording, result)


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
    rows = kept_rows(
        series.is_accepted, series.channels, series.label, notes, all_rois=options.all_rois
    )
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
    copy = create_array(url, variable, shape=(cells, frames), chunks=(chunk, frames))
    step = chunk * max(1, _STAGED_BLOCK_BYTES // (chunk * row_bytes))
    for start in range(0, cells, step):
        block = slice(start, min(start + step, cells))
        copy.write((block,), read_cells(array, block, slice(0, frames), time_first=time_first))
    return Stored(url=urls.join(url, variable.name), format="zarr"), (chunk, frames)
