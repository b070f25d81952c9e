"""What a joint alignment says of each cell's tuning: whether it has any, and its shape."""

import math

import numpy as np
import xarray as xr

from molrec_dist.alignment.joint.anchoring import Clock
from molrec_dist.alignment.joint.assembly import Assembly
from molrec_dist.alignment.joint.pace import Pace
from molrec_dist.alignment.joint.readout import Trace
from molrec_dist.alignment.joint.regression import Behaviour
from molrec_dist.alignment.joint.smoothing_kernels import ENDED, STARTED, WRITTEN, WRONG
from molrec_dist.alignment.joint.stretch import Stretch
from molrec_dist.alignment.joint.timeline import Window
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.templates.curves import PREFERENCES, CurveFit
from molrec_dist.alignment.templates.schema import REFITTED, recorded_window
from molrec_dist.alignment.templates.significance import BlindTrace, ShiftTest
from molrec_dist.alignment.templates.tuning import fit_tuning
from molrec_dist.wording import plural


class CellTuning:
    """`windows` are the start and end windows. Shared by threads: it keeps no state."""

    def __init__(
        self,
        templates: xr.Dataset,
        options: AlignmentOptions,
        behaviour: Behaviour,
        windows: tuple[Window, Window],
    ) -> None:
        self._templates, self._options, self._windows = templates, options, windows
        self._test = ShiftTest(behaviour.components(), recorded_window(templates))
        self._curves = CurveFit(templates) if templates.attrs["tuning"] in REFITTED else None

    def p_value(self, blind: Assembly, pace: Pace, stretch: Stretch) -> float:
        """Of a cell's first consensus, which behaviour has neither guided nor corrected."""
        trace = self._blind_trace(blind, pace, stretch)
        return math.nan if trace is None else self._test.p_value(trace)

    def describe(
        self, trace: Trace, clock: Clock, score: Doubles, p_value: float
    ) -> dict[str, object]:
        """By variable. `score` is each template's, from the strands alone."""
        is_tuned = p_value <= CONSTANTS.tuned_level
        found: dict[str, object] = {"tuning_p_value": p_value, "is_tuned": is_tuned}
        if not (clock.anchor or clock.fit):
            return found
        calcium = trace.values["calcium"]
        curves = self._curves.of(calcium) if self._curves else {}
        if not (clock.fit or is_tuned):
            # The peak of a flat curve is noise.
            return found | {name: each for name, each in curves.items() if name not in PREFERENCES}
        templates = self._templates
        covariates = np.asarray(templates.get("covariates", ()))
        pooled = BinnedStrand(trace.errors, trace.trials, 0)  # type: ignore[arg-type]
        tuning = fit_tuning(pooled, covariates, templates, self._options)
        best = clock.fit.template if clock.fit else -1
        if best < 0:
            best = self._nearest_template(calcium, tuning.get("direction", math.nan), score)
        found |= {f"cell_{name}": value for name, value in tuning.items()}
        return found | curves | {"cell_template": best}

    def _nearest_template(self, calcium: Doubles, direction: float, score: Doubles) -> int:
        if math.isfinite(direction):
            return int(np.cos(self._templates["direction"].to_numpy() - direction).argmax())
        if not (is_known := np.isfinite(calcium)).any():
            return int(score.argmax())
        rows, trace = self._templates["calcium"].to_numpy()[:, is_known], calcium[is_known]
        return int((rows @ (trace - trace.mean()) / (rows.std(axis=1) + 1e-6)).argmax())

    def _blind_trace(self, assembly: Assembly, pace: Pace, stretch: Stretch) -> BlindTrace | None:
        cell, placed = assembly.cell, assembly.expected[assembly.evidence > -np.inf]
        wrong, written = placed[:, [WRONG, WRITTEN]].sum(axis=0, dtype=float)
        if not len(placed) or not written.any():
            return None
        enough, share = CONSTANTS.trace_cover
        known = np.flatnonzero(written >= min(enough * cell.trials, share * written.max()))
        kept = slice(known[0], known[-1] + 1)
        values = (wrong - cell.mean * written) / (written + cell.binomial / cell.variance)
        wander = math.sqrt(pace.variances[kept].sum())

        # The offsets that keep nearly every strand's start, and its end, within their windows.
        passed = placed[:, [STARTED, ENDED]].cumsum(axis=2)
        ends = pace.seconds[(passed < passed[..., -1:] / 2).sum(axis=2)]
        stray = CONSTANTS.stray_strands
        bounds = np.array(self._windows) - np.quantile(ends, [stray, 1 - stray], axis=0).T
        windows = self._options.start_window, self._options.end_window
        slack = [
            CONSTANTS.blind_slack_seconds if w else CONSTANTS.outermost_seconds for w in windows
        ]
        stretching = stretch.sd / stretch.factor
        by_speed = 2 * stretching * np.abs(np.median(ends, axis=0) - stretch.pivot)
        bounds += np.outer(slack + by_speed, [-1, 1])
        least, greatest = sorted([bounds[:, 0].max(), bounds[:, 1].min()])
        middles = (pace.seconds[1:] + pace.seconds[:-1]) / 2
        offsets = least - wander / 2, greatest + wander / 2
        return BlindTrace(middles[kept], values[kept], offsets, wander, (stretching, stretch.pivot))


def describe_tuning(p_values: np.ndarray) -> list[str]:
    """A sentence for the result's `findings`, if any cell was tested."""
    level, tested = CONSTANTS.tuned_level, int(np.isfinite(p_values).sum())
    told = (
        f"Of {plural(tested, 'tested cell')}, {plural(np.sum(p_values <= level), 'is', 'are')} "
        f"tuned at p <= {level:g}, where chance would give {level * tested:,.1f}."
    )
    return [told] * bool(tested)
