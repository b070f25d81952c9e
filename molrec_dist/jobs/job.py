"""What a user holds of a submitted job."""

import math
import sys
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Self

import xarray as xr

from molrec_dist.errors import DeviceWarning, JobCancelled, JobFailed
from molrec_dist.jobs import progress as showing
from molrec_dist.jobs import urls
from molrec_dist.jobs.datasets import warn_of_misfits
from molrec_dist.jobs.status import JobStatus
from molrec_dist.jobs.store import StopReason
from molrec_dist.jobs.urls import Location

_ERRORS_SHOWN = 5


class Job(ABC):
    """A job that runs in the background, here or on a service. A `Session` makes it."""

    # What identifies it, to a service too.
    id: str
    # Where its result is.
    url: str
    # What lists of jobs call it.
    name: str | None
    # Whether it goes on when this process ends.
    _is_detached: bool
    # The words that name it to `molrec resume` and `molrec cancel`.
    _in_commands: str

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """What it read, and whether it had to start again."""

    @property
    @abstractmethod
    def resumed_shards(self) -> int:
        """The shards that were done before it was last started."""

    @abstractmethod
    def _poll(self, seconds: float) -> JobStatus:
        """The status when the job ends, or after `seconds`."""

    @abstractmethod
    def _ask_to_stop(self, reason: StopReason) -> None: ...

    @abstractmethod
    def _collect(self) -> None:
        """Bring the finished result to `url`."""

    @abstractmethod
    def _open(self, without: Collection[str]) -> xr.Dataset: ...

    @abstractmethod
    def _fetch(self, out: str | None, *, overwrite: bool) -> str: ...

    @abstractmethod
    def _delete(self) -> list[str]: ...

    def status(self) -> JobStatus:
        """How far the job is, without waiting.

        Returns
        -------
        JobStatus
            The state, the shards done, the time left and any errors.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr").wait()
        >>> job.status().state
        'done'
        """
        return self._poll(0)

    def wait(self, *, timeout: float | None = None, progress: bool = True) -> Self:
        """Wait until the job is done.

        Ctrl-C stops the job and keeps its finished shards; on a service, it only stops the waiting.

        Parameters
        ----------
        timeout : float, optional
            The most seconds to wait.
        progress : bool
            Show a progress bar on standard error.

        Returns
        -------
        Job
            This job.

        Raises
        ------
        JobFailed, JobCancelled
            If it ended unfinished.
        TimeoutError
            After `timeout` seconds. The job then goes on.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> job = session.traces(fluorescence, steps="okada", out="okada.zarr")
        >>> job.wait(timeout=600, progress=False).status().state
        'done'
        """
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        try:
            status = showing.follow(self._poll, deadline=deadline, show=progress)
        except KeyboardInterrupt:
            self._interrupt()
            raise
        if not status.has_ended:
            raise TimeoutError(f"After {timeout} s, {status}.")
        if status.state == "failed":
            lines = list(status.errors[:_ERRORS_SHOWN])
            if len(status.errors) > _ERRORS_SHOWN:
                lines.append(f"... and {len(status.errors) - _ERRORS_SHOWN:,} more.")
            raise JobFailed("\n".join([f"{status}.", *lines, self._how_to_resume()]))
        if status.state != "done":
            raise JobCancelled(f"{status}. {self._how_to_resume()}")
        self._collect()
        return self

    def _interrupt(self) -> None:
        if self._is_detached:
            print(
                f"The job goes on. To stop it: molrec cancel {self._in_commands}",
                file=sys.stderr,
            )
            return
        self._ask_to_stop("interrupted")
        print(f"Stopping. {self._how_to_resume()}", file=sys.stderr, flush=True)
        showing.follow(self._poll, deadline=math.inf, show=False)

    def cancel(self) -> None:
        """Stop the job. Shards that have begun get a few seconds to finish, and are kept.

        Returns
        -------
        None
            It returns when the job has stopped. `Session.resume` goes on from there.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> job = session.traces(fluorescence, steps="ewma", out="cancelled.zarr")
        >>> job.cancel()
        >>> job.status().has_ended
        True
        """
        self._ask_to_stop("cancelled")
        showing.follow(self._poll, deadline=math.inf, show=False)

    def result(self) -> xr.Dataset:
        """Wait for the job, and open its result lazily.

        Returns
        -------
        xarray.Dataset
            Its variables, which are read only when they are used.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr").wait()
        >>> job.result()["dff"].dims
        ('cell', 'frame')
        """
        return warn_of_misfits(result_without(self, ()))

    def fetch(self, out: Location | None = None, *, overwrite: bool = False) -> str:
        """Wait for the job, and copy its result, which then outlives a service's.

        Parameters
        ----------
        out : str or path, optional
            Where to. By default, a service's result goes to the local `out` that this job was
            given, or else to the current folder; any other result stays where it is.
        overwrite : bool
            Replace another result that is there.

        Returns
        -------
        str
            The path or URL of the copy, for `open`.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> job = session.traces(fluorescence, steps="dff", rate=20, out="dff.zarr")
        >>> mr.open(job.fetch("copy.zarr"))["dff"].shape
        (3, 200)
        """
        return self._fetch(None if out is None else urls.normalise(out), overwrite=overwrite)

    def delete(self) -> list[str]:
        """Delete the result of a job that has ended. A service also forgets the job.

        Copies stay, as does a result that another job has since written in its place.

        Returns
        -------
        list of str
            The names of whatever else was in the result's folder, which stays.

        Examples
        --------
        >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
        >>> session.traces(fluorescence, steps="okada", out="unwanted.zarr").wait().delete()
        []
        """
        return self._delete()

    def _how_to_resume(self) -> str:
        return f"Finished shards are kept. To go on: molrec resume {self._in_commands}"

    def __repr__(self) -> str:
        return f"<Job {self.url}: {self.status()}>"

    def _ipython_display_(self) -> None:
        showing.show_live(self._poll, self.name or self.url)


def result_without(job: Job, variables: Collection[str]) -> xr.Dataset:
    job.wait(progress=not job.status().has_ended)
    dataset = job._open(variables)
    for fallback in dataset.attrs.get("device_fallbacks", ()):
        warnings.warn(fallback, DeviceWarning, stacklevel=3)
    return dataset
