"""Processes to which the embedded cluster's threads hand shards that hold the GIL for too long.

Work starts on the threads at once. Sidecars start meanwhile, and take shards when they are ready.
They are plain subprocesses on pipes, so they open no port and never import the user's script.
"""

import contextlib
import functools
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, BinaryIO, Literal

from molrec_dist.compute.memory_limit import memory_limit
from molrec_dist.jobs.analysis import Analysis
from molrec_dist.jobs.plan import Stage
from molrec_dist.jobs.store import Failure
from molrec_dist.jobs.worker import Finder, run_shard

# Starting one takes about half this of a core.
_SECONDS_OF_WORK_EACH = 6.0
_BYTES_EACH = 400 * 2**20
_IDLE_SECONDS = 60.0


def sidecars_worth_starting(stage: Stage, threads: int) -> int:
    return sidecars_for_errands(stage.shards, stage.seconds, threads, stage.task_bytes)


def sidecars_for_errands(count: int, seconds: float, threads: int, task_bytes: int = 0) -> int:
    """One thread can keep the GIL to itself."""
    room = memory_limit() // 2 // (_BYTES_EACH + task_bytes)
    return min(threads - 1, count - 1, int(seconds / _SECONDS_OF_WORK_EACH), room)


class _Sidecar:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            # Ctrl-C is for the driver, which stops shards through the store.
            start_new_session=True,
        )

    def ask(self, request: Callable[[], Any]) -> tuple[Any] | None:
        """What the call returns there. None if the process has ended."""
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.end()
            return None

    def end(self) -> None:
        with contextlib.suppress(OSError), self._process:
            self._process.kill()


class _Pool:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Sidecar] = []
        # One that failed to start stays counted, so that it is not tried for every shard.
        self._count = 0
        self._dismissal = threading.Timer(0, self.dismiss)

    def take(self, needed: object, wanted: int) -> _Sidecar | None:
        with self._lock:
            while self._count < wanted:
                self._count += 1
                threading.Thread(target=self._start, args=[needed], daemon=True).start()
            return self._idle.pop() if self._idle else None

    def _start(self, needed: object) -> None:
        with contextlib.suppress(OSError):
            sidecar = _Sidecar()
            if sidecar.ask(functools.partial(_get_ready, needed)):
                self.put_back(sidecar)

    def put_back(self, sidecar: _Sidecar | None) -> None:
        with self._lock:
            if sidecar is None:
                self._count -= 1
                return
            self._idle.append(sidecar)
            self._dismissal.cancel()
            self._dismissal = threading.Timer(_IDLE_SECONDS, self.dismiss)
            self._dismissal.daemon = True
            self._dismissal.start()

    def dismiss(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().end()
                self._count -= 1


_pool = _Pool()
dismiss_idle_sidecars = _pool.dismiss


def run_shard_beside(
    analysis: Analysis[Any] | Finder, sidecars: int | None, **shard: Any
) -> Failure | Literal["done", "stopped", "suspect"]:
    """`run_shard`, in a sidecar if one is free. It starts up to `sidecars`; None uses none."""
    errand = functools.partial(run_shard, analysis, **shard)
    return call_beside(errand, sidecars, needed=analysis) or "suspect"


def call_beside(errand: Callable[[], Any], sidecars: int | None, needed: object = None) -> Any:
    """Likewise for any call. None if its sidecar died."""
    sidecar = None if sidecars is None else _pool.take(needed or [errand], sidecars)
    if sidecar is None:
        return errand()
    answer = sidecar.ask(errand)
    _pool.put_back(sidecar if answer else None)
    return answer[0] if answer else None


def _get_ready(needed: object) -> None:
    """Unpickling it, and calling a `Finder`, imports what the first call would wait for."""
    if callable(needed):
        needed()


def _listen(source: BinaryIO, requests: queue.SimpleQueue[Any]) -> None:
    """The pipe closes if the driver is killed, and no shard may then outlive it."""
    try:
        while True:
            requests.put(pickle.load(source))
    finally:
        os._exit(0)


def _serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[sys.stdin.buffer, requests], daemon=True).start()
    while True:
        pickle.dump((requests.get()(),), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
