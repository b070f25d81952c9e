"""The recording that a stored plan reads, for planning again when the input itself is gone."""

from collections.abc import Callable

import numpy as np

from molrec_dist.io.traces.source import LABELS, Recording, TraceSource
from molrec_dist.jobs.plan import Plan


def planned_recording(plan: Plan, read: Callable[[str], np.ndarray]) -> Recording:
    names = {variable.name for variable in plan.variables}
    labels = {label.name: read(label.name) for label in LABELS if label.name in names}
    source = TraceSource(**plan.context["source"])
    return Recording("the job's input", source, labels, plan.attrs["rate"])
