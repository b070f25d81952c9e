"""Spectra of series over a strand's bins, averaged in fixed bands of frequency."""

import math

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.model.binning import BinnedStrand

Doubles = NDArray[np.float64]

# In radians a bin.
BAND_EDGES = np.r_[0, np.geomspace(np.pi / 200, np.pi / 5, 10), np.linspace(0.3, 1, 8) * np.pi]
BANDS = len(BAND_EDGES) - 1
# A template's spectrum is pooled into this many frequencies at most, to bound time and memory.
_MOST_FREQUENCIES = 4096


class Counts:
    """One strand on one grid: error fractions and their numbers of trials."""

    def __init__(self, strand: BinnedStrand) -> None:
        self.trials = strand.trials.astype(float)
        self.total = max(int(strand.trials.sum()), 1)
        self.mean = (int(strand.errors.sum()) + 0.5) / (self.total + 1)
        self.fractions = strand.errors / np.maximum(self.trials, 1)


class Periodogram:
    """The power of a strand's error fractions. Each bin counts in proportion to its trials."""

    def __init__(self, counts: Counts) -> None:
        squares = max(float((counts.trials * counts.trials).sum()), 1)
        self._taper, self._averager = (
            counts.trials / math.sqrt(squares),
            counts.trials / counts.total,
        )
        # The power that binomial sampling alone would give.
        self.sampling = counts.mean * (1 - counts.mean) * counts.total / squares
        centred = counts.fractions - counts.fractions @ self._averager
        self._amplitudes = np.fft.rfft(centred * self._taper)[1:]
        cycles = np.arange(1, len(self._amplitudes) + 1)
        self._bands = np.searchsorted(BAND_EDGES[1:-1] * (len(self._taper) / 2 / np.pi), cycles)
        # The number of frequencies in each band, and their summed power.
        self.frequencies = np.bincount(self._bands, minlength=BANDS)
        self.power = np.bincount(self._bands, np.abs(self._amplitudes) ** 2, BANDS)

    def matcher(self, band_weights: Doubles) -> Doubles:
        """`series @ matcher` is its product with the strand, weighted and summed by frequency."""
        weighted = np.zeros(len(self._taper), complex)
        weighted[1 : len(self._bands) + 1] = self._amplitudes.conj() * band_weights[self._bands]
        tapered = self._taper * np.fft.fft(weighted).real
        return tapered - self._averager * tapered.sum()


def band_means(memory: np.ndarray) -> Doubles:
    """The spectrum, in each band, of series whose covariance is `Re(memory ** lag)`."""
    turn, memory = np.exp(1j * BAND_EDGES), memory[..., np.newaxis]
    integral = BAND_EDGES + np.angle(1 - memory / turn) - np.angle(1 - memory * turn)
    return np.diff(integral) / np.diff(BAND_EDGES)


class PathSpectra:
    """The spectra that traces have when they are read bin by bin along a random path."""

    def __init__(self, steps: Steps, samples: int) -> None:
        cycles = np.arange(1, samples // 2 + 1)
        self._pools = np.arange(len(cycles))
        if len(cycles) > _MOST_FREQUENCIES:
            self._pools = np.unique(np.geomspace(1, len(cycles), _MOST_FREQUENCIES).astype(int)) - 1
        turns = np.exp(-2j * np.pi * cycles[self._pools] / samples)
        paused = steps.tail * turns ** len(steps.taps) / (1 - steps.pole * turns)
        # What one bin's step does, on average, to a wave of each frequency.
        memory = turns**steps.shortest * (np.polyval(steps.taps[::-1], turns) + paused)
        self._bands = band_means(0.999999 * memory).T

    def mean_power(self, traces: np.ndarray) -> Doubles:
        """In each band."""
        power = 2 * (np.abs(_amplitudes(traces)) ** 2).mean(axis=0)
        return np.einsum("f,bf->b", np.add.reduceat(power, self._pools), self._bands)

    def cross(self, traces: np.ndarray) -> Doubles:
        """Trace x trace x band."""
        amplitudes = _amplitudes(traces)
        products = (2 * (row * amplitudes.conj()).real for row in amplitudes)
        pooled = [np.add.reduceat(each, self._pools, axis=1) for each in products]
        return np.einsum("ijf,bf->ijb", pooled, self._bands)


def _amplitudes(traces: np.ndarray) -> np.ndarray:
    return np.asarray(np.fft.rfft(traces.astype(float))[:, 1:] / traces.shape[1])
