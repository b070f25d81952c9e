"""Spectra of series over a strand's bins, averaged in fixed bands of frequency."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.model.binning import BinnedStrands, reverse_rows

Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]

# In radians a bin.
BAND_EDGES = np.r_[0, np.geomspace(np.pi / 200, np.pi / 5, 10), np.linspace(0.3, 1, 8) * np.pi]
BANDS = len(BAND_EDGES) - 1
# A template's spectrum is pooled into this many frequencies at most, to bound time and memory.
_MOST_FREQUENCIES = 4096


class Counts(NamedTuple):
    """Strands on one grid, as strand x bin: error fractions and their numbers of trials."""

    fractions: Doubles
    trials: Doubles
    # For each strand: its bins, and its error rate, which is never 0 or 1.
    bins: Indices
    mean: Doubles

    @classmethod
    def of(cls, strands: BinnedStrands) -> "Counts":
        trials = strands.trials.astype(float)
        mean = (strands.errors.sum(axis=1) + 0.5) / (np.maximum(trials.sum(axis=1), 1) + 1)
        return cls(strands.errors / np.maximum(trials, 1), trials, strands.bins, mean)

    def take(self, rows: Indices) -> "Counts":
        return Counts(self.fractions[rows], self.trials[rows], self.bins[rows], self.mean[rows])

    def backwards(self) -> "Counts":
        fractions, trials = (reverse_rows(each, self.bins) for each in self[:2])
        return self._replace(fractions=fractions, trials=trials)


class Periodograms:
    """The power of strands' error fractions. Each bin counts in proportion to its trials."""

    def __init__(self, counts: Counts) -> None:
        trials, self._bins = counts.trials, counts.bins
        total = np.maximum(trials.sum(axis=1, keepdims=True), 1)
        squares = np.maximum((trials * trials).sum(axis=1, keepdims=True), 1)
        self._taper, self._averager = trials / np.sqrt(squares), trials / total
        # Strand x 1: the power that binomial sampling alone would give.
        self.sampling = (counts.mean * (1 - counts.mean))[:, np.newaxis] * total / squares
        tapered = (counts.fractions - _row_sums(counts.fractions * self._averager)) * self._taper
        self._amplitudes = np.zeros((len(trials), trials.shape[1] // 2 + 1), complex)
        for bins, rows in self._by_length():
            self._amplitudes[rows, : bins // 2 + 1] = np.fft.rfft(tapered[rows, :bins])
        lengths, kinds = np.unique(self._bins, return_inverse=True)
        cycles, lengths = np.arange(self._amplitudes.shape[1]), lengths[:, np.newaxis]
        bands = np.searchsorted(BAND_EDGES[1:-1], 2 * np.pi * cycles / lengths)
        # The mean, and the padding, go to a spare band.
        self._bands = np.where((cycles > 0) & (cycles <= lengths // 2), bands, BANDS)[kinds]
        keys = (self._bands + (BANDS + 1) * np.arange(len(trials))[:, np.newaxis]).ravel()
        power = self._amplitudes.real**2 + self._amplitudes.imag**2
        # Strand x band: the number of frequencies, and their summed power.
        self.frequencies, self.power = (
            np.bincount(keys, each.ravel()).reshape(-1, BANDS + 1)[:, :BANDS].astype(float)
            for each in (np.ones(power.shape), power)
        )

    def matchers(self, band_weights: Doubles) -> Doubles:
        """`series @ row` is its product with that strand, weighted and summed by frequency."""
        weights = np.take_along_axis(np.pad(band_weights, ((0, 0), (0, 1))), self._bands, axis=1)
        weighted, waves = self._amplitudes.conj() * weights, np.zeros(self._taper.shape)
        for bins, rows in self._by_length():
            waves[rows, :bins] = np.fft.fft(weighted[rows], bins).real
        tapered = self._taper * waves
        return np.asarray(tapered - self._averager * _row_sums(tapered))

    def _by_length(self) -> Iterator[tuple[int, Indices]]:
        for bins in np.unique(self._bins).tolist():
            yield bins, np.flatnonzero(self._bins == bins)


def _row_sums(values: Doubles) -> Doubles:
    """In order, since the rounding of a pairwise sum would depend on the padding."""
    return values.cumsum(axis=1)[:, -1:]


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
