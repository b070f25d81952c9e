"""The polymerase's speed and pausing, from how well a sample of strands then fits the templates."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.method import PosteriorMethod

ESTIMATED = ("step_scale", "pause_probability", "pause_duration")
SAMPLE_STRANDS = 48
# Speed is first scanned, since a strand fits nothing until it is within a few per cent.
_STRIDE, _STRIDES_EACH_WAY = 1.06, 19
_SPEEDS = _STRIDE ** np.arange(-_STRIDES_EACH_WAY, _STRIDES_EACH_WAY + 1)
# Untuned cells prefer one speed to another by up to this many nats for each root of a strand. A
# true speed stands out from all but the few scanned speeds beside it.
_CHANCE_NATS, _SHARP_STRIDES = 2.5, 4
# Then each is moved by these factors for as long as that helps.
_CLIMB = (
    ("step_scale", 1.03),
    ("pause_probability", 2.0),
    ("pause_duration", 1.6),
    ("step_scale", 1.015),
    ("pause_probability", 1.4),
)
_MOST_MOVES = 4
# Pausing shows only weakly, so what was given stays unless a change gains this many nats.
_LEAST_GAIN = 3.0
# The best must have this many nats a strand to be believed.
_LEAST_EVIDENCE = 0.5
# Of a strand that would not fit in the window at all.
_MISFIT_NATS = -5.0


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
                max(method.evidence(strand), _MISFIT_NATS) for strand in strands
            )
        return tried[polymerase]

    def scaled(polymerase: Polymerase, name: str, factor: float) -> Polymerase:
        value = getattr(polymerase, name) * float(factor)
        return polymerase.model_copy(
            update={name: min(value, 0.5) if name == "pause_probability" else value}
        )

    scan = [scaled(options.polymerase, "step_scale", factor) for factor in _SPEEDS]
    best = max(scan, key=evidence)
    bar = evidence(best) - _CHANCE_NATS * math.sqrt(len(strands))
    fitting = [at for at, each in enumerate(scan) if evidence(each) >= bar]
    speeds = 1 / scan[fitting[-1]].mean_step, 1 / scan[fitting[0]].mean_step
    is_inside = fitting[0] > 0 and fitting[-1] < len(scan) - 1
    is_sharp = is_inside and fitting[-1] - fitting[0] < _SHARP_STRIDES
    if not is_sharp and fitting[0] <= _STRIDES_EACH_WAY <= fitting[-1]:
        return Estimate(None, speeds)
    for name, factor in _CLIMB:
        enough = 0.0 if name == "step_scale" else _LEAST_GAIN
        for _ in range(_MOST_MOVES):
            other = max((scaled(best, name, each) for each in (factor, 1 / factor)), key=evidence)
            if evidence(other) <= evidence(best) + enough:
                break
            best = other
    is_believed = evidence(best) > max(_LEAST_EVIDENCE * len(strands), 3 * _LEAST_GAIN)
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
