"""NWB files, read as the HDF5 that they are: stricter readers refuse many that labs really have."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.clock import Clock, make_clock
from molrec_dist.io.formats import reading

_NOT_CELLS = ("background", "neuropil")


@dataclass(frozen=True)
class RoiSeries:
    """A RoiResponseSeries. Its data is frame x ROI, to be multiplied by `scale` and offset."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None
    scale: float
    offset: float
    ids: NDArray[np.int64] | None
    is_cell: NDArray[np.bool_] | None
    rate: float | None
    start: float
    clock: Clock | None
    # Rates that other parts of the file give, by where they stand.
    other_rates: dict[str, float]


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def is_nwb(url: str) -> bool:
    with reading(url, "HDF5"), containers.open_hdf5(url) as file:
        return "nwb_version" in file.attrs or "nwb_version" in file


def _groups_of_type(file: Any, *types: str) -> dict[str, Any]:
    found = {}

    def collect(name: str, node: Any) -> None:
        if _text(node.attrs.get("neurodata_type", "")) in types:
            found[name] = node

    file.visititems(collect)
    return found


def find_roi_series(url: str, variable: str | None) -> RoiSeries | None:
    """The named series, or the only one of cells. None if no series is meant."""
    with reading(url, "NWB"), containers.open_hdf5(url) as file:
        groups = _groups_of_type(file, "RoiResponseSeries")
        data = {name: group["data"] for name, group in groups.items()}
        wanted = variable and variable.removesuffix("/data")
        if wanted and wanted.strip("/") in file and wanted.strip("/") not in data:
            return None
        if not data:
            return None
        # Suite2p names each series after its plane, so the folder tells them apart.
        in_folder = [name for name in data if wanted in name.split("/")]
        name = containers.choose(
            data,
            in_folder[0] if len(in_folder) == 1 else wanted,
            fits=lambda name, _: not any(word in name.lower() for word in _NOT_CELLS),
            label=url,
        )
        return _describe(file, name)


def _describe(file: Any, name: str) -> RoiSeries:
    group, data = file[name], file[name]["data"]
    ids = is_cell = None
    if "rois" in group and group["rois"].attrs.get("table"):
        table, rows = file[group["rois"].attrs["table"]], group["rois"][...]
        ids = table["id"][...][rows]
        if "iscell" in table:
            is_cell = table["iscell"][...].reshape(len(table["id"]), -1)[rows, 0] > 0
    clock = (
        make_clock("timestamps (s)", group["timestamps"][...]) if "timestamps" in group else None
    )
    rate, start = (clock.rate if clock else None), 0.0
    if "starting_time" in group:
        rate, start = _rate_of(group) or rate, float(group["starting_time"][()])
    others = {}
    for path, node in _groups_of_type(file, "ImagingPlane", "TwoPhotonSeries").items():
        stated = float(node["imaging_rate"][()]) if "imaging_rate" in node else _rate_of(node)
        if stated and 0 < stated < np.inf:
            others[path.rpartition("/")[2]] = stated
    return RoiSeries(
        path=f"{name}/data",
        shape=data.shape,
        dtype=data.dtype,
        chunks=data.chunks,
        scale=float(data.attrs.get("conversion", 1.0)),
        offset=float(data.attrs.get("offset", 0.0)),
        ids=ids,
        is_cell=is_cell,
        rate=rate,
        start=start if np.isfinite(start) else 0.0,
        clock=clock,
        other_rates=others,
    )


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
        return "units/spike_times" in file and not _groups_of_type(file, "RoiResponseSeries")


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
