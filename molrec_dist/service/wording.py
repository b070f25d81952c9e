"""Jobs and workers in words, for the page and for `molrec jobs` alike."""

from datetime import timedelta

from molrec_dist.service.messages import Worker, Workers
from molrec_dist.wording import plural


def duration(seconds: float | None) -> str:
    return "" if seconds is None else str(timedelta(seconds=round(seconds)))


def describe_worker(worker: Worker) -> str:
    memory = f", {worker.memory_bytes / 2**30:.1f} GiB" if worker.memory_bytes else ""
    return f"{worker.name}: {plural(worker.threads, 'thread')}{memory}"


def describe_workers(found: Workers) -> str:
    if not found.is_connected:
        return "The scheduler does not answer."
    threads = sum(worker.threads for worker in found.workers)
    counted = f"{plural(len(found.workers), 'worker')}, with {plural(threads, 'thread')}."
    return f"{counted} {found.waiting_for}" if found.waiting_for else counted
