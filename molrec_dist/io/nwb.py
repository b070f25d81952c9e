"""NWB files, read as the HDF5 that they are: stricter readers refuse many that labs really have."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.clock import Clock, make_clock
from molrec_dist.io.formats import reading

# Columns of a table of ROIs, as Suite2p, neuroconv, CaImAn and the AllenSDK name them.
_ACCEPTING = ("iscell", "is_cell", "accepted", "keep", "valid_roi")
_REJECTING = ("rejected",)


@dataclass(frozen=True)
class RoiSeries:
    """A RoiResponseSeries. Its data is to be multiplied by `scale` and offset."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None
    time_first: bool
    frames: int
    cells: int
    scale: float
    offset: float
    # The path of the ROIs' table. None if the series does not give a row of it for each trace.
    table: str | None
    # These four are in the order of the traces.
    ids: NDArray[np.int64]
    names: NDArray[np.str_]
    accepting: dict[str, NDArray[np.bool_]]
    rejecting: dict[str, NDArray[np.bool_]]
    rate: float | None
    start: float
    clock: Clock | None


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def is_nwb(url: str) -> bool:
    with reading(url, "HDF5"), containers.open_hdf5(url) as file:
        return "nwb_version" in file.attrs or "nwb_version" in file


def groups_of_type(file: Any, *types: str) -> dict[str, Any]:
    found = {}

    def collect(name: str, node: Any) -> None:
        if _text(node.attrs.get("neurodata_type", "")) in types:
            found[name] = node

    file.visititems(collect)
    return found


def describe_series(url: str, file: Any, name: str, time_axis: int | None) -> RoiSeries:
    group, data = file[name], file[name]["data"]
    shape = data.shape
    if len(shape) not in (1, 2) or 0 in shape:
        raise InputError(f"{url}, {name} is {containers.describe_shape(shape)}, not frame x ROI.")
    has_table = "rois" in group and group["rois"].attrs.get("table")
    rows = group["rois"][...] if has_table else np.arange(0)
    # The standard has time first, but some writers do not keep to it.
    time_first = len(rows) != shape[0] or len(rows) == shape[-1]
    time_first = len(shape) == 1 or (time_first if time_axis is None else time_axis == 0)
    frames = shape[0 if time_first else -1]
    cells = math.prod(shape) // frames
    table = file[group["rois"].attrs["table"]] if len(rows) == cells else None
    ids = np.arange(cells) if table is None else table["id"][...][rows]
    names = ids.astype(str)
    if table is not None and "roi_name" in table:
        names = np.array([_text(each) for each in table["roi_name"][...][rows]])
    stamps = group["timestamps"][...] if "timestamps" in group else None
    clock = None if stamps is None else make_clock("timestamps (s)", stamps)
    rate, start = (clock.rate if clock else None), 0.0
    if "starting_time" in group:
        rate, start = _rate_of(group) or rate, float(group["starting_time"][()])
    elif clock and clock.seconds is not None:
        start = float(clock.seconds[0])
    return RoiSeries(
        path=f"{name}/data",
        shape=shape,
        dtype=data.dtype,
        chunks=data.chunks,
        time_first=time_first,
        frames=frames,
        cells=cells,
        scale=float(data.attrs.get("conversion", 1.0)),
        offset=float(data.attrs.get("offset", 0.0)),
        table=None if table is None else table.name,
        ids=ids,
        names=names,
        accepting={} if table is None else _marks(table, _ACCEPTING, rows),
        rejecting={} if table is None else _marks(table, _REJECTING, rows),
        rate=rate,
        start=start if np.isfinite(start) else 0.0,
        clock=clock,
    )


def _marks(table: Any, names: tuple[str, ...], rows: np.ndarray) -> dict[str, NDArray[np.bool_]]:
    """Suite2p's column has a probability after each mark."""
    return {
        name: table[name][...].reshape(len(table["id"]), -1)[rows, 0] > 0
        for name in table
        if name.lower() in names and table[name].dtype.kind in "biuf"
    }


def imaging_rates(file: Any) -> dict[str, float]:
    """The rates of the imaging planes and movies, by their names."""
    rates = {}
    for path, node in groups_of_type(file, "ImagingPlane", "TwoPhotonSeries").items():
        stated = float(node["imaging_rate"][()]) if "imaging_rate" in node else _rate_of(node)
        if stated and 0 < stated < np.inf:
            rates[path.rpartition("/")[2]] = stated
    return rates


def _rate_of(series: Any) -> float | None:
    rate = float(series["starting_time"].attrs.get("rate", 0)) if "starting_time" in series else 0
    return rate if 0 < rate < np.inf else None


def trial_times(url: str) -> dict[str, NDArray[np.float64]]:
    """The columns of the trials table that hold times."""
    with reading(url, "NWB"), containers.open_hdf5(url) as file:
        if "intervals/trials" not in file:
            raise InputError(f"{url} has no table of trials. Give the events with --events FILE.")
        trials = file["intervals/trials"]
        columns = {
            name: column[...].astype(np.float64)
            for name, column in trials.items()
            if getattr(column, "shape", None) == trials["id"].shape and column.dtype.kind == "f"
        }
        starts = columns["start_time"]
    # Some labs count a trial's other times from its start, and not on the session's clock.
    for name, times in columns.items():
        if (
            name.endswith("time")
            and np.mean(times < starts) > 0.9 * np.mean(np.isfinite(times)) > 0
        ):
            columns[name] = times + starts if np.nanmax(times) < np.ptp(starts) / 2 else times
    return columns


def has_only_units(url: str) -> bool:
    with reading(url, "NWB"), containers.open_hdf5(url) as file:
        return "units/spike_times" in file and not groups_of_type(file, "RoiResponseSeries")


class SpikeRates:
    """Unit x (trial and bin), in spikes a second, counted as it is read."""

    def __init__(self, units: Any, edges: NDArray[np.float64]) -> None:
        self._spikes, self._edges = units["spike_times"], edges
        self._bounds = np.append(0, units["spike_times_index"][...]).astype(np.int64)
        self.ids: np.ndarray = units["id"][...]
        self.shape, self.dtype = (len(self.ids), np.diff(edges).size), np.dtype(np.float32)

    def __getitem__(self, region: tuple[slice, slice]) -> np.ndarray:
        rows = []
        for unit in range(len(self.ids))[region[0]]:
            spikes = np.sort(self._spikes[self._bounds[unit] : self._bounds[unit + 1]])
            counts = np.diff(np.searchsorted(spikes, self._edges))
            rows.append((counts / np.diff(self._edges)).astype(self.dtype).ravel()[region[1]])
        return np.array(rows)


@contextlib.contextmanager
def open_spike_rates(url: str, edges: NDArray[np.float64]) -> Iterator[SpikeRates]:
    """`edges` is trial x (bins + 1), in seconds."""
    with reading(url, "NWB"), containers.open_hdf5(url) as file:
        if "units/spike_times" not in file or not len(file["units/id"]):
            raise InputError(f"{url} has no units with spike times. Check --variable.")
        yield SpikeRates(file["units"], edges)
