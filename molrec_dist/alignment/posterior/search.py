"""The search, on a coarse grid, for the few hypotheses of a strand that hold real weight."""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.lattice import Lattice, Summary, padded
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.passes import Asking
from molrec_dist.alignment.posterior.emissions import EmissionModel, Whitened
from molrec_dist.alignment.posterior.grid import Grid
from molrec_dist.alignment.posterior.passes import Summarising
from molrec_dist.alignment.posterior.shapes import MovementShapes, Shape, TemplateShapes
from molrec_dist.alignment.posterior.spectra import Periodogram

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
        self._basis = grid.seen_by_a_bin(shapes.basis)
        self.model = EmissionModel(grid, self._basis, shapes.seeds[: shapes.templates])
        self.covariates = padded(grid.seen_by_a_bin(covariates))
        self.alike = cache(self._find_alike)

    # Only a resolution that is searched needs the rest.
    def _find_alike(self, seed: int) -> NDArray[np.int64]:
        """The seeds that place a strand as this one does, itself included."""
        is_alike = np.einsum("st,t->s", self._seeds, self._seeds[seed]) >= self.shapes.alike
        is_alike[seed] = True
        return np.flatnonzero(is_alike)

    @cached_property
    def _seeds(self) -> NDArray[np.float32]:
        """The seeds' traces, of unit length."""
        traces = np.array([self.model.calcium(seed) for seed in self.shapes.seeds])
        return traces / np.maximum(np.linalg.norm(traces, axis=1, keepdims=True), 1e-20)

    @cached_property
    def basis(self) -> NDArray[np.float32]:
        return padded(self._basis)

    @cached_property
    def basis_spectra(self) -> Doubles:
        return self.model.path_spectra.cross(self._basis)


class Hypothesis(NamedTuple):
    """One way to explain a strand, and where it puts the bins of the search's grid."""

    shape: Shape
    gain: float
    misfit: int
    # Against no signal: the evidence, or once the search is done, the posterior odds.
    log_weight: float
    summary: Summary
    resolution: Resolution


class Findings(NamedTuple):
    # The log Bayes factor of each template against no signal.
    score: Doubles
    hypotheses: list[Hypothesis]
    # The log weight, against no signal, of all that was not followed up.
    log_unfollowed: float


