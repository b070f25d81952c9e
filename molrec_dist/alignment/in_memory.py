"""Alignment as a plain function, for strands that fit in memory."""

from typing import Any

import xarray as xr

from molrec_dist.alignment.job import ALIGN
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.compute.devices import Device, to_host
from molrec_dist.jobs.inline import run_inline
from molrec_dist.jobs.urls import Location


def align(
    strands: Any,
    templates: xr.Dataset | Location,
    *,
    reference: Location | None = None,
    device: Device = "auto",
    **options: Any,
) -> xr.Dataset:
    """Align strands to time on one core or a GPU. The result is that of `Session.align`, in memory.

    `strands` is strand x nucleotide with 1 for an error, 0 for correct and -1 for unknown; or a
    list of such rows, a simulation, or a file of reads with its `reference`.

    Options, with times in seconds:

    - `method`: "posterior" (default) or "paper".
    - `joint`: also align each cell's strands together, and reconstruct its calcium.
    - `polymerase`: a preset's name, a TOML file or a `Polymerase`. Default "center-out".
    - `estimate_kinetics`: first fit its speed and pausing to the strands.
    - `bin_size`: nucleotides a bin, from 1. By default the method chooses.
    - `start_window`, `end_window`: (from, to), when strands began and ended.
    - `sequencing_error`: the share of bases that are misread. Default 0.001.
    - `min_error_rate`: a strand with a lower share of errors is `too_quiet`, and is not aligned.
    - `beam`: times less likely than this (1e-5) may be dropped. 0 is exact.
    - `min_quality`: bases of a lower Phred quality count as unknown.
    - `matrices`: rows of the strands whose similarity and posterior matrices are wanted.
    - `look_back`, `discount`, `kinetic_weight`: the settings of "paper".
    """
    inputs = {"strands": to_host(strands), "templates": templates, "reference": reference}
    return run_inline(ALIGN, AlignParameters.checked(**options), inputs, device=device)
