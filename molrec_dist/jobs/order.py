"""A user's request for a job, as the ways in hand it to whatever will run it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.options import JobOptions
from molrec_dist.jobs.parameters import Parameters


@dataclass(frozen=True)
class Order:
    analysis: Analysis[Any]
    # Paths, URLs, or objects in memory.
    inputs: Mapping[str, Any]
    parameters: Parameters
    out: str
    options: JobOptions
