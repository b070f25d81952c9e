"""The default method: time is the hidden state of a Markov model, and all paths are summed."""

import functools
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.alignment.hmm.lattice import BLOCK_CELLS
from molrec_dist.alignment.method import Placements
from molrec_dist.alignment.model.binning import BinnedStrand, BinnedStrands
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.passes import Run, run_on_cpu
from molrec_dist.alignment.posterior.grid import (
    Grid,
    bin_seconds,
    default_bin_size,
    running_step,
    segment_bins,
)
from molrec_dist.alignment.posterior.mixing import Parts, guess, mix
from molrec_dist.alignment.posterior.odds import Odds, weigh_findings
from molrec_dist.alignment.posterior.passes import Sums
from molrec_dist.alignment.posterior.search import LEVELS, Hypotheses, Resolution, Search
from molrec_dist.alignment.posterior.shapes import shapes_for
from molrec_dist.alignment.posterior.speeds import at_notch, search_speeds, speed_of, speed_prior
from molrec_dist.alignment.templates.schema import recorded_window

Doubles = NDArray[np.float64]

# How a strand is searched, by its length: on the templates' samples, on the coarse grid bin by
# bin, or on that in segments.
_TINY, _SHORT, _USUAL = range(3)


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
        # A pure function, so sharing it between threads and strands changes no result.
        self._resolution = functools.cache(self._build_resolution)

        self._group = max(1, round(usual / self.bin_size))
        self._segment = segment_bins(options, self._group * self.bin_size, self._rate)
        seconds = self.bin_size * running_step(options.polymerase)
        # Bins far shorter than a sample say no more than their sum, and rounding blurs them.
        self._fine_group = max(1, min(self._group, round(2 / (seconds * self._rate))))

    def evidence(self, strands: BinnedStrands, notch: int) -> Doubles:
        """The log evidence for any template at one speed, by screening alone.

        It is -inf for a strand that is too long, or has no known nucleotide.
        """
        evidence = np.full(len(strands.bins), -np.inf)
        for kind, rows in self._by_length(strands):
            search = Search(self._coarse(kind, notch), strands, rows, run_on_cpu)
            evidence[search.strands] = search.screened_evidence(search.strands)
        return np.where(strands.trials.any(axis=1), evidence, -np.inf)

    def place(self, strands: BinnedStrands, run: Run = run_on_cpu) -> Placements:
        sizes = {"templates": self.shapes.templates, "covariates": len(self._covariates)}
        placements = Placements.blank(strands, **sizes)
        for kind, rows in self._by_length(strands):
            self._place(kind, strands, rows, run, placements)
        return placements

    def matrices(self, strand: BinnedStrand, template: int) -> dict[str, Floats]:
        """For that template alone, once it is fitted to the strand. NaN if it has no path."""
        alone, notch = BinnedStrands.of([strand]), 0
        if len(self._screened) > 1 and (placed := self.place(alone)).is_placed[0]:
            notch = round(math.log(placed.speed[0]) / CONSTANTS.speed_notch)
        ((kind, rows),) = self._by_length(alone)
        search = Search(self._coarse(kind, notch), alone, rows, run_on_cpu)
        shapes = self.shapes.all_seeds.take(np.full(len(search.strands), template))
        hypotheses = search.follow(search.strands, shapes)
        exact = self._resolution(1, self._rate, 1, notch)
        chosen = np.flatnonzero(hypotheses.log_weight > -np.inf)
        sums = _on_another_grid(exact, alone, hypotheses, chosen) if len(chosen) else None
        if sums is None or not sums.lattices.counts[0]:
            unknown = np.full((len(strand.errors), exact.grid.samples), np.nan, dtype=np.float32)
            return {"similarity": unknown, "posterior": unknown}
        emissions, lattice = sums.emissions(0), sums.lattices.one(0)
        nats, traces = emissions.weights * math.log(2), emissions.traces[:, : lattice.samples]
        similarity = np.einsum("nk,kt->nt", nats, traces)
        return {"similarity": similarity, "posterior": lattice.posterior(emissions)}

    def cost(self, bins: int) -> tuple[float, int]:
        grid, fine_samples = self._grid(*self._coarseness(_USUAL, 0), 0), self._covariates.shape[1]
        coarse = int(grid.segments(max(1, bins // grid.group))) * grid.samples
        fine = max(1, bins // self._fine_group) * min(fine_samples, CONSTANTS.fine_width)
        passes = len(self._screened) * len(self.shapes.seeds) + 4 * CONSTANTS.most_hypotheses
        each_cell = 0.4e-9 * max(1, len(grid.segment_steps.taps) / 12)
        seconds = 5e-5 + passes * (each_cell * coarse + 4e-9 * grid.samples) + 0.5e-9 * fine
        cells = max(coarse, fine)
        kept = max(min(cells, BLOCK_CELLS), math.isqrt(cells * fine_samples))
        # Each further speed has its own copy of the templates, on both grids.
        copies = max(self._screened) - min(self._screened)
        copied = 4 * copies * len(self.shapes.basis) * (fine_samples + 6 * grid.samples)
        return seconds, 12 * kept + 200 * fine_samples + 3000 * bins + copied

    def _place(
        self, kind: int, batch: BinnedStrands, strands: Indices, run: Run, out: Placements
    ) -> None:
        def search_at(notch: int, chosen: Indices) -> Search:
            return Search(self._coarse(kind, notch), batch, chosen, run)

        count = len(batch.bins)
        fitting, found = search_speeds(search_at, self._screened, strands, count)
        if not len(fitting):
            return
        odds = weigh_findings(found)
        parts, sources = [], []
        for hypotheses, start in zip(found.hypotheses, odds.starts, strict=True):
            kept = np.flatnonzero(odds.is_kept[start : start + len(hypotheses.strands)])
            for chosen, part in self._sharpen(kind, batch, hypotheses, kept, run):
                parts.append(part)
                sources.append(start + chosen)
        placed = np.concatenate(sources)
        doubted = fitting[odds.doubt[fitting] > CONSTANTS.negligible_share]
        out.is_placed[fitting], guessed = True, [doubted[:0]]
        # The speeds that were screened lie closer together, and one of them did fit.
        for prior in (self._guessed, self._screened):
            if len(doubted):
                part, fits = self._guess(kind, batch.take(doubted), prior)
                parts.append(part.take(fits))
                guessed.append(doubted[fits])
                doubted = doubted[~fits]
        out.is_placed[doubted], doubted = False, np.concatenate(guessed)
        owners = np.r_[odds.strands[placed], doubted]
        knots = self.bin_size // 2 + self.bin_size * np.arange(batch.errors.shape[1])
        times, close = mix(parts, owners, odds.shares_of(placed, doubted), knots, count)
        self._set_times(out, fitting, times[:, fitting], batch.bins[fitting])
        out.score[fitting] = found.score[fitting]
        out.confidence[fitting] = odds.confidence(placed, close[: len(placed)])[fitting]
        _read_leaders(out, parts, owners, odds, placed, knots)

    def _set_times(self, out: Placements, rows: Indices, times: Doubles, bins: Indices) -> None:
        is_past = np.arange(times.shape[2]) >= bins[:, np.newaxis]
        low, time, high = np.where(is_past, np.nan, times.clip(*self._window))
        earlier, later = (np.sqrt(x * x + self._lead_doubt**2) for x in (time - low, high - time))
        out.time[rows] = time
        out.time_low[rows] = np.maximum(time - earlier, self._window[0])
        out.time_high[rows] = np.minimum(time + later, self._window[1])

    def _by_length(self, strands: BinnedStrands) -> Iterator[tuple[int, Indices]]:
        segmented = CONSTANTS.fewest_segments * self._segment if self._segment > 1 else 2
        kinds = np.searchsorted([2, segmented], strands.bins // self._group, side="right")
        for kind in np.unique(kinds[strands.bins > 0]).tolist():
            yield kind, np.flatnonzero((kinds == kind) & (strands.bins > 0))

    def _grid(self, group: int, rate: float, segment: int, notch: int) -> Grid:
        options, sizes = at_notch(self._options, notch), {"group": group, "segment": segment}
        return Grid(self._window, options, bin_size=self.bin_size, rate=rate, **sizes)

    def _build_resolution(self, group: int, rate: float, segment: int, notch: int) -> Resolution:
        grid = self._grid(group, rate, segment, notch)
        return Resolution(grid, self.shapes, self._covariates, notch)

    def _coarse(self, kind: int, notch: int) -> Resolution:
        """That on which such strands are searched."""
        return self._resolution(*self._coarseness(kind, notch), notch)

    def _coarseness(self, kind: int, notch: int) -> tuple[int, float, int]:
        if kind == _TINY:
            return 1, self._rate, 1
        seconds = self._group * self.bin_size * running_step(self._options.polymerase)
        seconds /= speed_of(notch)
        # A whole number of samples a bin: rounding then adds no spread to a steady polymerase.
        per_bin = max(1, round(seconds / bin_seconds(self._rate)))
        rate = max(per_bin / seconds, 2 * self._rate / self._covariates.shape[1])
        return self._group, min(rate, self._rate), self._segment if kind == _USUAL else 1

    def _guess(
        self, kind: int, strands: BinnedStrands, prior: dict[int, float]
    ) -> tuple[Parts, NDArray[np.bool_]]:
        def at_speed(notch: int) -> tuple[Grid, Floats]:
            resolution = self._coarse(kind, notch)
            return resolution.grid, resolution.covariates

        sizes = strands.bins // self._coarseness(kind, 0)[0], strands.lengths
        return guess(at_speed, prior, *sizes)

    def _sharpen(
        self, kind: int, batch: BinnedStrands, hypotheses: Hypotheses, kept: Indices, run: Run
    ) -> Iterator[tuple[Indices, Parts]]:
        """The `kept` hypotheses as parts: on the templates' own samples, if that shows more."""
        resolution, coarse = hypotheses.search.resolution, hypotheses.summaries
        grid, notch, bins = resolution.grid, resolution.notch, batch.bins[hypotheses.strands]
        counts = grid.segments(bins[kept] // grid.group)
        widths = coarse.quantiles[kept, :, -3] - coarse.quantiles[kept, :, 2]
        is_used = np.arange(widths.shape[1]) < counts[:, np.newaxis]
        is_sharp = 2 * (is_used & (widths < CONSTANTS.sharp_samples)).sum(axis=1) >= counts
        if kind != _TINY and len(sharp := kept[is_sharp]):
            fine = self._resolution(self._fine_group, self._rate, 1, notch)
            sums = _on_another_grid(fine, batch, hypotheses, sharp)
            knots = fine.grid.knots(sums.lattices.low.shape[1])
            first, last = grid.bounds(coarse.quantiles[sharp], counts[is_sharp], knots)
            margin = CONSTANTS.fine_margin_seconds + 1 / grid.rate
            near = sums.lattices.between(
                (first - margin - grid.origin) * self._rate,
                (last + margin - grid.origin) * self._rate,
            )
            is_cheap = near.cells <= CONSTANTS.fine_width * near.counts
            near = near._replace(counts=near.counts * is_cheap)
            wanted = {"levels": LEVELS, "features": fine.covariates, "beam": grid.options.beam}
            found = run(sums._replace(lattices=near, **wanted))
            rows = np.flatnonzero(found.log_evidence > -np.inf)
            yield sharp[rows], Parts.of(fine.grid, notch, near.counts[rows], found, rows)
            kept = np.setdiff1d(kept, sharp[rows])
        yield kept, Parts.of(grid, notch, bins[kept] // grid.group, coarse, kept)


def _on_another_grid(
    resolution: Resolution, batch: BinnedStrands, hypotheses: Hypotheses, chosen: Indices
) -> Sums:
    grid, model = resolution.grid, resolution.model
    strands = batch.take(hypotheses.strands[chosen]).grouped(grid.group)
    lattices, kinds = grid.lattices(strands.bins, strands.lengths)
    fit = hypotheses.gains[chosen], hypotheses.misfits[chosen]
    whitened, owners = model.whiten(model.counts(strands), *fit), np.arange(len(chosen))
    shapes = hypotheses.shapes.take(chosen)
    return Sums(model.predictor, whitened, lattices.take(kinds), owners, shapes)


def _read_leaders(
    out: Placements,
    parts: list[Parts],
    owners: Indices,
    odds: Odds,
    placed: Indices,
    knots: Indices,
) -> None:
    """Tuning is read from one hypothesis: a blend of two placements would show neither's.

    A strand with none has only the prior, whose parts come last.
    """
    has_none = np.bincount(owners[: len(placed)], minlength=len(out.speed)) == 0
    leads, start = np.r_[odds.is_best[placed], has_none[owners[len(placed) :]]], 0
    for part in parts:
        rows = np.flatnonzero(leads[start : start + len(part.bins)])
        seen = part.take(rows).covariates(knots)
        out.covariates[owners[start + rows], : seen.shape[1]] = seen
        out.speed[owners[start + rows]] = part.speeds[rows]
        start += len(part.bins)
