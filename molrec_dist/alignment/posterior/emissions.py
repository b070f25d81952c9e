"""How likely a strand's errors are at each time, if a template explains part of the calcium.

The z-scored calcium is `gain` times the template, plus misfit. The misfit is correlated in time,
and taking it as independent would count the same evidence many times. So its spectrum is fitted
to each strand, and both strand and template are whitened against it before they are compared.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.lattice import Emissions, Lattice
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.response import Response
from molrec_dist.alignment.posterior.emission_kernels import (
    Pair,
    pool_weights,
    predict,
    remove_skew,
    whiten_strand,
)
from molrec_dist.alignment.posterior.grid import Grid
from molrec_dist.alignment.posterior.passes import Filtering, Screening
from molrec_dist.alignment.posterior.search_kernels import likeliest_spectrum
from molrec_dist.alignment.posterior.shapes import Shape
from molrec_dist.alignment.posterior.spectra import Counts, PathSpectra, Periodogram, band_means
from molrec_dist.compute.vectors import LANES

Floats = NDArray[np.float32]


class Whitened(NamedTuple):
    """A strand, ready to be compared with any shape at one gain."""

    gain: float
    weights: Floats
    # The log-likelihood to which the emissions are relative.
    baseline: float
    # Of the filter's fast and slow parts.
    filter_gains: Pair
    memories: Pair


class EmissionModel:
    """Emissions on one grid. `basis` is what a bin at each sample sees of the shapes' basis.

    A misfit is an index into the candidates, and means the same on every grid.
    """

    def __init__(self, grid: Grid, basis: Floats, templates: list[Shape]) -> None:
        self._grid, self._basis = grid, basis
        self._polymerase = polymerase = grid.options.polymerase
        response = Response.of(polymerase, grid.options.sequencing_error)
        levels = np.linspace(-4, 4, 401)
        density = np.exp(-(levels**2) / 2) / np.exp(-(levels**2) / 2).sum()
        rates = (1 - grid.options.sequencing_error) * polymerase.error_rate(levels)
        self._variance = float(density @ (rates - density @ rates) ** 2)
        # The change in error rate for one standard deviation of calcium.
        self.slope = math.copysign(self._variance**0.5, response.steepness)
        self._averaged = functools.cache(self._average_over_a_bin)
        candidates = list(
            itertools.product(CONSTANTS.fast_shares, CONSTANTS.fast_seconds, CONSTANTS.slow_shares)
        )
        # Misfit x (variance, memory) x (fast, slow).
        self._misfits = np.array([self._per_bin(a, b, c) for a, (b, _), (c, _) in candidates])
        self._misfit_costs = np.array([fast + slow for _, (_, fast), (_, slow) in candidates])
        spectra = self._misfits[:, 0, :, np.newaxis] * band_means(self._misfits[:, 1])
        self._misfit_spectra = spectra.sum(axis=1).astype(np.float32)
        self.path_spectra = PathSpectra(grid.steps, grid.samples)
        # A few templates are enough to show the usual mean and spectrum.
        few = np.array([self.calcium(each) for each in templates[:: math.ceil(len(templates) / 8)]])
        self._mean, self._signal = {}, {}
        self._responses = {gain: response.averaged(gain) for gain in (0.0, *CONSTANTS.gains)}
        for gain, (slope, intercept, curve) in self._responses.items():
            rates = curve.error_rate(slope * few + intercept)
            self._mean[gain] = float(rates.mean())
            self._signal[gain] = self.path_spectra.mean_power(rates)
        # At the last gain, which is the highest.
        thirds = ((rates - rates.mean(axis=1, keepdims=True)) ** 3).mean(axis=1).tolist()
        self._explained_skew = min(*thirds, 0.0), max(*thirds, 0.0)

    def counts(self, strand: BinnedStrand) -> Counts:
        """Without the skew that no template predicts.

        Bursts of spikes skew the misfit. Taken as normal, they would count as evidence for
        whichever template has the longest upper tail.
        """
        counts = Counts(strand)
        remove_skew(counts.fractions, counts.trials, self._explained_skew, CONSTANTS.most_bend)
        return counts

    def calcium(self, shape: Shape) -> Floats:
        rows = self._basis[shape.first : shape.first + len(shape.weights)]
        return np.einsum("f,ft->t", shape.weights.astype(np.float32), rows)

    def fit_misfit(self, periodogram: Periodogram, gain: float) -> int:
        """The misfit that best completes the strand's spectrum, by Whittle's likelihood.

        This needs no alignment, so a wrong one cannot make the misfit look small.
        """
        shared = self._signal[gain] + periodogram.sampling
        return likeliest_spectrum(
            self._misfit_spectra,
            shared,
            periodogram.power,
            periodogram.frequencies,
            self._misfit_costs,
        )

    def leftover(self, periodogram: Periodogram, misfit: int) -> NDArray[np.float64]:
        """The spectrum of all that a template does not predict."""
        return self._misfit_spectra[misfit].astype(float) + periodogram.sampling

    def whiten(self, counts: Counts, gain: float, misfit: int) -> Whitened:
        # A short strand's mean shows where in the template it lies; a long one's is an offset.
        wander = max(float(self._signal[gain][0]), 0) / len(counts.trials)
        telling = wander / (wander + CONSTANTS.offset_share * self._variance + 1e-30)
        limit = 3 * math.sqrt(wander)
        centre = counts.mean - min(max(telling * (counts.mean - self._mean[gain]), -limit), limit)
        variances, memories = (tuple(pair) for pair in self._misfits[misfit].tolist())
        weights = np.empty((len(counts.trials), 2), dtype=np.float32)
        binomial = counts.mean * (1 - counts.mean)
        baseline, fast, slow = whiten_strand(
            counts.fractions, counts.trials, binomial, centre, variances, memories, weights
        )
        if self._grid.options.beam:
            pool_weights(weights, CONSTANTS.pooled_surprise)
        return Whitened(
            gain, weights, baseline - self._misfit_costs[misfit], (fast, slow), memories
        )

    def emissions(self, strand: Whitened, shape: Shape) -> Emissions:
        traces = np.zeros((2, self._grid.samples + LANES), dtype=np.float32)
        predict(self._basis, shape.first, shape.weights, *self._filtering(strand), traces)
        return Emissions(strand.weights, traces)

    def screening(self, strand: Whitened, shapes: list[Shape], lattice: Lattice) -> Screening:
        """For `lattice.log_evidence` of each shape's `emissions`."""
        if (len(strand.weights), self._grid.samples) != (len(lattice.low), lattice.samples):
            raise ValueError(
                "The kernels check no bounds: strand and lattice must be of this grid."
            )
        firsts, weights = (np.array(each) for each in zip(*shapes, strict=True))
        filtering = self._filtering(strand)
        return Screening(self._basis, firsts, weights, filtering, strand.weights, lattice)

    def _filtering(self, strand: Whitened) -> Filtering:
        slope, intercept, curve = self._responses[strand.gain]
        whitening = strand.filter_gains, strand.memories, self._grid.lags
        return (slope, intercept, curve.span), *whitening, curve.table

    def _per_bin(self, fast_share: float, seconds: float, slow_share: float) -> tuple[Pair, Pair]:
        """The variance of each part's mean over a bin, and its correlation from bin to bin."""
        fast, fast_memory = self._averaged(seconds)
        slow, slow_memory = self._averaged(CONSTANTS.slow_seconds)
        variances = self._variance * fast_share * fast, self._variance * slow_share * slow
        return variances, (fast_memory, slow_memory)

    def _average_over_a_bin(self, seconds: float) -> Pair:
        polymerase, p = self._polymerase, self._polymerase.pause_probability
        stepping = (1 + polymerase.step_scale / seconds) ** -polymerase.step_shape
        remembered = (1 - p) * stepping + p / (1 + polymerase.pause_duration / seconds)
        # The bin's length in time constants.
        length = max(-self._grid.bin_size * math.log(max(remembered, 1e-12)), 1e-6)
        share = 2 * (length + math.expm1(-length)) / length**2
        return share, (math.expm1(-length) / length) ** 2 / share
