"""The templates that a job was given, checked against its options."""

from typing import Any

import xarray as xr

from molrec_dist.alignment.options import RecorderOptions
from molrec_dist.alignment.templates.schema import check_templates, recorded_window
from molrec_dist.errors import InputError
from molrec_dist.jobs import layout
from molrec_dist.jobs.datasets import open_dataset


def load_templates(source: Any) -> xr.Dataset:
    """Checked templates, in memory, from a store or a dataset."""
    if isinstance(source, xr.Dataset):
        templates, name = source, "The templates"
    elif isinstance(source, str) and layout.find_owner(source) == "molrec":
        templates, name = open_dataset(source), source
    else:
        what = source if isinstance(source, str) else "A plain array"
        raise InputError(
            f"{what} is not a set of templates, which carry their rate. Make them with `molrec "
            "templates`, or with `cosine_templates` and its like in `molrec_dist.alignment`."
        )
    check_templates(templates, name)
    return templates.compute()


def check_windows(templates: xr.Dataset, options: RecorderOptions) -> None:
    begins, ends = recorded_window(templates)
    covers = "the templates cover" if templates.sizes["template"] else "`duration` covers"
    for name in ("start_window", "end_window"):
        window = getattr(options, name)
        if window is not None and (window[1] < begins - 1e-9 or window[0] > ends + 1e-9):
            raise InputError(
                f"`{name}` is {window[0]:g} to {window[1]:g} s, but {covers} "
                f"{begins:.6g} to {ends:.6g} s. Give seconds on that clock."
            )
