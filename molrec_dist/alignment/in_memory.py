"""Alignment as a plain function, for strands that fit in memory."""

from typing import Any, Unpack

import xarray as xr

from molrec_dist import keywords
from molrec_dist.alignment.job import ALIGN
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.compute.devices import Device, to_host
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
    """Align strands to time, on one core or a GPU.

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
    return run_inline(ALIGN, AlignParameters.checked(**options), inputs, device=device)
