"""Whether a cell is tuned at all: does behaviour fit its trace better here than at other times?

The trace must have been made with no help from behaviour. It is slid round the stretch of the
recording that it could cover, forwards and then reversed, and regressed on behaviour at every
shift. Shifting keeps its bursts, rhythm and drift, and those of behaviour. The best fit among the
shifts that its clock allows is then ranked among the best fits of all other such ranges, so the
search for the cell's clock is part of the null as well.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg import solve_toeplitz
from scipy.ndimage import maximum_filter1d

from molrec_dist.alignment.model.constants import CONSTANTS

Doubles = NDArray[np.float64]

_FEWEST_STEPS = 40
# A component that could earn less than about this many nats is not worth its time.
_NEGLIGIBLE = 0.1


class BlindTrace(NamedTuple):
    """A cell's activity on its own clock, which no template has touched."""

    seconds: Doubles
    values: Doubles
    # The least and greatest seconds that may have to be added to that clock.
    offsets: tuple[float, float]
    # The standard deviation, in seconds, of how much longer or shorter the whole trace may be.
    wander: float
    # If the polymerase's speed is not known: that as a share, about this second of the clock.
    stretch: tuple[float, float] = (0.0, 0.0)


class ShiftTest:
    """`components` are component x sample, over the `recording`, as `leading_components` gives."""

    def __init__(self, components: Doubles, recording: tuple[float, float]) -> None:
        self._origin, seconds = recording[0], recording[1] - recording[0]
        samples = components.shape[1]
        steps = min(max(round(seconds / CONSTANTS.bin_seconds), 1), samples)
        self._step = seconds / steps
        sums = np.pad(components.cumsum(axis=1), ((0, 0), (1, 0)))
        edges = np.linspace(0, samples, steps + 1)
        at_edges = np.array([np.interp(edges, np.arange(samples + 1), row) for row in sums])
        self._components = np.diff(at_edges) * steps / samples

    def p_value(self, trace: BlindTrace) -> float:
        """NaN if the trace is too short or flat, or if nothing happened while it was written."""
        step, steps = self._step, self._components.shape[1]
        places = (trace.seconds - self._origin) / step - 0.5
        first = math.ceil(places[0])
        values = np.interp(np.arange(first, places[-1]), places, trace.values)[:steps]
        least, greatest = math.floor(trace.offsets[0] / step), math.ceil(trace.offsets[1] / step)
        # Behaviour at other times may be of another kind, and would be too easy to beat.
        spare = round(CONSTANTS.spare_shifts * len(values))
        span = min(len(values) + greatest - least + 2 * spare, steps)
        begin = min(max(first + least - spare, 0), steps - span)
        behaviour = self._components[:, begin : begin + span]
        if len(values) < _FEWEST_STEPS or not np.ptp(values) or np.ptp(behaviour, 1).max() < 1e-6:
            return math.nan
        circle = seamless_length(behaviour, len(values))
        skipped = min(max(first + least - begin, 0), span - circle)
        begin, behaviour = begin + skipped, behaviour[:, skipped : skipped + circle]
        stretch = trace.stretch[0], (trace.stretch[1] - self._origin) / step - 0.5 - first
        fits = fit_at_every_shift(values, behaviour, trace.wander / step, step, stretch)
        # A response that rises and falls unevenly fits worse backwards, at any shift.
        forwards, backwards = np.quantile(fits, CONSTANTS.matched_quantile, axis=1)
        fits[1] += max(forwards - backwards, 0)
        return rank_of_best(
            np.roll(fits, begin - first - least, axis=1), greatest - least + 1, step
        )


def seamless_length(behaviour: Doubles, least: int) -> int:
    """After how many steps, of nearly all and at least `least`, behaviour is most as it began.

    A trace that wraps round there keeps in phase with regular trials. If it lost their phase, every
    shift that wraps would fit worse than the cell's own, which does not.
    """
    span = behaviour.shape[1]
    shortest, longest = (span - round(share * least) for share in CONSTANTS.seam_overlaps)
    lengths = np.arange(max(shortest, least), longest + 1)
    if not len(lengths):
        return span
    centred = behaviour - behaviour.mean(axis=1, keepdims=True)
    size = fft.next_fast_len(2 * span, real=True)
    products = fft.irfft((np.abs(fft.rfft(centred, size)) ** 2).sum(axis=0), size)[lengths]
    energy = np.r_[0, (centred**2).sum(axis=0).cumsum()]
    sizes = np.sqrt(energy[span - lengths] * (energy[span] - energy[lengths]).clip(0))
    return int(lengths[np.argmax(products / (sizes + 1e-12))])


