"""What `--joint` adds to a result, and what to tell its user of each cell's status."""

from collections import Counter
from enum import IntEnum, IntFlag

import numpy as np
import xarray as xr

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.templates.curves import curve_variables
from molrec_dist.alignment.templates.tuning import tuning_variables
from molrec_dist.jobs.schema import Variable, status_variable
from molrec_dist.wording import plural


class CellStatus(IntEnum):
    OK = 0
    TOO_FEW_STRANDS = 1
    FOLLOWS_NO_TEMPLATE = 2
    DOUBTFUL = 3
    UNANCHORED = 4
    TOO_FAINT = 5
    STRANDS_DISAGREE = 6
    SPEED_UNKNOWN = 7


class Anchor(IntFlag):
    NONE = 0
    START_WINDOW = 1
    END_WINDOW = 2
    BEHAVIOUR = 4
    # Its strands so nearly fill the recording that they can lie nowhere else.
    DURATION = 8


_ADVICE = {
    CellStatus.FOLLOWS_NO_TEMPLATE: "the trace is not tied to the clock, since it follows "
    "no template. A start window of a few seconds would tie it.",
    CellStatus.UNANCHORED: "the trace is not tied to the clock. A narrower start or end "
    "window, or templates, would tie it.",
    CellStatus.DOUBTFUL: "the trace may be shifted by seconds: it fits two places, "
    "or may have lost or repeated a stretch. More strands would help.",
    CellStatus.TOO_FEW_STRANDS: "there is no trace, since too few strands wrote at one time. "
    "About 20 are needed, or 4 in a cell that follows a template well.",
    CellStatus.TOO_FAINT: "there is no trace, since the error rate varies too little. Such a cell "
    "may have been silent; else it takes more strands, or a polymerase that responds more.",
    CellStatus.STRANDS_DISAGREE: "there is no trace, since the strands contradict each other. "
    "Check that each cell's tag is one neuron's, and the polymerase's speed and pausing.",
    CellStatus.SPEED_UNKNOWN: "the trace may be stretched by seconds, since nothing shows "
    "how fast the polymerase ran. A narrow window at both ends would, or templates that fit.",
}


def describe_statuses(statuses: np.ndarray) -> list[str]:
    """Sentences for the result's `findings`."""
    counts = Counter(statuses.tolist())
    recorded = (
        f"Recorded {counts[CellStatus.OK]:,} of {plural(len(statuses), 'cell')} on the clock."
    )
    return [recorded] + [
        f"In {plural(counts[status], 'cell')} ({status.name.lower()}), {advice}"
        for status, advice in _ADVICE.items()
        if counts[status]
    ]


def _anchor_flags() -> dict[str, object]:
    values = list(range(Anchor.DURATION + 1))
    names = [
        "+".join(str(each.name) for each in Anchor(value)).lower() or "none" for value in values
    ]
    return {"flag_values": [*values, 255], "flag_meanings": " ".join([*names, "not_computed"])}


_of = Variable.of
_PER_CELL = [
    status_variable("cell", CellStatus).model_copy(update={"name": "cell_status"}),
    _of("on_clock", "cell", "bool", "whether its status is ok", coordinate=True),
    _of("cell_anchor", "cell", "uint8", "what ties its trace to the clock", attrs=_anchor_flags()),
    _of("clock_sd", "cell", "float32", "standard deviation of the error of its clock", "s"),
    _of(
        "cell_speed", "cell", "float32", "its strands' mean speed, as a factor on the polymerase's"
    ),
    _of("cell_strands", "cell", "int32", "how many of its strands could be aligned"),
    _of("cell_support", "cell", "float32", "evidence that its median strand fits the rest", "nats"),
    _of(
        "calcium",
        "cell sample",
        "float32",
        "reconstructed calcium; NaN where too few strands were writing",
        "standard deviations",
    ),
    _of("calcium_sd", "cell sample", "float32", "its standard error", "standard deviations"),
    _of(
        "cell_error_rate",
        "cell sample",
        "float32",
        "the chance of an error, which that is read from",
    ),
    _of("strands_writing", "cell sample", "float32", "how many strands were writing, on average"),
]
_WITH_TEMPLATES = [
    _of("cell_template", "cell", "int32", "index of the template that it follows, or -1"),
    _of(
        "tuning_p_value",
        "cell",
        "float32",
        "the chance that behaviour would fit as well, were it shifted in time; NaN if untested",
    ),
    _of("is_tuned", "cell", "bool", f"whether that is at most {CONSTANTS.tuned_level:g}"),
]


def cell_variables(templates: xr.Dataset) -> list[Variable]:
    if not templates.sizes["template"]:
        return _PER_CELL
    tuning = [
        v.model_copy(update={"name": f"cell_{v.name}", "dims": ("cell",)})
        for v in tuning_variables(templates)
    ]
    return _PER_CELL + _WITH_TEMPLATES + tuning + curve_variables(templates)
