"""How likely a strand's errors are at each time, if a template explains part of the calcium.

The z-scored calcium is `gain` times the template, plus misfit. The misfit is correlated in time,
and taking it as independent would count the same evidence many times. So its spectrum is fitted
to each strand, and both strand and template are whitened against it before they are compared.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.alignment.hmm.lattice import padded
from molrec_dist.alignment.model.binning import BinnedStrands
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.response import Response
from molrec_dist.alignment.posterior.emission_kernels import (
    Pair,
    likeliest_spectra,
    remove_skew,
    whiten_strands,
)
from molrec_dist.alignment.posterior.grid import Grid
from molrec_dist.alignment.posterior.passes import Predictor, Whitened
from molrec_dist.alignment.posterior.shapes import Shape
from molrec_dist.alignment.posterior.spectra import (
    BAND_EDGES,
    Counts,
    PathSpectra,
    Periodograms,
    band_means,
)
from molrec_dist.compute.vectors import LANES

Doubles = NDArray[np.float64]

# A gain is an index into these.
_GAINS = (*CONSTANTS.gains, 0.0)
SCREENING_GAIN, NO_SIGNAL = _GAINS.index(CONSTANTS.screening_gain), _GAINS.index(0.0)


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
        self._misfit_spectra = spectra.sum(axis=1)
        # In whole vectors, with the spare lanes repeating the last.
        in_lanes = np.minimum(np.arange(-(-len(spectra) // LANES) * LANES), len(spectra) - 1)
        self._candidates = [
            np.array(each[in_lanes].T, np.float32, order="C")
            for each in (self._misfit_spectra, self._misfit_costs)
        ]
        self.path_spectra = PathSpectra(grid.steps, grid.samples)
        # A few templates are enough to show the usual mean and spectrum.
        few = templates[:: math.ceil(len(templates) / 8)]
        self._few = np.array([self.calcium(each) for each in few])
        self._of_gains = responses = [response.averaged(gain) for gain in _GAINS]
        self._responses = np.array([(*line, curve.span) for *line, curve in responses])
        tables = np.array([curve.table for *_, curve in responses])
        self.predictor = Predictor(padded(basis), tables, grid.lags, grid.shifts)
        # Screening needs only two of the gains.
        self._usual = functools.cache(self._find_usual)
        rates = self._rates(int(np.argmax(_GAINS)))
        thirds = ((rates - rates.mean(axis=1, keepdims=True)) ** 3).mean(axis=1).tolist()
        self._explained_skew = min(*thirds, 0.0), max(*thirds, 0.0)

    def counts(self, strands: BinnedStrands) -> Counts:
        """Without the skew that no template predicts.

        Bursts of spikes skew the misfit. Taken as normal, they would count as evidence for
        whichever template has the longest upper tail.
        """
        counts = Counts.of(strands)
        remove_skew(counts.fractions, counts.trials, self._explained_skew, CONSTANTS.most_bend)
        return counts

    def calcium(self, shape: Shape) -> Floats:
        rows = self._basis[shape.first : shape.first + len(shape.weights)]
        return np.einsum("f,ft->t", shape.weights.astype(np.float32), rows)

    def fit_misfits(self, periodograms: Periodograms, rows: Indices, gains: Indices) -> Indices:
        """The misfit that best completes each of these strands' spectra, by Whittle's likelihood.

        This needs no alignment, so a wrong one cannot make the misfit look small.
        """
        shared, best = self._predicted(gains)[1] + periodograms.sampling[rows], np.empty_like(gains)
        observed = periodograms.power[rows], periodograms.frequencies[rows]
        likeliest_spectra(self._candidates[0], self._candidates[1], shared, *observed, best)
        return best

    def leftover(self, periodograms: Periodograms, misfits: Indices) -> Doubles:
        """The spectrum of all that a template does not predict."""
        return np.asarray(self._misfit_spectra[misfits] + periodograms.sampling)

    def whiten(self, counts: Counts, gains: Indices, misfits: Indices) -> Whitened:
        # A short strand's mean shows where in the template it lies; a long one's is an offset.
        usual, signal = self._predicted(gains)
        wander = np.maximum(signal[:, 0], 0) / counts.bins
        telling = wander / (wander + CONSTANTS.offset_share * self._variance + 1e-30)
        limit, mean = 3 * np.sqrt(wander), counts.mean
        centres = mean - (telling * (mean - usual)).clip(-limit, limit)
        count, segment = len(gains), self._grid.segment
        segments = self._grid.segments(counts.trials.shape[1])
        weights, found = np.zeros((count, segments, segment + 1), np.float32), np.empty((count, 3))
        fitted = self._misfits[misfits]
        whiten_strands(*counts[:2], mean * (1 - mean), centres, fitted, weights, found)
        return Whitened(
            weights,
            np.concatenate([self._responses[gains], found[:, 1:], fitted[:, 1]], axis=1),
            gains,
            found[:, 0] - self._misfit_costs[misfits],
        )

    def _rates(self, gain: int) -> Doubles:
        slope, intercept, curve = self._of_gains[gain]
        return curve.error_rate(slope * self._few + intercept)

    def _find_usual(self, gain: int) -> tuple[float, Doubles]:
        rates = self._rates(gain)
        return rates.mean(), self.path_spectra.mean_power(rates)

    def _predicted(self, gains: Indices) -> tuple[Doubles, Doubles]:
        """At each of these, a template's usual mean error rate, and its spectrum."""
        means, spectra = np.empty(len(_GAINS)), np.empty((len(_GAINS), len(BAND_EDGES) - 1))
        for gain in set(gains.tolist()):
            means[gain], spectra[gain] = self._usual(gain)
        return means[gains], spectra[gains]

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
