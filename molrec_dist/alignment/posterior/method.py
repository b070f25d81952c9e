"""The default method: time is the hidden state of a Markov model, and all paths are summed."""

import functools
import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.lattice import BLOCK_CELLS, Emissions, Lattice, Summary
from molrec_dist.alignment.hmm.summary_kernels import mixed_quantile, share_within
from molrec_dist.alignment.method import Placement
from molrec_dist.alignment.model.binning import BinnedStrand, knot_positions
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.passes import Asking, answer_on_cpu
from molrec_dist.alignment.posterior.grid import Grid, bin_seconds, default_bin_size, running_step
from molrec_dist.alignment.posterior.passes import Summarising
from molrec_dist.alignment.posterior.search import (
    LEVELS,
    Hypothesis,
    Resolution,
    Search,
)
from molrec_dist.alignment.posterior.shapes import shapes_for
from molrec_dist.alignment.templates.schema import recorded_window

Doubles = NDArray[np.float64]


class _Part(NamedTuple):
    """One part of a strand's posterior, on a resolution of its own."""

    share: float
    resolution: Resolution
    summary: Summary


class PosteriorMethod:
    """Screens every template on a coarse grid, follows up the best, and mixes their posteriors."""

    def __init__(self, templates: xr.Dataset, options: AlignmentOptions) -> None:
        self._options, self._rate = options, float(templates.attrs["rate"])
        usual = default_bin_size(options.polymerase, self._rate)
        self.bin_size = options.bin_size or usual
        self.shapes = shapes_for(templates)
        self._lead_doubt = (
            CONSTANTS.lead_doubt_seconds if templates.attrs["tuning"] == "cosine" else 0.0
        )
        samples = templates.sizes["sample"]
        self._window = recorded_window(templates)
        self._covariates = np.empty((0, samples))
        if "covariates" in templates:
            self._covariates = templates["covariates"].to_numpy().T
        # These are pure functions, so sharing them between threads and strands changes no result.
        self._resolution = functools.cache(self._build_resolution)
        self._paths = functools.lru_cache(maxsize=64)(self._count_paths)
        self._prior = functools.lru_cache(maxsize=16)(self._summarise_prior)

        seconds = self.bin_size * running_step(options.polymerase)
        group = max(1, round(usual / self.bin_size))
        # A whole number of samples a bin: rounding then adds no spread to a steady polymerase.
        per_bin = max(1, round(group * seconds / bin_seconds(self._rate)))
        coarse_rate = max(per_bin / (group * seconds), 2 * self._rate / samples)
        self.coarse = self._resolution(group, min(coarse_rate, self._rate))
        # Bins far shorter than a sample say no more than their sum, and rounding blurs them.
        self._fine_group = max(1, min(group, round(2 / (seconds * self._rate))))

    @property
    def fine(self) -> Resolution:
        return self._resolution(self._fine_group, self._rate)

    def evidence(self, strand: BinnedStrand) -> float:
        """The log evidence, by screening alone, for any template or none. -inf if too long."""
        _, search = self._search(strand)
        if search is None:
            return -math.inf
        return float(
            np.logaddexp.reduce(answer_on_cpu(search.screen()) + self.shapes.log_prior, initial=0)
        )

    def place(self, strand: BinnedStrand) -> Asking[Placement | None]:
        resolution, search = self._search(strand)
        if search is None:
            return None
        found = yield from search.run()
        weights = [hypothesis.log_weight for hypothesis in found.hypotheses]
        *shares, unplaced = _shares([*weights, found.log_unplaced])
        mimicry = 0.0
        if max(weights, default=0.0) > CONSTANTS.chance_evidence:
            best = max(found.hypotheses, key=lambda hypothesis: hypothesis.log_weight)
            mimicry = max((yield from search.mimicry(best)) - CONSTANTS.usual_mimicry, 0.0)
        chance = CONSTANTS.chance_evidence + CONSTANTS.mimicry_weight * mimicry
        by_chance = _shares([*weights, np.logaddexp(found.log_unplaced, chance)])[-1]
        doubt = _shares([*weights, found.log_unplaced + CONSTANTS.mimicry_weight * mimicry])[-1]
        placed = []
        for share, hypothesis in zip(shares, found.hypotheses, strict=True):
            if share > CONSTANTS.negligible_share or share == max(shares):
                placed.append(
                    _Part(share, *(yield from self._sharpen(resolution, hypothesis, strand)))
                )
        parts = list(placed)
        if doubt > CONSTANTS.negligible_share:
            prior = self._prior(
                resolution, len(strand.errors) // resolution.grid.group, strand.length
            )
            if prior is None:
                return None
            parts.append(_Part(unplaced, resolution, prior))
        knots = knot_positions(strand.length, self.bin_size)[: len(strand.errors)]
        (low, time, high), close = self._mix(
            parts, knots, doubt if len(parts) > len(placed) else 0.0
        )
        # Tuning is read from one hypothesis: a blend of two placements would show neither's.
        leader = max(placed or parts, key=lambda part: part.share)
        return Placement(
            score=found.score,
            best_template=int(found.score.argmax()),
            time=time,
            time_low=np.maximum(time - np.hypot(time - low, self._lead_doubt), self._window[0]),
            time_high=np.minimum(time + np.hypot(high - time, self._lead_doubt), self._window[1]),
            confidence=min((1 - by_chance) * _close_if_placed(placed, close), 1.0),
            covariates=leader.resolution.grid.at_knots(leader.summary.means, knots),
        )

    def matrices(self, strand: BinnedStrand, template: int) -> dict[str, NDArray[np.float32]]:
        """For that template alone, once it is fitted to the strand. NaN if it has no path."""
        exact = self._resolution(1, self._rate)
        _, search = self._search(strand)
        hypothesis = answer_on_cpu(search.follow(self.shapes.seeds[template])) if search else None
        lattice = exact.grid.lattice(len(strand.errors), strand.length)
        if hypothesis is None or lattice is None:
            unknown = np.full((len(strand.errors), exact.grid.samples), np.nan, dtype=np.float32)
            return {"similarity": unknown, "posterior": unknown}
        emissions = _emissions(exact, hypothesis, strand)
        nats, traces = emissions.weights * math.log(2), emissions.traces[:, : lattice.samples]
        similarity = np.einsum("nk,kt->nt", nats, traces)
        return {"similarity": similarity, "posterior": lattice.posterior(emissions)}

    def cost(self, bins: int) -> tuple[float, int]:
        grid, fine_samples = self.coarse.grid, self._covariates.shape[1]
        coarse = max(1, bins // grid.group) * grid.samples
        fine = max(1, bins // self._fine_group) * min(fine_samples, CONSTANTS.fine_width)
        passes = len(self.shapes.seeds) + 4 * CONSTANTS.most_hypotheses
        seconds = 0.002 + 0.5e-9 * passes * coarse * max(1, len(grid.steps.taps) / 12) + 3e-9 * fine
        cells = max(coarse, fine)
        kept = max(min(cells, BLOCK_CELLS), math.isqrt(cells * fine_samples))
        return seconds, 12 * kept + 100 * fine_samples + 3000 * bins

    def _build_resolution(self, group: int, rate: float) -> Resolution:
        grid = Grid(self._window, self._options, bin_size=self.bin_size, group=group, rate=rate)
        return Resolution(grid, self.shapes, self._covariates)

    def _search(self, strand: BinnedStrand) -> tuple[Resolution, Search | None]:
        resolution = self.coarse
        if len(strand.errors) < 2 * resolution.grid.group:
            resolution = self._resolution(1, self._rate)
        grouped = resolution.grid.regroup(strand)
        lattice, log_paths = self._paths(resolution, len(grouped.errors), strand.length)
        return resolution, Search(resolution, grouped, lattice, log_paths) if lattice else None

    def _count_paths(
        self, resolution: Resolution, bins: int, length: int
    ) -> tuple[Lattice | None, float]:
        lattice = resolution.grid.lattice(bins, length)
        log_paths = lattice.log_evidence(Emissions.silent(lattice)) if lattice else -math.inf
        return lattice if log_paths > -math.inf else None, log_paths

    def _summarise_prior(self, resolution: Resolution, bins: int, length: int) -> Summary | None:
        lattice, _ = self._paths(resolution, bins, length)
        return (
            lattice.summarise(Emissions.silent(lattice), LEVELS, resolution.covariates)
            if lattice
            else None
        )

    def _sharpen(
        self, resolution: Resolution, hypothesis: Hypothesis, strand: BinnedStrand
    ) -> Asking[tuple[Resolution, Summary]]:
        """Place the strand again on the templates' own samples, if that could show more."""
        coarse = hypothesis.summary
        widths = coarse.quantiles[:, -3] - coarse.quantiles[:, 2]
        if resolution is not self.coarse or 2 * (widths < CONSTANTS.sharp_samples).sum() < len(
            widths
        ):
            return resolution, coarse
        fine = self.fine
        grouped = fine.grid.regroup(strand)
        bins = len(grouped.errors)
        bounds = resolution.grid.times(coarse.quantiles[:, [0, -1]], fine.grid.knots(bins))
        margin = CONSTANTS.fine_margin_seconds + 1 / resolution.grid.rate
        first, last = ((bounds + np.array([-margin, margin]) - self._window[0]) * self._rate).T
        whole = fine.grid.lattice(bins, strand.length)
        lattice = whole.between(first, last) if whole else None
        if lattice is None or lattice.cells > CONSTANTS.fine_width * bins:
            return resolution, coarse
        summary = yield Summarising(
            lattice, _emissions(fine, hypothesis, grouped), LEVELS, fine.covariates
        )
        return (fine, summary) if summary else (resolution, coarse)

    def _mix(
        self, parts: list[_Part], knots: NDArray[np.int64], doubt: float
    ) -> tuple[list[Doubles], Doubles]:
        """The mixture's interval and median, and each part's probability that this is close.

        If there is a `doubt`, the last part is the prior, and has that share of the interval.
        """
        shares = wary = np.array([part.share for part in parts])
        if doubt and len(parts) > 1:
            wary = np.r_[(1 - doubt) * shares[:-1] / shares[:-1].sum() + 1e-12, doubt]
        atoms = np.empty((len(parts), len(knots), len(LEVELS) - 2))
        for mine, (_, resolution, summary) in zip(atoms, parts, strict=True):
            mine[:] = resolution.grid.times(summary.quantiles, knots)[:, 1:-1]
        low = np.maximum(mixed_quantile(atoms, wary, 0.05), self._window[0])
        high = np.minimum(mixed_quantile(atoms, wary, 0.95), self._window[1])
        # Tempering is there to widen intervals. It would drag the median between placements.
        median = mixed_quantile(atoms, shares ** (1 / CONSTANTS.temper) + 1e-12, 0.5)
        median = np.minimum(np.maximum(median, low), high).clip(*self._window)
        # A path that runs late at one knot does so at the next, so each level stands for a path.
        return [low, median, high], share_within(atoms, median, CONSTANTS.placed_seconds)


def _shares(log_weights: list[float]) -> list[float]:
    odds = [math.exp(CONSTANTS.temper * (weight - max(log_weights))) for weight in log_weights]
    return [each / sum(odds) for each in odds]


def _close_if_placed(placed: list[_Part], close: Doubles) -> float:
    total = sum(part.share for part in placed)
    near = sum(part.share * each for part, each in zip(placed, close.tolist(), strict=False))
    return near / total if total else 0.0


def _emissions(resolution: Resolution, hypothesis: Hypothesis, strand: BinnedStrand) -> Emissions:
    whitened = resolution.model.whiten(
        resolution.model.counts(strand), hypothesis.gain, hypothesis.misfit
    )
    return resolution.model.emissions(whitened, hypothesis.shape)
