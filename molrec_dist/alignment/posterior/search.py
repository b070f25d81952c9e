"""The search, on a coarse grid, for the few hypotheses of each strand that hold real weight.

Every step is taken for a batch of strands at once. `strands` arguments are indices into it.
"""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.alignment.hmm.lattices import Lattices, Summaries
from molrec_dist.alignment.model.binning import BinnedStrands
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.passes import Run
from molrec_dist.alignment.posterior.emissions import NO_SIGNAL, SCREENING_GAIN, EmissionModel
from molrec_dist.alignment.posterior.grid import Grid
from molrec_dist.alignment.posterior.passes import Sums, Whitened
from molrec_dist.alignment.posterior.shapes import MovementShapes, Shapes, TemplateShapes
from molrec_dist.alignment.posterior.spectra import Periodograms

Doubles = NDArray[np.float64]

# Evenly spaced quantiles stand for a posterior. The outer two levels bound its later passes.
LEVELS = np.r_[0.0005, (np.arange(30) + 0.5) / 30, 0.9995]
_OUTER_LEVELS = LEVELS[[0, -1]]


class Resolution:
    """A grid, at one `notch` of speed, with all that strands share on it."""

    def __init__(
        self, grid: Grid, shapes: TemplateShapes, covariates: np.ndarray, notch: int
    ) -> None:
        self.grid, self.shapes, self.notch = grid, shapes, notch
        self._basis, self._covariates = grid.seen_by_a_bin(shapes.basis), covariates
        self.model = EmissionModel(grid, self._basis, shapes.seeds[: shapes.templates])
        self.alike = cache(self._find_alike)

    # A resolution that is only screened needs none of the rest.
    def _find_alike(self, seed: int) -> NDArray[np.bool_]:
        """Which seeds place a strand as this one does, itself included."""
        is_alike = np.einsum("st,t->s", self._seeds, self._seeds[seed]) >= self.shapes.alike
        is_alike[seed] = True
        return np.asarray(is_alike)

    @cached_property
    def _seeds(self) -> Floats:
        """The seeds' traces, of unit length."""
        traces = np.array([self.model.calcium(seed) for seed in self.shapes.seeds])
        return traces / np.maximum(np.linalg.norm(traces, axis=1, keepdims=True), 1e-20)

    @cached_property
    def covariates(self) -> Floats:
        return self.grid.features(self.grid.seen_by_a_bin(self._covariates))

    @cached_property
    def basis(self) -> Floats:
        return self.grid.features(self._basis)

    @cached_property
    def basis_spectra(self) -> Doubles:
        return np.ascontiguousarray(self.model.path_spectra.cross(self._basis))


class Hypotheses(NamedTuple):
    """Ways to explain strands, and where each puts the segments of its search's grid."""

    search: "Search"
    strands: Indices
    shapes: Shapes
    gains: Indices
    misfits: Indices
    # Against no signal: the evidence, or once the search is done, the posterior odds. It is -inf
    # for one that has no path.
    log_weight: Doubles
    summaries: Summaries


class Findings(NamedTuple):
    # Strand x template: the log Bayes factor against no signal.
    score: Doubles
    hypotheses: list[Hypotheses]
    # Each strand's log weight, against no signal, of all that was not followed up.
    log_unfollowed: Doubles


