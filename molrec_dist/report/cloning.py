"""The sections of a report on network cloning."""

import xarray as xr

from molrec_dist.cloning.scaling import fit_scaling
from molrec_dist.report import cloning_plots as plots
from molrec_dist.report.page import Section, Table, new_figure


def sections(result: xr.Dataset) -> list[Section]:
    runs = plots.finished_runs(result)
    if not len(runs):
        return []
    progress, stages, scaling = new_figure(3.4), new_figure(2.9), new_figure(3.8)
    for place, copied in enumerate((False, True), start=1):
        plots.plot_cost(result, copied=copied, ax=progress.add_subplot(1, 2, place))
    for stage, ax in enumerate(stages.subplots(1, result.sizes["stage"], sharey=True)):
        plots.plot_overlay(result, run=runs[0], stage=stage, ax=ax).label_outer()
    plots.plot_scaling(result, ax=scaling.add_subplot())
    shown = min(result.sizes["row"], int(result["neurons"][runs[0]]))
    fit = fit_scaling(result).dropna(subset="estimate")
    return [
        Section("Cost over time", "Runs that used up their steps are orange.", [progress]),
        Section(
            "Target and copy",
            f"The first {shown} neurons of run {runs[0]}. Connections only in the target are "
            "orange, "
            "those in the copy only are blue, and those in both are black.",
            [stages],
        ),
        Section(
            "Steps to convergence",
            "Fitted to the converged runs, with 95% intervals. An exponent needs runs that differ "
            "in that quantity.",
            [scaling],
            [Table(["", *fit.columns], list(fit.itertuples()))],
        ),
    ]
