"""A first consensus for a cell, from which rounds of placing its strands can only climb.

A consensus can *slip*: lose a stretch, or hold it twice, which strands hide in their pauses. No
round undoes that, so a doubtful consensus is sought again another way, and the best is kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from molrec_dist.alignment.joint.assembly import Assembly
from molrec_dist.alignment.joint.pace import measure_pace
from molrec_dist.alignment.joint.smoothing_kernels import STARTED
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.constants import CONSTANTS


class _Attempt(NamedTuple):
    support: float
    # Whether its strands fit it about as well as they could, and pause as they should.
    is_sound: bool
    assembly: Assembly


def first_consensus(blank: Assembly, predicted: Doubles | None) -> Assembly:
    """`predicted` is the z-scored template that the strands follow one by one, if there is one."""
    starts_together = blank.starts_together
    tried = []
    if predicted is not None and not starts_together:
        tried.append(_from_template(blank, predicted))
    if not (tried and tried[0].is_sound):
        assembly = blank.afresh()
        assembly.filter(*CONSTANTS.first_filter)
        tried.append(filtered := _climb(assembly, recentre=not starts_together))
        # Scattered strands find each other late, and what came before is pieced on badly.
        if assembly.is_promising and not (starts_together and filtered.is_sound):
            again = blank.afresh()
            again.filter(*CONSTANTS.second_filter[not starts_together], following=assembly)
            tried.append(_climb(again))
    if predicted is not None and starts_together and not any(each.is_sound for each in tried):
        tried.append(_from_template(blank, predicted))
    return max(tried, key=lambda each: each.support).assembly


def _from_template(blank: Assembly, predicted: Doubles) -> _Attempt:
    assembly, gain = blank.afresh(), CONSTANTS.first_gain
    assembly.guide(gain * predicted, gain**2)
    # At first the strands hardly hear each other, so that one's mistake does not lead the rest.
    return _climb(assembly, CONSTANTS.rising_powers)


def _climb(
    assembly: Assembly, first_powers: Sequence[float] = (), *, recentre: bool = False
) -> _Attempt:
    for power in first_powers:
        assembly.refine(power)
        assembly.confine(share=0.0)
        assembly.warp(assembly.timeline.edges)
    for _ in range(CONSTANTS.first_rounds):
        assembly.refine(CONSTANTS.message_power)
        pace = measure_pace(assembly)
        assembly.confine()
        seconds = pace.seconds
        if recentre:
            # A filter starts strands as early as it can, which leaves no room for any before them.
            starts = assembly.expected[:, STARTED].sum(axis=0) + 1e-12
            mean_start = np.average(seconds[1:], weights=starts)
            seconds = seconds + np.mean(assembly.likely_starts) - mean_start
        assembly.warp(seconds)
    is_sound = (
        assembly.earns(CONSTANTS.sound_support) and pace.imbalance < CONSTANTS.suspect_imbalance
    )
    return _Attempt(float(np.maximum(assembly.support, 0).sum()), is_sound, assembly)