class Search:
    """Some strands' searches. Everything that is estimated for a strand is estimated from it."""

    def __init__(
        self, resolution: Resolution, batch: BinnedStrands, strands: Indices, run: Run
    ) -> None:
        self.resolution, self._model, self._run = resolution, resolution.model, run
        grid = resolution.grid
        grouped = batch.take(strands).grouped(grid.group)
        lattices, kinds = grid.lattices(grouped.bins, grouped.lengths)
        log_paths = Sums.silent(lattices).on_cpu().log_evidence[kinds]
        # Private arrays have a row for each of `strands`, whether it fits or not.
        self._row_of = np.full(len(batch.bins), -1)
        self._row_of[strands] = rows = np.arange(len(strands))
        # Those that fit in the window.
        self.strands = strands[log_paths > -np.inf]
        self._lattices, self._counts = lattices.take(kinds), self._model.counts(grouped)
        self._periodograms = Periodograms(self._counts)
        self._null = self._fit(rows, np.full(len(rows), NO_SIGNAL))[1].baseline + log_paths
        self._misfits, self._whitened = self._fit(rows, np.full(len(rows), SCREENING_GAIN))
        # For each that fits, the log of the seconds at which it could have started.
        self.log_room = log_paths[log_paths > -np.inf] - math.log(grid.rate)

    def screen(self, strands: Indices) -> Doubles:
        """Strand x seed: the log Bayes factor against no signal."""
        return self._screened[self._row_of[strands]]

    def screened_evidence(self, strands: Indices) -> Doubles:
        """The log evidence for any template."""
        return _log_sum(self.screen(strands) + self.resolution.shapes.log_prior)

    def run(self, strands: Indices) -> Findings:
        shapes, score = self.resolution.shapes, self.screen(strands)
        weights, leads = score + shapes.log_prior, []
        enough = weights.max(axis=1) + math.log(CONSTANTS.worth_following)
        for _ in range(CONSTANTS.most_hypotheses):
            rows = np.flatnonzero(weights.max(axis=1) > enough)
            heads = weights[rows].argmax(axis=1)
            group = self._alike(heads) & (weights[rows] > -np.inf)
            leads.append((rows, heads, np.where(group, weights[rows], -np.inf)))
            weights[rows] = np.where(group, -np.inf, weights[rows])
        rows, heads, grouped = (np.concatenate(each) for each in zip(*leads, strict=True))
        together = _log_sum(grouped)
        found = self.follow(strands[rows], shapes.blend(np.exp(grouped - together[:, np.newaxis])))
        change = found.log_weight - score[rows, heads]
        moved, seeds = np.nonzero(grouped + change[:, np.newaxis] > -np.inf)
        score[rows[moved], seeds] += change[moved]
        hypotheses = found._replace(log_weight=together + change)
        return Findings(score[:, : shapes.templates], [hypotheses], _log_sum(weights))

    def mimicry(self, hypotheses: Hypotheses, chosen: Indices) -> Doubles:
        """The evidence that their strands earn when read backwards, which can only be chance.

        A bursting cell fits any template of bumps, since pauses can carry each burst to one.
        """
        rows, shapes = self._row_of[hypotheses.strands[chosen]], self.resolution.shapes
        # The spectrum is the same either way, and so is the likelihood with no signal.
        decoys, lattices = self._counts.take(rows).backwards(), self._lattices.take(rows)
        each, null = np.arange(len(rows)), self._null[rows]
        whitened = self._model.whiten(decoys, hypotheses.gains[chosen], hypotheses.misfits[chosen])
        evidence = self._evidence(whitened, lattices, each, hypotheses.shapes.take(chosen)) - null
        # Every direction of movement has much the same texture.
        if isinstance(shapes, MovementShapes):
            return evidence
        gains = np.full(len(rows), SCREENING_GAIN)
        whitened = self._model.whiten(decoys, gains, self._misfits[rows])
        others = self._every_seed(whitened, lattices, each) - null[:, np.newaxis]
        return np.maximum(evidence, _log_sum(others + shapes.log_prior))

    def follow(self, strands: Indices, shapes: Shapes) -> Hypotheses:
        """Fit the gain, and the shape too if it is free, and place each strand by them."""
        resolution, rows = self.resolution, self._row_of[strands]
        lattices, beam = self._lattices.take(rows), resolution.grid.options.beam
        if isinstance(free := resolution.shapes, MovementShapes):
            asked = self._whitened, self._lattices, rows, shapes, _OUTER_LEVELS, resolution.basis
            # One step of expectation-maximisation: regress the errors on the basis that bins saw.
            gram, matchers = self._regression
            first = self._run(Sums(self._model.predictor, *asked, beam, matchers))
            products = resolution.grid.by_bin(first.means).sum(axis=1)[..., np.newaxis]
            weights = np.linalg.solve(gram[rows] + free.precision, products)[..., 0].astype(float)
            shapes, sizes = free.normalise(weights)
            gains = np.abs(sizes[:, np.newaxis] - CONSTANTS.gains).argmin(axis=1)
            cost = free.oddness(weights) + CONSTANTS.overfit
            cost[first.log_evidence == -np.inf] = np.inf
            margin = CONSTANTS.search_margin_seconds * resolution.grid.rate
            earliest, latest = first.quantiles[..., 0] - margin, first.quantiles[..., 1] + margin
            lattices = lattices.between(earliest, latest).otherwise(lattices)
        else:
            gains, cost = self._best_gains(rows, shapes), np.zeros(len(rows))
        misfits, whitened = self._fit(rows, gains)
        asked = whitened, lattices, np.arange(len(rows)), shapes, LEVELS, resolution.covariates
        found = self._run(Sums(self._model.predictor, *asked, beam))
        evidence = whitened.baseline + found.log_evidence - self._null[rows] - cost
        return Hypotheses(self, strands, shapes, gains, misfits, evidence, found)

    @cached_property
    def _screened(self) -> Doubles:
        screened = np.full((len(self._null), len(self.resolution.shapes.seeds)), -np.inf)
        rows = self._row_of[self.strands]
        found = self._every_seed(self._whitened, self._lattices, rows)
        screened[rows] = found - self._null[rows, np.newaxis]
        return screened

    def _alike(self, heads: Indices) -> NDArray[np.bool_]:
        seeds, kinds = np.unique(heads, return_inverse=True)
        alike = np.array([self.resolution.alike(seed) for seed in seeds.tolist()], bool)
        return alike.reshape(len(seeds), len(self.resolution.shapes.seeds))[kinds]

    def _fit(self, rows: Indices, gains: Indices) -> tuple[Indices, Whitened]:
        misfits = self._model.fit_misfits(self._periodograms, rows, gains)
        return misfits, self._model.whiten(self._counts.take(rows), gains, misfits)

    def _evidence(
        self, whitened: Whitened, lattices: Lattices, owners: Indices, shapes: Shapes
    ) -> Doubles:
        found = self._run(Sums(self._model.predictor, whitened, lattices, owners, shapes))
        return np.asarray(whitened.baseline[owners] + found.log_evidence)

    def _every_seed(self, whitened: Whitened, lattices: Lattices, rows: Indices) -> Doubles:
        seeds = self.resolution.shapes.all_seeds
        count = len(seeds.firsts)
        shapes = seeds.take(np.tile(np.arange(count), len(rows)))
        return self._evidence(whitened, lattices, rows.repeat(count), shapes).reshape(-1, count)

    def _best_gains(self, rows: Indices, shapes: Shapes) -> Indices:
        """Climb from the screening gain, two candidates at a time and then one."""
        each, best = np.arange(len(rows)), np.full(len(rows), SCREENING_GAIN)
        # The columns past the last candidate are also those before the first.
        is_tried = np.tile(
            np.arange(len(CONSTANTS.gains) + 2) >= len(CONSTANTS.gains), (len(rows), 1)
        )
        is_tried[:, SCREENING_GAIN] = True
        highest = self._evidence(self._whitened, self._lattices, rows, shapes)
        for stride in (2, -2, 1, -1):
            while len(climbing := np.flatnonzero(~is_tried[each, best + stride])):
                gains, lattices = best[climbing] + stride, self._lattices.take(rows[climbing])
                whitened, owners = self._fit(rows[climbing], gains)[1], np.arange(len(gains))
                evidence = self._evidence(whitened, lattices, owners, shapes.take(climbing))
                is_tried[climbing, gains] = True
                best[climbing] = np.where(evidence > highest[climbing], gains, best[climbing])
                highest[climbing] = np.maximum(evidence, highest[climbing])
        return best

    @cached_property
    def _regression(self) -> tuple[Doubles, Floats]:
        """Each strand's Gram matrix of the basis, and its matcher as segment x bin."""
        periodograms, slope = self._periodograms, self._model.slope
        trust = 2 / self._model.leftover(periodograms, self._misfits)
        weights = slope**2 * trust * periodograms.frequencies
        gram = np.einsum("ijb,sb->sij", self.resolution.basis_spectra, weights)
        matchers, segment = periodograms.matchers(slope * trust), self.resolution.grid.segment
        whole = np.pad(matchers.astype(np.float32), ((0, 0), (0, -matchers.shape[1] % segment)))
        return gram, whole.reshape(len(whole), -1, segment)


def _log_sum(logs: Doubles) -> Doubles:
    return np.asarray(np.logaddexp.reduce(logs, axis=1))
