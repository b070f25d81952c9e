"""From a result to its report."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from typing import Any, Unpack

import xarray as xr

from molrec_dist import keywords
from molrec_dist.errors import InputError
from molrec_dist.io.events import EventOptions
from molrec_dist.io.export import destination, replacing
from molrec_dist.jobs import urls
from molrec_dist.jobs.long_names import open_lazily
from molrec_dist.jobs.parameters import option
from molrec_dist.jobs.schema import count_statuses
from molrec_dist.jobs.urls import Location
from molrec_dist.options import documented
from molrec_dist.report import (
    alignment,
    calibration,
    cloning,
    plain,
    study,
    timecells,
    timecourse,
    traces,
)
from molrec_dist.report.findings import findings_of
from molrec_dist.report.findings.sentences import warning
from molrec_dist.report.page import Section, Table, render
from molrec_dist.traces.chain import AUTOMATIC
from molrec_dist.traces.steps import Deconvolve
from molrec_dist.wording import plural, plural_of

REPORTS: dict[str, tuple[str, Callable[..., list[Section]]]] = {
    "align": ("Strand alignment", alignment.sections),
    "calibrate": ("Calibration of a polymerase", calibration.sections),
    "timecourse": ("Time course", timecourse.sections),
    "traces": ("Traces", traces.sections),
    "timecells": ("Time cells", timecells.sections),
    "study": ("Study", study.sections),
    "clone": ("Network cloning", cloning.sections),
    "similarity": ("Similarity between cells", traces.similarity_sections),
}
# The notes, made as the input was read, that cast doubt on a result.
_DOUBT = re.compile("^Warning: |time is too late|are KEPT|are not independent|far easier")
_SIGNATURE = b'<meta name="generator" content="molrec-dist">'


class ReportOptions(EventOptions):
    """All that a kind's `sections` may take beside the result."""

    truth: Any = option(None, "The simulation that made the input.", metavar="S.zarr")
    events: Any = option(
        None,
        "For traces: event times in seconds, or a file of them or of a trigger line.",
        metavar="FILE",
    )
    window: tuple[float, float] | None = option(
        None, "The seconds around each event.", shown="-1 to 3", metavar="FROM TO"
    )
    swc: Any = option(
        None,
        "For traces: a dendritic tree with a node for each trace.",
        metavar="FILE",
        accepts=str | PathLike[str] | None,
    )


@documented()
def write_report(
    result: xr.Dataset | Location,
    out: Location | None = None,
    **extras: Unpack[keywords.Report],
) -> str:
    """Write one self-contained HTML page about a result.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A job's result, or where it is stored.
    out : str or path, optional
        The page. By default it is beside the result. An earlier report is replaced; no other file
        is.
    **extras
        Those of `keywords.Report`, which `help()` lists here.

    Returns
    -------
    str
        Where it was written.

    Examples
    --------
    >>> network = mr.cloning.simulate("erdos-renyi", neurons=8, degree=2, seed=1)
    >>> result = mr.cloning.clone(network, seed=1)
    >>> mr.report.write_report(result, "cloning.html").endswith("cloning.html")
    True
    """
    dataset = open_lazily(result)
    kind = dataset.attrs.get("kind")
    is_simulation = kind in ("simulate-strands", "simulate-timecells")
    if kind not in REPORTS and (is_simulation or "method_version" not in dataset.attrs):
        raise InputError(
            f"There is no report for a store of kind `{kind}`. "
            f"Give the result of one of: {', '.join(REPORTS)}."
        )
    url = destination(result, dataset, out, ".html")
    _refuse_other_files(url)
    title, sections = REPORTS.get(kind or "", (str(kind), plain.sections))
    known = set(inspect.signature(sections).parameters)
    if "events" in known:
        known = known - {"event_options"} | set(EventOptions.model_fields)
    for name in set(extras) - known:
        raise InputError(f"A report on a `{kind}` result has no use for `{name}`. Leave it out.")
    found = [*sections(dataset, **extras), _summary(dataset), _provenance(dataset)]
    notes = dataset.attrs.get("notes", [])
    findings = [
        *findings_of(dataset),
        *(finding for section in found for finding in section.findings),
        *(warning(note.removeprefix("Warning: ")) for note in notes if _DOUBT.search(note)),
    ]
    page = render(
        title=title,
        subtitle=""
        if isinstance(result, xr.Dataset)
        else urls.normalise(result).rpartition("/")[2],
        findings=findings,
        sections=found,
    )
    with replacing(url, overwrite=True, mode="wb") as file:
        file.write(page.encode())
    return url


def _refuse_other_files(url: str) -> None:
    fs, path = urls.filesystem(url)
    if fs.isfile(path) and _SIGNATURE not in fs.cat_file(path, 0, 1000):
        raise InputError(f"{url} already exists and is not a molrec report. Choose another --out.")


def _summary(result: xr.Dataset) -> Section:
    status = result["status"]
    table = Table(["status", plural_of(str(status.dims[0]))], list(count_statuses(status).items()))
    return Section("What was run", " ".join(result.attrs.get("notes", [])), tables=[table])


def _provenance(result: xr.Dataset) -> Section:
    attrs = result.attrs
    settings = {"molrec-dist": attrs.get("package_version"), "seed": attrs.get("seed")}
    settings["method version"] = attrs.get("method_version")
    settings["devices"] = (
        ", ".join([*attrs.get("devices", []), *attrs.get("device_fallbacks", [])]) or None
    )
    rows = list(_flatten(settings | _as_run(attrs.get("parameters", {}))))
    tables = [Table(["setting", "value"], rows, folded="Versions and settings")]
    inputs = [
        (name, record["url"] or "in memory", record["fingerprint"][:24])
        for name, record in attrs.get("inputs", {}).items()
    ]
    if inputs:
        tables.append(Table(["input", "from", "fingerprint"], inputs, folded="Inputs"))
    return Section("How it was made", tables=tables)


def _as_run(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """With the settings that `dff,deconvolve` chose for itself, in place of the defaults."""
    shown = dict(parameters)
    if "smoothing_left_out" in (shown.pop("smoothing_source", None) or {}):
        plain, chosen = (each.model_dump(mode="json") for each in (Deconvolve(), AUTOMATIC))
        source = "dF/F without smoothing"
        if plain in shown["steps"]:
            source += ", over a baseline of its own unless one was given (see Calcium traces)"
        steps = [chosen if step == plain else step for step in shown["steps"]]
        shown |= {"steps": steps, "input of deconvolve": source}
    return shown


def _flatten(options: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif value and isinstance(value, list) and isinstance(value[0], Mapping):
            for number, item in enumerate(value, start=1):
                pairs = ", ".join(f"{key} {text}" for key, text in _flatten(item))
                yield f"{prefix}{name} {number}", pairs
        elif name == "position_bias" and value:
            yield (
                prefix + name,
                f"{sum(map(len, value)):,} positions of {plural(len(value), 'sequence')}",
            )
        elif value is not None and value != []:
            yield prefix + name, f"{value:g}" if isinstance(value, float) else str(value)
