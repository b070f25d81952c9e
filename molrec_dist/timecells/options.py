"""The options of time-cell detection, and what its result holds."""

import math
from enum import IntEnum
from typing import Literal

from molrec_dist.errors import InputError
from molrec_dist.io.traces.cuts import FEWEST_TRIALS
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.jobs.schema import Variable, status_variable
from molrec_dist.wording import plural

FEWEST_FRAMES = 6
_MOST_VALUES_A_CELL = 20_000_000
METHODS = (
    *("ti_mean", "ti_boot", "ti_both", "r2b_mean", "r2b_boot", "peq"),
    *("ti_mean_otsu", "ti_otsu", "r2b_otsu", "peq_otsu"),
)


class DetectionOptions(Parameters):
    methods: Literal["all", "recommended"] = option(
        "all", '"recommended" leaves out the paper\'s ten methods.'
    )
    shuffles: int = option(1000, "The shuffles of the paper's methods.", ge=100, le=10**8)
    peq_threshold: float = option(0.02, "The threshold of the paper's method peq.", ge=0)
    max_shuffles: int | None = option(
        None,
        "The most shuffles that a p-value of the recommended call gets.",
        ge=100,
        le=10**8,
        shown="2,000 to 10,000, by the number of cells",
    )
    fdr: float = option(0.05, "The false discovery rate of the recommended call.", gt=0, lt=1)
    max_p: float | None = option(
        None, "The highest p-value that it calls.", gt=0, le=1, shown="`fdr` / 25"
    )
    dff: bool = option(False, "First divide each trial by its own 10th percentile.")
    rotate: bool = option(
        False,
        "Rotate trials even where the events could be moved: for trials that were joined end "
        "to end.",
    )
    baseline: tuple[float, float] | None = option(
        None,
        "Also test the rest of the window against these seconds, counted as the window is.",
        metavar="FROM TO",
    )

    def most_shuffles(self, cells: int) -> int:
        """By default enough to call a lone time cell, as far as that stays cheap."""
        enough = min(math.ceil(max(cells, 100) / self.fdr), 10_000)
        return self.max_shuffles or max(enough, self.shuffles)

    def hopeless_losses(self) -> int:
        """A cell that fails to beat so many of the paper's shuffles has not beaten over 99%."""
        return math.ceil(self.shuffles / 100)

    def highest_p(self, cells: int) -> float:
        """Where time cells are common, the false discovery rate alone lets weak evidence pass."""
        return self.max_p or max(self.fdr / 25, 1 / (1 + self.most_shuffles(cells)))


def check_trials(label: str, count: int, frames: int) -> None:
    if count < FEWEST_TRIALS or frames < FEWEST_FRAMES:
        raise InputError(
            f"{label} gives {plural(count, 'trial')} of {plural(frames, 'frame')}, and at least "
            f"{FEWEST_TRIALS} of {FEWEST_FRAMES} are needed. Check the order of "
            "its axes (cell x trial x frame), --event and --window."
        )
    if count * frames > _MOST_VALUES_A_CELL:
        raise InputError(
            f"{count:,} trials of {frames:,} frames are over the limit of {_MOST_VALUES_A_CELL:,} "
            "values a cell. Narrow --window, or lower the rate."
        )


class Status(IntEnum):
    OK = 0
    # No frame is known.
    EMPTY = 1
    # No trial varies.
    FLAT = 2
    # With `dff`: too many trials have a baseline that is not above zero.
    BAD_BASELINE = 3
    # Too few trials, or frames, are left once those with missing values are dropped.
    TOO_FEW_TRIALS = 4


class Null(IntEnum):
    """What a cell's p-value compares it with."""

    ROTATED_TRIALS = 0
    MOVED_EVENTS = 1


def _per_cell(name: str, description: str, units: str = "1", dtype: str = "float64") -> Variable:
    return Variable.of(name, "cell", dtype, description, units)


RECOMMENDED = [
    status_variable("cell", Status),
    _per_cell("is_time_cell", "the recommended call", dtype="bool"),
    _per_cell("p_value", "of the scan statistic, against the cell's null"),
    _per_cell("null_used", "0: trials rotated; 1: events moved along the recording", dtype="int8"),
    _per_cell("q_value", "Benjamini-Hochberg, over the cells with a p-value"),
    _per_cell("scan_score", "the best rise or level of the trial average, in standard deviations"),
    _per_cell("shuffles_used", "for the p-value", dtype="int32"),
    _per_cell("trials_used", "after those with missing frames are dropped", dtype="int32"),
    _per_cell("peak_time", "of the trial average", "s"),
    _per_cell("field_width", "of that peak, at half its height over the median", "s"),
]
BASELINE = [
    _per_cell("baseline_effect", "the window's mean less the baseline's", "those of the input"),
    _per_cell("baseline_p_value", "of that difference, two-sided"),
    _per_cell("baseline_q_value", "Benjamini-Hochberg, over the cells with that p-value"),
    _per_cell("differs_from_baseline", "whether that q-value is within the FDR", dtype="bool"),
]
PAPER = [
    Variable.of("detected", "cell method", "bool", "the call of each of the paper's methods"),
    Variable.of("method", "method", "str", "the paper's methods", coordinate=True),
    _per_cell("concordance", "how many of the ten call it a time cell", dtype="int8"),
    _per_cell("ti_mean_score", "the trial average in its peak bin", "those of the input"),
    _per_cell("ti_peak_bin", "that bin of 3 frames, from 0", dtype="int32"),
    _per_cell("ti_score", "temporal information of transient onsets", "bits a transient"),
    _per_cell("active_trial_fraction", "share of trials with a transient"),
    _per_cell("r2b_ratio", "ridge over background, in odd trials"),
    _per_cell("r2b_peak_frame", "the peak of even trials, from 0", dtype="int32"),
    _per_cell("r2b_reliability", "r2b_ratio over its mean in the shuffles"),
    _per_cell("peq_score", "the paper's quality, Q"),
    _per_cell("noise", "noise over the height of a hit"),
    _per_cell("event_width", "the mean width of a hit", "s"),
    _per_cell("imprecision", "standard deviation of the hits' peaks", "s"),
    _per_cell("hit_ratio", "share of trials with a transient near the peak"),
]
AVERAGES = [
    Variable.of(name, "cell frame", "float32", what, "those of the input", compress=False)
    for name, what in (
        ("even_mean", "the average of trials 0, 2, 4, ..."),
        ("odd_mean", "the average of trials 1, 3, 5, ..."),
    )
]
TIME = Variable.of("time", "frame", "float64", "from the trial's event", "s", coordinate=True)
TRUTH = _per_cell("true_time_cell", "whether the simulation made it a time cell", dtype="bool")
