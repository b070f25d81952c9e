"""From each cell's measures to the calls, which depend on the whole population."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from molrec_dist.timecells.measuring import FIELDS
from molrec_dist.timecells.options import (
    BASELINE,
    METHODS,
    PAPER,
    RECOMMENDED,
    DetectionOptions,
    Null,
)
from molrec_dist.timecells.shuffling import TALLIES
from molrec_dist.wording import plural

Doubles = NDArray[np.float64]

_FEWEST_ACTIVE = 0.25
_RELIABLE = 3


def make_calls(
    fields: Doubles, tallies: Doubles, options: DetectionOptions
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Every variable that has a value a cell, and attributes that sum them up."""
    values: dict[str, np.ndarray] = dict(zip(FIELDS, fields.T, strict=True))
    p_value = values["p_value"]
    values["q_value"] = benjamini_hochberg(p_value)
    # The step-up is run again with the larger p-values set to 1, which keeps its guarantee.
    capped = np.where(p_value > options.highest_p(len(fields)), 1.0, p_value)
    values["is_time_cell"] = benjamini_hochberg(capped) <= options.fdr
    called = values["is_time_cell"]
    findings = [
        f"{plural(called.sum(), 'time cell')}, at a false discovery rate of {options.fdr:g}."
    ]
    if untested := int(np.isnan(p_value).sum()):
        findings.append(
            f"{untested:,} of {plural(len(p_value), 'cell')} could not be tested; `status` says "
            "why."
        )
    beat_all = p_value == 1 / (1 + options.most_shuffles(len(fields)))
    if starved := int((beat_all & ~called).sum()):
        findings.append(
            f"{plural(starved, 'cell')} beat every shuffle without being called: so few among "
            "so many need smaller p-values. Raise --max-shuffles."
        )
    attrs: dict[str, Any] = {"findings": findings}
    declared = RECOMMENDED
    attrs["nulls"] = {null.name.lower(): int((values["null_used"] == null).sum()) for null in Null}
    if all(attrs["nulls"].values()):
        findings.append(
            f"In {plural(attrs['nulls']['rotated_trials'], 'cell')}, too many frames are missing "
            "to move events, so trials were rotated; `null_used` says which."
        )
    if options.baseline is not None:
        findings.append(_call_baseline(values, options))
        declared = declared + BASELINE
    if options.methods == "all":
        attrs["otsu_thresholds"] = _call_paper_methods(values, tallies, options)
        declared = declared + PAPER
    return {
        v.name: v.cast(
            np.nan_to_num(values[v.name], nan=-1) if "int" in v.dtype else values[v.name]
        )
        for v in declared
        if v.name in values
    }, attrs


def _call_baseline(values: dict[str, np.ndarray], options: DetectionOptions) -> str:
    q_values = values["baseline_q_value"] = benjamini_hochberg(values["baseline_p_value"])
    differs = values["differs_from_baseline"] = q_values <= options.fdr
    above = int((differs & (values["baseline_effect"] > 0)).sum())
    return (
        f"Of {plural(np.isfinite(q_values).sum(), 'cell')} tested against the baseline, "
        f"{plural(above, 'is', 'are')} above it and {differs.sum() - above:,} below; "
        f"those include {plural((differs & values['is_time_cell']).sum(), 'time cell')}."
    )


def _call_paper_methods(
    values: dict[str, np.ndarray], tallies: Doubles, options: DetectionOptions
) -> dict[str, float]:
    totals = dict(zip(TALLIES, np.cumsum(tallies, axis=1)[:, -1].T, strict=True))
    values["ti_score"] = tallies[:, 0, TALLIES.index("ti_score")]
    usual_ratio = totals["ratio_sum"] / options.shuffles
    values["r2b_reliability"] = values["r2b_ratio"] / np.where(usual_ratio > 0, usual_ratio, np.nan)

    def beats_99_percent(name: str) -> np.ndarray:
        return options.shuffles - totals[name] < options.hopeless_losses()

    is_active = values["active_trial_fraction"] > _FEWEST_ACTIVE
    calls = {
        "ti_mean": beats_99_percent("by_mean"),
        "ti_boot": beats_99_percent("by_information") & is_active,
        "r2b_mean": values["r2b_reliability"] > _RELIABLE,
        "r2b_boot": beats_99_percent("by_ratio"),
        "peq": values["peq_score"] > options.peq_threshold,
    }
    calls["ti_both"] = calls["ti_mean"] & calls["ti_boot"]
    thresholds = {}
    for method, score in SCORES.items():
        thresholds[score] = otsu_threshold(values[score])
        calls[method] = values[score] > thresholds[score]
    values["detected"] = np.column_stack([calls[method] for method in METHODS])
    values["concordance"] = np.where(values["status"] == 0, values["detected"].sum(axis=1), -1)
    return thresholds


SCORES = {
    "ti_mean_otsu": "ti_mean_score",
    "ti_otsu": "ti_score",
    "r2b_otsu": "r2b_ratio",
    "peq_otsu": "peq_score",
}


def benjamini_hochberg(p_values: Doubles) -> Doubles:
    """q-values. NaN stays so, and is no test."""
    tested = np.flatnonzero(np.isfinite(p_values))
    order = tested[np.argsort(p_values[tested])]
    scaled = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    q_values = np.full(len(p_values), np.nan)
    q_values[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q_values


def otsu_threshold(scores: Doubles) -> float:
    """The cut with the most variance between its two sides. NaN if there is none."""
    ordered = np.sort(scores[np.isfinite(scores)])
    if not len(ordered) or ordered[0] == ordered[-1]:
        return np.nan
    below = np.arange(1, len(ordered))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * (len(ordered) - below))
    best = int(np.where(np.diff(ordered) > 0, between, -1).argmax())
    return float(ordered[best : best + 2].mean())
