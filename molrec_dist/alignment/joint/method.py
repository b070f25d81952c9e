"""Joint alignment: the strands of one cell saw the same calcium, so each helps place the rest."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import logit

from molrec_dist.alignment.hmm.lattice import Summary
from molrec_dist.alignment.hmm.summary_kernels import share_within
from molrec_dist.alignment.joint.consensus import PRIOR_STRANDS, Consensus
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.grid import running_step
from molrec_dist.alignment.posterior.method import PLACED_SECONDS, PosteriorMethod
from molrec_dist.alignment.posterior.search import LEVELS, Resolution
from molrec_dist.alignment.templates.tuning import error_range, fit_tuning

Doubles = NDArray[np.float64]

FEWEST_STRANDS = 4
# Nats a strand. With less, fitting a template may only write that template into the cell's trace.
_LEAST_SCORE = 1.2
# Weak strands can settle on a wrong place together. So this many must have found the same place
# alone, kept within these shares of the cell; and those must hold half of its strands' confidence.
_WITNESSES, _WITNESS_SHARES, _LEAST_AGREEMENT = 6, (0.2, 0.75), 0.5
# The power of the likelihood in each round. The others' rate is only an estimate, and at first a
# poor one. The last round can trust it more, since little of what it finds is fed back.
_COARSE_TEMPERS = (0.37, 0.4, 0.45, 0.45, 0.5, 0.5, 0.5, 0.55, 0.55, 0.55)
_FINE_TEMPERS = (0.5, 0.5, 0.72)
_FIRST_GAIN = 0.55
_MARGIN_SECONDS = 4.0
# In the fine grid's bins.
_BLUR = 0.75
# The half-width of a 90% interval for the shift that all of a cell's strands share.
_CLOCK_DOUBT_SECONDS = 0.15
# Fewer strands than this were writing, on average over their posteriors: the trace is unknown.
_LEAST_COVER = 0.5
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
        self._method = PosteriorMethod(templates, options.model_copy(update={"bin_size": bin_size}))

    def fit_cell(
        self, strands: Sequence[BinnedStrand], scores: np.ndarray, alone: Sequence[Timing]
    ) -> CellFit:
        """`scores`, strand x template, and `alone` are from aligning each strand by itself."""
        unrefined: list[Timing | None] = [None] * len(strands)
        if len(strands) < FEWEST_STRANDS:
            return CellFit({"cell_status": CellStatus.TOO_FEW_STRANDS}, unrefined)
        score = scores.mean(axis=0).max()
        has_window = self._options.start_window is not None or self._options.end_window is not None
        # A weak cell may still prove itself by being anchored, unless a window is what anchors it.
        is_tried = score >= _LEAST_SCORE or (score > 0 and not has_window)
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
        if status and score < _LEAST_SCORE:
            return CellFit(values, unrefined)
        covariates = pooled[1][:, len(self._method.shapes.seeds[best].weights) :]
        tuning = fit_tuning(pooled[0], covariates, self._templates, self._options)
        values = {f"cell_{name}": value for name, value in tuning.items()}
        values |= {"cell_status": status, "cell_template": best}
        return CellFit(values | self._trace(consensus), unrefined if status else refined)

    def _converge(
        self, strands: Sequence[BinnedStrand], template: int | None, alone: Sequence[Timing]
    ) -> Consensus:
        method, (floor, span) = self._method, error_range(self._options)
        first, weights = (0, np.empty(0)) if template is None else method.shapes.seeds[template]

        def on(resolution: Resolution, blur: float) -> Consensus:
            features = np.concatenate(
                [resolution.basis[first : first + len(weights)], resolution.covariates]
            )
            return Consensus(resolution.grid, strands, features, blur)

        coarse, fine = on(method.coarse, 0), on(method.fine, _BLUR * method.fine.grid.lags[0])
        level = np.clip((coarse.mean_rate - floor) / span, 0.01, 0.99)
        fit = np.r_[
            logit(level), _FIRST_GAIN * np.clip(self._options.polymerase.steepness, -2, 2) * weights
        ]
        # The first round starts from each strand's own best guess, which allows for misfit.
        for at, (knots, times, _) in enumerate(alone):
            if template is not None:
                coarse.confine(at, knots, times[[1, 1]], _MARGIN_SECONDS)
        for number, temper in enumerate(_COARSE_TEMPERS):
            coarse.predict(fit)
            coarse.place_all(temper, _BOUNDS, alone=number == 0)
            coarse.refit(fit)
            coarse.release()
        fine.start_from(coarse, _MARGIN_SECONDS)
        fine.predict(fit)
        for number, temper in enumerate(_FINE_TEMPERS, start=1):
            fine.place_all(temper, LEVELS if number == len(_FINE_TEMPERS) else _BOUNDS)
        return fine

    def _refined(self, summary: Summary, knots: np.ndarray) -> Timing:
        grid = self._method.fine.grid
        atoms = grid.times(summary.quantiles[:, 1:-1], knots)
        # The mean: what is left in doubt is on which side of a pause a knot lies.
        time = atoms.mean(axis=1)
        below, above = (np.maximum(gap, 0) for gap in (time - atoms[:, 1], atoms[:, -2] - time))
        times = [
            time - np.hypot(below, _CLOCK_DOUBT_SECONDS),
            time,
            time + np.hypot(above, _CLOCK_DOUBT_SECONDS),
        ]
        confidence = share_within(atoms[np.newaxis], time, PLACED_SECONDS)[0]
        return Timing(knots, np.clip(times, grid.origin, grid.end), float(confidence))

    def _trace(self, consensus: Consensus) -> dict[str, Doubles]:
        polymerase, grid = self._options.polymerase, consensus.grid
        (floor, span), (rate, cover) = error_range(self._options), consensus.error_rate()
        level = np.clip((rate - floor) / span, 0.02, 0.98)
        steepness = polymerase.steepness or np.nan
        calcium = polymerase.half_calcium + logit(level) / steepness
        # Counting noise within the blur; what few strands leave to the prediction; and the clock.
        trials = consensus.density * (cover + PRIOR_STRANDS) * 2 * _BLUR * grid.lags[0] * np.pi**0.5
        slope = span * steepness / 4
        variance = consensus.mean_rate * (1 - consensus.mean_rate) / trials / slope**2
        variance += PRIOR_STRANDS / (cover + PRIOR_STRANDS)
        shift, is_known = max(1, round(_CLOCK_DOUBT_SECONDS * grid.rate)), cover >= _LEAST_COVER
        changes = (calcium[shift:] - calcium[:-shift])[is_known[shift:]]
        variance += np.sum(changes**2) / max(len(changes), 1)
        traces = {
            "cell_error_rate": floor + span * level,
            "calcium": calcium,
            "calcium_sd": np.sqrt(variance),
        }
        return {name: np.where(is_known, trace, np.nan) for name, trace in traces.items()} | {
            "strands_writing": cover
        }


def _is_anchored(refined: Sequence[Timing | None], alone: Sequence[Timing]) -> bool:
    """Strands can agree with each other yet be shifted together, which their own times show."""
    is_near = [
        joint is not None and np.mean((joint.times[1] - own.times[1]) ** 2) <= PLACED_SECONDS**2
        for joint, own in zip(refined, alone, strict=True)
    ]
    confidence, (least, most) = np.array([own.confidence for own in alone]), _WITNESS_SHARES
    is_enough = sum(is_near) >= np.clip(_WITNESSES, least * len(alone), most * len(alone))
    return bool(is_enough and confidence[is_near].sum() >= _LEAST_AGREEMENT * confidence.sum())
