"""Joint alignment: the strands of one cell saw the same calcium, so each helps place the rest."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.lattice import Summary
from molrec_dist.alignment.hmm.summary_kernels import share_within
from molrec_dist.alignment.joint.consensus import Consensus
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.response import Response
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.grid import running_step
from molrec_dist.alignment.posterior.method import PosteriorMethod
from molrec_dist.alignment.posterior.search import LEVELS, Resolution
from molrec_dist.alignment.templates.tuning import fit_tuning

Doubles = NDArray[np.float64]

_BOUNDS = LEVELS[[0, -1]]


class CellStatus(IntEnum):
    OK = 0
    TOO_FEW_STRANDS = 1
    FOLLOWS_NO_TEMPLATE = 2
    # Its strands are too weak to be sure of, or settled away from where they point one by one. It
    # has a trace, which may be shifted by seconds.
    DOUBTFUL = 3


class Timing(NamedTuple):
    knots: np.ndarray
    # (Low, estimate, high) x knot.
    times: np.ndarray
    confidence: float


class CellFit(NamedTuple):
    # By variable.
    values: dict[str, object]
    # None for a strand that keeps the times it got alone.
    strands: list[Timing | None]


def joint_bin_size(templates: xr.Dataset, options: AlignmentOptions) -> int:
    """About a sample: with the calcium known, finer bins show more than they do to one strand."""
    return min(
        max(1, round(1 / (running_step(options.polymerase) * templates.attrs["rate"]))), 10_000
    )


class JointMethod:
    def __init__(self, templates: xr.Dataset, options: AlignmentOptions, bin_size: int) -> None:
        self._templates, self._options = templates, options
        self._response = Response.of(options.polymerase, options.sequencing_error)
        self._method = PosteriorMethod(templates, options.model_copy(update={"bin_size": bin_size}))

    def fit_cell(
        self, strands: Sequence[BinnedStrand], scores: np.ndarray, alone: Sequence[Timing]
    ) -> CellFit:
        """`scores`, strand x template, and `alone` are from aligning each strand by itself."""
        unrefined: list[Timing | None] = [None] * len(strands)
        if len(strands) < CONSTANTS.fewest_strands:
            return CellFit({"cell_status": CellStatus.TOO_FEW_STRANDS}, unrefined)
        score = scores.mean(axis=0).max()
        has_window = self._options.start_window is not None or self._options.end_window is not None
        # A weak cell may still prove itself by being anchored, unless a window is what anchors it.
        is_tried = score >= CONSTANTS.least_cell_score or (score > 0 and not has_window)
        best = int(scores.sum(axis=0).argmax()) if is_tried else None
        values: dict[str, object] = {"cell_status": CellStatus.FOLLOWS_NO_TEMPLATE}
        # With no template, only a window ties the strands to the clock.
        if best is None and not has_window:
            return CellFit(values, unrefined)
        consensus = self._converge(strands, best, alone)
        pooled = consensus.pooled()
        if pooled is None:
            return CellFit(values, unrefined)
        if best is None:
            return CellFit(values | self._trace(consensus), unrefined)
        found = zip(consensus.summaries, alone, strict=True)
        refined = [summary and self._refined(summary, each.knots) for summary, each in found]
        status = CellStatus.OK if _is_anchored(refined, alone) else CellStatus.DOUBTFUL
        if status and score < CONSTANTS.least_cell_score:
            return CellFit(values, unrefined)
        covariates = pooled[1][:, len(self._method.shapes.seeds[best].weights) :]
        tuning = fit_tuning(pooled[0], covariates, self._templates, self._options)
        values = {f"cell_{name}": value for name, value in tuning.items()}
        values |= {"cell_status": status, "cell_template": best}
        return CellFit(values | self._trace(consensus), unrefined if status else refined)

    def _converge(
        self, strands: Sequence[BinnedStrand], template: int | None, alone: Sequence[Timing]
    ) -> Consensus:
        method, curve = self._method, self._response.curve
        first, weights = (0, np.empty(0)) if template is None else method.shapes.seeds[template]

        def on(resolution: Resolution, blur: float) -> Consensus:
            features = np.concatenate(
                [resolution.basis[first : first + len(weights)], resolution.covariates]
            )
            return Consensus(resolution.grid, curve, strands, features, blur)

        coarse, fine = (
            on(method.coarse, 0),
            on(method.fine, CONSTANTS.blur_bins * method.fine.grid.lags[0]),
        )
        intercept = curve.drive_at(curve.level_of(coarse.mean_rate, 0.01))
        fit = np.r_[
            intercept, CONSTANTS.first_gain * np.clip(self._response.steepness, -2, 2) * weights
        ]
        # The first round starts from each strand's own best guess, which allows for misfit.
        for at, (knots, times, _) in enumerate(alone):
            if template is not None:
                coarse.confine(at, knots, times[[1, 1]], CONSTANTS.joint_margin_seconds)
        for number, temper in enumerate(CONSTANTS.coarse_tempers):
            coarse.predict(fit)
            coarse.place_all(temper, _BOUNDS, alone=number == 0)
            coarse.refit(fit)
            coarse.release()
        fine.start_from(coarse, CONSTANTS.joint_margin_seconds)
        fine.predict(fit)
        for number, temper in enumerate(CONSTANTS.fine_tempers, start=1):
            fine.place_all(temper, LEVELS if number == len(CONSTANTS.fine_tempers) else _BOUNDS)
        return fine

    def _refined(self, summary: Summary, knots: np.ndarray) -> Timing:
        grid = self._method.fine.grid
        atoms = grid.times(summary.quantiles[:, 1:-1], knots)
        # The mean: what is left in doubt is on which side of a pause a knot lies.
        time = atoms.mean(axis=1)
        below, above = (np.maximum(gap, 0) for gap in (time - atoms[:, 1], atoms[:, -2] - time))
        times = [
            time - np.hypot(below, CONSTANTS.clock_doubt_seconds),
            time,
            time + np.hypot(above, CONSTANTS.clock_doubt_seconds),
        ]
        confidence = share_within(atoms[np.newaxis], time, CONSTANTS.placed_seconds)[0]
        return Timing(knots, np.clip(times, grid.origin, grid.end), float(confidence))

    def _trace(self, consensus: Consensus) -> dict[str, Doubles]:
        curve, grid = self._response.curve, consensus.grid
        rate, cover = consensus.error_rate()
        level = curve.level_of(rate, 0.02)
        calcium = self._response.calcium_at(level)
        # Counting noise within the blur; what few strands leave to the prediction; and the clock.
        trials = (
            consensus.density
            * (cover + CONSTANTS.prior_strands)
            * 2
            * CONSTANTS.blur_bins
            * grid.lags[0]
            * np.pi**0.5
        )
        slope = curve.steepest * (self._response.steepness or np.nan)
        variance = consensus.mean_rate * (1 - consensus.mean_rate) / trials / slope**2
        variance += CONSTANTS.prior_strands / (cover + CONSTANTS.prior_strands)
        shift, is_known = (
            max(1, round(CONSTANTS.clock_doubt_seconds * grid.rate)),
            cover >= CONSTANTS.least_cover,
        )
        changes = (calcium[shift:] - calcium[:-shift])[is_known[shift:]]
        variance += np.sum(changes**2) / max(len(changes), 1)
        traces = {
            "cell_error_rate": curve.floor + curve.span * level,
            "calcium": calcium,
            "calcium_sd": np.sqrt(variance),
        }
        return {name: np.where(is_known, trace, np.nan) for name, trace in traces.items()} | {
            "strands_writing": cover
        }


def _is_anchored(refined: Sequence[Timing | None], alone: Sequence[Timing]) -> bool:
    """Strands can agree with each other yet be shifted together, which their own times show."""
    is_near = [
        joint is not None
        and np.mean((joint.times[1] - own.times[1]) ** 2) <= CONSTANTS.placed_seconds**2
        for joint, own in zip(refined, alone, strict=True)
    ]
    confidence, (least, most) = (
        np.array([own.confidence for own in alone]),
        CONSTANTS.witness_shares,
    )
    is_enough = sum(is_near) >= np.clip(CONSTANTS.witnesses, least * len(alone), most * len(alone))
    return bool(
        is_enough and confidence[is_near].sum() >= CONSTANTS.least_agreement * confidence.sum()
    )
