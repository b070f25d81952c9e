"""Spike times, binned from each event, with some of the recording on either side of each trial."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.io import containers, nwb
from molrec_dist.io.traces.cuts import Cut, hull
from molrec_dist.io.traces.opening import stage_array
from molrec_dist.io.traces.source import Part, Recording, TraceSource
from molrec_dist.jobs import urls

Doubles = NDArray[np.float64]

# In trials' lengths, on either side: room for shuffles to move a trial.
_MARGIN = 2
# Where this many spikes were due from all units together, and none came, nothing was recorded.
_MISSED_SPIKES = 50


def bin_spikes(
    url: str,
    events: Doubles,
    time: Doubles,
    rate: float,
    baseline: tuple[int, int] | None,
    staging: str,
) -> tuple[Recording, Cut]:
    """`time` is the seconds from an event at which the window's bins start."""
    first, end = hull(len(time), baseline)
    margin = _MARGIN * (end - first)
    lead, length = margin - first, end - first + 2 * margin
    seconds = time[0] + (np.arange(length + 1) - lead) / rate
    seconds[lead + len(time)] = time[-1] + 1 / rate
    edges = events[:, np.newaxis] + seconds
    with nwb.open_spike_rates(url, edges) as units:
        stored, grain = stage_array(units, urls.join(staging, "spikes"), time_first=False)
        source = TraceSource(
            parts=[Part(signal=stored, cells=units.shape[0])],
            frames=units.shape[1],
            dtype="float32",
            grain=grain,
        )
    recorded = _is_recorded(url, edges[:, :-1], rate, len(time))
    recorded[:, margin:-margin] = True
    stretches = []
    for trial, row in enumerate(recorded):
        gaps = np.concatenate([[-1], np.flatnonzero(~row), [length]]) + trial * length
        after = np.searchsorted(gaps, trial * length + lead)
        stretches.append((int(gaps[after - 1]) + 1, int(gaps[after])))
    cut = Cut(
        starts=list(range(lead, source.frames, length)),
        frames=len(time),
        stretches=stretches,
        clock=np.round(events * rate).astype(np.int64).tolist(),
        reach=_MARGIN,
        baseline=baseline,
    )
    return Recording(f"{url}, units", source, {"cell": units.ids.astype(str)}, rate), cut


def _is_recorded(url: str, seconds: Doubles, rate: float, frames: int) -> NDArray[np.bool_]:
    """Many files hold spikes only within trials, and do not say so: long silences show it."""
    with containers.open_hdf5(url) as file:
        spikes, step = file["units/spike_times"], 2**22
        blocks = (np.floor(spikes[at : at + step] * rate) for at in range(0, len(spikes), step))
        count, busy = len(spikes), np.unique(np.concatenate([[], *map(np.unique, blocks)]))
    busy = busy[np.isfinite(busy)]
    if not len(busy):
        return np.zeros(seconds.shape, bool)
    longest = max(frames / 2, _MISSED_SPIKES * (busy[-1] - busy[0]) / count)
    silences = np.diff(busy, prepend=-np.inf, append=np.inf)
    return silences[np.searchsorted(busy, seconds * rate)] <= longest
