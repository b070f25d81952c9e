"""Runs jobs from this process, on one cluster."""

import threading
from collections.abc import Callable
from typing import Any

from molrec_dist.errors import InputError
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.cluster import Cluster
from molrec_dist.jobs.datasets import require_attrs
from molrec_dist.jobs.order import Order, RunOptions
from molrec_dist.jobs.prepare import check_inputs_unchanged, prepare_job
from molrec_dist.jobs.run import Run
from molrec_dist.jobs.runner import Runner
from molrec_dist.jobs.store import JobStore


class Driver:
    """Closing it closes the cluster."""

    def __init__(self, cluster: Cluster, find_analysis: Callable[[str], Analysis[Any]]) -> None:
        self.cluster, self._find_analysis = cluster, find_analysis
        self._runner = Runner(cluster)
        self._runs: dict[str, Run] = {}
        self._lock = threading.Lock()

    @property
    def is_alive(self) -> bool:
        return self._runner.is_alive

    def prepare(self, order: Order) -> JobStore:
        options = order.options
        self.cluster.require_device(options.device)
        return prepare_job(
            order.analysis,
            order.parameters,
            order.inputs,
            urls.normalise(order.out),
            seed=options.seed,
            overwrite=options.overwrite,
            resources=self.cluster.resources(shard_size=options.shard_size),
        )

    def submit(self, order: Order) -> Run:
        return self._start(order.analysis, self.prepare(order), order.options, order.options.name)

    def resume(self, result: str, options: RunOptions, *, trust_inputs: bool) -> Run:
        url = urls.normalise(result)
        is_finished = require_attrs(url)["state"] == "done"
        store = JobStore(url)
        analysis = self._find_analysis(store.require_spec().kind)
        if not (is_finished or trust_inputs):
            check_inputs_unchanged(store)
        self.cluster.require_device(options.device)
        return self._start(analysis, store, options, None)

    def _start(
        self, analysis: Analysis[Any], store: JobStore, options: RunOptions, name: str | None
    ) -> Run:
        with self._lock:
            # A notebook cell that is run twice gets the job that is already going.
            run = self._runs.get(store.url)
            if run is None or run.has_ended():
                run = Run(analysis, store, self.cluster.resources(), options, name)
                self._runs[store.url] = run
                self._runner.start(run)
            return run

    def jobs(self) -> list[Run]:
        with self._lock:
            return list(self._runs.values())

    def find(self, result: str) -> Run:
        with self._lock:
            if (run := self._runs.get(urls.normalise(result))) is None:
                raise InputError(f"This session has no job {result}. Use `resume`, or `mr.open`.")
            return run

    def forget(self, run: Run) -> None:
        with self._lock:
            if self._runs.get(run.url) is run:
                del self._runs[run.url]

    def close(self) -> None:
        """Stop unfinished jobs, keeping their finished shards."""
        try:
            for run in self.jobs():
                run.stop("interrupted")
            for run in self.jobs():
                run.ended.wait()
        finally:
            self._runner.close()
            self.cluster.close()
