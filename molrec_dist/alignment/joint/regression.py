"""How well behaviour predicts an assembled trace, at every offset from the cell's clock.

Offsets, and the features of behaviour, are on a grid of half steps whose point 0 is the middle of
the timeline's first step.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft
from scipy.linalg import solve_toeplitz
from scipy.special import log_ndtr, logsumexp

from molrec_dist.alignment.joint.timeline import Timeline
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.posterior.shapes import MovementShapes, shapes_for
from molrec_dist.alignment.templates.refitting import leading_components, refitted_components
from molrec_dist.alignment.templates.schema import REFITTED


class Behaviour:
    """Templates as features. `sign` is -1 where the polymerase errs less with more calcium."""

    def __init__(self, templates: xr.Dataset, timeline: Timeline, sign: float) -> None:
        self.shapes, self._timeline, self._sign = shapes_for(templates), timeline, sign
        self.points = fft.next_fast_len(2 * timeline.steps, real=True)
        self.point = timeline.step / 2
        # Where a cell is fitted to a blend of the basis: what turns that into components whose
        # weights are standard normal beforehand. Otherwise it is fitted to one row at a time.
        self.mixing: Doubles | None = None
        self._basis = self.shapes.basis
        if isinstance(self.shapes, MovementShapes):
            root = np.linalg.cholesky(np.linalg.inv(self.shapes.precision))
            self.mixing = 2 * CONSTANTS.tuning_spread * root.T
        elif templates.attrs["tuning"] in REFITTED:
            self._basis = refitted_components(templates)
            self.mixing = CONSTANTS.refitted_spread * np.eye(len(self._basis))
        self.is_of_place = templates.attrs["tuning"] == "place"
        self._blended = None if self.mixing is None else self._on_points(self._basis)

    def components(self) -> Doubles:
        """Component x sample: all that a cell could follow."""
        return leading_components(self._basis if self.mixing is None else self.mixing @ self._basis)

    def rows_to_try(self, score: Doubles) -> np.ndarray:
        """The rows of the basis for a cell whose strands gave each template this `score`."""
        if self.mixing is not None:
            return np.arange(len(self._basis))
        return np.sort(np.argsort(-score, kind="stable")[: CONSTANTS.templates_tried])

    def features(self, rows: np.ndarray) -> Doubles:
        """These rows of the basis, as a step at each point would average them."""
        return self._on_points(self._basis[rows]) if self._blended is None else self._blended[rows]

    def _on_points(self, basis: np.ndarray) -> Doubles:
        timeline = self._timeline
        samples = np.linspace(*timeline.recording, basis.shape[1] + 1)
        edges = timeline.edges[0] + timeline.step / 2 * np.arange(self.points + 2)
        sums = np.pad(basis.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
        sums = np.array([np.interp(edges, samples, each) for each in sums])
        return self._sign * (sums[:, 2:] - sums[:, :-2]) * (samples[1] - samples[0]) / timeline.step

    def of_template(self, template: int) -> Doubles:
        """Its z-scored prediction for each step."""
        first, weights = self.shapes.seeds[template]
        predicted = weights @ self._on_points(self.shapes.basis[first : first + len(weights)])
        return predicted[: 2 * self._timeline.steps : 2]


class Fit(NamedTuple):
    # The row of the templates; -1 for a blend.
    template: int
    # By point: the z-scored error rate that it predicts; and that, whitened like the residuals.
    predicted: Doubles
    whitened: Doubles
    # By how many times the residuals would overstate the evidence, if taken as independent.
    dispersion: float
    # The standard deviation, in seconds, of the cell's lag behind it, which no fit can show.
    lag_doubt: float
    # The root mean square distance, in seconds, of the whole hump of evidence from its peak.
    breadth: float


class Regression:
    """A Bayesian regression of one trace on behaviour, which `rows` of its basis stand for.

    Trace and features are first whitened by the trace's own autoregression. What all trials have in
    common is so taken out, and the evidence comes from how they differ.
    """

    def __init__(
        self, behaviour: Behaviour, rows: np.ndarray, trace: Doubles, is_known: np.ndarray
    ) -> None:
        self._rows, self._points = rows, behaviour.points
        self._is_blend, self._is_of_place = behaviour.mixing is not None, behaviour.is_of_place
        self.is_known, self._point = is_known, behaviour.point
        trace = (trace - trace[is_known].mean()) * is_known
        order = min(CONSTANTS.whitening_steps, int(is_known.sum()) // 20)
        lags = np.array([trace[lag:] @ trace[: len(trace) - lag] for lag in range(order + 1)])
        lags[0] = 1.01 * lags[0] + 1e-12
        taps = np.r_[1, -solve_toeplitz(lags[:-1], lags[1:])] if order else np.ones(1)
        residuals = np.convolve(trace, taps)[: len(trace)] * is_known
        spread = residuals[is_known].std() + 1e-12
        # One burst that happens to meet one bump of a template must not decide.
        limit = CONSTANTS.largest_residual
        self.residuals = np.clip(residuals / spread, -limit, limit)
        self.residuals -= self.residuals[is_known].mean() * is_known
        self.residuals /= self.residuals[is_known].std() + 1e-12

        features = behaviour.features(rows)
        on_points = np.zeros(self._points)
        on_points[: 2 * len(taps) : 2] = taps / spread
        # The trace's clock wavers, so only the slower part of behaviour can be expected to show.
        waver = 2 * np.pi * fft.rfftfreq(self._points, behaviour.point) * CONSTANTS.waver_seconds
        response = fft.rfft(on_points) * np.exp(-(waver**2) / 2)
        whitened = fft.irfft(fft.rfft(features) * response, self._points)
        # To components whose weights are independent, and standard normal beforehand.
        if (mixing := behaviour.mixing) is not None:
            mixing = np.linalg.eigh(mixing @ whitened @ whitened.T @ mixing.T)[1].T @ mixing
            self._features, self._whitened = mixing @ features, mixing @ whitened
        else:
            self._features, self._whitened = (
                CONSTANTS.tuning_spread * x for x in (features, whitened)
            )
        self._lags = round(CONSTANTS.longest_lag_seconds / behaviour.point)
        self._peak = round(CONSTANTS.anchored_seconds / behaviour.point)

    def scan(self, places: Doubles, offsets: np.ndarray) -> Doubles:
        """The log evidence for tuning at each offset, if the steps lie at these points."""
        middle = places[self.is_known].mean()
        stretched = [middle + (places - middle) * each for each in CONSTANTS.stretches]
        spectra, products = fft.rfft(self._whitened), []
        for each in stretched:
            products.append(self._correlate(spectra, each, self.residuals))
        energies = self._correlate(fft.rfft(self._whitened**2), places, self.is_known).clip(0)
        # Most offsets are wrong, and show how well chance alone fits this trace.
        squares = np.mean(np.square(products), axis=0) / (1 + energies)
        best = offsets[squares.sum(axis=0).take(offsets, mode="wrap").argmax()]
        is_wrong = np.ones(self._points, bool)
        is_wrong[np.arange(best - self._peak, best + self._peak + 1) % self._points] = False
        expected = (energies / (1 + energies)) @ is_wrong + 1e-12
        dispersions = np.maximum(squares @ is_wrong / expected, 1.0)[:, np.newaxis]
        self._products = np.array(products).take(offsets, -1, mode="wrap") / dispersions
        self._energies = energies.take(offsets, -1, mode="wrap") / dispersions
        self._dispersions = dispersions[:, 0]
        self._scales, self._prices = (1 + self._energies) ** -0.5, np.log1p(self._energies) / 2
        self._logs = self._log_evidence(self._products)
        self._evidence = logsumexp(self._logs, axis=(0, 1)) - np.log(self._logs[..., 0].size)
        return self._evidence

    def survey(
        self, places: Doubles, middle: float, stretches: Doubles, offsets: np.ndarray
    ) -> Doubles:
        """Stretch x offset: the same, with the steps stretched about a `middle`."""
        self.scan(places, offsets)
        spectra = fft.rfft((self._whitened / self._dispersions[:, np.newaxis]).astype(np.float32))
        found = np.empty((len(stretches), len(offsets)))
        for row, stretch in zip(found, stretches, strict=True):
            stretched = middle + (places - middle) * stretch
            products = self._correlate(spectra, stretched, self.residuals)
            logs = self._log_evidence(products.take(offsets, -1, mode="wrap"))
            row[:] = logs.max(axis=0)
            row += np.log(np.exp(logs - row).mean(axis=0))
        return found

    def _log_evidence(self, products: Doubles) -> Doubles:
        """By template, or for all features of movement at once, and by offset."""
        scores = products * self._scales
        logs = scores**2 / 2 - self._prices
        if self._is_blend:
            return logs.sum(axis=-2, keepdims=True)
        return logs + np.log(2) + log_ndtr(scores)

    def fit(self, at: int) -> Fit:
        """At the offset of this index, among those last scanned."""
        logs = self._logs[..., at]
        stretch, best = np.unravel_index(logs.argmax(), logs.shape)
        weights = self._products[stretch, :, at] / (1 + self._energies[:, at])
        if not self._is_blend:
            weights = weights * (np.arange(len(weights)) == best)
        template = -1 if self._is_blend else int(self._rows[best])
        shares = weights**2 * self._energies[:, at] + 1e-12
        dispersion = float(np.average(self._dispersions, weights=shares))
        predicted = weights @ self._features
        # Were the template a little wrong, any lag that fits nearly as well could be the true one.
        near = np.arange(max(at - self._lags, 0), min(at + self._lags + 1, len(self._evidence)))
        fits = self._evidence[near].clip(1e-9) / max(self._evidence[near].max(), 1e-9)
        # A lag that gives no evidence gets no weight.
        weights_of_lags = np.expm1(CONSTANTS.lag_nats * (predicted.var() + 1e-6) * fits)
        width = self._point * np.sqrt(np.average((near - at) ** 2, weights=weights_of_lags))
        lag_doubt = CONSTANTS.lag_widths * width
        if self._is_of_place:
            # An animal runs each lap alike, so a field further along is much the same as a lag.
            lag_doubt = np.hypot(lag_doubt, CONSTANTS.place_lag_seconds)
            dispersion *= CONSTANTS.place_dispersion
        whitened, breadth = weights @ self._whitened, self._point * _breadth(self._evidence, at)
        return Fit(template, predicted, whitened, dispersion, lag_doubt + 1e-3, breadth)

    def _correlate(self, spectra: np.ndarray, places: Doubles, values: np.ndarray) -> Doubles:
        train = np.bincount(np.rint(places).astype(int) % self._points, values, self._points)
        return fft.irfft(spectra * fft.rfft(train).conj().astype(spectra.dtype), self._points)


def _breadth(evidence: Doubles, peak: int) -> float:
    """Of the run of offsets about the `peak` that all give evidence, each weighed by its nats."""
    runs = np.cumsum(evidence <= 0)
    hump = np.flatnonzero(runs == runs[peak])
    return float(np.sqrt(np.average((hump - peak) ** 2, weights=evidence[hump].clip(1e-9))))
