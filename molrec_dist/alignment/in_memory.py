"""Alignment and calibration as plain functions, for strands that fit in memory."""

from typing import Any, Unpack

import xarray as xr

from molrec_dist import keywords
from molrec_dist.alignment.calibration.job import CALIBRATE
from molrec_dist.alignment.calibration.options import CalibrateParameters
from molrec_dist.alignment.job import ALIGN
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.compute.devices import Device, to_host
from molrec_dist.jobs.datasets import warn_of_misfits
from molrec_dist.jobs.inline import run_inline
from molrec_dist.jobs.urls import Location
from molrec_dist.options import documented


@documented()
def align(
    strands: Any,
    templates: xr.Dataset | Location | None = None,
    *,
    reference: Location | None = None,
    cell_table: Location | None = None,
    device: Device = "auto",
    **options: Unpack[keywords.Align],
) -> xr.Dataset:
    """Find when each nucleotide was written and, with `joint`, each cell's calcium.

    It works in memory, on one core or a GPU; `Session.align` takes any number of strands.
    Times are in seconds, on the templates' clock.

    Parameters
    ----------
    strands : str, path, array_like or xarray.Dataset
        Strand x nucleotide, with 1 for an error, 0 for correct and -1 for unknown; or a list of
        such rows, or a simulation. Or reads: a file, a list of files, a pattern or a folder.
    templates : xarray.Dataset, str or path, optional
        Predicted calcium, as `alignment.cosine_templates` or `molrec templates` makes it. With
        none, give `joint`, `duration` and a start or end window.
    reference : str or path, optional
        The FASTA file of the sequences that were copied. Reads need it.
    cell_table : str or path, optional
        A table of read names or barcodes, and the cell of each.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.
    **options
        Those of `keywords.Align`, which `help()` lists here.

    Returns
    -------
    xarray.Dataset
        The result of `Session.align`, in memory.

    References
    ----------
    Cybulski et al. (2017). Nucleotide-time alignment for molecular recorders. PLoS Comput Biol
    13(5): e1005483.

    Examples
    --------
    >>> job = session.simulate_strands(neurons=1, strands=2, seed=1, out="strands.zarr")
    >>> strands = job.result()
    >>> templates = mr.alignment.cosine_templates(strands["velocity"], rate=strands.attrs["rate"])
    >>> result = mr.alignment.align(strands, templates)
    >>> result["time"].dims
    ('strand', 'knot')
    """
    inputs = {"strands": to_host(strands), "templates": templates, "reference": reference}
    inputs["cell_table"] = cell_table
    parameters = AlignParameters.checked(**options)
    return warn_of_misfits(run_inline(ALIGN, parameters, inputs, device=device))


@documented()
def calibrate(
    strands: Any,
    templates: xr.Dataset | Location | None = None,
    *,
    reference: Location | None = None,
    cell_table: Location | None = None,
    control: Any = None,
    **options: Unpack[keywords.Calibrate],
) -> xr.Dataset:
    """Measure the polymerase that wrote some strands, on one core.

    Parameters
    ----------
    strands : str, path, array_like or xarray.Dataset
        The experiment's reads, in any form that `align` takes.
    templates : xarray.Dataset, str or path, optional
        Predicted calcium. Speed and pausing need it, or else both a start and an end window.
    reference : str or path, optional
        The FASTA file of the sequences that were copied. Reads need it.
    cell_table : str or path, optional
        A table of read names or barcodes, and the cell of each.
    control : str, path, array_like or xarray.Dataset, optional
        Reads that the same polymerase wrote with calcium held steady. Each position's bias is then
        measured on those.
    **options
        Those of `keywords.Calibrate`, which `help()` lists here.

    Returns
    -------
    xarray.Dataset
        The result of `Session.calibrate`, in memory. Give it to `align` as `polymerase`.

    Examples
    --------
    >>> spikes = np.random.default_rng(0).poisson(2, (4, 1000))
    >>> strands = mr.alignment.simulate_strands(
    ...     spikes, rate=20, polymerase={"length": 2000}, uneven_errors=(0.7, 0.4), seed=1
    ... )
    >>> fitted = mr.alignment.calibrate(strands)
    >>> len(mr.alignment.load_polymerase(fitted).position_bias)
    1
    """
    inputs = {"strands": to_host(strands), "templates": templates, "reference": reference}
    inputs |= {"cell_table": cell_table, "control": to_host(control)}
    return run_inline(CALIBRATE, CalibrateParameters.checked(**options), inputs, device="cpu")