class Search:
    """One strand's search. Everything that is estimated is estimated here, from that strand.

    `log_paths` is the lattice's log evidence with no emissions.
    """

    def __init__(
        self, resolution: Resolution, strand: BinnedStrand, lattice: Lattice, log_paths: float
    ) -> None:
        self._resolution, self._model, self._lattice = resolution, resolution.model, lattice
        self._counts, self._beam = resolution.model.counts(strand), resolution.grid.options.beam
        self._strand, self._log_paths = strand, log_paths
        self._periodogram = Periodogram(self._counts)
        self._fits: dict[float, tuple[int, Whitened]] = {}
        self._regression: tuple[Doubles, Doubles] | None = None
        self._null = self._fit(0.0)[1].baseline + log_paths
        self._screened = np.empty(0)
        # The log of the seconds at which the strand could have started and still fitted.
        self.log_room = log_paths - math.log(resolution.grid.rate)

    def screen(self) -> Asking[Doubles]:
        if not len(self._screened):
            seeds = self._resolution.shapes.seeds
            self._screened = yield from self._evidences(seeds, CONSTANTS.screening_gain)
        return self._screened.copy()

    @property
    def screened_evidence(self) -> float:
        """After `screen`: the log evidence for any template."""
        return float(np.logaddexp.reduce(self._screened + self._resolution.shapes.log_prior))

    def run(self) -> Asking[Findings]:
        resolution, shapes = self._resolution, self._resolution.shapes
        score = yield from self.screen()
        weights = score + shapes.log_prior
        enough, hypotheses = weights.max() + math.log(CONSTANTS.worth_following), list[Hypothesis]()
        for _ in range(CONSTANTS.most_hypotheses):
            head = int(weights.argmax())
            if not weights[head] > enough:
                break
            alike = resolution.alike(head)
            group = alike[weights[alike] > -np.inf]
            together = np.logaddexp.reduce(weights[group])
            shape = shapes.blend(group.tolist(), np.exp(weights[group] - together))
            weights[group] = -np.inf
            if hypothesis := (yield from self.follow(shape)):
                change = hypothesis.log_weight - score[head]
                score[group] += change
                hypotheses.append(hypothesis._replace(log_weight=together + change))
        return Findings(score[: shapes.templates], hypotheses, float(np.logaddexp.reduce(weights)))

    def mimicry(self, hypothesis: Hypothesis) -> Asking[float]:
        """The evidence that the strand earns when it is read backwards, which can only be chance.

        A bursting cell fits any template of bumps, since pauses can carry each burst to one.
        """
        decoy = Search(self._resolution, self._strand.backwards(), self._lattice, self._log_paths)
        (evidence,) = yield from decoy._evidences([hypothesis.shape], hypothesis.gain)
        shapes = self._resolution.shapes
        # Every direction of movement has much the same texture.
        if isinstance(shapes, MovementShapes):
            return float(evidence)
        others = yield from decoy.screen()
        return float(max(evidence, np.logaddexp.reduce(others + shapes.log_prior)))

    def follow(self, shape: Shape) -> Asking[Hypothesis | None]:
        """Fit the gain, and the shape too if it is free, and place the strand by them."""
        resolution, shapes = self._resolution, self._resolution.shapes
        if not isinstance(shapes, MovementShapes):
            gain = yield from self._best_gain(shape)
            return (yield from self._place(shape, gain, self._lattice, 0.0))
        emissions = self._model.emissions(self._fit(CONSTANTS.screening_gain)[1], shape)
        first = yield Summarising(
            self._lattice, emissions, _OUTER_LEVELS, resolution.basis, self._beam
        )
        if first is None:
            return None
        weights = self._refit(first.means, shapes.precision)
        refitted, size = shapes.normalise(weights)
        gain = min(CONSTANTS.gains, key=lambda each: abs(each - size))
        (earliest, latest), margin = (
            first.quantiles.T,
            CONSTANTS.search_margin_seconds * resolution.grid.rate,
        )
        near = self._lattice.between(earliest - margin, latest + margin) or self._lattice
        return (
            yield from self._place(
                refitted, gain, near, shapes.oddness(weights) + CONSTANTS.overfit
            )
        )

    def _fit(self, gain: float) -> tuple[int, Whitened]:
        if gain not in self._fits:
            misfit = self._model.fit_misfit(self._periodogram, gain)
            self._fits[gain] = misfit, self._model.whiten(self._counts, gain, misfit)
        return self._fits[gain]

    def _evidences(self, shapes: list[Shape], gain: float) -> Asking[Doubles]:
        whitened = self._fit(gain)[1]
        paths = yield self._model.screening(whitened, shapes, self._lattice)
        return whitened.baseline + paths - self._null

    def _best_gain(self, shape: Shape) -> Asking[float]:
        """Climb from the screening gain, two candidates at a time and then one."""
        best = CONSTANTS.gains.index(CONSTANTS.screening_gain)
        tried = {best: (yield from self._evidences([shape], CONSTANTS.screening_gain))[0]}
        for stride in (2, -2, 1, -1):
            while 0 <= best + stride < len(CONSTANTS.gains) and best + stride not in tried:
                (evidence,) = yield from self._evidences([shape], CONSTANTS.gains[best + stride])
                tried[best + stride] = evidence
                best = max(tried, key=tried.__getitem__)
        return CONSTANTS.gains[best]

    def _place(
        self, shape: Shape, gain: float, lattice: Lattice, cost: float
    ) -> Asking[Hypothesis | None]:
        misfit, whitened = self._fit(gain)
        emissions = self._model.emissions(whitened, shape)
        summary = yield Summarising(
            lattice, emissions, LEVELS, self._resolution.covariates, self._beam
        )
        if summary is None:
            return None
        evidence = whitened.baseline + summary.log_evidence - self._null - cost
        return Hypothesis(shape, gain, misfit, evidence, summary, self._resolution)

    def _refit(self, seen: Doubles, precision: Doubles) -> Doubles:
        """One step of expectation-maximisation: regress the errors on the basis that bins saw."""
        gram, matcher = self._regression = self._regression or self._prepare_regression()
        return np.asarray(np.linalg.solve(gram + precision, matcher @ seen), np.float64)

    def _prepare_regression(self) -> tuple[Doubles, Doubles]:
        periodogram, slope = self._periodogram, self._model.slope
        trust = 2 / self._model.leftover(periodogram, self._fit(CONSTANTS.screening_gain)[0])
        gram = self._resolution.basis_spectra @ (slope**2 * trust * periodogram.frequencies)
        return gram, periodogram.matcher(slope * trust)
