"""A first consensus for a cell, from which rounds of placing its strands can only climb.

A consensus can *slip*: lose a stretch, or hold it twice, which strands hide in their pauses. No
round undoes that, so a doubtful consensus is sought again another way, and the best is kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from molrec_dist.alignment.joint.assembly import Assembly
from molrec_dist.alignment.joint.pace import measure_pace, usual_speed
from molrec_dist.alignment.joint.smoothing_kernels import STARTED
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.constants import CONSTANTS


class _Attempt(NamedTuple):
    support: float
    # Whether its strands fit it about as well as they could, and pause as they should.
    is_sound: bool
    assembly: Assembly


class Lead(NamedTuple):
    """What strands that follow a template showed one by one."""

    # That template, z-scored.
    predicted: Doubles
    # NaN for a strand whose own is not to be trusted.
    speeds: Doubles


class Consensus(NamedTuple):
    best: Assembly
    # The best that no template guided, and so the only one that can show whether a cell is tuned.
    blind: Assembly


def first_consensus(blank: Assembly, lead: Lead | None) -> Consensus:
    starts_together, assembly = blank.starts_together, blank.afresh()
    assembly.filter(*CONSTANTS.first_filter)
    tried = [_climb(assembly, recentre=not starts_together, speed=blank.cell.speeds[0])]
    # Scattered strands find each other late, and what came before is pieced on badly.
    if assembly.is_promising and not (starts_together and tried[0].is_sound):
        again = blank.afresh()
        again.filter(*CONSTANTS.second_filter[not starts_together], following=assembly)
        tried.append(_climb(again))
    best = blind = max(tried, key=lambda each: each.support)
    if lead and not blind.is_sound:
        best = max(blind, _from_template(blank, lead), key=lambda each: each.support)
    return Consensus(best.assembly, blind.assembly)


def seek_lagging(assembly: Assembly, power: float) -> None:
    """Rounds find a strand's speed only from nearby, so try every speed for those that fit ill."""
    cell, support = assembly.cell, np.maximum(assembly.support, 0)
    if cell.variation.strand_sd and assembly.is_promising:
        # Long strands earn more than short ones.
        shares = support / (cell.information + 1e-9)
        lagging = np.flatnonzero(shares < CONSTANTS.lagging_share * np.quantile(shares, 0.75))
        usual = usual_speed(assembly, cell.speeds)
        assembly.seek_speeds(lagging, usual, cell.variation.strand_sd, power)


def _from_template(blank: Assembly, lead: Lead) -> _Attempt:
    assembly, gain = blank.afresh(), CONSTANTS.first_gain
    assembly.guide(gain * lead.predicted, gain**2)
    if (variation := blank.cell.variation).vary:
        is_known, usual, sd = np.isfinite(lead.speeds), 1.0, variation.sd
        if is_known.sum() >= CONSTANTS.fewest_strands:
            usual, sd = float(np.median(lead.speeds[is_known])), variation.strand_sd
        assembly.set_speeds(np.where(is_known & (variation.strand_sd > 0), lead.speeds, usual))
        assembly.seek_speeds(np.flatnonzero(~is_known), usual, sd, 0.0)
    # At first the strands hardly hear each other, so that one's mistake does not lead the rest.
    return _climb(assembly, CONSTANTS.rising_powers)


def _climb(
    assembly: Assembly,
    first_powers: Sequence[float] = (),
    *,
    recentre: bool = False,
    speed: float | None = None,
) -> _Attempt:
    """The clock is stretched until the strands usually have this `speed`, if one is given."""
    for power in first_powers:
        assembly.refine(power)
        assembly.confine(share=0.0)
        assembly.warp(assembly.timeline.edges)
        if assembly.cell.variation.vary:
            assembly.set_speeds(measure_pace(assembly).speeds)
    for round_ in range(CONSTANTS.first_rounds):
        assembly.refine(CONSTANTS.message_power)
        if round_ == 0:
            seek_lagging(assembly, CONSTANTS.message_power)
        pace = measure_pace(assembly)
        assembly.confine()
        # A filter favours high speeds, at which a step holds more bases.
        stretch = usual_speed(assembly, pace.speeds) / speed if speed else 1.0
        starts = assembly.expected[:, STARTED].sum(axis=0) + 1e-12
        start = np.average(pace.seconds[1:], weights=starts)
        # It also starts strands as early as it can, which leaves no room for any before them.
        moved = np.mean(assembly.likely_starts) if recentre else start
        assembly.warp(moved + stretch * (pace.seconds - start))
        assembly.set_speeds(pace.speeds / stretch)
    is_sound = (
        assembly.earns(CONSTANTS.sound_support) and pace.imbalance < CONSTANTS.suspect_imbalance
    )
    return _Attempt(float(np.maximum(assembly.support, 0).sum()), is_sound, assembly)
