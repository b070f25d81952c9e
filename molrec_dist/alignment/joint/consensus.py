"""One cell's strands on one grid, each placed in turn on the error rate that the others give.

That rate is a prediction from the behaviour, plus a misfit to which every strand contributes. A
strand's own contribution is left out when it is placed, so that it cannot confirm its own mistakes.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from molrec_dist.alignment.hmm.factor_kernels import Floats
from molrec_dist.alignment.hmm.lattice import Emissions, Lattice, Summary
from molrec_dist.alignment.hmm.summary_kernels import summarise
from molrec_dist.alignment.joint import kernels
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.curve import Curve
from molrec_dist.alignment.posterior.grid import Grid
from molrec_dist.alignment.templates.tuning_kernels import fit_glm

Doubles = NDArray[np.float64]


class Consensus:
    """`features` are `padded`. `blur` is the samples over which the misfit is smoothed."""

    def __init__(
        self,
        grid: Grid,
        curve: Curve,
        strands: Sequence[BinnedStrand],
        features: Floats,
        blur: float,
    ) -> None:
        self.grid, self._features, self._blur = grid, features, blur
        self._curve = curve
        self.strands = [grid.regroup(strand) for strand in strands]
        self._whole = [
            grid.lattice(len(s.errors), s.length) if len(s.errors) else None for s in self.strands
        ]
        self._lattices = list(self._whole)
        self.summaries: list[Summary | None] = [None] * len(strands)
        # Each strand's excess errors and trials at each sample, and their sums.
        self._deposits = np.zeros((len(strands), 2, features.shape[1]), np.float32)
        self._total = np.zeros_like(self._deposits[0])
        self.predicted = np.zeros_like(self._total[0])
        errors = sum(int(strand.errors.sum()) for strand in strands)
        trials = sum(int(strand.trials.sum()) for strand in strands)
        self.mean_rate = (errors + 0.5) / (trials + 1)
        # The trials that one strand leaves in a sample.
        self.density = grid.bin_size / grid.lags[0]

    def confine(self, at: int, knots: np.ndarray, bounds: np.ndarray, margin: float) -> None:
        """Keep a strand within `margin` seconds of the earliest and latest time of each knot."""
        if whole := self._whole[at]:
            mine, grid = self.grid.knots(len(whole.low)), self.grid
            first, last = (
                (np.interp(mine, knots, times) + extra - grid.origin) * grid.rate
                for times, extra in zip(bounds, (-margin, margin), strict=True)
            )
            self._lattices[at] = whole.between(first, last) or whole

    def release(self) -> None:
        self._lattices = list(self._whole)

    def start_from(self, coarse: "Consensus", margin: float) -> None:
        """Take over its misfit, and keep each strand near where it was."""
        before = coarse.grid
        new, old = ((np.arange(each.samples) + 0.5) / each.rate for each in (self.grid, before))
        for at, summary in enumerate(coarse.summaries):
            if summary is None:
                self._lattices[at] = None
                continue
            knots = before.knots(len(summary.quantiles))
            self.confine(at, knots, before.times(summary.quantiles[:, [0, -1]], knots).T, margin)
            for mine, theirs in zip(self._deposits[at], coarse._deposits[at], strict=True):
                mine[: len(new)] = np.interp(new, old, theirs[: len(old)])
        self._deposits *= before.rate / self.grid.rate
        self._total = self._deposits.sum(axis=0)

    def predict(self, fit: Doubles) -> None:
        drive = fit[0] + np.einsum("f,ft->t", fit[1:], self._features[: len(fit) - 1])
        self.predicted = self._curve.error_rate(drive).astype(np.float32)

    def place_all(self, temper: float, levels: Doubles, *, alone: bool = False) -> None:
        """Log-likelihoods are multiplied by `temper`. `alone` places on the prediction only."""
        for at, lattice in enumerate(self._lattices):
            if lattice is not None:
                own = self._deposits[at]
                others = np.zeros_like(own) if alone else self._total - own
                self._place(at, lattice, others, temper, levels)

    def _place(
        self, at: int, lattice: Lattice, others: Floats, temper: float, levels: Doubles
    ) -> None:
        errors, trials, _ = self.strands[at]
        prior = CONSTANTS.prior_strands * self.density
        traces, misfit = kernels.pool(others, self.predicted, prior, self.mean_rate)
        misfit *= CONSTANTS.sharpening
        guess, fresh = self.predicted + misfit, np.zeros_like(others)
        quantiles, means = (np.empty((len(errors), len(each))) for each in (levels, self._features))

        def visit(start: int, stop: int, block: Floats) -> None:
            rows, offsets = slice(start, stop), lattice.offsets[start : stop + 1]
            layout = block, lattice.low[rows], offsets
            summarise(*layout, levels, self._features, quantiles[rows], means[rows], 0.0)
            kernels.deposit(*layout, errors[rows], trials[rows], guess, fresh)

        weights = (temper * np.column_stack([errors, trials - errors])).astype(np.float32)
        evidence = lattice.sweep(Emissions(weights, traces), visit)
        if evidence > -math.inf:
            fresh[0] += fresh[1] * misfit
            fresh = gaussian_filter1d(fresh, self._blur, axis=1) if self._blur else fresh
            self._total += fresh - self._deposits[at]
            self._deposits[at], self.summaries[at] = fresh, Summary(evidence, quantiles, means)

    def pooled(self) -> tuple[BinnedStrand, Doubles] | None:
        """The bins of all placed strands as one, and the features that each is expected to see."""
        placed = [
            (s, found.means) for s, found in zip(self.strands, self.summaries, strict=True) if found
        ]
        if not placed:
            return None
        errors, trials = (np.concatenate([strand[part] for strand, _ in placed]) for part in (0, 1))
        return BinnedStrand(errors, trials, 0), np.concatenate([means for _, means in placed])

    def refit(self, fit: Doubles) -> None:
        if pooled := self.pooled():
            (errors, trials, _), means = pooled
            design = np.ones((len(means), len(fit)))
            design[:, 1:] = means[:, : len(fit) - 1]
            fit_glm(
                design,
                errors.astype(float),
                trials.astype(float),
                self._curve,
                CONSTANTS.tuning_ridge,
                fit,
            )

    def error_rate(self) -> tuple[Doubles, Doubles]:
        """At each sample, and how many strands were writing there."""
        excess, trials = self._total[:, : self.grid.samples].astype(np.float64)
        misfit = excess / (trials + CONSTANTS.prior_strands * self.density)
        return self.predicted[: self.grid.samples] + misfit, np.maximum(trials, 0) / self.density
