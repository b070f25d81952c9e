"""The Python way in: connect to a cluster or a service, and submit jobs to it."""

import atexit
import contextlib
import copy
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from distributed import Client

from molrec_dist.catalogue import find_analysis
from molrec_dist.compute.devices import Device, check_device, to_host
from molrec_dist.errors import InputError, JobCancelled
from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.clients import open_cluster
from molrec_dist.jobs.driver import Driver
from molrec_dist.jobs.forecast import Forecast, forecast
from molrec_dist.jobs.job import Job
from molrec_dist.jobs.options import JobOptions, RunOptions
from molrec_dist.jobs.order import Order
from molrec_dist.jobs.plan import Resources
from molrec_dist.jobs.urls import Location

if TYPE_CHECKING:
    from molrec_dist.service.client import ServiceClient


def connect(
    target: str | Client | None = None, *, workers: int | None = None, device: Device = "auto"
) -> "Session":
    """Open a session on a service's URL, a scheduler's address, a Dask `Client`, or this machine.

    With no `target`, jobs run on `workers` threads of this process: by default, one a core.
    `device` is the default for its jobs.
    """
    return Session(target, workers=workers, device=device)


class Session:
    """Submits jobs to one cluster or service. Make one with `connect`.

    Every job checks its input, raising `InputError` for a fault, and then runs in the background,
    writing to the Zarr store `out`. Submitting the same job again resumes it. Beside its own
    options, each takes:

    - `overwrite`: start afresh. `seed`: where it draws random numbers.
    - `device`: "auto", "cpu" or "gpu".
    - `shard_size`: the rows of a task, which never changes a result.
    - `priority`: -5 to 5; each step doubles its share of the cluster. `name`: for `jobs()`.
    """

    def __init__(
        self,
        target: str | Client | None = None,
        *,
        workers: int | None = None,
        device: Device = "auto",
    ) -> None:
        if target is not None and workers is not None:
            raise InputError(
                "`workers` sizes the embedded cluster. Leave it out with a scheduler or a service."
            )
        self._defaults = {"device": check_device(device)}
        self._backend: Driver | ServiceClient
        if isinstance(target, str) and target.startswith(("http://", "https://")):
            from molrec_dist.service import client

            self._backend = client.ServiceClient(target)
        else:
            cluster = open_cluster(target, workers=workers, device=device)
            self._backend = Driver(cluster, find_analysis)
        self._is_closed = False
        atexit.register(self.close)

    def align(
        self,
        strands: Any,
        templates: Any,
        *,
        out: Location,
        reference: Location | None = None,
        **options: Any,
    ) -> Job:
        """Align strands (a file, array or dataset) to templates (a store or dataset).

        Reads need their `reference`. `options` are those of `alignment.align`.
        """
        inputs = {"strands": strands, "templates": templates, "reference": reference}
        return self._submit(find_analysis("align"), inputs, out, options)

    def traces(self, recording: Any, *, steps: Any, out: Location, **options: Any) -> Job:
        """Run a chain of steps over every cell of a recording (a file, folder or array).

        `steps` is like "okada,dff:smoothing=0.1", or ["okada", ("dff", {"smoothing": 0.1})].
        `options` are those of `traces.read`, and `keep` and `dtype`.
        """
        options["steps"] = steps
        return self._submit(find_analysis("traces"), {"input": recording}, out, options)

    def similarity(self, recording: Any, *, out: Location, **options: Any) -> Job:
        """The similarity of every pair of cells, or each cell's `top` nearest.

        `options` are `top` and `metric`, as in `traces.similarity`, and those of `traces.read`.
        """
        return self._submit(find_analysis("similarity"), {"input": recording}, out, options)

    def timecells(
        self, recording: Any, *, out: Location, events: Any = None, **options: Any
    ) -> Job:
        """Find time cells in an array of trials, an NWB file, or a recording cut by `events`.

        `options` are `event`, `window`, and those of `timecells.detect` and `traces.read`.
        """
        inputs = {"input": recording, "events": events}
        return self._submit(find_analysis("timecells"), inputs, out, options)

    def clone(self, network: Any, *, out: Location, **options: Any) -> Job:
        """Clone a network `runs` times: a file, matrix, edge list or networkx graph.

        Or name a model, "erdos-renyi" or "barabasi-albert", with lists of `neurons` and of
        `density` or `degree`. Other `options` are those of `cloning.clone`.
        """
        from molrec_dist.cloning.job import split_target

        inputs, options = split_target(network, options)
        return self._submit(find_analysis("clone"), inputs, out, options)

    def study(self, study: str, *, out: Location, **options: Any) -> Job:
        """One of the papers' experiments. `studies.compare` sets its figures beside theirs.

        `options` are those of `molrec study`, with `sweep` as a dict of lists.
        """
        inputs = {name: options.pop(name, None) for name in ("recording", "velocity", "stimulus")}
        return self._submit(find_analysis("study"), inputs, out, options | {"study": study})

    def simulate_strands(
        self, activity: Any = None, *, out: Location, velocity: Any = None, **options: Any
    ) -> Job:
        """Simulate strands from a recording (cell x sample), or from synthetic neurons."""
        inputs = {"activity": activity, "velocity": velocity}
        return self._submit(find_analysis("simulate-strands"), inputs, out, options)

    def simulate_timecells(self, recording: Any = None, *, out: Location, **options: Any) -> Job:
        """Simulate time cells, as `timecells.simulate` does, in any number."""
        return self._submit(
            find_analysis("simulate-timecells"), {"recording": recording}, out, options
        )

    def map_cells(
        self, function: Callable[[Any], Any], recording: Any, *, out: Location, **options: Any
    ) -> Job:
        """Run your own array function over every cell of a recording, sharded and resumable.

        Parameters
        ----------
        function
            Takes some cells' traces (cell x frame), and returns an array with one row a cell, or
            a dict of such arrays. A cell's result must not depend on the other cells.
        recording
            A file, folder or array that `traces` reads.
        out
            The Zarr store for the result.
        **options
            Those of `traces.read`, and those that every job takes.

        Returns
        -------
        Job
            Its result has the variable `value`, or one for each key of the dict, and `status`.

        Examples
        --------
        >>> import numpy as np
        >>> import molrec_dist as mr
        >>> traces = np.array([[1.0, 5.0, 2.0], [7.0, 3.0, 4.0]])
        >>> with mr.connect(workers=1) as session:
        ...     job = session.map_cells(lambda x: x.max(axis=1), traces, out="memory://peaks.zarr")
        ...     job.result()["value"].values.tolist()
        [5.0, 7.0]
        """
        from molrec_dist.traces.map_job import analysis_of

        analysis, identity = analysis_of(function)
        return self._submit(analysis, {"input": recording}, out, {**options, "function": identity})

    def submit(
        self, kind: str, inputs: Mapping[str, Any] | None = None, *, out: Location, **options: Any
    ) -> Job:
        """Run any kind of job by its name, such as an analysis that an installed package adds.

        Parameters
        ----------
        kind
            The name of the analysis.
        inputs
            Its files or arrays, by name. A recording is usually named "input".
        out
            The Zarr store for the result.
        **options
            The analysis's own, and those that every job takes.

        Returns
        -------
        Job

        Examples
        --------
        >>> import numpy as np
        >>> import molrec_dist as mr
        >>> inputs = {"input": np.ones((2, 50))}
        >>> with mr.connect(workers=1) as session:
        ...     job = session.submit("traces", inputs, steps="ewma", out="memory://named.zarr")
        ...     job.result()["ewma"].shape
        (2, 50)
        """
        if not isinstance(inputs, Mapping | None):
            raise InputError('Give the inputs by name, as in {"input": "recording.npy"}.')
        return self._submit(find_analysis(kind), inputs or {}, out, options)

    def dry_run(self, job: Callable[..., Job], *inputs: Any, **options: Any) -> Forecast:
        """What `job(*inputs, **options)` would take, as in `dry_run(session.align, reads, ...)`.

        For a service, it is planned for this machine, which must be able to read the input.
        """
        planner = copy.copy(self)
        planner._place = self._forecast  # type: ignore[method-assign, assignment]
        if isinstance(job, functools.partial):
            inputs, options, job = (*job.args, *inputs), job.keywords | options, job.func
        return getattr(planner, job.__name__)(*inputs, **options)

    def _forecast(self, order: Order) -> Forecast:
        size = order.options.shard_size
        if isinstance(self._backend, Driver):
            return forecast(order, self._backend.cluster.resources(shard_size=size))
        return forecast(order, dataclasses.replace(Resources.of_this_process(), shard_size=size))

    def _place(self, order: Order) -> Job:
        return self._backend.submit(order)

    def resume(self, result: Location, *, trust_inputs: bool = False, **options: Any) -> Job:
        """Go on with a stopped job, on any `device` and at any `priority`.

        `trust_inputs` skips the check that its inputs are unchanged.
        """
        self._require_open()
        checked = RunOptions.checked(**(self._defaults | options))
        return self._backend.resume(os.fspath(result), checked, trust_inputs=trust_inputs)

    def jobs(self) -> list[Job]:
        """Those of this session; or, on a service, everyone's. The oldest is first."""
        return list(self._backend.jobs())

    def job(self, result: Location) -> Job:
        """One of those, by its `out` or by the id that a service gave it."""
        return self._backend.find(os.fspath(result))

    def _submit(
        self,
        analysis: Analysis[Any],
        inputs: Mapping[str, Any],
        out: Location,
        options: Mapping[str, Any],
    ) -> Job:
        self._require_open()
        common = {name: value for name, value in options.items() if name in JobOptions.model_fields}
        own = {name: value for name, value in options.items() if name not in common}
        order = Order(
            analysis,
            {name: to_host(value) for name, value in inputs.items() if value is not None},
            analysis.parameters.checked(**own),
            os.fspath(out),
            JobOptions.checked(**(self._defaults | common)),
        )
        return self._place(order)

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError("This session is closed. Open another with `connect()`.")

    def close(self) -> None:
        """Release the cluster, stopping unfinished jobs. Those on a service go on."""
        atexit.unregister(self.close)
        if not self._is_closed:
            self._is_closed = True
            self._backend.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        error_type: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        """Leaving the block waits for the jobs that closing would stop, unless by an exception."""
        with contextlib.closing(self):
            if error is None and isinstance(self._backend, Driver):
                for job in self._backend.jobs():
                    with contextlib.suppress(JobCancelled):
                        if not job.status().has_ended:
                            job.wait()
