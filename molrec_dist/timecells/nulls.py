"""A cell made ready for its null: events moved along its recording, or else trials rotated."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.io.traces.cuts import FEWEST_TRIALS, REACH, Cut
from molrec_dist.timecells import contrasts
from molrec_dist.timecells.cleaning import BASELINE_PERCENTILE, MOST_MISSING, Cell
from molrec_dist.timecells.field_kernels import value_range
from molrec_dist.timecells.moving_kernels import Moves, lay_out_recording
from molrec_dist.timecells.rotation_kernels import Indices, Singles, lay_out_bins
from molrec_dist.timecells.scan_kernels import null_precisions

Doubles = NDArray[np.float64]

# With `dff`, a baseline under this share of the cell's largest value counts as zero.
_LOWEST_BASELINE = 1e-12
_EVEN_ENOUGH = 0.95


class Scannable(NamedTuple):
    """`laid` is trial x rotations, if the moves have no reach, and else a row of the recording."""

    laid: Singles
    places: Indices
    moves: Moves
    contrasts: contrasts.Contrasts
    precisions: Singles
    key: np.uint64


class Movable(NamedTuple):
    # The whole recording, with its gaps filled in, on a scale near 1.
    row: Doubles
    moves: Moves


def near_one(values: Doubles) -> Doubles:
    """Scaled by a power of two, which changes no digit, so that ties have one tolerance."""
    return values * 2.0 ** -math.frexp(value_range(values.ravel()))[1]


@functools.lru_cache(maxsize=16)
def no_moves(trials: int) -> Moves:
    return Moves(np.arange(trials), np.arange(trials + 1), np.ones(trials, np.float32), 0)


class Mover:
    """Finds where the trials of a `cut` may go, in rows of `length` frames.

    Each trial moves by itself, so even a few evenly spaced ones give many distinct shuffles. It
    stays near its own time, so slow changes of activity are in the shuffles as in the data.
    """

    def __init__(self, cut: Cut, length: int, dff: slice | None) -> None:
        """`dff` is the part of a trial whose 10th percentile it is divided by."""
        self._frames, self._dff = cut.frames, dff
        self._recorded = np.zeros(length, bool)
        for first, stop in cut.stretches:
            self._recorded[first : max(stop - cut.frames + 1, first)] = True
        clock = np.array(cut.clock or cut.starts)
        order = np.argsort(clock, kind="stable")
        starts = np.array(cut.starts, np.intp)[order]
        inside = (starts >= 0) & (starts < length)
        self._starts, self._groups = starts[inside], _overlapping(clock[order][inside], cut.frames)
        self._reach = _even_reach(clock[order][inside][np.unique(self._groups)], cut)

    def prepare(self, raw: np.ndarray, cell: Cell) -> Movable | None:
        """None if too little of the cell's recording is known to move its trials."""
        row, usable, frames = raw.astype(np.float64), self._recorded, self._frames
        known = np.isfinite(row)
        if not (is_whole := known.all()):
            # A moved window is held to the same rule as a trial.
            gaps = np.concatenate([[0], np.cumsum(~known), np.full(frames - 1, (~known).sum())])
            most = frames - (1 - MOST_MISSING) * len(cell.frames)
            usable = usable & (gaps[frames:] - gaps[:-frames] <= most + 1e-9)
            row[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), row[known])
        if self._dff is None:
            row, weights = near_one(row - row.mean()), usable.astype(np.float32)
        else:
            row = row / np.abs(row).max()
            baselines = _running_baseline(row, self._dff)
            usable = usable & (baselines > _LOWEST_BASELINE)
            weights = (usable / np.maximum(baselines, _LOWEST_BASELINE)).astype(np.float32)
        kept = usable[self._starts]
        origins, reach = self._starts[kept], REACH * frames
        if len(origins) < max(FEWEST_TRIALS, len(cell.trials) / 2):
            return None
        if self._dff or not is_whole:
            running = np.cumsum(usable)
            ahead, behind = (running.take(origins + by, mode="clip") for by in (reach, -reach))
            if np.median(ahead - behind) < frames:
                return None
        bounds = np.flatnonzero(np.diff(self._groups[kept], prepend=-1, append=-1))
        return Movable(row, Moves(origins, bounds, weights, self._reach))


def _overlapping(starts: Indices, frames: int) -> Indices:
    """A group for each trial: those that overlap a group's first share frames, so move with it."""
    groups, leader = np.empty(len(starts), np.intp), 0
    for trial, start in enumerate(starts):
        leader = trial if start - starts[leader] >= frames else leader
        groups[trial] = leader
    return groups


def _even_reach(starts: Indices, cut: Cut) -> int:
    """The longest reach at which shuffles visit the trials' own frames as often as others.

    With a reach just short of an even spacing, frames between trials are visited from both sides
    and the trials' own from one. What the trials happen to hold then seems rarer than it is.
    """
    running, own = np.concatenate([[0], np.cumsum(starts)]), np.arange(len(starts))
    for reach in range(cut.reach * cut.frames, cut.frames // 2, -max(cut.frames // 8, 1)):
        # Each start with those after it: how many reach it, and how far their ranges overlap.
        span = 2 * reach + 1
        reaching = np.searchsorted(starts, starts + reach, side="right") - own - 1
        ends = np.searchsorted(starts, starts + span)
        overlaps = (ends - own - 1) * (starts + span) - (running[ends] - running[own + 1])
        if len(starts) + 2 * reaching.sum() >= _EVEN_ENOUGH * (
            len(starts) + 2 * overlaps.sum() / span
        ):
            return reach
    return cut.frames // 2


def _running_baseline(row: Doubles, part: slice) -> Doubles:
    """The percentile of that part of the window that starts at each frame."""
    from scipy.ndimage import rank_filter

    size = part.stop - part.start
    rank, share = divmod((size - 1) * BASELINE_PERCENTILE / 100, 1)
    low, high = (rank_filter(row, int(rank) + step, size) for step in (0, 1))
    return np.roll(low + share * (high - low), -(size // 2 + part.start))


def moved(movable: Movable, cell: Cell, frames: int, width: int, key: np.uint64) -> Scannable:
    moves, wanted = movable.moves, contrasts.for_moving(cell.frames, frames, width)
    laid, places = lay_out_recording(movable.row, width, wanted.bins)
    nearby = np.unique(moves.origins[:, np.newaxis] + frames * np.arange(-REACH, REACH + 1))
    nearby = nearby[(nearby >= 0) & (nearby < len(places))]
    nearby = nearby[moves.weights[nearby] > 0]
    precisions = null_precisions(
        laid, places[nearby], moves.weights[nearby], wanted.bins, len(moves.origins), wanted
    )
    return Scannable(laid[np.newaxis], places, moves, wanted, precisions, key)


def rotated(trials: Doubles, frames: Indices, width: int, key: np.uint64) -> Scannable:
    """`trials` is on a scale near 1, and holds those `frames` of the window."""
    moves, wanted = no_moves(len(trials)), contrasts.for_rotation(frames, width)
    laid, places = lay_out_bins(trials, width)
    # Each row starts with its trial twice over, so this goes once round the circle.
    rows = moves.origins * laid.shape[1]
    precisions = null_precisions(
        laid.ravel(), rows, moves.weights, 2 * wanted.bins, len(trials), wanted
    )
    return Scannable(laid, places, moves, wanted, precisions, key)
