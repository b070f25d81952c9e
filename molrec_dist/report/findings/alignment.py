"""The findings of an alignment, and of a calibration."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from molrec_dist.alignment.joint.tuning import describe_tuning
from molrec_dist.alignment.joint.variables import describe_statuses
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.jobs.schema import NOT_COMPUTED
from molrec_dist.report.findings.sentences import Finding, Reader, number, share, warning
from molrec_dist.report.rows import good_rows, sample_rows
from molrec_dist.wording import plural

QUANTITIES = {
    "position_bias_sd": "SD of position bias (log odds)",
    "lowest_error_rate": "lowest error rate",
    "highest_error_rate": "highest error rate",
    "speed": "speed (nucleotides a second)",
    "strand_speed_sd": "SD of log speed between strands",
    "cell_speed_sd": "SD of log speed between cells",
    "pause_probability": "probability of a pause",
    "pause_duration": "mean pause (s)",
}
_SAMPLED_STRANDS = 500
# With less confidence than this, a strand is more likely misplaced than placed.
_GUESS = 0.5
# An interval that covers this share of the recording says little.
_WIDE = 0.25
_CHECK = (
    "Check the polymerase (`molrec calibrate`), any windows, that the templates are of this "
    "experiment, and that each row of an array is a strand."
)


def interval_widths(result: xr.Dataset, rows: np.ndarray) -> np.ndarray:
    """The mean width of each strand's 90% intervals, in seconds."""
    low, high = (result[name].variable[rows].to_numpy() for name in ("time_low", "time_high"))
    is_known = np.isfinite(widths := high - low)
    counts = is_known.sum(axis=1)
    return np.where(is_known, widths, 0).sum(axis=1)[counts > 0] / counts[counts > 0]


def _describe_alignment(result: xr.Dataset) -> Iterator[Finding]:
    if "cell_status" in result:
        yield from _cells(result)
    good, strands = good_rows(result), plural(result.sizes["strand"], "strand")
    yield Finding(f"Aligned {len(good):,} of {strands}.", is_warning=not len(good))
    if not len(good):
        return
    confidence = result["confidence"].to_numpy()[good]
    if np.isfinite(confidence).any():
        yield from _sureness(result, good, confidence)
    else:
        yield warning(
            "The paper's method gives no confidence and no intervals, so a wrong time looks like "
            "a right one. Use `--method posterior` to tell them apart."
        )


def _sureness(result: xr.Dataset, good: np.ndarray, confidence: np.ndarray) -> Iterator[Finding]:
    placed, guessed = (confidence >= CONSTANTS.confident).sum(), (confidence < _GUESS).sum()
    yield Finding(
        f"{plural(placed, 'strand is', 'strands are')} placed with a confidence of "
        f"{CONSTANTS.confident} or more ({share(placed, len(good))} of those aligned). Confidence "
        "is the chance that a strand's signal was recognised, and timed to within "
        f"{CONSTANTS.placed_seconds:g} s."
    )
    widths = interval_widths(result, sample_rows(result["time_low"], _SAMPLED_STRANDS, good))
    width = float(np.median(widths)) if len(widths) else np.nan
    duration = float(result["sample_time"][-1] - result["sample_time"][0])
    if len(widths):
        sampled = f"In a sample of {len(widths):,}, the" if len(widths) < len(good) else "The"
        yield Finding(
            f"{sampled} median strand's 90% interval is {number(width)} s wide, in a recording "
            f"of {number(duration)} s."
        )
    helps = "More strands a cell" if "cell_status" in result else "Aligning with --joint"
    remedy = f"{helps}, or a narrower --start-window, would place more."
    if guessed == len(good):
        yield warning(
            "All the times are guesses: they rest on little more than the polymerase's speed and "
            f"any windows. {_CHECK} {remedy}"
        )
    elif 2 * guessed >= len(good):
        yield warning(
            f"Most times are guesses: {guessed:,} of {plural(len(good), 'strand')} had a "
            f"confidence under {_GUESS}. Use only those whose `confidence` is high. {remedy}"
            + f" {_CHECK}"
            * (not placed)
        )
    elif not placed:
        yield warning(f"No strand is placed for sure, so any time may be a guess. {remedy}")
    elif width > _WIDE * duration:
        yield warning(
            f"The median interval covers {share(width, duration)} of the recording, so the times "
            f"say little. {remedy}"
        )


def _cells(result: xr.Dataset) -> Iterator[Finding]:
    statuses = result["cell_status"].to_numpy()
    if (statuses == NOT_COMPUTED).all():
        return
    recorded, *others = describe_statuses(statuses)
    is_recorded = statuses == 0
    if result.attrs.get("misfits"):
        recorded += " That assumes the polymerase as given, which these reads do not fit."
    elif is_recorded.any() and "clock_sd" in result:
        doubt = np.median(result["clock_sd"].to_numpy()[is_recorded])
        recorded += f" The median cell's clock is good to {doubt:.2g} s (one standard deviation)."
    yield Finding(recorded, is_warning=not is_recorded.any())
    yield from map(warning, others)
    if "tuning_p_value" in result:
        yield from map(Finding, describe_tuning(result["tuning_p_value"].to_numpy()))


ALIGNMENT = Reader(
    _describe_alignment,
    {
        "empty": "no nucleotide is known. Check the reads' qualities, and any --min-quality.",
        "too_short": "there is under half a bin of nucleotides. Leave such reads out, or lower "
        "--bin-size.",
        "too_long": "the polymerase could not have written so much in the time. Check its speed "
        "(`molrec calibrate`), the templates' duration, and any windows.",
        "no_match": "the read is unlike the reference. A few such reads are usual; if there are "
        "many, check --reference.",
        "too_quiet": "there are so few errors that the cell was nearly silent. To align such "
        "strands anyway, lower --min-error-rate.",
    },
    restated=r"on the clock\.$|tuned at p|cell(s|\(s\))? \(\w+\)",
    harmless="^Estimated:",
)


def _describe_calibration(result: xr.Dataset) -> Iterator[Finding]:
    good, quantities = good_rows(result), plural(result.sizes["quantity"], "quantity")
    text = f"Measured {len(good)} of the polymerase's {quantities}."
    if len(good):
        text += " Give this result to `molrec align` as --polymerase."
    yield Finding(text, is_warning=not len(good))


CALIBRATION = Reader(
    _describe_calibration,
    {
        "undetermined": "the reads do not show the value, so it stays as it was given. Check that "
        "it is right for your polymerase, or calibrate on more strands."
    },
    harmless="^(The reads err alike|The log odds|The error rate runs|The polymerase copies|It )",
)
