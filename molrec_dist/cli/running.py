"""The flags that say where and how a job runs, and running one from a command."""

import contextlib
import functools
import gc
import importlib
import inspect
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from molrec_dist.cli.options import JOB_PANEL, given, say
from molrec_dist.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from molrec_dist.jobs.job import Job
    from molrec_dist.session import Session


def _flag(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=JOB_PANEL, **more)


Detach = Annotated[bool, _flag("Leave it to the service, and print its id.", "--detach")]


@functools.cache
def _load_libraries(*names: str) -> None:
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
    device: Annotated[str, _flag("auto, cpu or gpu.", metavar="NAME")] = "auto"

    service: Annotated[str | None, _flag("Submit to this `molrec serve`.", metavar="URL")] = None

    def check_detaching(self, detach: bool) -> None:
        if detach and self.service is None:
            raise InputError("--detach needs a --service to go on with the job.")

    @contextlib.contextmanager
    def session(self) -> Iterator["Session"]:
        # Asking a service about its jobs needs no kernels.
        _load_libraries("molrec_dist.session", *(() if self.service else ("numba",)))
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
    overwrite: Annotated[bool, _flag("Replace a store that molrec made.", "--overwrite")] = False
    shard_size: Annotated[
        int | None, _flag("Rows a task. Default: a few seconds' work.", min=1)
    ] = None

    priority: Annotated[int, _flag("-5 to 5. Each step doubles its share of a service.")] = 0
    name: Annotated[str | None, _flag("For `molrec jobs`. Default: that of --out.")] = None
    detach: Detach = False
    dry_run: Annotated[bool, _flag("Check the input, and say what it would take.", "--dry-run")] = (
        False
    )

    def run(
        self,
        flags: dict[str, Any],
        method: Callable[["Session"], Callable[..., "Job"]],
        then: Callable[["xr.Dataset"], None] | None = None,
    ) -> "Job":
        """Run the job of a command whose `flags` are named as the session's `method` names them.

        `then` gets the result that was opened for the summary.
        """
        self.check_detaching(self.detach)
        common = {
            name: getattr(self, name) for name in ("overwrite", "shard_size", "priority", "name")
        }
        chosen = given(**common)
        for name, value in flags.items():
            if value is not self:
                chosen |= given(**(asdict(value) if _is_group(type(value)) else {name: value}))
        with self.session() as session:
            if self.dry_run:
                forecast = session.dry_run(method(session), **chosen)
                say("\n".join(forecast.notes))
                print(forecast)
                raise typer.Exit
            job = method(session)(**chosen)
            if self.detach:
                say("\n".join(job.notes))
                print(job.id)
                raise typer.Exit
            result = see_through(job)
            if then:
                then(result)
        return job


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of each parameter that is a dataclass, such as `How`, as flags."""
    parameters = inspect.signature(command).parameters.values()
    groups = {each.name: each.annotation for each in parameters if _is_group(each.annotation)}
    flags = [each for each in parameters if each.name not in groups]
    # `How` is a command's first parameter, and the last panel of its help.
    for group in reversed(groups.values()):
        hints = get_type_hints(group, include_extras=True)
        flags += [
            inspect.Parameter(
                f.name, inspect.Parameter.KEYWORD_ONLY, default=f.default, annotation=hints[f.name]
            )
            for f in fields(group)
        ]

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in fields(group)})
        command(**values)

    wrapper.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in flags}
    return wrapper


def _is_group(annotation: Any) -> bool:
    return isinstance(annotation, type) and is_dataclass(annotation)


def see_through(job: "Job") -> "xr.Dataset":
    """Say what the job read, wait for it, and say how its rows fared."""
    from molrec_dist.jobs.schema import count_statuses

    for note in job.notes:
        say(note)
    if job.resumed_shards:
        say(f"{job.resumed_shards:,} of {job.status().shards_total:,} shards were already done.")
    result = job.result()
    counts = count_statuses(result["status"])
    if "cell_status" in result:
        cells = count_statuses(result["cell_status"])
        say(f"Cells: {', '.join(f'{count:,} {name}' for name, count in cells.items())}")
    for finding in result.attrs.get("findings", []):
        say(finding)
    say(f"Done: {job.url} ({', '.join(f'{count:,} {name}' for name, count in counts.items())})")
    return result
