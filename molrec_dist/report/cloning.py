"""The sections of a report on network cloning."""

import numpy as np
import pandas as pd
import xarray as xr

from molrec_dist.cloning.scaling import fit_scaling
from molrec_dist.report import cloning_plots as plots
from molrec_dist.report.findings.sentences import Finding, number, warning
from molrec_dist.report.page import Section, Table, drawn

_QUARTER = 2.35
_GROWS_WITH = {"size exponent": "the number of neurons", "density exponent": "the density"}


def sections(result: xr.Dataset) -> list[Section]:
    runs = plots.finished_runs(result)
    if not len(runs):
        return []
    return [_progress(result, len(runs)), _stages(result, int(runs[0])), *_scaling(result, runs)]


def _progress(result: xr.Dataset, runs: int) -> Section:
    text = "A line is a run, and a step is one attempt to move a barcode pair."
    text += " Runs that used up their steps are orange." * bool((result["status"] == 1).any())
    text += f" {plots.MOST_CURVES} of the {runs:,} runs are drawn." * (runs > plots.MOST_CURVES)
    figures = [drawn(plots.plot_cost, result, copied=each, height=3.4) for each in (False, True)]
    return Section("Cost over time", text, figures)


def _stages(result: xr.Dataset, run: int) -> Section:
    neurons = int(result["neurons"][run])
    shown = f"The first {result.sizes['row']}" if result.sizes["row"] < neurons else "All the"
    text = (
        f"{shown} neurons of run {run}. Connections only in the target are orange, those only in "
        "the copy are blue, and those in both are black."
    )
    figures = [
        drawn(plots.plot_overlay, result, run=run, stage=stage, width=_QUARTER, height=2.5)
        for stage in range(result.sizes["stage"])
    ]
    return Section("Target and copy", text, figures)


def _scaling(result: xr.Dataset, runs: np.ndarray) -> list[Section]:
    """Runs of one network, or of one size and density, show nothing of how steps grow."""
    sizes, densities = (result[name].to_numpy()[runs] for name in ("neurons", "density"))
    asked = result.attrs["parameters"]
    if not np.ptp(sizes) and not (
        np.ptp(densities) and len(asked["density"] or asked["degree"]) > 1
    ):
        return []
    fit = fit_scaling(result).dropna(subset=["estimate", "low"])
    exponents = fit.loc[fit.index.intersection(list(_GROWS_WITH))]
    text = "The paper's law is f^1.5 N^3.5 steps, for N neurons at a density f."
    figures = [drawn(plots.plot_scaling, result, height=3.6)]
    if exponents.empty:
        text += (
            " No law is fitted here: that takes more converged runs, at sizes or densities that "
            "vary apart from each other."
        )
        return [Section("Steps to convergence", text, figures)]
    findings = [Finding(_growth(str(name), row)) for name, row in exponents.iterrows()]
    if not result["converged"].to_numpy()[runs].all():
        findings.append(
            warning("The scaling law leaves out runs that did not converge, so it may be too low.")
        )
    header = ["fitted to the converged runs", "estimate", "95% interval", "paper"]
    rows = [
        (name, estimate, f"{number(low)} to {number(high)}", paper)
        for name, estimate, low, high, paper in fit.itertuples()
    ]
    return [Section("Steps to convergence", text, figures, [Table(header, rows)], findings)]


def _growth(name: str, fit: pd.Series) -> str:
    return (
        f"Steps grow as {_GROWS_WITH[name]} to the power {fit['estimate']:.2f} (95% interval "
        f"{fit['low']:.2f} to {fit['high']:.2f}). The paper has {fit['paper']:g}."
    )
