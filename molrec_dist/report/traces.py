"""The sections of the reports on traces and on similarity."""

from typing import Any

import numpy as np
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.events import EventOptions, read_events
from molrec_dist.io.swc import read_swc
from molrec_dist.jobs.schema import status_names
from molrec_dist.jobs.urls import Location
from molrec_dist.report import style
from molrec_dist.report import trace_plots as plots
from molrec_dist.report.page import Section, Table, new_figure

_MOST_LISTED = 20


def sections(
    result: xr.Dataset,
    *,
    events: Any = None,
    window: tuple[float, float] = (-1.0, 3.0),
    swc: Location | None = None,
    **event_options: Any,
) -> list[Section]:
    stimuli, about_events = _stimuli(result, events, EventOptions.checked(**event_options))
    branches = None if swc is None else read_swc(swc).branches()
    if branches is not None and len(branches) != result.sizes["cell"]:
        raise InputError(
            f"{swc} has {len(branches):,} nodes and the result {result.sizes['cell']:,} traces. "
            "Give a tree with one node for each trace, in the same order."
        )
    found = [_step(result, name, stimuli, branches) for name in _in_order(result)]
    if "decay" in result and np.isfinite(result["decay"]).any():
        low, middle, high = np.nanpercentile(result["decay"], [10, 50, 90])
        text = (
            f"The median is {middle:.3g} s; eight cells in ten lie from {low:.3g} to {high:.3g} s."
        )
        found.append(Section("Decay used in deconvolution", text))
    averaged = "dff" if "dff" in result else result.attrs["main_variable"]
    if stimuli is not None:
        figure = new_figure()
        ax = figure.add_subplot()
        plots.plot_average(result, stimuli, window=window, variable=averaged, ax=ax)
        found.append(Section("Stimulus-locked average", about_events, [figure]))
    if swc is not None:
        figure = new_figure(5)
        peaks = [
            np.fmax.reduce(trace.to_numpy(), dtype=float) for trace in result[averaged].variable
        ]
        plots.plot_tree(swc, peaks, ax=figure.add_subplot())
        found.append(Section("On the tree", f"Each node's peak of {averaged}.", [figure]))
    return [*found, *flagged_cells(result)]


def _stimuli(
    result: xr.Dataset, events: Any, options: EventOptions
) -> tuple[np.ndarray | None, str]:
    if events is None:
        options.refuse_without_events()
        return None, ""
    rate, frame_times = result.attrs.get("rate"), result["time"].to_numpy()
    return read_events(events, options, rate=rate, frame_times=frame_times)


def _in_order(result: xr.Dataset) -> list[str]:
    steps = [step["step"] for step in result.attrs["parameters"]["steps"]]
    return [name for name in (*steps, "denoised") if name in result]


def _step(
    result: xr.Dataset, name: str, stimuli: np.ndarray | None, branches: np.ndarray | None
) -> Section:
    heat, stack = new_figure(3.4), new_figure(3.4)
    shared: dict[str, Any] = {"variable": name, "stimuli": stimuli}
    plots.plot_heatmap(result, branches=branches, ax=heat.add_subplot(), **shared)
    plots.plot_traces(result, ax=stack.add_subplot(), **shared)
    description = result[name].attrs["description"]
    return Section(name, f"{description[0].upper()}{description[1:]}.", [heat, stack])


def flagged_cells(result: xr.Dataset) -> list[Section]:
    status, meanings = result["status"].to_numpy(), status_names(result["status"])
    rows = np.flatnonzero(status)
    if not len(rows):
        return []
    listed = [(result["cell"][row].item(), meanings[status[row]]) for row in rows[:_MOST_LISTED]]
    text = f"The first {_MOST_LISTED} of {len(rows):,}." if len(rows) > _MOST_LISTED else ""
    return [Section("Flagged cells", text, tables=[Table(["cell", "status"], listed)])]


def similarity_sections(result: xr.Dataset) -> list[Section]:
    similarity, is_top = result["similarity"], "neighbour" in result
    rows = style.sample_rows(similarity, 5_000) if is_top else np.arange(min(len(similarity), 1000))
    values = similarity[rows, :1000].to_numpy()
    others = result["neighbour"][rows].to_numpy() if is_top else np.indices(values.shape)[1]
    is_pair = np.isfinite(values) & (is_top | (others > rows[:, np.newaxis]))
    if not is_pair.any():
        return flagged_cells(result)
    figure = new_figure(4)
    plots.plot_similarity(result, ax=figure.add_subplot(1, 2, 1))
    ax = style.axes_or_new(figure.add_subplot(1, 2, 2))
    ax.hist(values[is_pair].astype(float), bins=50, color=style.ESTIMATE)
    ax.set(xlabel="similarity", ylabel="pairs")
    names, cells = result["cell"].to_numpy(), np.broadcast_to(rows[:, np.newaxis], values.shape)
    best = np.argsort(-values[is_pair], kind="stable")[: 2 * _MOST_LISTED]
    pairs = {
        tuple(sorted(pair)): float(value)
        for *pair, value in zip(*(a[is_pair][best] for a in (cells, others, values)), strict=True)
    }
    listed = [(names[a], names[b], value) for (a, b), value in pairs.items()][:_MOST_LISTED]
    text = f"From {len(rows):,} of the {len(similarity):,} cells." * (len(rows) < len(similarity))
    table = Table(["cell", "other", "similarity"], listed)
    return [
        Section("Similarity", text, [figure]),
        Section("The most similar pairs", "Near 1 may be one cell found twice.", tables=[table]),
        *flagged_cells(result),
    ]
