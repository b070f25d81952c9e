"""The frames of trials around events."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from molrec_dist.errors import InputError

Doubles = NDArray[np.float64]

_MOST_TRIAL_FRAMES = 10_000_000


def trial_frames(
    times: ArrayLike,
    *,
    rate: float,
    window: tuple[float, float],
    frame_times: Doubles | None = None,
) -> tuple[NDArray[np.int64], Doubles]:
    """Each trial's first frame, and the seconds from the event of a trial's frames.

    An event falls on its nearest frame. The window includes its start and not its end.
    """
    seconds = np.asarray(times, dtype=np.float64).ravel()
    if not len(seconds) or not np.isfinite(seconds).all():
        raise InputError("The event times are empty or not finite. Give one or more, in seconds.")
    span = (window[1] - window[0]) * rate
    if not 0.5 < span < _MOST_TRIAL_FRAMES:
        raise InputError(
            f"The window {window[0]:g} to {window[1]:g} s is {span:g} frames. Give FROM, then a "
            f"later TO, for 1 to {_MOST_TRIAL_FRAMES:,} frames."
        )
    places = seconds * rate
    if frame_times is not None:
        inside = np.clip(seconds, frame_times[0], frame_times[-1])
        places = np.interp(inside, frame_times, np.arange(len(frame_times)))
        places += (seconds - inside) * rate
    first = round(window[0] * rate)
    nearest = np.floor(np.clip(places, -1e15, 1e15) + 0.5).astype(np.int64)
    return nearest + first, (first + np.arange(round(span))) / rate


def cut_frames(rows: np.ndarray, starts: NDArray[np.int64], frames: int) -> np.ndarray:
    """Row x trial x frame, from floats that are row x frame. NaN outside the recording."""
    trials = np.full((len(rows), len(starts), frames), np.nan, rows.dtype)
    for trial, start in enumerate(starts.tolist()):
        begin, end = max(start, 0), min(start + frames, rows.shape[1])
        if begin < end:
            trials[:, trial, begin - start : end - start] = rows[:, begin:end]
    return trials
