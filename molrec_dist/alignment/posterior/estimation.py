"""The polymerase's speed and pausing, from how well a sample of strands then fits the templates."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.method import PosteriorMethod

ESTIMATED = ("step_scale", "pause_probability", "pause_duration")
_SPEEDS = CONSTANTS.speed_stride ** np.arange(
    -CONSTANTS.strides_each_way, CONSTANTS.strides_each_way + 1
)


class Estimate(NamedTuple):
    # None if the strands give no reason to change the one that was given.
    polymerase: Polymerase | None
    # The range of nucleotides a second that fit about as well as the best.
    speeds: tuple[float, float]
    is_sharp: bool = False


def estimate_polymerase(
    strands: Sequence[BinnedStrand],
    templates: xr.Dataset,
    options: AlignmentOptions,
    between: Callable[[], None],
) -> Estimate:
    """`options.bin_size` must be the strands' own. `between` is called before each trial."""
    tried: dict[Polymerase, float] = {}

    def evidence(polymerase: Polymerase) -> float:
        if polymerase not in tried:
            between()
            # With no beam, since pooled weights would make the evidence rough.
            exact = options.model_copy(update={"polymerase": polymerase, "beam": 0.0})
            method = PosteriorMethod(templates, exact)
            tried[polymerase] = sum(
                max(method.evidence(strand), CONSTANTS.too_long_nats) for strand in strands
            )
        return tried[polymerase]

    def scaled(polymerase: Polymerase, name: str, factor: float) -> Polymerase:
        value = getattr(polymerase, name) * float(factor)
        return polymerase.model_copy(
            update={name: min(value, 0.5) if name == "pause_probability" else value}
        )

    scan = [scaled(options.polymerase, "step_scale", factor) for factor in _SPEEDS]
    best = max(scan, key=evidence)
    bar = evidence(best) - CONSTANTS.chance_nats * math.sqrt(len(strands))
    fitting = [at for at, each in enumerate(scan) if evidence(each) >= bar]
    speeds = 1 / scan[fitting[-1]].mean_step, 1 / scan[fitting[0]].mean_step
    is_inside = fitting[0] > 0 and fitting[-1] < len(scan) - 1
    is_sharp = is_inside and fitting[-1] - fitting[0] < CONSTANTS.sharp_strides
    if not is_sharp and fitting[0] <= CONSTANTS.strides_each_way <= fitting[-1]:
        return Estimate(None, speeds)
    for name, factor in CONSTANTS.climb:
        enough = 0.0 if name == "step_scale" else CONSTANTS.least_pause_gain
        for _ in range(CONSTANTS.most_moves):
            other = max((scaled(best, name, each) for each in (factor, 1 / factor)), key=evidence)
            if evidence(other) <= evidence(best) + enough:
                break
            best = other
    is_believed = evidence(best) > max(
        CONSTANTS.least_kinetic_evidence * len(strands), 3 * CONSTANTS.least_pause_gain
    )
    return Estimate(best if is_believed else None, speeds, is_sharp)


def describe(estimate: Estimate, given: Polymerase) -> str:
    found, (slowest, fastest), is_sharp = estimate
    doubt = f"speeds of {slowest:.4g} to {fastest:.4g} nucleotides a second fit about as well"
    if found is None:
        return f"The strands say too little about kinetics, so those given were kept: {doubt}."
    text = (
        f"Estimated: {1 / found.mean_step:.3g} nucleotides a second (given "
        f"{1 / given.mean_step:.3g}), pausing with probability {found.pause_probability:.2g} "
        f"for {found.pause_duration:.2g} s."
    )
    return text + (
        ""
        if is_sharp
        else f" This is a guess: {doubt}, and none beyond {_SPEEDS[-1]:.0f} times the given speed "
        "either way was tried."
    )
