"""One sample's time course, and what its reads could and could not show."""

from enum import IntEnum
from typing import Any

import numpy as np
from scipy.optimize import brentq

from molrec_dist.timecourse import constants
from molrec_dist.timecourse.counts import Counts, Doubles
from molrec_dist.timecourse.graded import fit_graded
from molrec_dist.timecourse.options import TimecourseParameters
from molrec_dist.timecourse.recorder import UNKNOWNS, Comparison, Recorder
from molrec_dist.timecourse.steps import fit_steps, polish, with_model_error

# A pulse is found four times in five when it stands this many more standard errors out.
_POWER = 0.84
_MOST_READS = 1e9


class Status(IntEnum):
    OK = 0
    TOO_FEW_READS = 1
    UNLIKE_CONTROLS = 2
    # Its signal is given, but neither switches nor a smooth curve explain its reads.
    POOR_FIT = 3


def decode_sample(
    recorder: Recorder, sample: Counts, options: TimecourseParameters
) -> dict[str, Any]:
    """By variable, in seconds. What is left out stays unwritten."""
    found: dict[str, Any] = {"reads": sample.reads, "mean_length": sample.mean_length}
    noise = np.sqrt(max(recorder.low.variance, recorder.high.variance) / max(sample.total, 1e-9))
    if _has_other_lengths(recorder, sample):
        return found | {"status": Status.UNLIKE_CONTROLS}
    if recorder.contrast < constants.LEAST_SAMPLE_CONTRAST * noise:
        return found | {"status": Status.TOO_FEW_READS}
    found["mean_level"] = level = (sample.mean - recorder.low.mean) / recorder.contrast
    room = max(constants.MOST_BEYOND, constants.UNLIKE_SIGMAS * noise / recorder.contrast)
    if abs(level - 0.5) > 0.5 + room or _has_other_bases(recorder, sample):
        return found | {"status": Status.UNLIKE_CONTROLS}

    data, times = (
        Comparison.of(recorder, sample),
        (np.arange(options.points) + 0.5) / options.points,
    )
    steps, scale = fit_steps(data, options.most_switches)
    graded = fit_graded(data, steps.seen)
    found["is_graded"] = graded.cost + constants.GRADED_COST < steps.cost(1.0)
    if found["is_graded"]:
        signal, (first, switches) = graded.signal(times), graded.crossings()
        switches, misfit = switches[: options.most_switches], graded.cost
    else:
        signal, first, misfit = steps.signal(times), steps.first, steps.chi_square
        if graded.cost < steps.cost(1.0) + constants.GRADED_DOUBT:
            _, low, high = graded.signal(times)
            signal[1:] = np.minimum(signal[1], low), np.maximum(signal[2], high)
        reach = constants.INTERVAL * np.outer(steps.errors, [0, -1, 1])
        switches = (steps.switches[:, np.newaxis] + reach).clip(0, 1)
    found |= dict(zip(("signal", "signal_low", "signal_high"), signal, strict=True))
    names = ("switch_time", "switch_time_low", "switch_time_high")
    found |= dict(zip(names, options.duration * switches.T, strict=True))
    is_poor = misfit > constants.POOR_FIT * (data.slots + 10)
    return found | {
        "switches": len(switches),
        "switch_direction": 1 - 2 * ((first + np.arange(len(switches))) % 2),
        "resolution": options.duration
        * _shortest_pulse(data, 1.0 if found["is_graded"] else scale),
        "status": Status.POOR_FIT if is_poor else Status.OK,
    }


def switch_precision(recorder: Recorder, reads: float, at: float) -> float:
    """Half the 90% interval of one rise at that time, if it and each control had so many reads."""
    seen = recorder.seen(np.array([at]), 0, np.zeros(len(UNKNOWNS)))
    data = Comparison.expected(recorder, seen, reads)
    steps = polish(data, 0, np.array([at]), np.zeros(len(UNKNOWNS)))
    return constants.INTERVAL * float(with_model_error(steps.errors)[0])


def reads_for_precision(recorder: Recorder, precision: float, at: float) -> float:
    """Infinite if no number is enough."""

    def excess(log_reads: float) -> float:
        return float(np.log(switch_precision(recorder, np.exp(log_reads), at) / precision))

    fewest, most = np.log([2 * constants.FEWEST_IN_A_CLASS, _MOST_READS]).tolist()
    if excess(most) > 0:
        return np.inf
    return float(np.exp(fewest if excess(fewest) < 0 else brentq(excess, fewest, most, xtol=0.01)))


def _shortest_pulse(data: Comparison, scale: float) -> float:
    """That from low to high and back, in the middle, which would be found. NaN if none would."""
    nothing, needed = np.zeros(len(UNKNOWNS)), np.sqrt(2 * constants.SWITCH_COST) + _POWER

    def excess(width: float) -> float:
        seen = data.recorder.seen(0.5 + np.array([-width, width]) / 2, 0, nothing)
        weights = data.recorder.contrast * data.weights(seen) / scale**0.5
        # Less what a steady level could explain: then the pulse has been told from one.
        shape = (seen - np.average(seen, weights=weights**2)) * weights
        return float(min(np.linalg.norm(shape) / needed, seen.max() / constants.LEAST_CHANGE) - 1)

    widths = np.geomspace(1e-4, 0.5, 25)
    at = next((at for at, width in enumerate(widths) if excess(width) > 0), None)
    if at is None:
        return np.nan
    return float(brentq(excess, widths[at - 1], widths[at], rtol=0.01) if at else widths[0])


def _has_other_lengths(recorder: Recorder, sample: Counts) -> bool:
    least, most = sorted(each.mean_length for each in (recorder.low, recorder.high))
    room = constants.UNLIKE_SIGMAS * np.sqrt(recorder.low.length_variance / max(sample.reads, 1))
    factor = constants.MOST_LENGTH_FACTOR
    return (
        bool(sample.reads) and not least / factor - room < sample.mean_length < most * factor + room
    )


def _has_other_bases(recorder: Recorder, sample: Counts) -> bool:
    """Whether its pairs of bases are far from every mixture of the controls'."""
    every = (sample, recorder.low, recorder.high)
    # After an unknown base, or none, their number depends on the reads' quality and length.
    own, low, high = (each.pairs[:-1].ravel() / max(each.pairs[:-1].sum(), 1) for each in every)
    spread = np.sqrt((low + high) / 2 + 1 / sample.total)
    rise, span = (own - low) / spread, (high - low) / spread
    aside: Doubles = rise - span * (rise @ span) / (span @ span)
    noise = len(own) * sum(1 / each.total for each in every)
    return bool(
        aside @ aside
        > max(constants.MOST_ASIDE**2 * (span @ span), constants.UNLIKE_SIGMAS * noise)
    )
