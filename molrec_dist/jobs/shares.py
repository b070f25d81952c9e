"""A cluster's time, shared equally between people, and by priority between one person's jobs."""

from collections import defaultdict
from collections.abc import Iterator

from molrec_dist.jobs.local import LocalJob


class Shares:
    """The jobs that are running, and what each has had. Dask's priorities give no fair share."""

    def __init__(self) -> None:
        # Seconds in flight: of each owner, and of each job over its weight.
        self._owners: dict[str | None, float] = {}
        self._jobs: dict[LocalJob, float] = {}

    def __iter__(self) -> Iterator[LocalJob]:
        return iter(self._jobs)

    def __len__(self) -> int:
        return len(self._jobs)

    def add(self, job: LocalJob) -> None:
        """Level with the others: it is owed nothing for the time before it came."""
        self._owners.setdefault(job.owner, min(self._owners.values(), default=0.0))
        siblings = (used for other, used in self._jobs.items() if other.owner == job.owner)
        self._jobs[job] = min(siblings, default=0.0)

    def charge(self, job: LocalJob, seconds: float) -> None:
        self._owners[job.owner] += seconds
        self._jobs[job] += seconds / job.weight

    def drop_ended(self) -> None:
        self._jobs = {job: used for job, used in self._jobs.items() if not job.ended.is_set()}
        self._owners = {job.owner: self._owners[job.owner] for job in self._jobs}

    def neediest_first(self) -> list[LocalJob]:
        """Tasks in flight count for what they will take."""
        owners, jobs = dict(self._owners), dict(self._jobs)
        flying: dict[str | None, int] = defaultdict(int)
        for job in jobs:
            expected = len(job.in_flight) * job.shard_seconds
            owners[job.owner] += expected
            jobs[job] += expected / job.weight
            flying[job.owner] += len(job.in_flight)
        return sorted(
            jobs,
            key=lambda job: (owners[job.owner], flying[job.owner], jobs[job], len(job.in_flight)),
        )
