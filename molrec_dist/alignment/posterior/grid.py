"""A resolution at which strands are aligned: nucleotides a bin, and the length of a sample."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.lattices import Lattices
from molrec_dist.alignment.hmm.steps import reach
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.kinetics import bin_duration_moments, bin_duration_pmf, bin_steps
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.compute.memory import aligned_empty
from molrec_dist.compute.vectors import LANES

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


def segment_bins(options: AlignmentOptions, bin_size: int, rate: float) -> int:
    """How many bins may move as one, since the polymerase seldom pauses or strays within them."""
    polymerase = options.polymerase
    pauses = bin_size * polymerase.pause_probability
    straying = bin_size * polymerase.mean_step * polymerase.step_scale / bin_seconds(rate) ** 2
    most = min(CONSTANTS.segment_pauses / max(pauses, 1e-9), CONSTANTS.segment_stray**2 / straying)
    return max(1, min(CONSTANTS.segment_bins, int(most))) if options.beam else 1


class Ruler(NamedTuple):
    """Where a grid's segments lie along a strand, and in time."""

    # The nucleotide in the middle of the first, and each one's length.
    middle: float
    nucleotides: int
    seconds: float
    # The time of the middle of one that is at sample 0, and the length of a sample.
    origin: float
    sample_seconds: float


class Grid:
    """Bins of `group` of the strand's bins, on samples at `rate` hertz across `window`.

    Paths are those of *segments*: runs of `segment` bins, written at the typical speed. A segment
    is at the sample of its first bin, and any pause or change of pace falls between segments.
    """

    def __init__(
        self,
        window: tuple[float, float],
        options: AlignmentOptions,
        *,
        bin_size: int,
        group: int,
        rate: float,
        segment: int = 1,
    ) -> None:
        self.options, self.group, self.rate, self.segment = options, group, rate, segment
        self.bin_size = bin_size * group
        self.origin, self.end = window
        self.samples = max(1, math.ceil((self.end - self.origin) * rate - 1e-6))
        self.steps = bin_steps(options.polymerase, bin_size=self.bin_size, rate=self.rate)
        # Samples from one bin to the next: typically, and on average.
        self.lags = (
            self.bin_size * running_step(options.polymerase) * self.rate,
            bin_duration_moments(options.polymerase, bin_size=self.bin_size)[0] * self.rate,
        )
        nucleotides = segment * self.bin_size
        self.segment_steps = bin_steps(options.polymerase, bin_size=nucleotides, rate=self.rate)
        # Samples from a segment's first bin to each of its bins.
        self.shifts = np.round(self.lags[0] * np.arange(segment)).astype(np.int64)
        self.ruler = Ruler(
            middle=self.bin_size // 2 + self.bin_size * (segment - 1) / 2,
            nucleotides=nucleotides,
            seconds=segment * self.lags[0] / rate,
            origin=self.origin + self.shifts.mean() / rate,
            sample_seconds=1 / rate,
        )
        # The samples over which a bin's nucleotides are spread. A single one has no spread.
        self._blur = self.lags[0] * math.sqrt(1 - self.bin_size**-2)
        # Pure functions, so sharing them between threads and strands changes no result.
        self._reach = functools.lru_cache(maxsize=None)(functools.partial(reach, self.steps))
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

    def segments(self, bins: Any) -> Any:
        return -(-bins // self.segment)

    def features(self, traces: NDArray[np.float32]) -> NDArray[np.float32]:
        """From what a bin sees at each sample, what each bin of a segment there sees.

        Rows are `padded`, and further to whole vectors.
        """
        seen = aligned_empty(self.segment, len(traces), (self.samples // LANES + 2) * LANES)
        for rows, shift in zip(seen, self.shifts.tolist(), strict=True):
            rows[:] = traces.take(shift + np.arange(seen.shape[2]), axis=1, mode="clip")
        return seen.reshape(-1, seen.shape[2])

    def by_bin(self, means: np.ndarray) -> np.ndarray:
        """Strand x bin x trace, from the means of `features`."""
        count, segments, features = means.shape
        return means.reshape(count, segments * self.segment, features // self.segment)

    def knots(self, bins: int) -> Indices:
        return self.bin_size // 2 + self.bin_size * np.arange(bins)

    def at_knots(self, values: np.ndarray, bins: Indices, knots: Indices) -> np.ndarray:
        """Strand x bin x column values, of so many bins, interpolated to the strands' own knots."""
        if self.group == 1:
            return values[:, : len(knots)]
        last, strands = bins[:, np.newaxis] - 1, np.arange(len(bins))[:, np.newaxis]
        places = ((knots - self.bin_size // 2) / self.bin_size).clip(0, last)
        before = places.astype(np.int64)
        early, late = values[strands, before], values[strands, np.minimum(before + 1, last)]
        return early + (late - early) * (places - before)[..., np.newaxis]

    def seconds(self, samples: Any) -> Any:
        """The time of the middle of a segment that is at each."""
        return self.ruler.origin + self.ruler.sample_seconds * samples

    def bounds(self, quantiles: np.ndarray, counts: Indices, knots: Indices) -> list[np.ndarray]:
        """Strand x knot: the seconds of the lowest and highest quantile of so many segments.

        A pause may lie anywhere between two middles, so each is from the segment on its own side.
        """
        (middle, nucleotides, seconds, *_), found = self.ruler, []
        places = (knots - middle) / nucleotides
        for level, side in ((0, np.floor(places)), (-1, np.ceil(places))):
            rows = side.astype(np.int64).clip(0, counts[:, np.newaxis] - 1)
            nearest = np.take_along_axis(quantiles[..., level], rows, axis=1)
            found.append(self.seconds(nearest) + seconds * (places - rows))
        return found

    def lattices(self, bins: Indices, lengths: Indices) -> tuple[Lattices, Indices]:
        """The times that segments can reach: a row for each length, and each strand's row."""
        lengths, first_of_kind, kinds = np.unique(lengths, return_index=True, return_inverse=True)
        bins = bins[first_of_kind]
        width = self.segment * self.segments(int(bins.max()))
        # Rounded up, so that strands of many lengths share a few tables.
        fewest, most = self._reach(1 << width.bit_length())
        start, end = self._limits(self.options.start_window), self._limits(self.options.end_window)
        past_last = lengths - 1 - self.bin_size // 2 - self.bin_size * (bins - 1)
        overhangs, which = np.unique(past_last, return_inverse=True)
        after = np.array([self._overhang(each) for each in overhangs.tolist()])[which]
        first = self._sample(np.add(start, self._overhang(self.bin_size // 2)))
        last = self._sample(end - after[:, ::-1])
        to_come = bins[:, np.newaxis] - 1 - np.arange(width)
        low = np.maximum(np.maximum(first[0] + fewest[:width], last[:, :1] - most[to_come]), 0)
        high = np.minimum(first[1] + most[:width], last[:, 1:] - fewest[to_come]) + 1
        low, high = low * (to_come >= 0), np.where(to_come >= 0, high.clip(0, self.samples), 2**62)
        # A segment may be wherever all its bins may.
        ranges = [(k, slice(at, None, self.segment)) for at, k in enumerate(self.shifts.tolist())]
        low = np.max([low[:, each] - shift for shift, each in ranges], axis=0)
        high = np.min([high[:, each] - shift for shift, each in ranges], axis=0)
        counts = self.segments(bins) * (start[0] <= start[1] and end[0] <= end[1])
        return Lattices.of(self.segment_steps, self.samples, low, high, counts), kinds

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
