"""Libraries of calcium events, to build synthetic cells from."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.streams import row_stream

_FEWEST_FRAMES = 5
_PARAMETRIC_CELLS, _PARAMETRIC_EVENTS = 64, 30
# Like GCaMP6f in CA1, where bursts make events vary in height and length.
_RISE_SECONDS, _DECAY_SECONDS, _DECAY_SPREAD, _HEIGHT_SPREAD = 0.08, 0.45, 0.35, 0.4


class Library(NamedTuple):
    # Event x frame, from each event's start, padded with zeros.
    shapes: NDArray[np.float32]
    widths: NDArray[np.int64]
    # The cell that each came from, counted from 0 over the cells that have any.
    owners: NDArray[np.int64]


def _assemble(events_by_cell: list[list[np.ndarray]], longest: int) -> Library:
    cells = [events for events in events_by_cell if events]
    widths = np.array([min(len(event), longest) for events in cells for event in events], np.int64)
    shapes = np.zeros((len(widths), widths.max(initial=1)), np.float32)
    for shape, event in zip(shapes, (e for events in cells for e in events), strict=True):
        shape[: len(event)] = event[:longest]
    return Library(shapes, widths, np.repeat(np.arange(len(cells)), list(map(len, cells))))


def library_from_traces(traces: np.ndarray, *, longest: int) -> Library:
    """Stretches of over four frames above each cell's mean + 2 SD, measured from its median."""
    events_by_cell = []
    for trace in traces:
        known = trace[np.isfinite(trace)]
        if len(known):
            above = np.isfinite(trace) & (trace > known.mean() + 2 * known.std())
            edges = np.flatnonzero(np.diff(above, prepend=False, append=False)).reshape(-1, 2)
            raised = trace - np.median(known)
            events_by_cell.append([raised[a:b] for a, b in edges if b - a >= _FEWEST_FRAMES])
    return _assemble(events_by_cell, longest)


def parametric_library(*, rate: float, longest: int, seed: int) -> Library:
    """Double exponentials, each cut where it falls under a fifth of its peak."""
    random, time = row_stream(seed, "library"), (np.arange(longest) + 1) / rate

    def event() -> np.ndarray:
        decay = max(_DECAY_SECONDS * random.lognormal(0, _DECAY_SPREAD), 2 * _RISE_SECONDS)
        shape = np.exp(-time / decay) - np.exp(-time / _RISE_SECONDS)
        shape = shape[: np.flatnonzero(shape >= shape.max() / 5)[-1] + 1]
        return shape / shape.max() * random.lognormal(0, _HEIGHT_SPREAD)

    cells = [[event() for _ in range(_PARAMETRIC_EVENTS)] for _ in range(_PARAMETRIC_CELLS)]
    return _assemble(cells, longest)
