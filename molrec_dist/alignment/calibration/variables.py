"""What a calibration's result holds, and what to tell its user."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from molrec_dist.alignment.calibration.kinetics import Kinetics, describe_spreads
from molrec_dist.alignment.calibration.positions import Profile
from molrec_dist.alignment.calibration.rates import rate_range
from molrec_dist.alignment.calibration.speeds import SpeedFit
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.polymerase import Polymerase
from molrec_dist.jobs.schema import Variable, status_variable
from molrec_dist.wording import plural


class Status(IntEnum):
    OK = 0
    # The reads cannot show it, so it stays as it was given.
    UNDETERMINED = 1


QUANTITIES = {
    "position_bias_sd": "log odds",
    "lowest_error_rate": "1",
    "highest_error_rate": "1",
    "speed": "nucleotides/s",
    "strand_speed_sd": "log speed",
    "cell_speed_sd": "log speed",
    "pause_probability": "1",
    "pause_duration": "s",
}

_of = Variable.of
_VARIOUS = "in `unit`"
VARIABLES = [
    _of("quantity", "quantity", "str", "what was measured", coordinate=True),
    _of("unit", "quantity", "str", "its unit", coordinate=True),
    _of("given", "quantity", "float64", "its value in the polymerase that was given", _VARIOUS),
    _of("fitted", "quantity", "float64", "its value in the calibrated one", _VARIOUS),
    _of("fitted_low", "quantity", "float64", "the least that fits nearly as well", _VARIOUS),
    _of("fitted_high", "quantity", "float64", "the most that does", _VARIOUS),
    status_variable("quantity", Status),
    _of("sequence", "sequence", "str", "its name in the reference", coordinate=True),
    _of(
        "position_bias", "sequence position", "float32", "added to an error's log odds", "log odds"
    ),
    _of("position_error_rate", "sequence position", "float32", "share of reads that err there"),
    _of("position_reads", "sequence position", "int32", "reads whose base there is known"),
]
SCAN = [
    _of("sampled", "sampled", "int64", "row of a strand whose speed was sought", coordinate=True),
    _of(
        "scanned", "scanned", "float64", "a speed that was tried", "nucleotides/s", coordinate=True
    ),
    _of(
        "speed_evidence", "sampled way scanned", "float32", "log evidence for any template", "nats"
    ),
    _of("way", "way", "str", "how it was read: backwards, only chance can fit", coordinate=True),
    _of("strand_speed", "sampled", "float32", "its speed, if it shows one", "nucleotides/s"),
    _of("cell_of_strand", "sampled", "str", "the cell that wrote it, if known"),
]


class Measured(NamedTuple):
    """All that the stages found."""

    kinetics: Kinetics
    # None where there was nothing to measure speed by.
    speeds: SpeedFit | None
    has_bias: bool
    has_rates: bool


def quantities(polymerase: Polymerase) -> dict[str, float]:
    bias = np.concatenate([[], *polymerase.position_bias])
    values = (
        float(bias[bias != 0].std()) if bias.any() else 0.0,
        *rate_range(polymerase),
        1 / polymerase.mean_step,
        *(getattr(polymerase, name) for name in list(QUANTITIES)[4:]),
    )
    return dict(zip(QUANTITIES, values, strict=True))


def tabulate(given: Polymerase, found: Measured) -> dict[str, np.ndarray]:
    """The variables along `quantity`."""
    ranges: dict[str, Sequence[float] | None] = {
        k: v[1:] for k, v in found.kinetics.pausing.items()
    }
    unranged = (np.nan, np.nan)
    ranges["position_bias_sd"] = unranged if found.has_bias else None
    ranges["lowest_error_rate"] = ranges["highest_error_rate"] = (
        unranged if found.has_rates else None
    )
    if found.speeds and found.speeds.is_measured:
        ranges["speed"] = [factor / given.mean_step for factor in found.speeds.mean[1:]]
        ranges["strand_speed_sd"] = found.speeds.strand_sd[1:]
        ranges["cell_speed_sd"] = found.speeds.cell_sd and found.speeds.cell_sd[1:]
    low, high = np.array([ranges.get(name) or unranged for name in QUANTITIES]).T
    return {
        "fitted": np.array(list(quantities(found.kinetics.polymerase).values())),
        "fitted_low": low,
        "fitted_high": high,
        "status": np.array(
            [Status.OK if ranges.get(n) else Status.UNDETERMINED for n in QUANTITIES]
        ),
    }


def describe_positions(profiles: Sequence[Profile], polymerase: Polymerase) -> list[str]:
    measured = sum(profile.is_measured for profile in profiles)
    enough = f"{CONSTANTS.profile_strands} reads over {CONSTANTS.profile_bases} bases"
    if not measured:
        return [f"Position bias could not be measured. That takes at least {enough}."]
    found = ["The reads err alike at every position."]
    if any(profile.is_uneven for profile in profiles):
        spread = quantities(polymerase)["position_bias_sd"]
        found = [f"The log odds of an error differ by position, with an SD of {spread:.2f}."]
    if measured < len(profiles):
        found.append(
            f"{plural(len(profiles) - measured, 'sequence has', 'sequences have')} under {enough}, "
            "so no measured bias."
        )
    if (doubtful := max(profile.doubtful for profile in profiles)) > CONSTANTS.least_bias:
        found.append(
            f"All reads also share slow changes, with an SD of {doubtful:.2f}. These were left in, "
            "since cells that are active together would make them too. --control reads would tell."
        )
    return found


def describe_rates(polymerase: Polymerase, *, is_measured: bool) -> str:
    if not is_measured:
        return (
            "The error rate does not vary within strands beyond chance, so its range was not "
            "measured. Either the reads carry no signal, or there are too few."
        )
    lowest, highest = rate_range(polymerase)
    return (
        f"The error rate runs from {lowest:.3g} to {highest:.3g}, if the curve between has the "
        "shape that was given. Reads cannot show that shape, since they hold no unit of calcium."
    )


def describe_kinetics(found: Measured, *, has_templates: bool) -> list[str]:
    fit, (polymerase, pausing) = found.speeds, found.kinetics
    if fit is None:
        return [
            "Speed and pausing were kept as given, since reads alone hold no clock. Give "
            "templates, or both --start-window and --end-window."
        ]
    if not fit.is_measured:
        advice = "Narrower windows would help."
        if has_templates:
            advice = (
                "Check the templates, raise --sample, or start from a --polymerase whose speed is "
                "within a factor of 3 and whose pausing is nearer."
            )
        return [
            f"Too few strands show their speed, so speed and pausing were kept as given. {advice}"
        ]
    text = [
        f"The polymerase copies {1 / polymerase.mean_step:.3g} nucleotides a second. That varies "
        f"by {describe_spreads(fit)}."
    ]
    if fit.cell_sd is None:
        text.append(
            "Cells were not told from strands: that takes several strands of several cells."
        )
    unshown = [name for name in ("pause_probability", "pause_duration") if name not in pausing]
    if not polymerase.pause_probability and pausing:
        return [*text, "It does not pause."]
    text.append(
        f"It pauses with probability {polymerase.pause_probability:.2g}, for "
        f"{polymerase.pause_duration:.2g} s."
    )
    if unshown:
        rests = "" if has_templates else ", and the speed rests on that"
        text.append(f"The reads do not pin down {' or '.join(unshown)}{rests}.")
    return text
