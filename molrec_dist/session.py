"""The Python way in: connect to a cluster or a service, and submit jobs to it."""

import atexit
import contextlib
import copy
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from types import TracebackType
from typing import TYPE_CHECKING, Any, ParamSpec, Self, Unpack

from distributed import Client

from molrec_dist import keywords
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
from molrec_dist.options import documented

if TYPE_CHECKING:
    from molrec_dist.service.client import ServiceClient

P = ParamSpec("P")


def connect(
    target: str | Client | None = None, *, workers: int | None = None, device: Device = "auto"
) -> "Session":
    """Open a session on this machine, a Dask cluster or a service.

    Parameters
    ----------
    target : str or distributed.Client, optional
        A service's URL, a scheduler's address or a Dask client. By default, jobs run on threads of
        this process.
    workers : int, optional
        How many such threads. By default, one a core.
    device : {"auto", "cpu", "gpu"}
        The default for its jobs.

    Returns
    -------
    Session
        Leaving its `with` block waits for its jobs, and closes it.

    Examples
    --------
    >>> with mr.connect(workers=1) as own:
    ...     own.jobs()
    []
    """
    return Session(target, workers=workers, device=device)


class Session:
    """Submits jobs to one cluster or service. Make one with `connect`.

    Every job checks its input, raising `InputError` for a fault, and then runs in the background,
    writing to the Zarr store `out`: a folder of arrays. Its work is cut into shards, which are kept
    as they finish, so submitting the same job again resumes it.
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

    @documented()
    def align(
        self,
        strands: Any,
        templates: Any = None,
        *,
        out: Location,
        reference: Location | None = None,
        cell_table: Location | None = None,
        **options: Unpack[keywords.AlignJob],
    ) -> Job:
        """Find when each nucleotide was written and, with `joint`, each cell's calcium.

        It is `alignment.align` as a job, for any number of strands.

        Parameters
        ----------
        strands : str, path, array_like or xarray.Dataset
            Strand x nucleotide, with 1 for an error, 0 for correct and -1 for unknown; or a list of
            such rows, or a simulation. Or reads: a file, a list of files, a pattern or a folder.
        templates : xarray.Dataset, str or path, optional
            Predicted calcium, as `alignment.cosine_templates` or `molrec templates` makes it. With
            none, give `joint`, `duration` and a start or end window.
        out : str or path
            The path or URL of the Zarr store to write.
        reference : str or path, optional
            The FASTA file of the sequences that were copied. Reads need it.
        cell_table : str or path, optional
            A table of read names or barcodes, and the cell of each.
        **options
            Those of `keywords.AlignJob`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.
            For its variables, see docs/alignment.md, and with `joint` docs/cells.md.

        References
        ----------
        Cybulski et al. (2017). Nucleotide-time alignment for molecular recorders. PLoS Comput Biol
        13(5): e1005483.

        Examples
        --------
        >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
        >>> strands = job.result()
        >>> templates = mr.alignment.cosine_templates(
        ...     strands["velocity"], rate=strands.attrs["rate"]
        ... )
        >>> session.align(strands, templates, out="aligned.zarr").result()["score"].shape
        (2, 8)
        """
        inputs = {"strands": strands, "templates": templates, "reference": reference}
        inputs["cell_table"] = cell_table
        return self._submit(find_analysis("align"), inputs, out, options)

    @documented()
    def calibrate(
        self,
        strands: Any,
        templates: Any = None,
        *,
        out: Location,
        reference: Location | None = None,
        cell_table: Location | None = None,
        control: Any = None,
        **options: Unpack[keywords.CalibrateJob],
    ) -> Job:
        """Measure the polymerase that wrote some strands, for `align` to take as `polymerase`.

        Parameters
        ----------
        strands : str, path, array_like or xarray.Dataset
            The experiment's reads, in any form that `align` takes.
        templates : xarray.Dataset, str or path, optional
            Predicted calcium. Speed and pausing need it, or else both a start and an end window.
        out : str or path
            The path or URL of the Zarr store to write.
        reference : str or path, optional
            The FASTA file of the sequences that were copied. Reads need it.
        cell_table : str or path, optional
            A table of read names or barcodes, and the cell of each.
        control : str, path, array_like or xarray.Dataset, optional
            Reads that the same polymerase wrote with calcium held steady. Each position's bias is
            then measured on those.
        **options
            Those of `keywords.CalibrateJob`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.
            For its variables, see docs/calibration.md.

        Examples
        --------
        >>> strands = np.random.default_rng(0).random((20, 2000)) < 0.25
        >>> session.calibrate(strands, out="fitted.zarr").result().attrs["findings"][0]
        'The reads err alike at every position.'
        """
        inputs = {"strands": strands, "templates": templates, "reference": reference}
        inputs |= {"cell_table": cell_table, "control": control}
        return self._submit(find_analysis("calibrate"), inputs, out, options)

    @documented()
    def timecourse(
        self,
        reads: Any,
        *,
        low: Any,
        high: Any,
        duration: float,
        out: Location,
        reference: Location | None = None,
        cell_table: Location | None = None,
        **options: Unpack[keywords.TimecourseJob],
    ) -> Job:
        """Decode a signal's course in time from pooled reads, as `timecourse.decode` does.

        Parameters
        ----------
        reads : str, path, list of paths or array_like
            Files of reads, a pattern or a folder; or error calls, as `align` takes them. Each
            file is a sample, unless the reads name their cells.
        low : str, path, list of paths or array_like
            Reads written with the signal low throughout, for the same duration.
        high : str, path, list of paths or array_like
            The same with it high.
        duration : float
            The seconds from when the strands started to when they were stopped.
        out : str or path
            The path or URL of the Zarr store to write.
        reference : str or path, optional
            The FASTA file of the sequence that was copied. With it the signal is read from the
            errors, and without it from the bases.
        cell_table : str or path, optional
            A table of barcodes, and the sample of each.
        **options
            Those of `keywords.TimecourseJob`, which `help()` lists here.

        Returns
        -------
        Job
            The reads are counted before it returns, and the samples decoded in the background.
            For its variables, see docs/timecourse.md.

        Examples
        --------
        >>> files = mr.timecourse.simulate("reaction", switches=[1200], seed=1)
        >>> session.timecourse(**files, duration=3600, out="course.zarr").result()["signal"].shape
        (1, 120)
        """
        inputs = {"reads": reads, "low": low, "high": high}
        inputs |= {"reference": reference, "cell_table": cell_table}
        every = {"duration": duration, **options}
        return self._submit(find_analysis("timecourse"), inputs, out, every)

    @documented()
    def traces(
        self, recording: Any, *, steps: Any, out: Location, **options: Unpack[keywords.TracesJob]
    ) -> Job:
        """Run a chain of filters, such as dF/F and deconvolution, over every cell of a recording.

        Parameters
        ----------
        recording : str, path or array_like
            Cell x frame, or any file or folder that `traces.read` takes.
        steps : str or sequence
            Like "okada,dff:smoothing=0.1", or ["okada", ("dff", {"smoothing": 0.1})]. Each step
            takes the options of its function in `traces`.
        out : str or path
            The path or URL of the Zarr store to write.
        **options
            Those of `keywords.TracesJob`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.
            For its variables, see docs/traces.md.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> job = session.traces(fluorescence, steps="okada,dff", rate=20, out="steps.zarr")
        >>> job.result()["dff"].shape
        (3, 200)
        """
        chosen = {**options, "steps": steps}
        return self._submit(find_analysis("traces"), {"input": recording}, out, chosen)

    @documented()
    def similarity(
        self, recording: Any, *, out: Location, **options: Unpack[keywords.SimilarityJob]
    ) -> Job:
        """Correlate every pair of cells, or find each cell's nearest. They need not fit in memory.

        Parameters
        ----------
        recording : str, path or array_like
            Cell x frame, or any file or folder that `traces.read` takes.
        out : str or path
            The path or URL of the Zarr store to write.
        **options
            Those of `keywords.SimilarityJob`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.
            For its variables, see docs/traces.md.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> session.similarity(fluorescence, top=1, out="nearest.zarr").result()["neighbour"].shape
        (3, 1)
        """
        return self._submit(find_analysis("similarity"), {"input": recording}, out, options)

    @documented()
    def timecells(
        self,
        recording: Any,
        *,
        out: Location,
        events: Any = None,
        **options: Unpack[keywords.TimecellsJob],
    ) -> Job:
        """Find cells that fire at a reliable time within trials.

        Parameters
        ----------
        recording : str, path or array_like
            Cell x trial x frame, an NWB file, or a recording that `events` cuts into trials.
        out : str or path
            The path or URL of the Zarr store to write.
        events : str, path or array_like, optional
            Event times in seconds, or a file of them or of a trigger line.
        **options
            Those of `keywords.TimecellsJob`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.
            For its variables, see docs/timecells.md.

        References
        ----------
        Ananthamurthy and Bhalla (2023). Synthetic data resource and benchmarks for time cell
        analysis and detection algorithms. eNeuro.

        Examples
        --------
        >>> made = mr.timecells.simulate(cells=6, trials=30, regime="canonical", seed=1)
        >>> job = session.timecells(made["trials"].values, rate=14.5, seed=1, out="cells.zarr")
        >>> job.result()["is_time_cell"].shape
        (6,)
        """
        inputs = {"input": recording, "events": events}
        return self._submit(find_analysis("timecells"), inputs, out, options)

    @documented()
    def clone(self, network: Any, *, out: Location, **options: Unpack[keywords.CloneJob]) -> Job:
        """Simulate copying a network's wiring into new neurons, by the one-barcode-one-cell rule.

        Parameters
        ----------
        network : str, path, array_like, pandas.DataFrame or networkx.Graph
            A file, matrix, edge list or graph. Or a model of random networks, "erdos-renyi" or
            "barabasi-albert", with `neurons` and either `density` or `degree`.
        out : str or path
            The path or URL of the Zarr store to write.
        **options
            Those of `keywords.CloneJob`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.
            For its variables, see docs/cloning.md.

        References
        ----------
        Shuvaev et al. (2019). Network cloning using DNA barcodes. PNAS.

        Examples
        --------
        >>> job = session.clone("erdos-renyi", neurons=[8, 12], degree=2, seed=1, out="grid.zarr")
        >>> job.result()["converged"].values.tolist()
        [True, True]
        """
        from molrec_dist.cloning.job import split_target

        inputs, chosen = split_target(network, options)
        return self._submit(find_analysis("clone"), inputs, out, chosen)

    @documented()
    def study(
        self,
        study: str,
        *,
        out: Location,
        recording: Any = None,
        velocity: Any = None,
        stimulus: Any = None,
        **options: Unpack[keywords.StudyJob],
    ) -> Job:
        """Run one of the papers' experiments. `studies.compare` sets its figures beside theirs.

        Parameters
        ----------
        study : str
            "polymerase", "reaching", "population", "patches", "timecells" or "cloning".
        out : str or path
            The path or URL of the Zarr store to write.
        recording : str, path or array_like, optional
            For reaching, population and patches: spike counts. By default, synthetic ones.
        velocity : str, path or array_like, optional
            The velocity that goes with them. By default it is in the recording's file.
        stimulus : str, path or array_like, optional
            For your own experiment: one value a sample.
        **options
            Those of `keywords.StudyJob`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.
            For its variables, see docs/studies.md.

        Examples
        --------
        >>> sweep = {"length": [1000]}
        >>> job = session.study("polymerase", sweep=sweep, replicates=2, seed=1, out="study.zarr")
        >>> job.result().attrs["parameters"]["study"]
        'polymerase'
        """
        inputs = {"recording": recording, "velocity": velocity, "stimulus": stimulus}
        return self._submit(find_analysis("study"), inputs, out, {**options, "study": study})

    @documented()
    def simulate_strands(
        self,
        activity: Any = None,
        *,
        out: Location,
        velocity: Any = None,
        **options: Unpack[keywords.SimulateStrandsJob],
    ) -> Job:
        """Simulate strands from a recording, or from synthetic neurons.

        Parameters
        ----------
        activity : str, path or array_like, optional
            Spike counts or rates, cell x sample. By default, synthetic neurons.
        out : str or path
            The path or URL of the Zarr store to write.
        velocity : str, path or array_like, optional
            Time x 2, for the cells' true directions.
        **options
            Those of `keywords.SimulateStrandsJob`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.
            For its variables, see docs/simulation.md.

        Examples
        --------
        >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
        >>> job.result().sizes["strand"]
        2
        """
        inputs = {"activity": activity, "velocity": velocity}
        return self._submit(find_analysis("simulate-strands"), inputs, out, options)

    @documented()
    def simulate_timecells(
        self,
        recording: Any = None,
        *,
        out: Location,
        **options: Unpack[keywords.SimulateTimecellsJob],
    ) -> Job:
        """Simulate time cells, as `timecells.simulate` does, in any number.

        Parameters
        ----------
        recording : str, path or array_like, optional
            dF/F to take events from. By default, a built-in indicator.
        out : str or path
            The path or URL of the Zarr store to write.
        **options
            Those of `keywords.SimulateTimecellsJob`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.
            For its variables, see docs/timecells.md.

        References
        ----------
        Ananthamurthy and Bhalla (2023). Synthetic data resource and benchmarks for time cell
        analysis and detection algorithms. eNeuro.

        Examples
        --------
        >>> job = session.simulate_timecells(cells=4, trials=10, seed=1, out="trials.zarr")
        >>> job.result()["trials"].shape
        (4, 10, 246)
        """
        return self._submit(
            find_analysis("simulate-timecells"), {"recording": recording}, out, options
        )

    @documented()
    def map_cells(
        self,
        function: Callable[[Any], Any],
        recording: Any,
        *,
        out: Location,
        **options: Unpack[keywords.TraceJob],
    ) -> Job:
        """Run your own array function over every cell of a recording, sharded and resumable.

        Parameters
        ----------
        function : callable
            Takes some cells' traces (cell x frame), and returns an array with one row a cell, or a
            dict of such arrays. A cell's result must not depend on the other cells.
        recording : str, path or array_like
            Cell x frame, or any file or folder that `traces.read` takes.
        out : str or path
            The path or URL of the Zarr store to write.
        **options
            Those of `keywords.TraceJob`, which `help()` lists here.

        Returns
        -------
        Job
            Its result has the variable `value`, or one for each key of the dict, and `status`.

        Examples
        --------
        >>> traces = np.array([[1.0, 5.0, 2.0], [7.0, 3.0, 4.0]])
        >>> job = session.map_cells(lambda x: x.max(axis=1), traces, out="peaks.zarr")
        >>> job.result()["value"].values.tolist()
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
        kind : str
            The name of the analysis.
        inputs : mapping, optional
            Its files or arrays, by name. A recording is usually named "input".
        out : str or path
            The path or URL of the Zarr store to write.
        **options
            The analysis's own, and those that every job takes.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.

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

    def dry_run(self, job: Callable[P, Job], *inputs: P.args, **options: P.kwargs) -> Forecast:
        """Check a job's input and say what the job would take, without running it.

        For a service, it is planned for this machine, which must be able to read the input.

        Parameters
        ----------
        job : method
            One of this session's, such as `session.align`.
        *inputs
            What that method takes by position.
        **options
            What it takes by name.

        Returns
        -------
        Forecast
            Its shards, core hours, memory and disk.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> session.dry_run(
        ...     session.traces, fluorescence, steps="dff", rate=20, out="no.zarr"
        ... ).shards > 0
        True
        """
        planner = copy.copy(self)
        planner._place = self._forecast  # type: ignore[method-assign, assignment]
        if isinstance(job, functools.partial):
            return self.dry_run(job.func, *job.args, *inputs, **(job.keywords | options))
        return getattr(planner, job.__name__)(*inputs, **options)

    def _forecast(self, order: Order) -> Forecast:
        size = order.options.shard_size
        if isinstance(self._backend, Driver):
            resources = (cluster := self._backend.cluster).resources(shard_size=size)
            is_here = cluster.client.scheduler.address.startswith("inproc:")
            return forecast(order, resources, resources.threads if is_here else 0)
        return forecast(order, dataclasses.replace(Resources.of_this_process(), shard_size=size))

    def _place(self, order: Order) -> Job:
        return self._backend.submit(order)

    @documented()
    def resume(
        self, result: Location, *, trust_inputs: bool = False, **options: Unpack[keywords.Run]
    ) -> Job:
        """Go on with a stopped job.

        Parameters
        ----------
        result : str or path
            The job's `out`.
        trust_inputs : bool
            Skip the check that its inputs are unchanged.
        **options
            Those of `keywords.Run`, which `help()` lists here.

        Returns
        -------
        Job
            It runs in the background, and `result()` waits for it.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr").wait()
        >>> session.resume("dff.zarr").wait(progress=False).status().state
        'done'
        """
        self._require_open()
        checked = RunOptions.checked(**{**self._defaults, **options})
        return self._backend.resume(os.fspath(result), checked, trust_inputs=trust_inputs)

    def jobs(self) -> list[Job]:
        """The jobs of this session; or, on a service, everyone's.

        Returns
        -------
        list of Job
            The oldest is first.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr").wait()
        >>> job.url in [each.url for each in session.jobs()]
        True
        """
        return list(self._backend.jobs())

    def job(self, result: Location) -> Job:
        """Find one of `jobs()`.

        Parameters
        ----------
        result : str or path
            Its `out`; or, on a service, its id or its name.

        Returns
        -------
        Job
            That job.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr").wait()
        >>> session.job("dff.zarr").status().state
        'done'
        """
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
        """Release the cluster, stopping unfinished jobs. Those on a service go on.

        Returns
        -------
        None
            Closing it again does nothing.

        Examples
        --------
        >>> own = mr.connect(workers=1)
        >>> own.close()
        """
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
