"""Work that a plan hands to the workers before its job exists, such as parsing many files."""

import contextlib
import queue
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import Any

from distributed import Future

from molrec_dist.errors import InputError
from molrec_dist.jobs.cluster import Cluster

_POLL_SECONDS = 0.2


def spread_over(
    cluster: Cluster, errands: Sequence[Callable[[], Any]], _seconds: float | None = None
) -> Generator[tuple[int, Any]]:
    """A `Spread` on a cluster, with one errand a thread in flight, so that jobs go on meanwhile.

    What a worker cannot do is done here: it may have died, or not see this machine's files.
    """
    waiting, flying = deque(range(len(errands))), dict[Future, int]()
    landed: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def next_outcome() -> tuple[int, Any]:
        while _has_workers(cluster):
            with contextlib.suppress(queue.Empty):
                if (future := landed.get(timeout=_POLL_SECONDS)) in flying:
                    return flying.pop(future), _outcome(future)
        future, index = flying.popitem()
        future.release()
        return index, None

    try:
        while waiting or flying:
            # A lone errand would be no faster elsewhere.
            room = cluster.threads() if len(errands) > 1 and _has_workers(cluster) else 0
            while waiting and len(flying) < room:
                index = waiting.popleft()
                future = cluster.client.submit(_returning_faults, errands[index], pure=False)
                flying[future] = index
                future.add_done_callback(landed.put)
            index, outcome = next_outcome() if flying else (waiting.popleft(), None)
            if isinstance(outcome, InputError):
                raise outcome
            yield index, errands[index]() if outcome is None else outcome
    finally:
        # Otherwise they would write into a folder that is about to be removed.
        while flying:
            next_outcome()


def _has_workers(cluster: Cluster) -> bool:
    cluster.take_census()
    return cluster.is_connected and cluster.threads() > 0


def _outcome(future: Future) -> Any:
    try:
        return future.result()
    except (Exception, CancelledError):
        return None
    finally:
        future.release()


def _returning_faults(errand: Callable[[], Any]) -> Any:
    """Dask would log a traceback. Any other error is raised anew when the driver tries."""
    try:
        return errand()
    except InputError as fault:
        return fault
    except Exception:
        return None
