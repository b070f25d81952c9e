"""A package that adds an analysis and a trace step, with public names only."""

import os
import time
from enum import IntEnum

import numpy as np

from molrec_dist import extend


class Status(IntEnum):
    OK = 0


class CountOptions(extend.TraceOptions):
    threshold: float = 0.5
    # While this file exists, the last cell waits.
    gate: str | None = None


def plan(request):
    recording = extend.open_recording(request)
    source = recording.source
    stage = request.resources.stage(
        "count", row_name="cell", rows=source.cells, row_seconds=1e-3, row_bytes=16 * source.frames
    )
    return extend.Plan(
        sizes={"cell": source.cells},
        chunks={"cell": stage.rows_per_shard},
        variables=[
            extend.Variable.of("count", "cell", "int64", "frames above the threshold"),
            extend.status_variable("cell", Status),
            *recording.label_variables(),
        ],
        constants=recording.labels,
        stages=[stage],
        context={"source": source.model_dump(mode="json")},
        notes=recording.describe(),
    )


def count(task):
    source, gate = extend.TraceSource(**task.context["source"]), task.parameters.gate
    while gate and task.rows.stop == source.cells and os.path.exists(gate):
        task.raise_if_stopped()
        time.sleep(0.01)
    counts = (source.read(task.rows, "float64") > task.parameters.threshold).sum(axis=1)
    task.write_rows({"count": counts, "status": np.zeros(len(counts))})


COUNT = extend.Analysis(kind="count", parameters=CountOptions, plan=plan, stages={"count": count})


class Clip(extend.TraceStep):
    step: str = "clip"
    description = "the trace, cut off at a ceiling"
    ceiling: float = 1.0

    def apply(self, traces, rate):
        return {"clip": np.minimum(traces, self.ceiling)}


class Mean(extend.TraceStep):
    step: str = "mean"
    description = "at fault: it returns one frame"

    def apply(self, traces, rate):
        return {"mean": traces.mean(axis=1, keepdims=True)}