def fit_at_every_shift(
    values: Doubles,
    behaviour: Doubles,
    wander: float,
    step: float,
    stretch: tuple[float, float] = (0.0, 0.0),
) -> Doubles:
    """(Forwards, reversed) x shift: the log evidence for tuning if the trace begins at that step.

    The trace wraps round the end of `behaviour`. It is tried at three paces, `wander` steps apart;
    or at as many as a larger `stretch` needs, which is a standard deviation and a step that stays.
    """
    steps, span = np.arange(len(values)), behaviour.shape[1]
    residuals, taps = _whiten(values)
    blur = 2 * np.pi * fft.rfftfreq(span, step) * CONSTANTS.blind_waver_seconds
    response = CONSTANTS.refitted_spread * fft.rfft(taps, span) * np.exp(-(blur**2) / 2)
    response[0] = 0
    whitened = fft.irfft(fft.rfft(behaviour) * response, span)
    sizes, vectors = np.linalg.eigh(whitened @ whitened.T)
    whitened = vectors[:, sizes >= min(_NEGLIGIBLE, sizes.max())].T @ whitened

    def correlate(spectra: np.ndarray, places: np.ndarray, weights: Doubles) -> Doubles:
        return fft.irfft(spectra * fft.rfft(np.bincount(places % span, weights, span)).conj(), span)

    energies = correlate(fft.rfft(whitened**2), steps, np.ones(len(steps))).clip(1e-12)
    spectra, moves = fft.rfft(whitened), np.outer([-wander, 0, wander], steps / len(steps) - 0.5)
    if (reach := CONSTANTS.speed_reach * stretch[0]) * len(steps) > 2 * wander:
        ways = math.ceil(reach * len(steps) / CONSTANTS.blind_stretch_steps)
        ways = min(ways, CONSTANTS.most_stretches // 2)
        moves = np.outer(np.linspace(-reach, reach, 2 * ways + 1), steps - stretch[1])
    paces = np.rint(steps + moves).astype(int)
    squares = np.square(
        [[correlate(spectra, at, each) for each in (residuals, residuals[::-1])] for at in paces]
    )
    # A rhythm that trace and behaviour share fits at many shifts, and so counts for less.
    dispersions = np.maximum(squares.mean(axis=(0, 1, 3)) / energies.mean(axis=1), 1)[:, np.newaxis]
    gains = (squares / (dispersions + energies)).sum(axis=2).max(axis=0)
    return (gains - np.log1p(energies / dispersions).sum(axis=0)) / 2


def _whiten(values: Doubles) -> tuple[Doubles, Doubles]:
    """The z-scored residuals of an autoregression, which takes out slow drift; and its filter."""
    values = (values - values.mean()) / values.std()
    order = CONSTANTS.whitening_steps
    lags = np.array([values[lag:] @ values[: len(values) - lag] for lag in range(order + 1)])
    lags[0] *= 1.01
    taps = np.r_[1, -solve_toeplitz(lags[:-1], lags[1:])]
    residuals = np.convolve(values, taps)[: len(values)]
    limit, spread = CONSTANTS.largest_residual, residuals.std()
    residuals = np.clip(residuals / spread, -limit, limit)
    return (residuals - residuals.mean()) / residuals.std(), taps / spread


def rank_of_best(fits: Doubles, width: int, step: float) -> float:
    """The share of all ranges of `width` shifts that fit as well as the first does.

    If that holds the highest peak of all, the share is multiplied by the chance of so long a lead
    over the next. The highest peaks are taken to have an exponential tail, so the gaps between
    them, each times its rank, are alike.
    """
    width = min(width, fits.shape[1])
    best = maximum_filter1d(fits, width, mode="wrap", origin=-(width // 2))
    share = float(np.mean(best >= best[0, 0]))
    if best[0, 0] < fits.max():
        return share
    apart = 2 * round(CONSTANTS.peak_seconds / step) + 1
    peaks = np.unique(fits[fits == maximum_filter1d(fits, apart, mode="wrap")])
    peaks = peaks[::-1][: CONSTANTS.tail_peaks + 2]
    gaps = -np.diff(peaks) * np.arange(1, len(peaks))
    if len(gaps) < 2:
        return share
    return share * float(1 + gaps[0] / gaps[1:].sum()) ** (1 - len(gaps))
