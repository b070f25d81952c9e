"""How reads are read, for every job that takes them."""

from molrec_dist.jobs.parameters import Parameters, option

DEFAULT_MIN_QUALITY = 10


class ReadingOptions(Parameters):
    """A job's parameters inherit these, and its plan calls `request_strands`."""

    min_quality: int = option(
        DEFAULT_MIN_QUALITY, "Bases of a lower Phred quality count as unknown.", ge=0, le=93
    )
