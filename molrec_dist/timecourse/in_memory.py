"""A time course as plain functions, on one core."""

import math
import tempfile
from typing import Any, Unpack

import xarray as xr

from molrec_dist import keywords
from molrec_dist.errors import InputError
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.fingerprint import locate_inputs
from molrec_dist.jobs.inline import run_inline
from molrec_dist.jobs.plan import Resources
from molrec_dist.jobs.urls import Location
from molrec_dist.options import documented
from molrec_dist.timecourse.decoding import reads_for_precision, switch_precision
from molrec_dist.timecourse.job import TIMECOURSE
from molrec_dist.timecourse.options import TimecourseParameters
from molrec_dist.timecourse.recorder import Recorder
from molrec_dist.timecourse.tallying import tally


@documented()
def decode(
    reads: Any,
    *,
    low: Any,
    high: Any,
    duration: float,
    reference: Location | None = None,
    cell_table: Location | None = None,
    **options: Unpack[keywords.Timecourse],
) -> xr.Dataset:
    """Decode a signal's course in time, from many reads that started together.

    Parameters
    ----------
    reads : str, path, list of paths or array_like
        Files of reads, a pattern or a folder; or error calls, as `alignment.align` takes them. Each
        file is a sample, unless the reads name their cells.
    low : str, path, list of paths or array_like
        Reads written with the signal low throughout, for the same duration.
    high : str, path, list of paths or array_like
        The same with it high.
    duration : float
        The seconds from when the strands started to when they were stopped.
    reference : str or path, optional
        The FASTA file of the sequence that was copied. With it the signal is read from the errors,
        and without it from the bases.
    cell_table : str or path, optional
        A table of barcodes, and the sample of each.
    **options
        Those of `keywords.Timecourse`, which `help()` lists here.

    Returns
    -------
    xarray.Dataset
        The result of `Session.timecourse`, in memory.

    References
    ----------
    Bhan et al. (2021). Recording temporal signals with minutes resolution using enzymatic DNA
    synthesis. J Am Chem Soc 143: 16630.

    Examples
    --------
    >>> files = mr.timecourse.simulate("reads", switches=[1200], seed=1)
    >>> int(mr.timecourse.decode(**files, duration=3600)["switches"][0])
    1
    """
    inputs = {"reads": reads, "low": low, "high": high}
    inputs |= {"reference": reference, "cell_table": cell_table}
    parameters = TimecourseParameters.checked(duration=duration, **options)
    return run_inline(TIMECOURSE, parameters, inputs, device="cpu")


@documented()
def reads_needed(
    precision: float,
    *,
    low: Any,
    high: Any,
    duration: float,
    at: float | None = None,
    reference: Location | None = None,
    **options: Unpack[keywords.Timecourse],
) -> int:
    """How many reads a sample, and each control, needs to time one switch to a `precision`.

    Parameters
    ----------
    precision : float
        Seconds either way, for the 90% interval.
    low : str, path, list of paths or array_like
        Reads written with the signal low throughout, for the same duration.
    high : str, path, list of paths or array_like
        The same with it high.
    duration : float
        The seconds for which they ran.
    at : float, optional
        The seconds at which the signal would rise. By default, half way.
    reference : str or path, optional
        The FASTA file of the sequence that was copied, if the signal is in the errors.
    **options
        Those of `keywords.Timecourse`, which `help()` lists here.

    Returns
    -------
    int
        Where no number is enough, `InputError` gives the best precision that there is.

    Examples
    --------
    >>> files = mr.timecourse.simulate("trial", seed=1)
    >>> mr.timecourse.reads_needed(120, low=files["low"], high=files["high"], duration=3600) > 1000
    True
    """
    parameters = TimecourseParameters.checked(duration=duration, **options)
    at = duration / 2 if at is None else at
    if not (0 < at < duration and 0 < precision < math.inf):
        raise InputError(f"Give a precision above 0, and a time `at` between 0 and {duration:g} s.")
    inputs = locate_inputs({"low": low, "high": high, "reference": reference}, TIMECOURSE.file_sets)
    with tempfile.TemporaryDirectory(prefix="molrec-") as staging:
        found = tally(Request(parameters, inputs, 0, Resources.of_this_process(), staging))
    recorder = Recorder(found.design, found.controls, parameters)
    reads = reads_for_precision(recorder, precision / duration, at / duration)
    if math.isinf(reads):
        best = duration * switch_precision(recorder, 1e9, at / duration)
        raise InputError(
            f"No number of reads would time a switch to {precision:g} s. The limit is about "
            f"{best:.3g} s, since reactions differ a little and some reads stop early. Ask for "
            "less, or record for a shorter time."
        )
    return math.ceil(float(f"{reads:.2g}"))
