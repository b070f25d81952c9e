"""`molrec study`."""

from typing import TYPE_CHECKING, Annotated

import typer

from molrec_dist import keywords
from molrec_dist.cli import options
from molrec_dist.cli.flags import flag, split_list, with_flags
from molrec_dist.cli.options import described
from molrec_dist.cli.running import How
from molrec_dist.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_OWN, _REACHES = "Your own experiment", "For reaching, population and patches"


@with_flags
def study(
    how: How,
    chosen: keywords.Study,
    study: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="polymerase, reaching, population, patches, timecells or cloning."
        ),
    ],
    out: Annotated[str, described("For results.zarr, report.html and table.csv.", "DIR")],
    sweep: Annotated[
        list[str] | None,
        flag(keywords.Study, "sweep", note="As in steepness=0.5,1,2. Repeat for more."),
    ] = None,
    stimulus: Annotated[str | None, described("One value a sample.", "FILE", _OWN)] = None,
    recording: Annotated[
        str | None, described("Spike counts. Default: synthetic.", "FILE", _REACHES)
    ] = None,
    velocity: Annotated[
        str | None, described("Default: the recording's file.", "FILE", _REACHES)
    ] = None,
    seed: options.Seed = None,
) -> None:
    """Run one of the papers' experiments, and set its figures beside the published ones."""
    from molrec_dist.jobs import urls

    if not all("=" in each for each in sweep or ()):
        raise InputError(
            "--sweep takes a field of the polymerase and its values: steepness=0.5,1,2"
        )
    swept: dict[str, list[str]] = {}
    for name, _, values in (each.partition("=") for each in sweep or ()):
        swept.setdefault(name, []).extend(split_list(values) or ())
    inputs = {"recording": recording, "velocity": velocity, "stimulus": stimulus}
    flags = {**chosen, **inputs, "study": study, "seed": seed, "sweep": swept or None}
    flags["out"] = urls.join(out, "results.zarr")
    job = how.run(flags, lambda session: session.study)
    _write_up(job.result(), _start_of_names(out, job.url))


def _start_of_names(out: str, result_url: str) -> str:
    """Beside the result; or in the current folder, where this machine has no path to it."""
    from molrec_dist.jobs import urls
    from molrec_dist.service import places

    if not places.is_foreign(result_url):
        return urls.join(urls.normalise(out), "")
    folder = result_url.rpartition("/")[0]
    options.say(f"{folder} is on the service, so the table and the report go in this folder.")
    return urls.normalise(f"{places.file_name(folder)}-")


def _write_up(result: "xr.Dataset", start: str) -> None:
    from molrec_dist.io.export import replacing
    from molrec_dist.report import write_report
    from molrec_dist.studies import compare

    table = compare(result)
    with replacing(f"{start}table.csv", overwrite=True, mode="wb") as file:
        file.write(table.to_csv(index=False).encode())
    if len(table):
        options.say(table.to_string(index=False, float_format="{:.3g}".format))
    options.show(write_report(result, f"{start}report.html"))
