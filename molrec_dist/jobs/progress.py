"""Progress: a bar on a terminal or in a notebook, and plain lines in a log."""

import contextlib
import html
import importlib
import sys
import threading
import time
from collections.abc import Callable

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from molrec_dist.errors import MolrecError
from molrec_dist.jobs.status import JobStatus, time_left

_REFRESH_SECONDS = 0.2
_NOTEBOOK_SECONDS = 1.0
_LOG_SECONDS = 30.0

# Gives a job's status when it ends, or after so many seconds.
Poll = Callable[[float], JobStatus]


def follow(poll: Poll, *, deadline: float, show: bool) -> JobStatus:
    """Return when the job ends, or at `deadline` on the monotonic clock."""
    console = Console(stderr=True)
    if show and console.is_jupyter:
        return _follow_in_notebook(poll, deadline)
    is_live = console.is_terminal
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("shards{task.fields[left]}"),
    )
    next_line = time.monotonic() + _LOG_SECONDS
    with contextlib.ExitStack() as stack:
        bar = Progress(*columns, console=console)
        if show and is_live:
            stack.enter_context(bar)
        row = bar.add_task("", left="")
        while True:
            status = poll(max(0, min(_REFRESH_SECONDS, deadline - time.monotonic())))
            title = status.kind if status.shards_total else status.state
            done, total = status.shards_done, status.shards_total or None
            bar.update(row, description=title, completed=done, total=total, left=time_left(status))
            if status.has_ended or time.monotonic() >= deadline:
                return status
            if show and not is_live and time.monotonic() >= next_line:
                next_line += _LOG_SECONDS
                print(status, file=sys.stderr, flush=True)


def _follow_in_notebook(poll: Poll, deadline: float) -> JobStatus:
    """Rich's bar needs ipywidgets there, and is gone from a notebook that is saved."""
    display = importlib.import_module("IPython.display").display
    shown = display(_bundle(poll(0)), raw=True, display_id=True)
    while True:
        status = poll(max(0, min(_REFRESH_SECONDS, deadline - time.monotonic())))
        shown.update(_bundle(status), raw=True)
        if status.has_ended or time.monotonic() >= deadline:
            return status


def show_live(poll: Poll, title: str) -> None:
    """In a notebook: a bar that keeps itself up to date while other cells run."""
    display = importlib.import_module("IPython.display").display
    shown = display(_bundle(first := poll(0), title), raw=True, display_id=True)

    def update() -> None:
        with contextlib.suppress(MolrecError):
            while not (status := poll(_NOTEBOOK_SECONDS)).has_ended:
                shown.update(_bundle(status, title), raw=True)
            shown.update(_bundle(status, title), raw=True)

    if shown is not None and not first.has_ended:
        threading.Thread(target=update, name="molrec-display", daemon=True).start()


def _bundle(status: JobStatus, title: str = "") -> dict[str, str]:
    bar = f'<progress value="{status.shards_done}" max="{status.shards_total or 1}"></progress>'
    lines = "<br>".join(map(html.escape, [str(status), *status.errors[:5]]))
    if not title:
        return {"text/plain": str(status), "text/html": f"{bar} {lines}"}
    return {
        "text/plain": f"{title}: {status}",
        "text/html": f"<b>{html.escape(title)}</b><br>{bar} {lines}",
    }
