"""What a result says, in plain sentences: for the top of its report, and the end of its command.

Nothing here draws, or reads more than a number a row and a sample of the rest.
"""

import importlib
import re
from collections.abc import Iterator

import xarray as xr

from molrec_dist.jobs.schema import NOT_COMPUTED, count_statuses, status_names
from molrec_dist.report.findings.sentences import Finding, Reader, warning
from molrec_dist.wording import plural

# The module and name of each kind's reader. A command imports only that of its own analysis.
_READERS = {
    "align": ("alignment", "ALIGNMENT"),
    "calibrate": ("alignment", "CALIBRATION"),
    "timecourse": ("timecourse", "TIMECOURSE"),
    "traces": ("traces", "TRACES"),
    "similarity": ("traces", "SIMILARITY"),
    "map-cells": ("traces", "MAP"),
    "timecells": ("timecells", "TIMECELLS"),
    "clone": ("cloning", "CLONING"),
    "study": ("study", "STUDY"),
}
_ANY_OTHER = Reader(
    lambda _: [],
    {"cut_short": "the window ended first. Give a longer --duration, or a shorter strand."},
    harmless="",
)
_UNKNOWN_STATUS = "there is no result, or a doubtful one. The analysis's own manual says why."


def findings_of(result: xr.Dataset) -> list[Finding]:
    """What was found, and then the warnings."""
    reader = _reader(result.attrs.get("kind", ""))
    is_begun = bool((result["status"].to_numpy() != NOT_COMPUTED).any())
    stored = [
        Finding(text, not _matches(reader.harmless, text))
        for text in result.attrs.get("findings", [])
        if not _matches(reader.restated, text)
    ]
    found = [
        *_unfinished(result),
        *(reader.describe(result) if is_begun else []),
        *_statuses(result["status"], reader, stored),
        *stored,
    ]
    # A misfit puts all else in doubt, and may be the cause of the other warnings.
    misfits = result.attrs.get("misfits", ())
    return sorted(found, key=lambda each: (each.is_warning, each.text not in misfits))


def _reader(kind: str) -> Reader:
    if kind not in _READERS:
        return _ANY_OTHER
    module, name = _READERS[kind]
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def _matches(pattern: str | None, text: str) -> bool:
    return pattern is not None and re.search(pattern, text) is not None


def _unfinished(result: xr.Dataset) -> Iterator[Finding]:
    if result.attrs.get("state", "done") == "done":
        return
    status = result["status"]
    left = int((status.to_numpy() == NOT_COMPUTED).sum())
    missing = "its last stages have not run, and the figures here may change"
    if left:
        rows = plural(status.size, str(status.dims[0]))
        missing = f"there is no result yet for {left:,} of {rows}"
    yield warning(
        f"This job is unfinished: {missing}. `molrec status` says how far it is, and "
        "`molrec resume` finishes it."
    )


def _statuses(status: xr.DataArray, reader: Reader, stored: list[Finding]) -> Iterator[Finding]:
    rows, names = plural(status.size, str(status.dims[0])), status_names(status)
    for name, count in count_statuses(status).items():
        advice = reader.advice.get(name, _UNKNOWN_STATUS)
        # The job's own sentence is better, since it names some of the rows.
        is_told = any(advice in each.text for each in stored)
        if name not in (names.get(0), names.get(NOT_COMPUTED)) and not is_told:
            yield warning(f"In {count:,} of {rows} ({name}), {advice}")
