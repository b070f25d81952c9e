"""Every kind of job. Each is imported when it is asked for: together they take seconds to load."""

from typing import Any

from molrec_dist.errors import InputError
from molrec_dist.jobs.analysis import Analysis

KINDS = (
    *("align", "traces", "similarity", "timecells", "clone", "study"),
    *("simulate-strands", "simulate-timecells"),
)


def find_analysis(kind: str) -> Analysis[Any]:
    match kind:
        case "align":
            from molrec_dist.alignment.job import ALIGN

            return ALIGN
        case "simulate-strands":
            from molrec_dist.alignment.simulation.job import SIMULATE_STRANDS

            return SIMULATE_STRANDS
        case "traces":
            from molrec_dist.traces.job import TRACES

            return TRACES
        case "similarity":
            from molrec_dist.traces.similarity_job import SIMILARITY

            return SIMILARITY
        case "timecells":
            from molrec_dist.timecells.job import TIMECELLS

            return TIMECELLS
        case "simulate-timecells":
            from molrec_dist.timecells.simulate_job import SIMULATE_TIMECELLS

            return SIMULATE_TIMECELLS
        case "clone":
            from molrec_dist.cloning.job import CLONE

            return CLONE
        case "study":
            from molrec_dist.studies.job import STUDY

            return STUDY
        case _:
            raise InputError(
                f"This release has no `{kind}` job. Upgrade it, or choose from: {', '.join(KINDS)}."
            )
