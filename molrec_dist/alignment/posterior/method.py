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
from molrec_dist.alignment.posterior.speeds import (
    at_notch,
    guess_times,
    search_speeds,
    speed_of,
    speed_prior,
)
from molrec_dist.alignment.templates.schema import recorded_window

Doubles = NDArray[np.float64]


class _Part(NamedTuple):
    """One part of a strand's posterior."""

    # Knot x level: seconds, at evenly spaced levels.
    atoms: Doubles
    resolution: Resolution
    summary: Summary

    @classmethod
    def of(cls, resolution: Resolution, summary: Summary, knots: NDArray[np.int64]) -> "_Part":
        return cls(resolution.grid.times(summary.quantiles, knots)[:, 1:-1], resolution, summary)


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
        self._window = recorded_window(templates)
        self._covariates = np.empty((0, templates.sizes["sample"]))
        if "covariates" in templates:
            self._covariates = templates["covariates"].to_numpy().T
        spread = options.polymerase.speed_sd
        self._screened = speed_prior(spread, most_stride=CONSTANTS.screening_notches)
        self._guessed = speed_prior(spread)
        # These are pure functions, so sharing them between threads and strands changes no result.
        self._resolution = functools.cache(self._build_resolution)
        self._paths = functools.lru_cache(maxsize=64 * len(self._screened))(self._count_paths)
        self._guess = functools.lru_cache(maxsize=16)(self._summarise_prior)

        self._group = max(1, round(usual / self.bin_size))
        seconds = self.bin_size * running_step(options.polymerase)
        # Bins far shorter than a sample say no more than their sum, and rounding blurs them.
        self._fine_group = max(1, min(self._group, round(2 / (seconds * self._rate))))

    def evidence(self, strand: BinnedStrand, notch: int) -> Asking[float]:
        """The log evidence for any template at one speed, by screening alone. -inf if too long."""
        search = self._search(strand, notch)
        if search is None:
            return -math.inf
        yield from search.screen()
        return search.screened_evidence

    def place(self, strand: BinnedStrand) -> Asking[Placement | None]:
        search_at = functools.cache(functools.partial(self._search, strand))
        found = yield from search_speeds(search_at, self._screened)
        if found is None:
            return None
        weights = [hypothesis.log_weight for hypothesis in found.hypotheses]
        log_unplaced = float(np.logaddexp(found.log_unfollowed, 0))
        *followed, unplaced = _shares([*weights, log_unplaced])
        mimicry = 0.0
        if max(weights, default=0.0) > CONSTANTS.chance_evidence:
            best = max(found.hypotheses, key=lambda hypothesis: hypothesis.log_weight)
            search = search_at(best.resolution.notch)
            assert search is not None
            mimicry = max((yield from search.mimicry(best)) - CONSTANTS.usual_mimicry, 0.0)
        chance = CONSTANTS.chance_evidence + CONSTANTS.mimicry_weight * mimicry
        by_chance = _shares([*weights, np.logaddexp(log_unplaced, chance)])[-1]
        doubt = _shares([*weights, log_unplaced + CONSTANTS.mimicry_weight * mimicry])[-1]
        knots = knot_positions(strand.length, self.bin_size)[: len(strand.errors)]
        parts, shares = [], []
        for share, hypothesis in zip(followed, found.hypotheses, strict=True):
            if share > CONSTANTS.negligible_share or share == max(followed):
                parts.append(_Part.of(*(yield from self._sharpen(hypothesis, strand)), knots))
                shares.append(share)
        placed = list(shares)
        if doubt > CONSTANTS.negligible_share:
            guess = self._guess(len(strand.errors), strand.length)
            if guess is None:
                return None
            parts.append(guess)
            shares.append(unplaced)
        (low, time, high), close = self._mix(
            parts, np.array(shares), doubt if len(parts) > len(placed) else 0.0
        )
        # Tuning is read from one hypothesis: a blend of two placements would show neither's.
        leader = parts[int(np.argmax(placed or shares))]
        return Placement(
            score=found.score,
            best_template=int(found.score.argmax()),
            time=time,
            time_low=np.maximum(time - np.hypot(time - low, self._lead_doubt), self._window[0]),
            time_high=np.minimum(time + np.hypot(high - time, self._lead_doubt), self._window[1]),
            confidence=min((1 - by_chance) * _close_if_placed(placed, close), 1.0),
            covariates=leader.resolution.grid.at_knots(leader.summary.means, knots),
            speed=speed_of(leader.resolution.notch),
        )

    def matrices(self, strand: BinnedStrand, template: int) -> dict[str, NDArray[np.float32]]:
        """For that template alone, once it is fitted to the strand. NaN if it has no path."""
        placement = answer_on_cpu(self.place(strand)) if len(self._screened) > 1 else None
        notch = round(math.log(placement.speed) / CONSTANTS.speed_notch) if placement else 0
        exact, search = self._resolution(1, self._rate, notch), self._search(strand, notch)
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
        grid, fine_samples = self._coarse(math.inf, 0).grid, self._covariates.shape[1]
        coarse = max(1, bins // grid.group) * grid.samples
        fine = max(1, bins // self._fine_group) * min(fine_samples, CONSTANTS.fine_width)
        passes = len(self._screened) * len(self.shapes.seeds) + 4 * CONSTANTS.most_hypotheses
        seconds = 0.002 + 0.5e-9 * passes * coarse * max(1, len(grid.steps.taps) / 12) + 3e-9 * fine
        cells = max(coarse, fine)
        kept = max(min(cells, BLOCK_CELLS), math.isqrt(cells * fine_samples))
        # Each further speed has its own copy of the templates, on both grids.
        copies = max(self._screened) - min(self._screened)
        copied = 4 * copies * len(self.shapes.basis) * (fine_samples + 2 * grid.samples)
        return seconds, 12 * kept + 100 * fine_samples + 3000 * bins + copied

    def _build_resolution(self, group: int, rate: float, notch: int) -> Resolution:
        options = at_notch(self._options, notch)
        grid = Grid(self._window, options, bin_size=self.bin_size, group=group, rate=rate)
        return Resolution(grid, self.shapes, self._covariates, notch)

    def _coarse(self, bins: float, notch: int) -> Resolution:
        """That on which a strand of so many bins is searched."""
        if bins < 2 * self._group:
            return self._resolution(1, self._rate, notch)
        seconds = self._group * self.bin_size * running_step(self._options.polymerase)
        seconds /= speed_of(notch)
        # A whole number of samples a bin: rounding then adds no spread to a steady polymerase.
        per_bin = max(1, round(seconds / bin_seconds(self._rate)))
        rate = max(per_bin / seconds, 2 * self._rate / self._covariates.shape[1])
        return self._resolution(self._group, min(rate, self._rate), notch)

    def _search(self, strand: BinnedStrand, notch: int) -> Search | None:
        resolution = self._coarse(len(strand.errors), notch)
        grouped = resolution.grid.regroup(strand)
        lattice, log_paths = self._paths(resolution, len(grouped.errors), strand.length)
        return Search(resolution, grouped, lattice, log_paths) if lattice else None

    def _count_paths(
        self, resolution: Resolution, bins: int, length: int
    ) -> tuple[Lattice | None, float]:
        lattice = resolution.grid.lattice(bins, length)
        log_paths = lattice.log_evidence(Emissions.silent(lattice)) if lattice else -math.inf
        return lattice if log_paths > -math.inf else None, log_paths

    def _summarise_prior(self, bins: int, length: int) -> _Part | None:
        """What kinetics and the windows alone say of a strand's times."""
        knots = knot_positions(length, self.bin_size)[:bins]

        def at_speed(notch: int) -> tuple[_Part, Doubles, float] | None:
            resolution = self._coarse(bins, notch)
            lattice, _ = self._paths(resolution, bins // resolution.grid.group, length)
            summary = lattice and lattice.summarise(
                Emissions.silent(lattice), LEVELS, resolution.covariates
            )
            if not summary:
                return None
            part = _Part.of(resolution, summary, knots)
            return part, part.atoms, summary.log_evidence - math.log(resolution.grid.rate)

        guess = guess_times(at_speed, self._guessed) or guess_times(at_speed, self._screened)
        return guess and guess[0]._replace(atoms=guess[1])

    def _sharpen(
        self, hypothesis: Hypothesis, strand: BinnedStrand
    ) -> Asking[tuple[Resolution, Summary]]:
        """Place the strand again on the templates' own samples, if that could show more."""
        resolution = hypothesis.resolution
        coarse = hypothesis.summary
        widths = coarse.quantiles[:, -3] - coarse.quantiles[:, 2]
        usual = self._coarse(math.inf, resolution.notch).grid
        is_coarse = (resolution.grid.group, resolution.grid.rate) == (usual.group, usual.rate)
        if not is_coarse or 2 * (widths < CONSTANTS.sharp_samples).sum() < len(widths):
            return resolution, coarse
        fine = self._resolution(self._fine_group, self._rate, resolution.notch)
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
        self, parts: list[_Part], shares: Doubles, doubt: float
    ) -> tuple[list[Doubles], Doubles]:
        """The mixture's interval and median, and each part's probability that this is close.

        If there is a `doubt`, the last part is the prior, and has that share of the interval.
        """
        wary = shares
        if doubt and len(parts) > 1:
            wary = np.r_[(1 - doubt) * shares[:-1] / shares[:-1].sum() + 1e-12, doubt]
        atoms = np.array([part.atoms for part in parts])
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


def _close_if_placed(shares: list[float], close: Doubles) -> float:
    near = sum(share * each for share, each in zip(shares, close.tolist(), strict=False))
    return near / sum(shares) if sum(shares) else 0.0


def _emissions(resolution: Resolution, hypothesis: Hypothesis, strand: BinnedStrand) -> Emissions:
    whitened = resolution.model.whiten(
        resolution.model.counts(strand), hypothesis.gain, hypothesis.misfit
    )
    return resolution.model.emissions(whitened, hypothesis.shape)
