"""A resolution at which strands are aligned: nucleotides a bin, and the length of a sample."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.lattice import Lattice
from molrec_dist.alignment.hmm.steps import reach
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.kinetics import bin_duration_moments, bin_duration_pmf, bin_steps
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.alignment.options import AlignmentOptions

Indices = NDArray[np.int64]


def running_step(polymerase: Polymerase) -> float:
    """Seconds a nucleotide in a typical bin: pauses count only where most bins have one."""
    p = polymerase.pause_probability
    if p * CONSTANTS.bin_seconds <= 0.5 * polymerase.mean_step:
        return polymerase.mean_step
    return (1 - p) * polymerase.mean_step + p * min(
        polymerase.pause_duration, CONSTANTS.bin_seconds
    )


def bin_seconds(rate: float) -> float:
    """How long a bin should last: a quarter of a second, kept within 1 to 5 samples."""
    return min(max(CONSTANTS.bin_seconds, 1 / rate), 5 / rate)


def default_bin_size(polymerase: Polymerase, rate: float) -> int:
    return min(max(1, round(bin_seconds(rate) / running_step(polymerase))), 10_000)


class Grid:
    """Bins of `group` of the strand's bins, on samples at `rate` hertz across `window`."""

    def __init__(
        self,
        window: tuple[float, float],
        options: AlignmentOptions,
        *,
        bin_size: int,
        group: int,
        rate: float,
    ) -> None:
        self.options, self.group, self.rate = options, group, rate
        self.bin_size = bin_size * group
        self.origin, self.end = window
        self.samples = max(1, math.ceil((self.end - self.origin) * rate - 1e-6))
        self.steps = bin_steps(options.polymerase, bin_size=self.bin_size, rate=self.rate)
        # Samples from one bin to the next: typically, and on average.
        self.lags = (
            self.bin_size * running_step(options.polymerase) * self.rate,
            bin_duration_moments(options.polymerase, bin_size=self.bin_size)[0] * self.rate,
        )
        # The samples over which a bin's nucleotides are spread. A single one has no spread.
        self._blur = self.lags[0] * math.sqrt(1 - self.bin_size**-2)
        # Pure functions, so sharing them between threads and strands changes no result.
        self._reach = functools.lru_cache(maxsize=None)(functools.partial(reach, self.steps))
        self.lattice = functools.lru_cache(maxsize=16)(self._reachable)
        self._overhang = functools.lru_cache(maxsize=None)(self._overhang_seconds)

    def seen_by_a_bin(self, traces: np.ndarray) -> NDArray[np.float32]:
        """From trace x sample across the window, the mean over a bin at each of these samples."""
        given = traces.shape[1]
        stride = given / ((self.end - self.origin) * self.rate)
        middles = np.minimum(stride * (np.arange(self.samples) + 0.5), given)
        half = stride * max(self._blur, 1) / 2
        starts, stops = np.maximum(middles - half, 0), np.minimum(middles + half, given)
        seen, edges = np.empty((len(traces), self.samples), dtype=np.float32), np.arange(given + 1)
        for row, trace in zip(seen, traces, strict=True):
            integral = np.interp([starts, stops], edges, np.r_[0, trace.cumsum(dtype=float)])
            row[:] = (integral[1] - integral[0]) / (stops - starts)
        return seen

    def regroup(self, strand: BinnedStrand) -> BinnedStrand:
        """The strand in this grid's bins."""
        return strand.grouped(self.group)

    def knots(self, bins: int) -> Indices:
        return self.bin_size // 2 + self.bin_size * np.arange(bins)

    def at_knots(self, values: np.ndarray, knots: Indices, slope: float = 0.0) -> np.ndarray:
        """Bin x column values, interpolated to nucleotides and continued past the ends."""
        if self.group == 1 and len(knots) == len(values):
            return values
        places = (knots - self.bin_size // 2) / self.bin_size
        inside = places.clip(0, len(values) - 1)
        before = inside.astype(np.int64)
        rise = values[np.minimum(before + 1, len(values) - 1)] - values[before]
        beyond = slope * (places - inside)
        return values[before] + rise * (inside - before)[:, np.newaxis] + beyond[:, np.newaxis]

    def times(self, quantiles: np.ndarray, knots: Indices) -> np.ndarray:
        """Seconds at these nucleotides, from bin x level quantiles in samples."""
        return self.origin + self.at_knots(quantiles, knots, self.lags[0]) / self.rate

    def _reachable(self, bins: int, length: int) -> Lattice | None:
        """The times that each bin of a strand can reach at all. None if it cannot fit."""
        # Rounded up, so that strands of many lengths share a few tables.
        fewest, most = (each[:bins] for each in self._reach(1 << bins.bit_length()))
        start = self._limits(self.options.start_window)
        end = self._limits(self.options.end_window)
        if start[0] > start[1] or end[0] > end[1]:
            return None
        before = self._overhang(self.bin_size // 2)
        after = self._overhang(length - 1 - self.bin_size // 2 - self.bin_size * (bins - 1))
        first = self._sample(np.array([start[0] + before[0], start[1] + before[1]]))
        last = self._sample(np.array([end[0] - after[1], end[1] - after[0]]))
        low = np.maximum(first[0] + fewest, last[0] - most[::-1])
        high = np.minimum(first[1] + most, last[1] - fewest[::-1]) + 1
        low, high = np.maximum(low, 0), np.minimum(high, self.samples)
        return Lattice(self.steps, low, high, self.samples) if (low < high).all() else None

    def _limits(self, window: tuple[float, float] | None) -> tuple[float, float]:
        start, stop = window or (self.origin, self.end)
        return max(start, self.origin), min(stop, self.end)

    def _sample(self, seconds: np.ndarray) -> Indices:
        return np.floor((seconds - self.origin) * self.rate).astype(np.int64)

    def _overhang_seconds(self, nucleotides: int) -> tuple[float, float]:
        """How long the nucleotides outside an end knot take: the 2nd and 98th percentiles."""
        if nucleotides <= 0:
            return 0.0, 0.0
        polymerase = self.options.polymerase
        mean, spread = bin_duration_moments(polymerase, bin_size=nucleotides)
        rate = 400 / (mean + 7 * spread)
        pmf = bin_duration_pmf(polymerase, bin_size=nucleotides, rate=rate, steps=400)
        shortest, longest = np.searchsorted(np.cumsum(pmf), [0.02, 0.98]) / rate
        return shortest, longest
