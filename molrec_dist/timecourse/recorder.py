"""When each slot's bases were written, and so what a signal would leave in it.

A read of `n` bases that ran for the whole duration wrote base `i` at about `i / (n + 1)` of it,
whatever its speed. Some reads stop early, and short ones are the likelier to have. The signal may
change the speed too, so the sums are over *progress*: the bases that a typical read has written.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainc, expit, gammainc, logit, ndtri

from molrec_dist.alignment.model.kinetics import bin_duration_moments
from molrec_dist.timecourse import constants
from molrec_dist.timecourse.counts import Counts, Doubles
from molrec_dist.timecourse.options import TimecourseParameters
from molrec_dist.timecourse.tallying import Design

# What neither control can show, each in standard deviations from its prior's middle.
UNKNOWNS = STOPPING, TREND, TILT, JITTER, SPEED, LOW_LEVEL, HIGH_LEVEL = range(7)

# The times at which a read may stop early, and last that of the others.
_STOPS = np.r_[(np.arange(16) + 0.5) / 16, 1.0]
_NORMAL = ndtri((np.arange(len(_STOPS)) + 0.5) / len(_STOPS))
_JITTERS = np.linspace(-3, 3, 7)
_STEPS = 192


class Kinetics(NamedTuple):
    """For one value of the unknowns."""

    # Class x stop: the progress at which reads end, and the share of them that do.
    ends: Doubles
    shares: Doubles
    jitter: float


class Recorder:
    """Times are shares of the duration. Progress is too, at the low control's speed."""

    def __init__(self, design: Design, controls: Doubles, options: TimecourseParameters) -> None:
        self.design, self.slots = design, design.slots
        self.low, self.high = (Counts(row, self.slots) for row in controls)
        self.contrast = self.high.mean - self.low.mean
        self._lengths = np.array([each[len(each) // 2] for each in design.lengths], float)
        self._bounds = np.array(design.edges) - 0.5
        # Steps can vary no more than lengths do. Short reads show that they are near Poisson.
        most = max(self.low.length_variance / self.low.mean_length, 1.0)
        doubt = math.log(most) / 3 if self.low.mean_length > 200 else 0.0
        self._jitter = math.exp(doubt), max(doubt, constants.LEAST_JITTER_DOUBT)
        self._finish, self._spread = 1.0, constants.FULL_LENGTH_SPREAD
        if design.is_full_length:
            self._jitter = 4.0, 1.2
        if design.is_full_length and options.polymerase:
            mean, spread = bin_duration_moments(options.polymerase, bin_size=1)
            self._jitter = (spread / mean) ** 2, constants.LEAST_JITTER_DOUBT
            self._finish = self._lengths[0] * mean / options.duration
            self._spread = options.polymerase.speed_sd, constants.LEAST_JITTER_DOUBT
        self._before = self._tabulate()

    def speed_ratio(self, unknowns: Doubles) -> float:
        ratio, doubt = self.design.speed_ratio
        return ratio * math.exp(doubt * unknowns[SPEED])

    def kinetics(self, unknowns: Doubles, times: Doubles, progress: Doubles) -> Kinetics:
        """The `progress` at these `times` says how fast reads ran."""
        stopping, trend, tilt, notch = np.clip(unknowns[: JITTER + 1], -5, 5).tolist()
        notch = min(max(notch, _JITTERS[0]), _JITTERS[-1] - 1e-9)
        jitter = self._jitter[0] * math.exp(self._jitter[1] * notch)
        if self.design.is_full_length:
            speeds = self._spread[0] * math.exp(self._spread[1] * stopping)
            spread = math.sqrt(jitter / self._lengths[0] + speeds**2)
            ends = self._finish * np.exp(spread * _NORMAL[np.newaxis])
            return Kinetics(ends, np.full_like(ends, 1 / ends.size), notch)
        stopped = expit(logit(constants.STOPPING[0]) + constants.STOPPING[1] * stopping)
        early = np.exp(constants.STOPPING_TREND * trend * _STOPS[:-1])
        prior = np.r_[stopped * early / early.sum(), 1 - stopped]
        # The mean and spread of speeds that give the low control its lengths, with such stops.
        mean, variance = self.low.mean_length, self.low.length_variance
        speed = mean / (prior @ _STOPS)
        varying = max(
            (variance + mean**2 - jitter * mean) / (speed**2 * (prior @ _STOPS**2)) - 1, 0
        )
        ends = np.interp(_STOPS, times, progress)
        means = speed * ends
        variances = jitter * means + varying * means**2
        variances[:-1] += (speed * progress[-1] / len(_STOPS)) ** 2 / 12
        below = gammainc(means**2 / variances, self._bounds[:, np.newaxis] * means / variances)
        shares = (np.diff(below, axis=0) + 1e-9) * prior
        shares[:, :-1] *= (self._lengths[:, np.newaxis] / mean) ** (constants.STOPPING_TILT * tilt)
        shares /= shares.sum(axis=1, keepdims=True)
        return Kinetics(np.broadcast_to(ends, shares.shape), shares, notch)

    def written_before(self, progress: Doubles, kinetics: Kinetics) -> Doubles:
        """Slot x point: the share of its bases that were written before that progress."""
        place = np.minimum(progress[:, np.newaxis] / kinetics.ends[0], 1 - 1e-12) * _STEPS
        step, rest = place.astype(np.int64), place % 1
        notch, part = divmod(kinetics.jitter - _JITTERS[0], 1)
        tables = self._before[int(notch) : int(notch) + 2]
        within = (
            tables[:, step] * (1 - rest[..., np.newaxis])
            + tables[:, step + 1] * rest[..., np.newaxis]
        )
        shares = kinetics.shares[self.slots.class_of_slot].T
        return np.asarray(((1 - part) * within[0] + part * within[1]) * shares).sum(axis=1).T

    def progress(self, switches: Doubles, first: int, unknowns: Doubles) -> tuple[Doubles, Doubles]:
        """The start, each switch and the end; and the progress at each. `first` is a level."""
        times = np.concatenate([[0], switches, [1]])
        rates = np.where((first + np.arange(len(times) - 1)) % 2, self.speed_ratio(unknowns), 1)
        return times, np.concatenate([[0], (np.diff(times) * rates).cumsum()])

    def seen(self, switches: Doubles, first: int, unknowns: Doubles) -> Doubles:
        """Each slot's mean signal, for a signal that switches between 0 and 1."""
        last = (first + len(switches)) % 2
        if not len(switches):
            return np.full(len(self.slots), float(last))
        times, progress = self.progress(switches, first, unknowns)
        before = self.written_before(progress[1:-1], self.kinetics(unknowns, times, progress))
        return np.asarray(last + before @ (2.0 * ((first + np.arange(len(switches))) % 2) - 1))

    def _tabulate(self) -> Doubles:
        """Jitter x step x slot, for reads that end at a progress of 1. Each slot is one Beta."""
        moments = []
        for lengths, bins in zip(self.design.lengths, self.slots.bins, strict=True):
            sizes = np.repeat(lengths, lengths)
            places = np.concatenate([np.arange(length) for length in lengths])
            slots, means = (
                ((places + 0.5) * (bins / sizes)).astype(np.int64),
                (places + 1) / (sizes + 1),
            )
            terms = np.ones(len(means)), means, means**2, means * (1 - means) / (sizes + 2)
            moments.append([np.bincount(slots, term, bins) for term in terms])
        count, *sums = np.concatenate(moments, axis=1)
        mean, square, wobble = sums / count
        jitters = self._jitter[0] * np.exp(self._jitter[1] * _JITTERS)[:, np.newaxis, np.newaxis]
        size = np.maximum(mean * (1 - mean) / (square - mean**2 + jitters * wobble) - 1, 0.1)
        points = np.linspace(0, 1, _STEPS + 1)[:, np.newaxis]
        return np.asarray(betainc(size * mean, size * (1 - mean), points), np.float32)


class Comparison:
    """A sample beside the controls, slot by slot. All three are noisy."""

    def __init__(
        self, recorder: Recorder, bases: Doubles, means: Doubles, variances: Doubles
    ) -> None:
        """The sample's, the low control's and the high's. `variances` are of one base."""
        self.recorder, self._is_seen = recorder, (bases > 0).all(axis=0)
        self.slots = int(self._is_seen.sum())
        self.rise, self.span = means[0] - means[1], means[2] - means[1]
        self._variances = variances[:, np.newaxis] / np.maximum(bases, 1e-9)
        self._floor = (constants.SLOT_ERROR * recorder.contrast) ** 2

    @classmethod
    def of(cls, recorder: Recorder, sample: Counts) -> Self:
        every = (sample, recorder.low, recorder.high)
        bases = np.array([each.bases for each in every])
        means = np.array([each.scores for each in every]) / np.maximum(bases, 1)
        return cls(recorder, bases, means, np.array([each.variance for each in every]))

    @classmethod
    def expected(cls, recorder: Recorder, seen: Doubles, reads: float) -> Self:
        """With no noise, as if the sample and each control had so many reads."""
        low, high = recorder.low, recorder.high
        bases = np.tile(reads * (low.bases + high.bases) / (low.reads + high.reads), (3, 1))
        means = recorder.contrast * np.array([seen, 0 * seen, 0 * seen + 1])
        return cls(
            recorder,
            bases,
            means,
            np.array([max(low.variance, high.variance), low.variance, high.variance]),
        )

    def weights(self, seen: Doubles) -> Doubles:
        """One over the standard error of each slot's misfit."""
        own, low, high = self._variances
        return np.asarray(
            self._is_seen / np.sqrt(own + (1 - seen) ** 2 * low + seen**2 * high + self._floor)
        )

    def misfit(self, seen: Doubles) -> Doubles:
        return (self.rise - seen * self.span) * self.weights(seen)
