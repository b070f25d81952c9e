"""Tie a cell's own clock to the experiment's, by its start window, its end window and behaviour.

First the whole trace is stretched, if the speed is not known, and slid along the recording, to find
where it lies and how sure that is. Then its offset is let drift about that place, as far as the
strands leave its pace in doubt.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from molrec_dist.alignment.joint.assembly import Assembly
from molrec_dist.alignment.joint.drift import follow_drift
from molrec_dist.alignment.joint.pace import Pace, usual_speed
from molrec_dist.alignment.joint.regression import Behaviour, Fit, Regression
from molrec_dist.alignment.joint.smoothing_kernels import ENDED, STARTED, WRITTEN, WRONG
from molrec_dist.alignment.joint.stretch import UNSTRETCHED, Stretch, find_stretch
from molrec_dist.alignment.joint.timeline import Window
from molrec_dist.alignment.joint.variables import Anchor
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.constants import CONSTANTS

# A cell that is no likelier than this to be in one place may be anywhere that it fits.
_UNSURE = 0.5


class Trial(NamedTuple):
    """How a cell is tried against behaviour."""

    # Of the features.
    rows: np.ndarray
    # By the test of tuning, which behaviour has not touched.
    seems_untuned: bool


class Clock(NamedTuple):
    anchor: Anchor
    # At each edge of the cell's steps: the time, and its standard deviation about that place.
    seconds: Doubles
    spread: Doubles
    # The probability that the cell lies near that place; and how much earlier and later it may be.
    certainty: float
    early: float
    late: float
    # If it follows behaviour, wherever that is: how, and the z-scored error rate of each step.
    fit: Fit | None
    predicted: Doubles | None
    # The part of `spread` that comes from not knowing the polymerase's speed.
    stretching: Doubles | float = 0.0

    @property
    def has_known_speed(self) -> bool:
        """Whether behaviour has left little doubt of it."""
        doubt = float(np.max(self.stretching))
        return self.predicted is not None and doubt < CONSTANTS.most_clock_sd / 2


class Anchoring:
    """`windows` are the start and end windows, and `are_given` says which the user gave."""

    def __init__(
        self,
        windows: tuple[Window, Window],
        are_given: tuple[bool, bool],
        behaviour: Behaviour | None,
    ) -> None:
        self._windows, self._are_given, self._behaviour = windows, are_given, behaviour

    def tie(self, assembly: Assembly, pace: Pace, trial: Trial, *, is_thorough: bool) -> Clock:
        """Behaviour is tried at every stretch if it `is_thorough`."""
        regression = self._regress(assembly, trial.rows)
        pace, stretch = self.stretch(assembly, pace, regression, is_thorough=is_thorough)
        clock = self._slide(assembly, pace, regression, stretch.log_prior, trial)
        # A walk that is tied to behaviour already holds the doubt of a slight stretch.
        followed = np.ptp(CONSTANTS.stretches) / 2 if clock.predicted is not None else 0.0
        doubt = max(stretch.sd**2 - followed**2, 0) ** 0.5 / stretch.factor
        stretching = doubt * np.abs(pace.seconds - stretch.pivot)
        return clock._replace(spread=np.hypot(clock.spread, stretching), stretching=stretching)

    def stretch(
        self,
        assembly: Assembly,
        pace: Pace,
        regression: Regression | None = None,
        *,
        is_thorough: bool = True,
    ) -> tuple[Pace, Stretch]:
        """The pace at the cell's likeliest speed; and that stretch, with its pivot in seconds."""
        if not (assembly.cell.variation.vary and np.isfinite(assembly.evidence).any()):
            return pace, UNSTRETCHED
        timeline, half = assembly.timeline, assembly.timeline.step / 2
        ends = _Ends(assembly, pace.seconds, self._windows)
        typical = np.median(pace.seconds[ends.steps], axis=1)
        # Far enough to take either end anywhere in the recording.
        least, greatest = np.rint((np.array(timeline.recording) - typical[::-1]) / half).astype(int)
        offsets = np.arange(min(least, 0), max(greatest, 0) + 1)
        by_windows, _ = self._by_windows(ends, offsets, pace.variances, half)
        strands = int(np.sum(assembly.support > CONSTANTS.belonging_nats))
        prior = (
            np.log(usual_speed(assembly, pace.speeds)),
            assembly.cell.variation.sd_of_mean(strands),
        )
        places = _places(assembly, pace.seconds), (typical - timeline.middles[0]) / half
        found = find_stretch(prior, *places, offsets, by_windows, regression, is_thorough)
        pivot = timeline.middles[0] + found.pivot * half
        seconds = pivot + found.factor * (pace.seconds - pivot)
        stretched = pace._replace(seconds=seconds, speeds=pace.speeds / found.factor)
        return stretched, found._replace(pivot=pivot)

    def _by_windows(
        self, ends: "_Ends", offsets: np.ndarray, variances: Doubles, half: float
    ) -> tuple[list[Doubles], float]:
        """Each offset's likelihood by either window, and the seconds that the clock wanders."""
        # Its two ends have drifted apart since the one was written.
        first, last = np.median(ends.steps, axis=1).astype(int)
        wander = np.sqrt(variances[first:last].sum()) / 2
        blur = np.hypot(wander, half) / half
        # The recording's own ends bound only the outermost strands, which are the worst placed.
        blurs = np.hypot(blur, np.where(self._are_given, 0, CONSTANTS.outermost_seconds / half))
        return [
            gaussian_filter1d(softmax(each.sum(axis=0)), width) + 1e-30
            for each, width in zip(ends.log_likelihoods(offsets * half), blurs, strict=True)
        ], wander

    def _slide(
        self,
        assembly: Assembly,
        pace: Pace,
        regression: Regression | None,
        log_prior: float,
        trial: Trial,
    ) -> Clock:
        """`log_prior` is that of this pace, among all at which behaviour was tried."""
        seconds, variances = pace.seconds, pace.variances
        timeline, half = assembly.timeline, assembly.timeline.step / 2
        places, reach = _places(assembly, seconds), round(CONSTANTS.drift_seconds / half)
        ends = _Ends(assembly, seconds, self._windows)
        least, greatest = np.rint(ends.feasible() / half).astype(int)
        offsets = np.arange(least - reach, greatest + reach + 1)
        by_windows, wander = self._by_windows(ends, offsets, variances, half)
        prior = np.log(by_windows[0] * by_windows[1])

        tuned = np.full(len(offsets), -np.inf)
        if regression:
            tuned = regression.scan(places, offsets) + log_prior
        odds = softmax([prior, prior + tuned + CONSTANTS.tuning_log_odds])
        posterior, follows = odds.sum(axis=0), odds[1].sum()
        near = round(CONSTANTS.anchored_seconds / half)
        box = np.convolve(posterior, np.ones(2 * near + 1))[near:-near]
        # Of the offsets that hold nearly as much around them as any, the likeliest.
        centre = int(np.argmax(posterior * (box >= box.max() - 0.01)))
        fit = None
        if regression and follows >= CONSTANTS.least_tuning:
            fit = regression.fit(int(odds[1].argmax()))
        # Strands often start at once, which puts the cell at the very edge of where it could lie.
        early, median, late = np.interp([0.005, 0.5, 0.995], posterior.cumsum(), offsets + 0.5)
        certainty = float(box[centre])
        pins = [np.convolve(each, np.ones(2 * near + 1)).max() > 0.5 for each in by_windows]
        if not any(pins) and assembly.firmness < CONSTANTS.least_firmness:
            # A few bursts, loosely tied to each other, can be bent to fit any template.
            certainty = min(certainty, _UNSURE)
        # Behaviour goes on to guide the cell, and would confirm a fit that came by chance. Over a
        # few laps, some field fits a cell firmly even where it is seconds out.
        is_of_place = self._behaviour is not None and self._behaviour.is_of_place
        is_chancy = is_of_place or certainty < CONSTANTS.wary_certainty
        if not any(pins) and trial.seems_untuned and is_chancy:
            certainty = min(certainty, _UNSURE)
        if certainty < CONSTANTS.least_certainty:
            shift = (offsets[centre] if certainty > _UNSURE / 2 else median) * half
            spread = np.full(len(seconds), wander)
            if certainty <= _UNSURE:
                # The outermost strands set those bounds, and are the likeliest to be misplaced.
                early, late = min(early, least), max(late, greatest)
            bounds = max(shift - early * half, 0), max(late * half - shift, 0)
            return Clock(Anchor.NONE, seconds + shift, spread, certainty, *bounds, fit, None)

        local = offsets[centre] + np.arange(-reach, reach + 1)
        by_ends = ends.log_likelihoods(local * half)
        if fit:
            by_ends *= np.reshape(self._are_given, (2, 1, 1))
        drift = follow_drift(
            variances / half**2,
            ends.steps.ravel(),
            by_ends.reshape(-1, len(local)),
            local,
            (regression, fit, places) if regression and fit else None,
            half,
        )
        predicted = None
        if fit:
            points = 2 * np.arange(timeline.steps) + drift.lag
            predicted = np.interp(points, np.arange(len(fit.predicted)), fit.predicted)
        anchor = Anchor.BEHAVIOUR if fit else Anchor.NONE
        for flag, is_given, does_pin in zip(_BY_WINDOW, self._are_given, pins, strict=True):
            if is_given and (does_pin or not (fit or any(pins))):
                anchor |= flag
        spread = np.hypot(half * drift.spread, CONSTANTS.clock_doubt_seconds)
        if fit and not any(pins) and fit.breadth >= CONSTANTS.broadest_peak_seconds:
            # Where so broad a hump peaks depends on the model of tuning, more than on the cell.
            spread = np.hypot(spread, fit.breadth)
        return Clock(
            anchor or Anchor.DURATION,
            seconds + half * drift.mean,
            spread,
            certainty,
            0.0,
            0.0,
            fit,
            predicted,
        )

    def _regress(self, assembly: Assembly, rows: np.ndarray) -> Regression | None:
        if self._behaviour is None:
            return None
        cell = assembly.cell
        wrong, written = assembly.expected.sum(axis=0)[[WRONG, WRITTEN]].astype(float)
        is_known = written >= CONSTANTS.least_cover * cell.trials
        trace = (wrong - cell.mean * written) / (written + cell.binomial / cell.variance)
        if is_known.sum() < 20:
            return None
        return Regression(self._behaviour, rows, trace / cell.variance**0.5, is_known)


