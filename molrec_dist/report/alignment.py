"""The sections of an alignment's report."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.simulation.truth import accuracy, attach_truth
from molrec_dist.jobs.long_names import open_lazily
from molrec_dist.jobs.urls import Location
from molrec_dist.report import alignment_plots as plots
from molrec_dist.report import style
from molrec_dist.report.findings.alignment import interval_widths
from molrec_dist.report.findings.sentences import Finding, number, share, warning
from molrec_dist.report.page import FULL, THIRD, Section, Table, drawn
from molrec_dist.report.population import population
from molrec_dist.report.rows import good_rows, names_at, sample_rows, spread
from molrec_dist.report.tuning import tuning_section
from molrec_dist.wording import plural

_CURVES, _MOST_MATRICES, _CLOSE_KNOTS = 6, 3, 60
_MOST_SAMPLED = 2_000
# Intervals of 90% that hold less of the truth than this are misleading.
_LEAST_COVERAGE = 0.7


def sections(result: xr.Dataset, *, truth: Location | xr.Dataset | None = None) -> list[Section]:
    good = good_rows(result)
    if not len(good):
        return []
    rows = sample_rows(result["time"], _MOST_SAMPLED, good)
    sample = result.isel(strand=rows)
    if truth is not None and len(rows) == len(good):
        result = attach_truth(result, truth)
        sample = result.isel(strand=rows)
    elif truth is not None:
        sample = attach_truth(sample, _same_rows(truth, sample, rows))
    tuning = list(filter(None, [tuning_section(result)]))
    found = [_times(sample, len(good))]
    if np.isfinite(sample["confidence"]).any():
        found.append(_sureness(result, good, rows))
    if "true_time" in sample:
        found.append(_errors(sample, len(good)))
    if "calcium" in result:
        found[:0] = [population(result, None if truth is None else open_lazily(truth)), *tuning]
    else:
        found += tuning
    if "score" in result:
        found.append(_scores(result, len(good)))
    if "chosen" in result.dims:
        found.append(_matrices(result, good))
    return found


def _same_rows(
    truth: Location | xr.Dataset, sample: xr.Dataset, rows: np.ndarray
) -> Location | xr.Dataset:
    """Strands are mostly aligned in the order they were made, which saves reading all names."""
    simulation = open_lazily(truth)
    if simulation.sizes.get("strand", 0) <= rows[-1]:
        return truth
    is_in_order = names_at(simulation, "strand", rows) == sample["strand"].to_numpy().tolist()
    return simulation.isel(strand=rows) if is_in_order else truth


def _times(sample: xr.Dataset, aligned: int) -> Section:
    shown = spread(np.arange(sample.sizes["strand"]), _CURVES)
    figures = [drawn(plots.plot_times, sample, int(row), width=THIRD, height=2.8) for row in shown]
    figures[0].axes[0].legend(frameon=False, fontsize="small")
    text = f"{len(shown)} of the {plural(aligned, 'aligned strand')}, from all through the input."
    return Section("When each nucleotide was written", text, figures)


def _sureness(result: xr.Dataset, good: np.ndarray, rows: np.ndarray) -> Section:
    confidence, widths = result["confidence"].to_numpy()[good], interval_widths(result, rows)
    figures = [
        drawn(style.histogram, confidence.clip(0, 1), "confidence", "strands", span=(0, 1)),
        drawn(style.histogram, widths, "mean width of a strand's 90% intervals (s)", "strands"),
    ]
    figures[0].axes[0].axvline(CONSTANTS.confident, color=style.TRUTH, linewidth=1)
    text = "Strands to the right of the orange line count as placed."
    text += f" The widths are of a sample of {len(rows):,}." * (len(rows) < len(good))
    return Section("How sure the times are", text, figures)


def _scores(result: xr.Dataset, aligned: int) -> Section:
    text = (
        "The brightest template fits a strand best, and an even column is a strand that fits none. "
        "A nat is a factor of e in likelihood."
    )
    if aligned > plots.MOST_ROWS_IN_A_MAP:
        text += f" These are {plots.MOST_ROWS_IN_A_MAP} of the strands, evenly spaced."
    return Section("Template scores", text, [drawn(plots.plot_template_scores, result, width=FULL)])


def _errors(sample: xr.Dataset, aligned: int) -> Section:
    needed = ["time", "time_low", "time_high", "true_time", "direction", "true_direction"]
    loaded = sample[[name for name in needed if name in sample]].load()
    errors, confidence = accuracy(loaded), sample["confidence"].to_numpy()
    table = errors.drop_vars("strand").to_pandas()
    rmsd, coverage = table["rmsd"], table["coverage"].mean()
    figures = [drawn(plots.plot_timing_errors, loaded)]
    if np.isfinite(confidence).any():
        figures.append(drawn(_plot_errors_by_confidence, confidence, rmsd.to_numpy()))
    rows = [
        ("median RMSD (s)", rmsd.median()),
        ("mean RMSD (s)", rmsd.mean()),
        ("share of true times inside the 90% intervals", coverage),
    ]
    if "direction_error" in table:
        rows.append(("median direction error (rad)", table["direction_error"].abs().median()))
    over = "a sample of " * (len(table) < aligned) + plural(len(table), "strand")
    told = f"Against the truth, the median strand's times are out by {number(rmsd.median())} s"
    if np.isfinite(coverage):
        told += f", and {share(coverage, 1)} of true times are inside their 90% intervals"
    findings = [Finding(f"{told}.")]
    if coverage < _LEAST_COVERAGE:
        findings.append(
            warning(
                "The intervals miss the truth too often. Check that the alignment was given the "
                "polymerase and the windows of the simulation."
            )
        )
    return Section(
        "Errors against the truth",
        f"Over {over}. RMSD is the root mean square of the errors of a strand's times.",
        figures,
        [Table(["measure", "value"], [(name, float(value)) for name, value in rows])],
        findings,
    )


def _plot_errors_by_confidence(confidence: np.ndarray, rmsd: np.ndarray, *, ax: Axes) -> None:
    style.scatter(ax, confidence, rmsd, "strands", yscale="log")
    ax.set(xlabel="confidence", ylabel=plots.RMSD, xlim=(-0.03, 1.03))
    style.plain_log_ticks(ax.yaxis)


def _matrices(result: xr.Dataset, good: np.ndarray) -> Section:
    chosen, figures = np.intersect1d(result["chosen"], good), []
    for row in chosen[:_MOST_MATRICES].tolist():
        middle = int(np.isfinite(result["time"][row]).sum()) // 2
        close = slice(max(middle - _CLOSE_KNOTS // 2, 0), middle + _CLOSE_KNOTS // 2)
        figures.append(drawn(plots.draw_similarity, result, row, close, height=3.6))
        if "posterior" in result:
            figures.append(drawn(plots.plot_matrix, result, row, name="posterior", height=3.6))
    text = (
        "A stretch from the middle of a strand, against its best template: red where a bin's "
        "errors suit that time, and blue where they do not. No one bin says much, so the "
        "alignment (black) is the path that keeps most to the red."
    )
    text += " The blue plot gives the probability of each time, along the whole strand." * (
        "posterior" in result
    )
    text += " Both matrices are of the strand alone, without its cell's other strands." * (
        "calcium" in result
    )
    if len(chosen) > _MOST_MATRICES:
        text += f" These are the first {_MOST_MATRICES} of {len(chosen):,} chosen strands."
    return Section("Matrices of chosen strands", text, figures)
