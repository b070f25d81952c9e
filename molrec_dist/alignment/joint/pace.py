"""How fast a cell's own clock runs, by how fast its strands then seem to write.

Strands that agree with each other fix the order of events, and not the time between them. Over
many strands, though, speed and time spent paused must match the polymerase's.
"""

from typing import NamedTuple

import numpy as np

from molrec_dist.alignment.joint.assembly import Assembly
from molrec_dist.alignment.joint.blur import blur, gaussian_taps
from molrec_dist.alignment.joint.round_kernels import smoothed_power
from molrec_dist.alignment.joint.smoothing_kernels import ENDED, OUTRAN, RAN, STARTED
from molrec_dist.alignment.joint.walk_kernels import Doubles
from molrec_dist.alignment.model.constants import CONSTANTS


class Pace(NamedTuple):
    # The time at each edge of the steps, and the variance of each step's length.
    seconds: Doubles
    variances: Doubles
    # By how many standard deviations the strands pause too much or too little, where it is worst.
    # Strands make up in this way for a stretch that the consensus has lost or has twice.
    imbalance: float
    # Each strand's, by those seconds.
    speeds: Doubles


def measure_pace(assembly: Assembly) -> Pace:
    motion, expected = assembly.motion, assembly.expected
    width = CONSTANTS.pace_seconds / motion.step

    def smooth(values: np.ndarray, widths: float = 1.0) -> Doubles:
        return blur(values, gaussian_taps(widths * width, 3))

    sums = expected.sum(axis=0).astype(float)
    writing = np.maximum(np.cumsum(sums[STARTED] - sums[ENDED]), 0)
    running = smooth(sums[RAN])
    speeds, haste = _own_speeds(assembly)
    power = smoothed_power(haste, gaussian_taps(width, 3).astype(np.float32))
    # A posterior shows only part of a strand's departure from the usual speed, and the same part of
    # that departure's variance.
    unhidden = motion.jitter * smooth(sums[RAN], 2) / (2 * np.pi**0.5 * width)
    shown = np.minimum(smooth(power, 2) / (unhidden + 1e-9), 1)
    by_speed = smooth(haste.sum(axis=0)) / (running + 1)
    by_speed /= np.maximum(shown, CONSTANTS.least_shown_pace)

    surplus = sums[RAN] / motion.running_share - writing
    many = smooth(writing) + 1
    by_pauses = smooth(surplus) / many
    spread = motion.jitter + motion.pause_variance
    of_speed, of_pauses = shown * running / motion.jitter, many / spread
    trust = of_pauses / (of_pauses + of_speed) if motion.pause_variance else 0.0
    # Far too many pauses at once are a stretch that never happened, whatever the others' speed.
    lasting = 2 / max(1 - motion.walk.staying, 1e-6)
    chance = np.sqrt(spread / (many * (2 * np.pi**0.5 * width + lasting)))
    trust = np.maximum(trust, np.clip(-by_pauses / chance - CONSTANTS.gap_deviations, 0, 1))
    stretch = np.clip(1 + by_speed + trust * by_pauses, 0.1, 1.5)
    information = np.minimum(of_speed + of_pauses, many / motion.jitter)
    # A few strands may slip together unseen, as far as their pauses could hide.
    slipping = CONSTANTS.slip_share * np.maximum(1 - many / CONSTANTS.enough_strands, 0)
    variances = CONSTANTS.pace_inflation / information + slipping * motion.pause_variance / many
    # Where many are paused at any time, all may: the consensus then skips or repeats some seconds.
    free, share = CONSTANTS.slips_by_pausing
    variances += share * max(1 - 1 / motion.slowing - free, 0) * motion.pause_variance
    # Where under one strand is writing, the doubt is that strand's own.
    variances *= motion.step**2 * (1 - 1 / many)
    seconds = np.r_[0, motion.step * stretch.cumsum()]
    # Strands are taken to start, on average, when they did.
    seconds += np.average((assembly.timeline.edges - seconds)[1:], weights=sums[STARTED] + 1e-12)
    if assembly.cell.variation.vary:
        # Pauses seem too long or short all through, while the clock's stretch is not known.
        surplus -= writing * surplus.sum() / (writing.sum() + 1e-9)
    return Pace(seconds, variances, _imbalance(surplus, writing, spread, width), speeds)


def speeds_by(seconds: Doubles, assembly: Assembly, pace: Pace) -> Doubles:
    """Each strand's speed, were the edges of the steps at these `seconds` and not the pace's."""
    variation, ran = assembly.cell.variation, assembly.expected[:, RAN] + 1e-9
    if not variation.vary:
        return pace.speeds
    if not variation.strand_sd:
        ran = ran.sum(axis=0)
    return pace.speeds * (ran @ np.diff(pace.seconds)) / (ran @ np.diff(seconds)).clip(1e-9)


def usual_speed(assembly: Assembly, speeds: Doubles) -> float:
    """The geometric mean over the strands that fit the cell."""
    weights = (assembly.support > CONSTANTS.belonging_nats) + 1e-9
    return float(np.exp(np.average(np.log(speeds), weights=weights)))


def _own_speeds(assembly: Assembly) -> tuple[Doubles, np.ndarray]:
    """Each strand's speed; and its haste at each step, less what that speed accounts for.

    Haste that all strands share is left to the clock.
    """
    cell, ran = assembly.cell, assembly.expected[:, RAN]
    haste = assembly.expected[:, OUTRAN] / assembly.motion.walk.units
    if not cell.variation.strand_sd:
        return np.full(len(ran), usual_speed(assembly, cell.speeds)), haste
    steps = ran.sum(axis=1, dtype=float) + 1e-9
    own = haste.sum(axis=1) / steps - haste.sum() / steps.sum()
    measured = cell.speeds * np.exp(own / CONSTANTS.shown_speed)
    usual, variance = usual_speed(assembly, measured), cell.variation.strand_sd**2
    trust = variance / (variance + assembly.motion.jitter / steps)
    haste -= (trust * own)[:, np.newaxis] * ran
    return usual * (measured / usual) ** trust, haste


def _imbalance(surplus: Doubles, writing: Doubles, spread: float, width: float) -> float:
    # Among a few strands, one long pause would look like a slip.
    is_busy = writing >= writing.max() / 2
    totals, variances = surplus[is_busy].cumsum(), spread * writing[is_busy].cumsum()
    spans = [span for doubling in range(3, 6) if (span := round(width * 2**doubling)) < len(totals)]
    scores = (
        np.abs(totals[span:] - totals[:-span])
        / np.sqrt(variances[span:] - variances[:-span] + 1e-9)
        for span in spans
    )
    worst = max((float(each.max()) for each in scores), default=0.0)
    # A long recording gives chance more tries.
    tries = max(len(totals) / CONSTANTS.usual_steps, 1)
    return max(worst**2 - 2 * np.log(tries), 0) ** 0.5