_BY_WINDOW = Anchor.START_WINDOW, Anchor.END_WINDOW


def _places(assembly: Assembly, seconds: Doubles) -> Doubles:
    """The point at which the middle of each step lies."""
    timeline = assembly.timeline
    return ((seconds[1:] + seconds[:-1]) / 2 - timeline.middles[0]) / (timeline.step / 2)


class _Ends:
    """When, on the cell's clock, each strand started and ended."""

    def __init__(
        self, assembly: Assembly, seconds: Doubles, windows: tuple[Window, Window]
    ) -> None:
        self._seconds, self._windows = seconds, np.array(windows)
        placed = np.flatnonzero(assembly.evidence > -np.inf)
        # End x step x strand, in which order sums and look-ups take whole rows.
        posteriors = np.array([assembly.expected[placed, row].T for row in (STARTED, ENDED)], float)
        passed = posteriors.cumsum(axis=1)
        # End x strand.
        self.steps = (passed < passed[:, -1:] / 2).sum(axis=1)
        posteriors /= np.maximum(assembly.windows, 1e-12)[..., np.newaxis]
        self._below = np.zeros((2, len(seconds), len(placed)))
        np.cumsum(posteriors, axis=1, out=self._below[:, 1:])

    def feasible(self) -> Doubles:
        """The least and greatest offsets that put a typical strand inside both windows."""
        bounds = self._windows - np.median(self._seconds[self.steps], axis=1, keepdims=True)
        return np.sort([bounds[:, 0].max(), bounds[:, 1].min()])

    def log_likelihoods(self, offsets: Doubles) -> Doubles:
        """End x strand x offset: that it falls within its window. A stray strand counts little."""
        found, last = [], len(self._seconds) - 1
        for below, window in zip(self._below, self._windows, strict=True):
            # A window shorter than a step still holds a step's worth.
            middle, half = window.mean(), max(np.ptp(window), np.median(np.diff(self._seconds))) / 2
            at = np.interp(
                [middle - half - offsets, middle + half - offsets],
                self._seconds,
                np.arange(last + 1),
            )
            before = np.minimum(at.astype(int), last - 1)
            sums, share = below.take(before, axis=0), (at - before)[..., np.newaxis]
            sums += share * (below.take(before + 1, axis=0) - sums)
            inside = np.maximum(sums[1] - sums[0], 0)
            found.append((inside / (inside.max(axis=0) + 1e-30)).T)
        return np.log(np.array(found) + CONSTANTS.window_leak)
