"""Sums over trials that are moved along a continuous recording."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.counter_kernels import random_bits, two_below
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES, broadcast, fma, load, store
from molrec_dist.timecells.rotation_kernels import Indices, Singles, padded

# A group that finds no place in this many draws stays where it is, which can only raise p.
ATTEMPTS = 16


class Moves(NamedTuple):
    """Where a cell's trials are, and where they may go."""

    # Each trial's first frame, group by group.
    origins: Indices
    # Group g is origins[bounds[g] : bounds[g + 1]]. Its trials move as one.
    bounds: Indices
    # What a window that starts at each frame is multiplied by. 0 where none may start.
    weights: Singles
    # The most frames that a trial moves, either way.
    reach: int


@kernel(borrows=True)
def draw_starts(key: np.uint64, shuffle: int, moves: Moves, starts: Indices) -> None:
    """Each trial's first frame. Shuffle -1 is the data as it is."""
    origins, bounds, weights, reach = moves
    groups = len(bounds) - 1
    for group in range(groups):
        first, stop, chosen = bounds[group], bounds[group + 1], 0
        for attempt in range(ATTEMPTS if shuffle >= 0 else 0):
            bits = random_bits(key, (shuffle * groups + group) * ATTEMPTS + attempt)
            shift, fits = two_below(bits, 2 * reach + 1, 1)[0] - reach, True
            for trial in range(first, stop):
                start = origins[trial] + shift
                fits = fits and 0 <= start < len(weights) and weights[start] > 0
            if fits:
                chosen = shift
                break
        for trial in range(first, stop):
            starts[trial] = origins[trial] + chosen


@kernel
def lay_out_recording(row: NDArray[np.float64], width: int, bins: int) -> tuple[Singles, Indices]:
    """Sums of `width` frames, in a run for each phase, and where each frame's bins start."""
    run = len(row) // width + padded(bins)
    laid, places = np.zeros(width * run, np.float32), np.zeros(len(row), np.intp)
    for phase in range(width):
        place = phase * run
        for start in range(phase, len(row) - width + 1, width):
            total = 0.0
            for lag in range(width):
                total += row[start + lag]
            laid[place], places[start] = total, place
            place += 1
    return laid, places


@kernel(borrows=True)
def add_windows(
    laid: Singles, places: Indices, weights: Singles, starts: Indices, bins: int, out: Singles
) -> None:
    """The weighted, binned sum over the windows at `starts`."""
    for at in range(0, bins, 2 * LANES):
        a = b = broadcast(0.0)
        for trial in range(len(starts)):
            start = np.uintp(starts[trial])
            weight, place = broadcast(weights[start]), places[start] + at
            a = fma(weight, load(laid, place), a)
            b = fma(weight, load(laid, place + LANES), b)
        store(out, at, a)
        store(out, at + LANES, b)
