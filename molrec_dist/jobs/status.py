"""How far a job is, told from its store alone."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.datasets import require_attrs
from molrec_dist.jobs.store import JobStore
from molrec_dist.jobs.urls import Location
from molrec_dist.wording import plural

State = Literal["queued", "preparing", "running", "done", "failed", "cancelled", "interrupted"]


@dataclass(frozen=True, kw_only=True)
class JobStatus:
    """How far a job is, from `Job.status` or `mr.status`."""

    # "queued", "preparing" or "running"; then "done", "failed", "cancelled" or "interrupted".
    state: State
    # The analysis, such as "align". None until it is known.
    kind: str | None
    # The pieces of work that are finished. They are kept if the job stops.
    shards_done: int
    # All its pieces of work. 0 until it is planned.
    shards_total: int
    # An estimate, where there is one.
    seconds_left: float | None = None
    # A sentence for each shard that was given up, naming its rows.
    errors: tuple[str, ...] = ()

    @property
    def has_ended(self) -> bool:
        """Whether it is done, or has stopped unfinished."""
        return self.state not in ("queued", "preparing", "running")

    def __str__(self) -> str:
        if self.state == "preparing":
            return "preparing: reading the input, or stopped while it did"
        if not self.shards_total:
            return f"{self.kind} {self.state}"
        shards = f"{self.shards_done:,} of {plural(self.shards_total, 'shard')}"
        return f"{self.kind} {self.state}: {shards}{time_left(self)}"


def time_left(status: JobStatus) -> str:
    if status.seconds_left is None:
        return ""
    return f", about {timedelta(seconds=round(status.seconds_left))} left"


def status(result: Location) -> JobStatus:
    """The status of the job that writes to `result`, from any process.

    Parameters
    ----------
    result : str or path
        The path or URL of a job's store.

    Returns
    -------
    JobStatus
        Its state, the shards done, the time left and any errors.

    Examples
    --------
    >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr").wait()
    >>> mr.status("dff.zarr").state
    'done'
    """
    url = urls.normalise(result)
    if layout.find_owner(url) == "abandoned":
        return JobStatus(state="preparing", kind=None, shards_done=0, shards_total=0)
    store = JobStore(url)
    # Read before the state: a driver that ends in between must not look like one that died.
    driver = store.live_driver()
    attrs = require_attrs(url)
    total = store.read_plan().shards if store.read_spec() else 0
    if attrs["state"] == "done":
        return JobStatus(state="done", kind=attrs["kind"], shards_done=total, shards_total=total)
    done = store.done()
    errors = tuple(failure.message for key, failure in store.failures().items() if key not in done)
    stopped: State = store.stop_reason() or ("failed" if errors else "interrupted")
    return JobStatus(
        state="running" if driver else stopped,
        kind=attrs["kind"],
        shards_done=len(done),
        shards_total=total,
        seconds_left=driver["seconds_left"] if driver else None,
        errors=errors,
    )


def cancel(result: Location) -> None:
    """Ask a job to stop, from any process. Finished shards are kept.

    Parameters
    ----------
    result : str or path
        The path or URL of a job's store.

    Returns
    -------
    None
        It does not wait for the job to stop. A finished job stays so.

    Examples
    --------
    >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr").wait()
    >>> mr.cancel("dff.zarr")
    >>> mr.status("dff.zarr").state
    'done'
    """
    url = urls.normalise(result)
    if require_attrs(url)["state"] != "done":
        with layout.writing(url):
            JobStore(url).request_stop("cancelled")
