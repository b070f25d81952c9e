"""What an alignment's result holds."""

from enum import IntEnum

from molrec_dist.jobs.schema import Variable, status_variable


class Status(IntEnum):
    OK = 0
    # No nucleotide is known.
    EMPTY = 1
    # Shorter than half a bin.
    TOO_SHORT = 2
    # It could not have been written within the templates' time, or the start and end windows.
    TOO_LONG = 3
    # The read resembles the reference in neither direction.
    NO_MATCH = 4
    # So few errors that its cell was nearly silent.
    TOO_QUIET = 5


PER_STRAND = [
    Variable.of("strand", "strand", "str", "the strand's name", coordinate=True),
    Variable.of("cell_of_strand", "strand", "str", "the cell that wrote it, if known"),
    status_variable("strand", Status),
    Variable.of("length", "strand", "int32", "nucleotides up to the last known one", "nucleotides"),
    Variable.of(
        "error_rate",
        "strand",
        "float32",
        "share of known nucleotides that are errors, less any position bias",
    ),
    Variable.of(
        "score",
        "strand template",
        "float32",
        "log evidence (posterior), or the best path's discounted log-likelihood (paper)",
    ),
    Variable.of("best_template", "strand", "int32", "index of the template with the highest score"),
    Variable.of("confidence", "strand", "float32", "probability that it is placed, not guessed"),
    Variable.of("time", "strand knot", "float32", "when the knot's nucleotide was written", "s"),
    Variable.of("time_low", "strand knot", "float32", "start of the 90% interval of time", "s"),
    Variable.of("time_high", "strand knot", "float32", "end of the 90% interval of time", "s"),
]
SEQUENCE_OF_STRAND = Variable.of(
    "sequence_of_strand", "strand", "str", "the reference's sequence that it copies, if known"
)
# Only where the polymerase's speed varies.
SPEED = Variable.of("speed", "strand", "float32", "its likeliest speed, over the polymerase's mean")

SHARED = [
    Variable.of(
        "position", "knot", "int64", "nucleotide index, from 0", "nucleotides", coordinate=True
    ),
    Variable.of("template", "template", "str", "the template's name", coordinate=True),
    Variable.of(
        "sample_time", "sample", "float64", "the middle of each sample", "s", coordinate=True
    ),
]
# Left out where there are none.
OF_TEMPLATES = ("score", "best_template", "template", "speed")
TEMPLATE_DIRECTION = Variable.of(
    "template_direction", "template", "float64", "the template's preferred direction", "rad"
)

TRUE_TIME = Variable.of("true_time", "strand knot", "float32", "the simulation's time", "s")
TRUE_DIRECTION = Variable.of("true_direction", "strand", "float32", "the cell's direction", "rad")

CHOSEN = Variable.of(
    "chosen", "chosen", "int64", "row of a strand whose matrices are kept", coordinate=True
)
SIMILARITY = Variable.of(
    "similarity", "chosen knot sample", "float32", "log-likelihood of a bin, by the best template"
)
POSTERIOR = Variable.of(
    "posterior", "chosen knot sample", "float32", "probability that a knot is at a sample"
)
