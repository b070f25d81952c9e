"""For `dask scheduler --preload`, so that the operator's autoscaler leaves GPU workers alone.

It scales only the default group of workers. Yet it asks the scheduler how many workers are wanted
in all, and deletes whichever the scheduler names, and nothing then brings another group's back.
"""

from typing import Any

from distributed import Scheduler, SchedulerPlugin
from distributed.scheduler import WorkerState


def _is_scaled(worker: WorkerState) -> bool:
    """The operator names a worker GROUP-worker-ID, and the default group CLUSTER-default."""
    return str(worker.name).rpartition("-worker-")[0].endswith("-default")


class _OnlyTheDefaultGroup(SchedulerPlugin):
    def valid_workers_downscaling(
        self, scheduler: Scheduler, workers: list[WorkerState]
    ) -> list[WorkerState]:
        return list(filter(_is_scaled, workers))


def dask_setup(scheduler: Any) -> None:
    scheduler.add_plugin(_OnlyTheDefaultGroup())
    of_all_groups = scheduler.adaptive_target

    def adaptive_target(*arguments: Any, **options: Any) -> int:
        others = sum(not _is_scaled(worker) for worker in scheduler.workers.values())
        return max(int(of_all_groups(*arguments, **options)) - others, 0)

    scheduler.adaptive_target = scheduler.handlers["adaptive_target"] = adaptive_target
