"""The flags that say where and how a job runs, and running one from a command."""

import contextlib
import functools
import gc
import importlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from molrec_dist import keywords
from molrec_dist.cli.flags import flag
from molrec_dist.cli.options import JOB_PANEL, given, printable, say, show
from molrec_dist.errors import InputError
from molrec_dist.wording import plural

if TYPE_CHECKING:
    from molrec_dist.jobs.job import Job
    from molrec_dist.session import Session


def _flag(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=JOB_PANEL, **more)


Detach = Annotated[bool, _flag("Leave it to the service, and print its id.", "--detach")]


@functools.cache
def load_libraries(*names: str) -> None:
    """Modules are never garbage, and searching them for it takes a tenth of a job's start-up."""
    gc.disable()
    try:
        for name in names:
            importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


@dataclass(frozen=True)
class Where:
    workers: Annotated[int | None, _flag("Cores of this machine. Default: all.", min=1)] = None
    scheduler: Annotated[str | None, _flag("Run on this Dask scheduler.", metavar="ADDRESS")] = None
    device: Annotated[str, flag(keywords.Job, "device")] = "auto"

    service: Annotated[str | None, _flag("Submit to this `molrec serve`.", metavar="URL")] = None

    def check_detaching(self, detach: bool) -> None:
        if detach and self.service is None:
            raise InputError("--detach needs a --service to go on with the job.")

    @contextlib.contextmanager
    def session(self) -> Iterator["Session"]:
        # Asking a service about its jobs needs no kernels.
        load_libraries("molrec_dist.session", *(() if self.service else ("numba",)))
        from molrec_dist.session import connect

        if sum(each is not None for each in (self.workers, self.scheduler, self.service)) > 1:
            raise InputError("Give at most one of --workers, --scheduler and --service.")
        if self.service is not None and not self.service.startswith(("http://", "https://")):
            raise InputError("--service takes a URL, such as http://127.0.0.1:8750.")
        device: Any = self.device
        with connect(
            self.service or self.scheduler, workers=self.workers, device=device
        ) as session:
            yield session


@dataclass(frozen=True)
class How(Where):
    overwrite: Annotated[bool, flag(keywords.Job, "overwrite")] = False
    shard_size: Annotated[int | None, flag(keywords.Job, "shard_size", min=1)] = None
    priority: Annotated[int | None, flag(keywords.Job, "priority")] = None
    name: Annotated[str | None, flag(keywords.Job, "name")] = None
    detach: Detach = False
    dry_run: Annotated[bool, _flag("Check the input, and say what it would take.", "--dry-run")] = (
        False
    )

    def run(
        self,
        flags: Mapping[str, Any],
        method: Callable[["Session"], Callable[..., "Job"]],
    ) -> "Job":
        """Run the job of a command whose `flags` are named as the session's `method` names them."""
        self.check_detaching(self.detach)
        common = {
            name: getattr(self, name) for name in ("overwrite", "shard_size", "priority", "name")
        }
        chosen = given(**common, **flags)
        with self.session() as session:
            if self.dry_run:
                forecast = session.dry_run(method(session), **chosen)
                say("\n".join(forecast.notes))
                show(str(forecast))
                raise typer.Exit
            job = method(session)(**chosen)
            if self.detach:
                say("\n".join(job.notes))
                print(job.id)
                raise typer.Exit
            see_through(job)
        return job


def see_through(job: "Job") -> None:
    """Say what the job read, wait for it, and say what it found."""
    from molrec_dist.jobs.datasets import STRAND_NAMES
    from molrec_dist.jobs.job import result_without
    from molrec_dist.jobs.schema import count_statuses
    from molrec_dist.report.findings import findings_of

    for note in job.notes:
        say(note)
    if job.resumed_shards:
        shards, verb = job.status().shards_total, "was" if job.resumed_shards == 1 else "were"
        say(f"{job.resumed_shards:,} of {plural(shards, 'shard')} {verb} already done.")
    result = result_without(job, STRAND_NAMES)
    findings = findings_of(result)
    for finding in findings:
        say("Warning: " * finding.is_warning + printable(finding.text))
    counts = ", ".join(f"{n:,} {name}" for name, n in count_statuses(result["status"]).items())
    warnings = sum(finding.is_warning for finding in findings)
    which = "warning" if warnings == 1 else plural(warnings, "warning")
    caution = f", but see the {which} above" * bool(warnings)
    say(f"Done: {job.url} ({counts}){caution}")
