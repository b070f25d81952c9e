"""A small analysis whose shards can be scripted to stall, fail or kill their worker."""

import os
import signal
import time
from enum import IntEnum
from pathlib import Path

import numpy as np

from molrec_dist.compute.streams import row_stream
from molrec_dist.errors import InputError
from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.parameters import Parameters
from molrec_dist.jobs.plan import Plan, Stage
from molrec_dist.jobs.schema import Variable, status_variable


class Status(IntEnum):
    OK = 0


class ToyParameters(Parameters):
    scale: float = 1.0
    row_bytes: int = 8
    # A folder where the test leaves orders such as `fail-3`, and where shards log their starts.
    script: str | None = None


VARIABLES = [
    Variable(name="noisy", dims=("row",), dtype="float64", description="input and noise"),
    Variable(name="square", dims=("row",), dtype="float64", description="squares", scratch=True),
    Variable(name="row", dims=("row",), dtype="str", description="name", coordinate=True),
    status_variable("row", Status),
]


def plan(request):
    values = request.inputs["values"]
    if not isinstance(values, str):
        os.makedirs(request.staging)
        np.save(f"{request.staging}/values.npy", values)
        values = f"{request.staging}/values.npy"
    loaded = np.load(values)
    if np.isnan(loaded).any():
        raise InputError("NaN in the values")
    stage = request.resources.stage(
        "add-noise",
        row_name="row",
        rows=len(loaded),
        row_seconds=0.1,
        row_bytes=request.parameters.row_bytes,
    )
    return Plan(
        sizes={"row": len(loaded)},
        chunks={"row": stage.rows_per_shard},
        variables=VARIABLES,
        stages=[stage, Stage(name="sum", row_name="sum", rows=1)],
        context={"values": values},
        notes=[f"Read {len(loaded)} rows."],
    )


def follow_script(task, rows):
    folder = Path(task.parameters.script)
    with (folder / "started").open("a") as log:
        log.write(f"{rows[0]}\n")
    (folder / f"process-{rows[0]}").write_text(str(os.getpid()))
    for row in rows:
        while (folder / f"stall-{row}").exists():
            task.raise_if_stopped()
            time.sleep(0.01)
        if (folder / f"fail-{row}").exists():
            raise RuntimeError("scripted fault")
        if (once := folder / f"fail-once-{row}").exists():
            once.unlink()
            raise OSError("passing fault")
        if (folder / f"kill-{row}").exists():
            os.kill(os.getpid(), signal.SIGKILL)


def add_noise(task):
    rows = range(task.rows.start, task.rows.stop)
    if task.parameters.script:
        follow_script(task, rows)
    noise = [row_stream(task.seed, "toy", row).normal() for row in rows]
    noisy = np.load(task.context["values"])[task.rows] * task.parameters.scale + noise
    names = [f"r{row}" for row in rows]
    task.write_rows({"status": [0] * len(rows), "noisy": noisy, "square": noisy**2, "row": names})


def add_up(task):
    task.attrs["sum_of_squares"] = float(task.read("square").sum())


TOY = Analysis(
    kind="toy",
    parameters=ToyParameters,
    plan=plan,
    stages={"add-noise": add_noise, "sum": add_up},
    draws_random_numbers=True,
)


def submit(session, values, out, *, seed=1, overwrite=False, shard_size=2, **options):
    options |= {"seed": seed, "overwrite": overwrite, "shard_size": shard_size}
    return session._submit(TOY, {"values": values}, out, options)
