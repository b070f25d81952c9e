"""The findings of a time course."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from molrec_dist.report.findings.sentences import Finding, Reader, number, warning
from molrec_dist.timecourse.job import ADVICE
from molrec_dist.wording import plural

# Reads that could hide a pulse of this share of the experiment say little about its course.
_COARSE = 0.25


def _describe(result: xr.Dataset) -> Iterator[Finding]:
    switches, samples = result["switches"].to_numpy(), plural(result.sizes["sample"], "sample")
    decoded = np.flatnonzero(switches >= 0)
    if not len(decoded):
        yield warning(f"No signal could be decoded from the {samples}.")
        return
    text = (
        f"Decoded the signal of {len(decoded):,} of {samples}, and found "
        f"{plural(switches[decoded].sum(), 'switch')} between low and high."
    )
    widths = (result["switch_time_high"] - result["switch_time_low"]).to_numpy()
    if np.isfinite(widths).any():
        text += f" The median switch's 90% interval is {number(np.nanmedian(widths))} s wide."
    yield Finding(text)
    longest = _COARSE * result.attrs["parameters"]["duration"]
    if coarse := (~(result["resolution"].to_numpy()[decoded] <= longest)).sum():
        yield warning(
            f"In {plural(coarse, 'sample')}, even a pulse of {number(longest)} s could be missed, "
            "so finding no switch says little. `molrec reads-needed` says how many reads it takes."
        )


TIMECOURSE = Reader(
    _describe,
    {status.name.lower(): advice for status, advice in ADVICE.items()},
    harmless=r"could be missed\.$",
)
