"""The polymerase's speed and pausing, from how well a sample of strands then fits the templates."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment.calibration.sampling import rows_of_best_cells
from molrec_dist.alignment.calibration.speeds import Doubles, Estimate, SpeedFit
from molrec_dist.alignment.model.binning import BinnedStrand, BinnedStrands
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.method import PosteriorMethod

PAUSING = ("pause_probability", "pause_duration")
_MOST_PAUSING = 0.5


class Kinetics(NamedTuple):
    polymerase: Polymerase
    # Of those in `PAUSING` that the strands show.
    pausing: dict[str, Estimate]


def scan_speeds(
    method: PosteriorMethod, strands: Sequence[BinnedStrand], notches: NDArray[np.int64]
) -> Doubles:
    """Strand x (forwards, backwards) x notch. Read backwards, a strand can fit only by chance."""
    both = [*strands, *(strand.backwards() for strand in strands)]
    return np.stack(np.split(scan_one_way(method, both, notches), 2), axis=1)


def scan_one_way(
    method: PosteriorMethod, strands: Sequence[BinnedStrand], notches: NDArray[np.int64]
) -> Doubles:
    """Strand x notch: the evidence for any template. -inf where the strand would not fit."""
    batch = BinnedStrands.of(strands)
    return np.column_stack([method.evidence(batch, notch) for notch in notches.tolist()])


def with_speeds(given: Polymerase, fit: SpeedFit) -> Polymerase:
    """What the strands do not show stays as it was given, as does one even speed if it fits."""
    if not fit.is_measured:
        return given
    is_even = not (fit.strand_sd.value or (fit.cell_sd and fit.cell_sd.value))
    factor = 1.0 if is_even and fit.mean.low <= 1 <= fit.mean.high else fit.mean.value
    fields = {"step_scale": given.step_scale / factor, "strand_speed_sd": fit.strand_sd.value}
    if fit.cell_sd:
        fields["cell_speed_sd"] = fit.cell_sd.value
    return given.model_copy(update=fields)


def fit_kinetics(
    strands: Sequence[BinnedStrand],
    cells: np.ndarray,
    fit: SpeedFit,
    templates: xr.Dataset,
    options: AlignmentOptions,
    between: Callable[[], None],
) -> Kinetics:
    """Add pausing to the speeds, with each strand of the clearest cells at its own speed.

    `options.bin_size` must be the strands' own. `between` is called before each trial.
    """
    found = with_speeds(options.polymerase, fit)
    if not fit.is_measured:
        return Kinetics(found, {})
    rows = rows_of_best_cells(fit.prominence, cells, CONSTANTS.sample_strands)
    batch = BinnedStrands.of(strands)
    at_speeds = {
        notch: batch.take(rows[fit.notches[rows] == notch])
        for notch in np.unique(fit.notches[rows]).tolist()
    }
    tried: dict[tuple[float, ...], float] = {}

    def evidence(pausing: dict[str, float]) -> float:
        key = tuple(float(f"{value:.6g}") for value in pausing.values())
        if key not in tried:
            between()
            polymerase = options.polymerase.model_copy(update=pausing)
            # With no beam, since segments would blur the pauses that are sought.
            exact = options.model_copy(update={"polymerase": polymerase, "beam": 0.0})
            method = PosteriorMethod(templates, exact)
            each = [method.evidence(some, notch) for notch, some in at_speeds.items()]
            nats = np.logaddexp(np.concatenate(each), 0)
            tried[key] = CONSTANTS.temper * float(nats.sum())
        return tried[key]

    best, shown = {name: getattr(found, name) for name in PAUSING}, {}
    for name, factor in CONSTANTS.climb:
        for _ in range(CONSTANTS.most_moves):
            other = max(_either_side(best, name, factor), key=evidence)
            if evidence(other) <= evidence(best) + CONSTANTS.least_pause_gain:
                break
            best = other
    for name in PAUSING:
        bar = evidence(best) - CONSTANTS.interval_nats
        for factor in CONSTANTS.pausing_ranges:
            low, high = _either_side(best, name, factor)
            if evidence(high) < bar and (evidence(low) < bar or not best[name]):
                shown[name] = Estimate(best[name], low[name], high[name])
                break
        if name not in shown and best[name] != getattr(found, name):
            shown[name] = Estimate(best[name], np.nan, np.nan)
    return Kinetics(found.model_copy(update=best), shown)


def _either_side(pausing: dict[str, float], name: str, factor: float) -> list[dict[str, float]]:
    low, high = pausing[name] / factor, pausing[name] * factor
    if name == "pause_probability":
        low, high = low * (low >= CONSTANTS.rarest_pause), max(high, 2 * CONSTANTS.rarest_pause)
        high = min(high, _MOST_PAUSING)
    return [pausing | {name: low}, pausing | {name: high}]


def describe_spreads(fit: SpeedFit) -> str:
    cells = f" and {fit.cell_sd.value:.0%} between cells" if fit.cell_sd else ""
    return f"{fit.strand_sd.value:.0%} between strands{cells}"
