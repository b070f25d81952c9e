"""The sections of an alignment's report."""

import numpy as np
import xarray as xr

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.simulation.truth import accuracy, attach_truth
from molrec_dist.jobs.datasets import as_dataset
from molrec_dist.jobs.urls import Location
from molrec_dist.report import alignment_plots as plots
from molrec_dist.report import style
from molrec_dist.report.page import Section, Table, new_figure
from molrec_dist.report.population import population
from molrec_dist.report.tuning import tuning_section

_CURVES = 6
_MOST_SCORED = 5_000
_MOST_MATRICES = 3


def sections(result: xr.Dataset, *, truth: Location | xr.Dataset | None = None) -> list[Section]:
    good = style.good_rows(result)
    if not len(good):
        return []
    if truth is not None:
        result = attach_truth(result, truth)
    found = [_times(result, good)]
    if "score" in result:
        found.append(_scores(result))
    if tuning := tuning_section(result):
        found.append(tuning)
    if "calcium" in result:
        found.append(population(result, None if truth is None else as_dataset(truth)))
    if "true_time" in result:
        found.append(_errors(result.isel(strand=style.spread(good, _MOST_SCORED))))
    if "chosen" in result.dims:
        found.append(_matrices(result, good))
    return found


def _times(result: xr.Dataset, good: np.ndarray) -> Section:
    shown = style.spread(good, _CURVES)
    columns = min(len(shown), 3)
    lines = -(-len(shown) // columns)
    figure = new_figure(2.9 * lines)
    for place, row in enumerate(shown):
        plots.plot_times(result, int(row), ax=figure.add_subplot(lines, columns, place + 1))
    figure.axes[0].legend(frameon=False)
    text = f"{len(shown)} of the {len(good):,} aligned strands, evenly spaced through the input."
    confidence = result["confidence"].to_numpy()[good]
    if np.isfinite(confidence).any():
        text += (
            f" Median confidence is {np.median(confidence):.2f}; "
            f"{np.mean(confidence >= CONSTANTS.confident):.0%} of strands have "
            f"{CONSTANTS.confident} or more."
        )
    return Section("When each nucleotide was written", text, [figure])


def _scores(result: xr.Dataset) -> Section:
    figure = new_figure()
    plots.plot_template_scores(result, ax=figure.add_subplot())
    text = "The brightest template fits a strand best. An even column is a strand that fits none."
    return Section("Template scores", text, [figure])


def _errors(result: xr.Dataset) -> Section:
    result = result.drop_vars(["similarity", "posterior"], errors="ignore").load()
    errors = accuracy(result).to_pandas()
    figure = new_figure()
    plots.plot_timing_errors(result, ax=figure.add_subplot(1, 2, 1))
    if np.isfinite(result["confidence"]).any():
        ax = style.axes_or_new(figure.add_subplot(1, 2, 2))
        ax.semilogy(result["confidence"], errors["rmsd"], ".", color=style.ESTIMATE)
        ax.set(xlabel="confidence", ylabel="RMSD (s)", xlim=(-0.03, 1.03))
    rows = [
        ("median RMSD (s)", errors["rmsd"].median()),
        ("mean RMSD (s)", errors["rmsd"].mean()),
        ("true times inside the 90% intervals", errors["coverage"].mean()),
    ]
    if "direction_error" in errors:
        rows.append(("median direction error (rad)", errors["direction_error"].abs().median()))
    table = Table(["measure", "value"], [(name, float(value)) for name, value in rows])
    return Section("Errors against the truth", f"Over {len(errors):,} strands.", [figure], [table])


def _matrices(result: xr.Dataset, good: np.ndarray) -> Section:
    names = [name for name in ("similarity", "posterior") if name in result]
    figures = []
    for row in np.intersect1d(result["chosen"], good)[:_MOST_MATRICES]:
        figures.append(figure := new_figure(3.6))
        for place, name in enumerate(names):
            ax = figure.add_subplot(1, len(names), place + 1)
            plots.plot_matrix(result, int(row), name=name, ax=ax)
    return Section("Matrices of chosen strands", "Against each strand's best template.", figures)
