"""The findings of a search for time cells."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from molrec_dist.report.findings.sentences import Finding, Reader, number, warning
from molrec_dist.report.rows import good_rows
from molrec_dist.wording import plural

_FEW_TRIALS = 10
# Peaks are bunched if the middle eight in ten, of at least so many, span under this of the window.
_FEWEST_PEAKS, _BUNCHED = 5, 0.1


def _describe(result: xr.Dataset) -> Iterator[Finding]:
    good, called = good_rows(result), np.flatnonzero(result["is_time_cell"].to_numpy())
    if not len(good):
        yield warning("No cell could be tested.")
        return
    fdr = result.attrs["parameters"]["fdr"]
    text = (
        f"Found {plural(len(called), 'time cell')} among {plural(len(good), 'tested cell')}, at a "
        f"false discovery rate of {fdr:g}."
    )
    if len(called):
        yield Finding(f"{text} On average, at most {100 * fdr:g}% of such calls are wrong.")
        yield from _peaks(result, called)
    else:
        yield Finding(f"{text} Weak or unreliable fields may show with more trials.")
    if (trials := np.median(result["trials_used"].to_numpy()[good])) < _FEW_TRIALS:
        yield warning(
            f"The median cell has only {plural(trials, 'trial')}, so all but the strongest time "
            "cells are missed. Record more, or check --events and --window."
        )
    if "nulls" not in result.attrs:
        yield warning(
            "These p-values are an earlier release's, and can be too small on denoised or slow "
            "traces. Run the job again with --overwrite."
        )


def _peaks(result: xr.Dataset, called: np.ndarray) -> Iterator[Finding]:
    peaks, time = result["peak_time"].to_numpy()[called], result["time"].to_numpy()
    widths = result["field_width"].to_numpy()[called]
    text = f"They peak from {number(peaks.min())} to {number(peaks.max())} s"
    if peaks.min() == peaks.max():
        text = f"The peak is at {number(peaks[0])} s"
    text += f", in a window of {number(time[0])} to {number(time[-1])} s."
    if np.isfinite(widths).any():
        text += f" The median field is {number(np.nanmedian(widths))} s wide."
    yield Finding(text)
    first, last = np.quantile(peaks, [0.1, 0.9])
    if len(peaks) >= _FEWEST_PEAKS and last - first < _BUNCHED * (time[-1] - time[0]):
        yield warning(
            f"Most of the time cells peak together, near {number(np.median(peaks))} s. They may "
            "be responding to an event then, rather than keeping time. Try a --window that leaves "
            "that moment out."
        )


TIMECELLS = Reader(
    _describe,
    {
        "empty": "no frame is known, so there was no test. Check those cells in the input.",
        "flat": "no trial varies, so there was no test. Such an ROI is usually empty: drop it.",
        "bad_baseline": "the baseline is not above zero, so there is no dF/F to test. If the input "
        "is dF/F already, leave out --dff.",
        "too_few_trials": "too few trials are left once those with missing frames are dropped. "
        "Fill short gaps, or give a --window that avoids them.",
    },
    restated="at a false discovery rate|could not be tested",
    harmless="tested against the baseline",
)
