"""What a package needs to add an analysis or a trace step. See docs/extending.md."""

import numpy as np

from molrec_dist.compute.streams import row_stream
from molrec_dist.io import traces
from molrec_dist.io.traces import Recording, TraceOptions, TraceSource
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.parameters import Parameters
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.schema import Variable, status_variable
from molrec_dist.jobs.task import P, Task
from molrec_dist.traces.steps import BaseStep as TraceStep

__all__ = [
    "Analysis",
    "Parameters",
    "Plan",
    "Request",
    "Stage",
    "Task",
    "TraceOptions",
    "TraceSource",
    "TraceStep",
    "Variable",
    "open_recording",
    "random_stream",
    "status_variable",
]


def open_recording(request: Request[P], name: str = "input") -> Recording:
    """Open one of a job's inputs as `traces` would, so that workers can read it by range.

    Parameters
    ----------
    request : Request
        What `plan` was given. If its parameters subclass `TraceOptions`, they say how to read.
    name : str
        Which input.

    Returns
    -------
    Recording
        Its `source` is a `TraceSource`, for the plan's context. It also has the `rate`, the cells'
        `labels` with their `label_variables()`, and `describe()`, for the plan's notes.

    Examples
    --------
    >>> import numpy as np
    >>> from molrec_dist import extend
    >>> options, inputs = extend.TraceOptions(rate=10), {"input": np.ones((2, 50))}
    >>> request = extend.Request(options, inputs, 0, None, staging="memory://example-staging")
    >>> extend.open_recording(request).source.cells
    2
    """
    given = request.parameters
    options = given if isinstance(given, TraceOptions) else TraceOptions()
    return traces.open_recording(request.inputs[name], options, staging=f"{request.staging}/{name}")


def random_stream(seed: int, row: int) -> np.random.Generator:
    """One row's random numbers, which are the same however the job is sharded or resumed.

    Parameters
    ----------
    seed : int
        The task's `seed`. Declare the analysis with `draws_random_numbers=True`.
    row : int
        The row's number in the whole job.

    Returns
    -------
    numpy.random.Generator

    Examples
    --------
    >>> from molrec_dist import extend
    >>> extend.random_stream(1, row=7).random() == extend.random_stream(1, row=7).random()
    True
    """
    return row_stream(seed, "added analysis", row)
