"""Cybulski et al. (2017) on motor cortex: Figure 3 and its supplements, and Figure 4."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.studies import reaches
from molrec_dist.studies.design import Chart, Claim, Design, Study, StudyParameters, bootstrap
from molrec_dist.studies.reaches import MEASURES, METHODS, TAKES, align_unit

Inputs = Mapping[str, Any]

_VARIATIONS: dict[str, dict[str, Any]] = {
    "pausing": {},
    "true direction": {"knows_direction": True},
    "steady": {"changes": {"pause_probability": 0}},
}
# The ranges of the paper's three units.
_PUBLISHED = {
    "pausing": {
        "Median RMSD (s)": (3.1, 13.7),
        "Mean RMSD (s)": (10, 22.5),
        "Mean direction error (rad)": (0.3, 0.5),
    },
    "steady": {"Mean RMSD (s)": (0.17, 3.0), "Mean direction error (rad)": (0.04, 0.2)},
}
_SUMMARIES: dict[str, tuple[str, Any]] = {
    "Median RMSD (s)": ("rmsd", np.median),
    "Mean RMSD (s)": ("rmsd", np.mean),
    "Mean direction error (rad)": ("direction_error", np.mean),
}
_NEAR = 0.2 * np.pi


def _by_unit(table: pd.DataFrame) -> list[Chart]:
    return [
        Chart(panel, [measure], statistic, text[0].lower() + text[1:])
        for panel in table["panel"].unique()
        for text, (measure, statistic) in _SUMMARIES.items()
        # Noise has no direction to miss.
        if table.loc[table["panel"] == panel, measure].notna().any()
    ]


def _design_reaching(options: StudyParameters, inputs: Inputs, seed: int) -> Design:
    found = reaches.load(options, inputs, seed)
    conditions = [
        found.condition(options, panel, method, unit, **variation)
        for panel, variation in _VARIATIONS.items()
        for unit in found.ranked[:3]
        for method in METHODS
    ]
    return Design(conditions, options.by_size(6, 100), found.arrays, found.notes)


def _claim_reaching(table: pd.DataFrame) -> list[Claim]:
    return [
        Claim(
            f"{text}, {panel}: {method}",
            _PUBLISHED.get(panel, {}).get(text),
            bootstrap(rows[measure], statistic),
            "lower",
        )
        for (panel, method), rows in table.groupby(["panel", "series"], sort=False)
        for text, (measure, statistic) in _SUMMARIES.items()
    ]


def _design_population(options: StudyParameters, inputs: Inputs, seed: int) -> Design:
    found = reaches.load(options, inputs, seed)
    units = found.ranked[:: options.by_size(max(1, len(found.ranked) // 8), 1)]
    conditions = [
        found.condition(
            options, "well tuned" if found.is_well_tuned[unit] else "others", method, unit
        )
        for unit in units
        for method in METHODS
    ]
    noise = [
        found.condition(options, "noise", "posterior", unit, is_noise=True)
        for unit in units[: options.by_size(1, 10)]
    ]
    return Design(conditions + noise, options.by_size(4, 100), found.arrays, found.notes)


def _pooled_error(turns: pd.Series) -> float:
    known = turns.dropna().to_numpy()
    return float(abs(np.angle(np.exp(1j * known).sum()))) if len(known) else np.nan


def _claim_population(table: pd.DataFrame) -> list[Claim]:
    real, claims = table[table["panel"] != "noise"], []
    groups = {
        "all units": (real, (12, 12), (39, 39)),
        "well-tuned units": (real[real["panel"] == "well tuned"], (47, 47), (59, 59)),
    }
    for group, (rows, timed, directed) in groups.items():
        for method, mine in rows.groupby("series"):
            units = mine.groupby("label")
            rmsd, single = units["rmsd"].mean(), units["direction_error"].mean()
            # The paper's average errors have signs, so it scores a unit's average direction.
            pooled = units["signed_direction_error"].agg(_pooled_error)
            for text, published, is_within in (
                ("a mean RMSD within 24 s", timed, rmsd <= 24),
                ("their average direction within 36 degrees", directed, pooled <= _NEAR),
                ("a mean direction error within 36 degrees", None, single <= _NEAR),
            ):
                text = f"% of {group} ({len(rmsd)}) with {text}: {method}"
                claims.append(Claim(text, published, bootstrap(100 * is_within), "higher"))
    confident = real[real["confidence"] >= CONSTANTS.confident]["rmsd"]
    noise = table[table["panel"] == "noise"]["confidence"]
    return [
        *claims,
        Claim(
            f"% of confident strands ({len(confident):,}) within 5 s",
            None,
            bootstrap(100 * (confident <= CONSTANTS.placed_seconds)),
        ),
        Claim(
            f"% of strands of pure noise ({len(noise):,}) called confident",
            None,
            bootstrap(100 * (noise >= CONSTANTS.confident)),
        ),
    ]


def _design_patches(options: StudyParameters, inputs: Inputs, seed: int) -> Design:
    found = reaches.load(options, inputs, seed)
    conditions = [
        found.condition(options, panel, method, unit, is_shuffled=panel == "shuffled")
        for panel in ("original", "shuffled")
        for unit in found.ranked[: options.by_size(2, 10)]
        for method in METHODS
    ]
    return Design(conditions, options.by_size(6, 50), found.arrays, found.notes)


def _claim_patches(table: pd.DataFrame) -> list[Claim]:
    wide = table.pivot(
        index=["series", "label", "replicate"], columns="panel", values="direction_error"
    )
    # The paper says only that these fall.
    falls = (-np.inf, 0)
    return [
        Claim(
            f"Change by shuffling in {text}: {method}",
            falls,
            bootstrap(value(rows["shuffled"]) - value(rows["original"])),
        )
        for method, rows in wide.dropna().groupby("series")
        for text, value in (
            ("mean direction error (rad)", lambda error: error),
            ("% anti-tuned, over 135 degrees off", lambda error: 100 * (error > 0.75 * np.pi)),
        )
    ]


REACHING = Study(
    "The three best units",
    _design_reaching,
    align_unit,
    MEASURES,
    _by_unit,
    _claim_reaching,
    0.02,
    TAKES,
)
POPULATION = Study(
    "The whole population",
    _design_population,
    align_unit,
    MEASURES,
    _by_unit,
    _claim_population,
    0.02,
    TAKES,
)
PATCHES = Study(
    "Shuffled 2 s patches",
    _design_patches,
    align_unit,
    MEASURES,
    _by_unit,
    _claim_patches,
    0.02,
    TAKES,
)
