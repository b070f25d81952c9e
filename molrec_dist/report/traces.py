"""The sections of the reports on traces and on similarity."""

from typing import Any

import numpy as np
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.events import EventOptions, read_events
from molrec_dist.io.swc import read_swc
from molrec_dist.jobs.schema import NOT_COMPUTED, status_names
from molrec_dist.jobs.urls import Location
from molrec_dist.report import style
from molrec_dist.report import trace_plots as plots
from molrec_dist.report.findings.sentences import Finding, number, warning
from molrec_dist.report.page import FULL, Section, Table, drawn, left_out
from molrec_dist.report.rows import good_rows, names_at, row_blocks, sample_rows
from molrec_dist.report.similarity_plots import plot_similarity
from molrec_dist.report.tree_plots import plot_tree
from molrec_dist.wording import plural

_MOST_LISTED, _MOST_MEASURED, _MOST_IN_A_MATRIX, _MOST_WITH_NEIGHBOURS = 20, 50, 1_000, 5_000
# Distinct cells' traces are seldom correlated more than this.
_SAME_CELL = 0.95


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
    if not (result["status"].to_numpy() != NOT_COMPUTED).any():
        return []
    found = [_step(result, name, stimuli, branches) for name in _in_order(result)]
    averaged = "dff" if "dff" in result else result.attrs["main_variable"]
    if stimuli is not None:
        figure = drawn(plots.plot_average, result, stimuli, window=window, variable=averaged)
        found.append(Section("Stimulus-locked average", about_events, [figure]))
    if swc is not None:
        peaks = [
            np.fmax.reduce(trace.to_numpy(), dtype=float) for trace in result[averaged].variable
        ]
        figure = drawn(plot_tree, swc, peaks, width=FULL, height=5)
        text = f"Each node's peak of {plots.signal_name(averaged)}."
        found.append(Section("On the tree", text, [figure]))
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
    shared: dict[str, Any] = {"variable": name, "stimuli": stimuli, "width": FULL, "height": 3.4}
    figures = [
        drawn(plots.plot_heatmap, result, branches=branches, **shared),
        drawn(plots.plot_traces, result, **shared),
    ]
    description, cells = result[name].attrs["description"], result.sizes["cell"]
    text = f"{description[0].upper()}{description[1:]}. In the result, this is `{name}`."
    text += f" The map is of a sample of the {cells:,} cells." * (cells > plots.MAP_CELLS)
    text += " Flagged cells are left out." * (0 < len(good_rows(result)) < cells)
    words = plots.signal_name(name)
    title = words if name == "dff" else words[0].upper() + words[1:]
    return Section(title, text, figures, findings=_activity(result, name))


def _activity(result: xr.Dataset, name: str) -> list[Finding]:
    good = good_rows(result)
    if name not in ("dff", "events") or not len(good):
        return []
    rows = sample_rows(result[name], _MOST_MEASURED, good)
    start = f"In a sample of {len(rows)} cells, the" if len(rows) < len(good) else "The"
    blocks = row_blocks(result[name], rows)
    if name == "dff":
        peak = np.nanmedian(np.concatenate([np.fmax.reduce(each, axis=1) for each in blocks]))
        return [Finding(f"{start} median cell's dF/F peaks at {number(peak)}.")]
    onsets = np.concatenate([(np.diff(each, prepend=0) > 0).sum(axis=1) for each in blocks])
    return [Finding(f"{start} median cell has {plural(np.median(onsets), 'detected event')}.")]


def flagged_cells(result: xr.Dataset) -> list[Section]:
    status, meanings = result["status"].to_numpy(), status_names(result["status"])
    flagged = np.flatnonzero((status != 0) & (status != NOT_COMPUTED))
    if not len(flagged):
        return []
    rows = flagged[:_MOST_LISTED]
    listed = zip(names_at(result, "cell", rows), map(meanings.get, status[rows]), strict=True)
    note = left_out(len(rows), len(flagged), "that come first")
    return [Section("Flagged cells", tables=[Table(["cell", "status"], list(listed), note)])]


def similarity_sections(result: xr.Dataset) -> list[Section]:
    similarity, is_top = result["similarity"], "neighbour" in result
    rows = np.arange(min(len(similarity), _MOST_IN_A_MATRIX))
    rows = sample_rows(similarity, _MOST_WITH_NEIGHBOURS) if is_top else rows
    values = similarity.variable[rows, :_MOST_IN_A_MATRIX].to_numpy()
    others = np.indices(values.shape)[1]
    if is_top:
        others = result["neighbour"].variable[rows, :_MOST_IN_A_MATRIX].to_numpy()
    is_pair = np.isfinite(values) & (is_top | (others > rows[:, np.newaxis]))
    if not is_pair.any():
        return flagged_cells(result)
    cells = np.broadcast_to(rows[:, np.newaxis], values.shape)
    # Two cells may each be the other's neighbour.
    pairs, once = np.unique(
        np.minimum(cells, others)[is_pair] * len(similarity) + np.maximum(cells, others)[is_pair],
        return_index=True,
    )
    values = values[is_pair][once]
    best = np.argsort(-values, kind="stable")[:_MOST_LISTED]
    names = [names_at(result, "cell", each) for each in divmod(pairs[best], len(similarity))]
    table = Table(
        ["cell", "other cell", "similarity"],
        list(zip(*names, values[best].tolist(), strict=True)),
        left_out(len(best), len(pairs), "most similar pairs"),
    )
    among = ""
    if len(rows) < len(similarity):
        among = f" for {'a sample of' if is_top else 'the first'} {len(rows):,} of the cells"
    figures = [
        drawn(plot_similarity, result, height=3.8),
        drawn(style.histogram, values, "similarity", "pairs", height=3.8),
    ]
    findings = _pair_findings(result, values, "pair of neighbours" if is_top else "pair", among)
    return [
        Section("Similarity", f"Drawn{among}." * bool(among), figures, findings=findings),
        Section("The most similar pairs", f"Listed{among}." * bool(among), tables=[table]),
        *flagged_cells(result),
    ]


def _pair_findings(result: xr.Dataset, values: np.ndarray, what: str, among: str) -> list[Finding]:
    found = [
        Finding(
            f"The median {what} has a similarity of {np.median(values):z.2f}, and the closest "
            f"{values.max():.2f}{among and ','}{among}."
        )
    ]
    twins = (values > _SAME_CELL).sum()
    if twins and result.attrs["parameters"]["metric"] == "pearson":
        found.append(
            warning(
                f"{plural(twins, 'pair is', 'pairs are')} correlated above {_SAME_CELL}{among}. "
                "That may be one cell found twice, or a signal that all share, such as bleaching "
                "or neuropil. Look at the most similar pairs' ROIs."
            )
        )
    return found
