"""Plots of traces.

Each takes a result of `traces` or its path (with the `variable` to show, by default the last step),
or an array of cell x frame with its `rate`. Each draws on `ax`, and returns the axes. A
result's flagged cells are drawn only if they are named, or if there are no others.
"""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from molrec_dist.errors import InputError
from molrec_dist.io.containers import choose
from molrec_dist.io.events import cut_frames, trial_frames
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.report import style
from molrec_dist.report.rows import good_rows, names_at, row_blocks, sample_rows, spread
from molrec_dist.traces.responses import average_trials, fit_transient
from molrec_dist.wording import plural

MAP_CELLS = 300
_COLUMNS = 1500
_STACKED_CELLS = 10
# In lengths of the window after a stimulus.
_LONGEST_DECAY = 20
_WORDS = {
    "baseline": "baseline, F0",
    "subtract_baseline": "F - F0",
    "dff": "dF/F",
    "okada": "Okada-filtered signal",
    "deconvolve": "inferred events",
    "denoised": "denoised signal",
    "ewma": "smoothed signal",
    "cusum": "cumulative sum",
    "matched": "matched filter's output",
    "events": "detected events",
}


def signal_name(variable: object) -> str:
    return _WORDS.get(str(variable)) or style.label(variable or "signal")


class _Traces(NamedTuple):
    array: xr.DataArray
    # Seconds, or frame numbers where the rate is unknown.
    time: np.ndarray
    rate: float | None
    # The rows to choose from. One flagged cell's huge values would flatten all the others.
    good: np.ndarray | None

    @property
    def time_label(self) -> str:
        return "time (s)" if self.rate else "frame"

    def rows(self, cells: Sequence[int | str] | None, most: int) -> np.ndarray:
        if cells is None:
            return sample_rows(self.array, most, self.good)
        return np.array([style.find_row(self.array, "cell", cell) for cell in cells])

    def labels(self, rows: np.ndarray) -> list[str]:
        return [style.label(name) for name in names_at(self.array, "cell", rows)]

    def envelope(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times, and the lows and highs around each, so that no brief transient is lost."""
        edges = np.unique(np.linspace(0, len(self.time), _COLUMNS + 1).astype(int))[:-1]
        pairs = [
            [extreme.reduceat(block, edges, axis=1) for extreme in (np.fmin, np.fmax)]
            for block in row_blocks(self.array, rows)
        ]
        low, high = np.concatenate(pairs, axis=1)
        return self.time[edges], low, high


def _as_traces(source: Any, variable: str | None, rate: float | None) -> _Traces:
    good = None
    if isinstance(source, str | os.PathLike | xr.Dataset):
        result = as_dataset(source)
        arrays = {str(n): a for n, a in result.data_vars.items() if a.dims == ("cell", "frame")}
        name = variable or result.attrs.get("main_variable")
        source = result[choose(arrays, name, fits=lambda *_: True, label="The result")]
        rate = rate or result.attrs.get("rate")
        if "status" in result and (result["status"] == 0).any():
            good = good_rows(result)
    if not isinstance(source, xr.DataArray) or source.dims != ("cell", "frame"):
        values = np.asarray(source)
        source = xr.DataArray(values.reshape(-1, values.shape[-1]), dims=("cell", "frame"))
    rate = rate or source.attrs.get("rate")
    if "time" in source.coords:
        return _Traces(source, source["time"].to_numpy(), rate, good)
    return _Traces(source, np.arange(source.shape[1]) / (rate or 1), rate, good)


def plot_heatmap(
    traces: Any,
    *,
    variable: str | None = None,
    rate: float | None = None,
    stimuli: ArrayLike | None = None,
    branches: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The traces of up to 300 cells as an image, with strips for the stimuli and the branches.

    Parameters
    ----------
    traces : array_like, xarray.Dataset, str or path
        Cell x frame, or the result of a traces job.
    variable : str, optional
        Which variable of a result. By default, its main one.
    rate : float, optional
        Frames a second, for an array.
    stimuli : array_like, optional
        Onsets in seconds, or pairs of onset and offset.
    branches : array_like, optional
        A label for each cell.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    >>> ax = mr.report.plot_heatmap(fluorescence, rate=20, stimuli=[2, 5])
    """
    shown = _as_traces(traces, variable, rate)
    rows = shown.rows(None, MAP_CELLS)
    _, _, peaks = shown.envelope(rows)
    ax = style.axes_or_new(ax)
    span, height = (shown.time[0], shown.time[-1] + 1 / (shown.rate or 1)), (len(rows) - 0.5, -0.5)
    low, high = style.colour_limits(peaks)
    image = ax.imshow(
        peaks, aspect="auto", interpolation="nearest", extent=(*span, *height), vmin=low, vmax=high
    )
    ticks = spread(np.arange(len(rows)), 10)
    ax.set_yticks(ticks, shown.labels(rows[ticks]))
    ax.set(xlabel=shown.time_label, ylabel="cell")
    ax.figure.colorbar(image, ax=ax, label=signal_name(shown.array.name))
    if stimuli is not None:
        strip = ax.inset_axes((0, 1.01, 1, 0.04), xlim=span)
        _draw_stimuli(strip, stimuli, color=style.TRUTH)
        strip.set_axis_off()
    if branches is not None:
        labels = np.asarray(branches)
        if labels.shape != shown.array.shape[:1]:
            raise InputError(f"Give one branch for each of the {len(shown.array):,} cells.")
        strip = ax.inset_axes((1.005, 0, 0.015, 1))
        numbers = np.unique(labels, return_inverse=True)[1][rows, np.newaxis] % 20
        strip.imshow(numbers, aspect="auto", cmap="tab20", vmin=0, vmax=19, interpolation="nearest")
        strip.set_axis_off()
    return ax


def _draw_stimuli(ax: Axes, stimuli: ArrayLike, **look: Any) -> None:
    times, across = np.atleast_1d(np.asarray(stimuli, dtype=float)), ax.get_xaxis_transform()
    ax.vlines(times if times.ndim == 1 else times[:, 0], 0, 1, transform=across, lw=0.8, **look)
    if times.ndim == 2:
        spans = [(on, off - on) for on, off in times]
        look.setdefault("alpha", 0.5)
        ax.broken_barh(spans, (0, 1), transform=across, linewidth=0, **look)


def plot_traces(
    traces: Any,
    *,
    variable: str | None = None,
    rate: float | None = None,
    cells: Sequence[int | str] | None = None,
    stimuli: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The traces of `cells` (by default ten) one above another, on one scale.

    Parameters
    ----------
    traces : array_like, xarray.Dataset, str or path
        Cell x frame, or the result of a traces job.
    variable : str, optional
        Which variable of a result. By default, its main one.
    rate : float, optional
        Frames a second, for an array.
    cells : sequence of int or str, optional
        Their rows or names.
    stimuli : array_like, optional
        Onsets in seconds, or pairs of onset and offset.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    >>> ax = mr.report.plot_traces(fluorescence, rate=20, cells=[0, 2])
    """
    shown = _as_traces(traces, variable, rate)
    rows = shown.rows(cells, _STACKED_CELLS)
    time, low, high = shown.envelope(rows)
    floors = np.fmin.reduce(low, axis=1)
    ranges = np.fmax.reduce(high, axis=1) - floors
    gap = float(np.percentile(ranges[ranges > 0], 80)) if (ranges > 0).any() else 1.0
    offsets = gap * np.arange(len(rows))[::-1]
    ax = style.axes_or_new(ax)
    for lows, highs, shift in zip(low, high, offsets - floors, strict=True):
        zigzag = np.column_stack([lows, highs]).ravel() + shift
        ax.plot(np.repeat(time, 2), zigzag, color=style.ESTIMATE, linewidth=0.6)
    ax.set_yticks(offsets, shown.labels(rows))
    ax.set(xlabel=shown.time_label, ylabel=f"cell (traces are {gap:.2g} apart)")
    ax.margins(x=0)
    if stimuli is not None:
        _draw_stimuli(ax, stimuli, color=style.TRUTH, alpha=0.25)
        ax.set_xlim(time[0], time[-1] if len(time) > 1 else None)
    return ax


def plot_average(
    traces: Any,
    stimuli: ArrayLike,
    *,
    window: tuple[float, float] = (-1.0, 3.0),
    variable: str | None = None,
    rate: float | None = None,
    cells: Sequence[int | str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The stimulus-locked mean of `cells` (by default up to 300), and a double exponential fit.

    The band is the standard error over stimuli. No fit is drawn to a mean that does not decay.

    Parameters
    ----------
    traces : array_like, xarray.Dataset, str or path
        Cell x frame, or the result of a traces job.
    stimuli : array_like
        Onsets in seconds.
    window : (float, float)
        The seconds around each event: from, to.
    variable : str, optional
        Which variable of a result. By default, its main one.
    rate : float, optional
        Frames a second, for an array.
    cells : sequence of int or str, optional
        Their rows or names.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    >>> ax = mr.report.plot_average(fluorescence, [2, 5], rate=20)
    """
    shown = _as_traces(traces, variable, rate)
    if shown.rate is None:
        raise InputError("Averaging around stimuli needs the rate. Give --rate to `molrec traces`.")
    starts, time = trial_frames(stimuli, rate=shown.rate, window=window, frame_times=shown.time)
    total, count = np.zeros((2, len(starts), len(time)))
    for block in row_blocks(shown.array, shown.rows(cells, MAP_CELLS)):
        for trace in block:
            (trials,) = cut_frames(trace[np.newaxis], starts, len(time))
            total, count = total + np.nan_to_num(trials), count + np.isfinite(trials)
    if not count.any():
        raise InputError(
            f"No stimulus falls in the recording, {shown.time[0]:g} to {shown.time[-1]:g} s. "
            "Give their times in seconds."
        )
    _, mean, error = average_trials(total / np.where(count, count, np.nan), time)
    ax = style.axes_or_new(ax)
    ax.fill_between(time, mean - error, mean + error, color=style.ESTIMATE, alpha=0.2, linewidth=0)
    ax.plot(
        time,
        mean,
        color=style.ESTIMATE,
        label=f"mean of {plural(len(starts), 'stimulus', 'stimuli')}",
    )
    if time[0] <= 0 and (after := time >= 0).sum() >= 4:
        before = mean[~after & np.isfinite(mean)]
        rest = before.mean() if len(before) else 0.0
        fit = fit_transient(mean[after] - rest, rate=shown.rate)
        label = f"fit: rise {fit.rise:.2g} s, decay {fit.decay:.2g} s, R² {fit.r_squared:.2f}"
        # A mean that never falls gives a decay of hours, which describes nothing.
        if fit.decay < _LONGEST_DECAY * time[-1]:
            ax.plot(time[after], fit.curve + rest, "--", color=style.TRUTH, label=label)
    ax.axvline(0, color=style.MUTED, linewidth=0.8)
    ax.set(xlabel="time from the stimulus (s)", ylabel=signal_name(shown.array.name))
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1))
    return ax
