"""Deleting a result, and nothing that molrec did not make."""

import contextlib
import os

from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.datasets import require_attrs
from molrec_dist.jobs.store import JobStore, refuse_if_running
from molrec_dist.jobs.urls import Location

# The arrays that are to go. It outlives the root that names them, so a crash leaves no orphans.
_RECORD = "deleting.json"


def is_half_deleted(url: str) -> bool:
    return _RECORD in urls.list_names(JobStore(url).path())


def delete_result(result: Location) -> list[str]:
    """Delete a result, finished or not, unless its job is running. On a service, use `Job.delete`.

    Parameters
    ----------
    result : str or path
        The path or URL of a job's store.

    Returns
    -------
    list of str
        The names of whatever else was in its folder, which stays.

    Examples
    --------
    >>> fluorescence = np.random.default_rng(0).normal(100, 1, (3, 200))
    >>> job = session.traces(fluorescence, steps="okada", out="unwanted.zarr").wait()
    >>> mr.delete("unwanted.zarr")
    []
    """
    store = JobStore(url := urls.normalise(result))
    with layout.writing(url):
        refuse_if_running(store)
        if not is_half_deleted(url) or layout.read_attrs(url):
            require_attrs(url)
            root = urls.read_json(urls.join(url, "zarr.json"))
            arrays = list((root.get("consolidated_metadata") or {}).get("metadata", ()))
            urls.write_json(store.path(_RECORD), arrays, durable=True)
        # These two say that there is a result, so they go first.
        urls.remove(store.path("spec.json"))
        urls.remove(urls.join(url, "zarr.json"))
        for name in set(urls.read_json(store.path(_RECORD))) & set(urls.list_names(url)):
            urls.remove(urls.join(url, name))
        urls.remove(store.path())
        others = sorted(urls.list_names(url))
    # Never by URL, which could name a bucket.
    if urls.is_local(url):
        with contextlib.suppress(OSError):
            if not os.path.samefile(url, os.curdir):
                os.rmdir(url)
    return others


# The public name: `molrec_dist.delete`.
delete = delete_result
