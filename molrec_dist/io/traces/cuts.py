"""Where trials lie along a cell's row, and how far they could be moved along it."""

import itertools
from typing import Self

import numpy as np
import pydantic
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.events import cut_frames

FEWEST_TRIALS = 4
# A shuffle moves a trial by at most this many of its own lengths, either way.
REACH = 4
# Counts, and flat stretches, match by chance. This many different values do not.
_TELLING_VALUES = 8
_MOST_PLACES_TRIED = 8


class Cut(pydantic.BaseModel, frozen=True):
    """Where each trial's window lies along a cell's row."""

    starts: list[int]
    frames: int
    # The first frame and the end of each unbroken stretch of time. None are known of a trial array.
    stretches: list[tuple[int, int]] = []
    reach: int = REACH
    # When each trial starts, in frames, if the row is not in the order of time.
    clock: list[int] = []
    # The first frame and the end of a baseline window, counted from a trial's start.
    baseline: tuple[int, int] | None = None

    @classmethod
    def end_to_end(
        cls,
        trials: int,
        length: int,
        first: int,
        frames: int,
        baseline: tuple[int, int] | None = None,
    ) -> Self:
        return cls(
            starts=[first + trial * length for trial in range(trials)],
            frames=frames,
            baseline=baseline,
        )

    def apply(self, rows: np.ndarray) -> np.ndarray:
        if self.starts == list(range(0, rows.shape[1] - self.frames + 1, self.frames)):
            return rows[:, : len(self.starts) * self.frames].reshape(len(rows), -1, self.frames)
        return cut_frames(rows, np.array(self.starts), self.frames)

    def room(self) -> NDArray[np.int64]:
        """The frames to spare in each trial's stretch, or -1 if it is not wholly in one."""
        starts = np.array(self.starts)
        if not self.stretches:
            return np.zeros_like(starts)
        firsts, ends = np.array(self.stretches).T
        own = np.searchsorted(firsts, starts, side="right") - 1
        inside = (own >= 0) & (starts + self.frames <= ends[own])
        return np.where(inside, (ends - firsts)[own] - self.frames, -1)

    def can_move(self) -> bool:
        """Whether most trials can be moved by their own length."""
        return bool(np.median(self.room()) >= self.frames)

    def with_baseline(self) -> Self:
        """The cut that takes in the window, the baseline, and whatever lies between."""
        first, end = hull(self.frames, self.baseline)
        starts = [start + first for start in self.starts]
        return self.model_copy(update={"starts": starts, "frames": end - first, "baseline": None})


def hull(frames: int, baseline: tuple[int, int] | None) -> tuple[int, int]:
    first, end = baseline or (0, frames)
    return min(first, 0), max(end, frames)


def baseline_frames(
    baseline: tuple[float, float] | None,
    time: np.ndarray,
    rate: float,
    trial: tuple[float, float] | None = None,
) -> tuple[int, int] | None:
    """Counted from the window's first frame, whose seconds are `time`. It must lie in `trial`."""
    if baseline is None:
        return None
    said = f"The baseline is {baseline[0]:g} to {baseline[1]:g} s"
    if max(abs(edge - time[0]) for edge in baseline) * rate > 100 * len(time):
        raise InputError(f"{said}, over 100 windows away. Give seconds, counted as --window is.")
    first = round((baseline[0] - time[0]) * rate)
    end = first + round((baseline[1] - baseline[0]) * rate)
    if end <= first:
        raise InputError(f"{said}, which holds no frame. Give FROM, then a later TO.")
    if trial:
        lowest, highest = (round((edge - time[0]) * rate) for edge in trial)
        if first < lowest or end > highest:
            raise InputError(
                f"{said}, but the trials run from {trial[0]:g} to {trial[1]:g} s. Give a part of "
                "that."
            )
    if first <= 0 and end >= len(time):
        raise InputError(f"{said}, which leaves none of the window to compare it with. Narrow it.")
    return first, end


def share_frames(trials: np.ndarray) -> bool:
    """Whether any of a cell's trials ends with the very values that the next one starts with."""
    for earlier, later in itertools.pairwise(trials):
        starts = np.flatnonzero((earlier[:-1] == later[0]) & (earlier[1:] == later[1]))
        for start in starts[starts > 0][:_MOST_PLACES_TRIED]:
            shared = earlier[start:]
            if (shared == later[: len(shared)]).all() and len(set(shared)) >= _TELLING_VALUES:
                return True
    return False


def unbroken_stretches(frame_times: np.ndarray, rate: float, frames: int) -> list[tuple[int, int]]:
    """A recording breaks where it skips a tenth of a window of `frames`, and over one frame."""
    breaks = np.flatnonzero(np.diff(frame_times) * rate > 1 + max(1.5, frames / 10)) + 1
    return list(zip([0, *breaks.tolist()], [*breaks.tolist(), len(frame_times)], strict=True))
