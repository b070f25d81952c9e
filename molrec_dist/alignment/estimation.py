"""The polymerase's speed and pausing, from how well a sample of strands then fits the templates."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from molrec_dist.alignment.binning import BinnedStrand
from molrec_dist.alignment.parameters import AlignmentOptions
from molrec_dist.alignment.polymerase import Polymerase
from molrec_dist.alignment.posterior import PosteriorMethod

ESTIMATED = ("step_scale", "pause_probability", "pause_duration")
SAMPLE_STRANDS = 48
# Speed is first scanned, since a strand fits nothing until it is within a few per cent.
_SPEEDS = 1.06 ** np.arange(-8, 9)
# Then each is moved by these factors for as long as that helps.
_CLIMB = (
    ("step_scale", 1.03),
    ("pause_probability", 2.0),
    ("pause_duration", 1.6),
    ("step_scale", 1.015),
    ("pause_probability", 1.4),
)
_MOST_MOVES = 4
# A change must gain this many nats, and the best must have this many a strand to be believed.
_LEAST_GAIN = 3.0
_LEAST_EVIDENCE = 0.5
# Of a strand that would not fit in the window at all.
_MISFIT_NATS = -5.0


def estimate_polymerase(
    strands: Sequence[BinnedStrand],
    templates: xr.Dataset,
    options: AlignmentOptions,
    between: Callable[[], None],
) -> Polymerase | None:
    """None if the strands follow no template at any speed. `options.bin_size` must be theirs."""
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

    best = max(
        (scaled(options.polymerase, "step_scale", factor) for factor in _SPEEDS), key=evidence
    )
    for name, factor in _CLIMB:
        for _ in range(_MOST_MOVES):
            other = max((scaled(best, name, each) for each in (factor, 1 / factor)), key=evidence)
            if evidence(other) < evidence(best) + _LEAST_GAIN:
                break
            best = other
    return best if evidence(best) > max(_LEAST_EVIDENCE * len(strands), 3 * _LEAST_GAIN) else None


def describe(found: Polymerase | None, given: Polymerase) -> str:
    if found is None:
        return "The strands say too little about kinetics, so those given were kept."
    return (
        f"Estimated: {1 / found.mean_step:.3g} nucleotides a second (given "
        f"{1 / given.mean_step:.3g}), pausing with probability {found.pause_probability:.2g} "
        f"for {found.pause_duration:.2g} s. Speeds beyond {_SPEEDS[-1]:.1f} times either way were "
        "not tried."
    )
