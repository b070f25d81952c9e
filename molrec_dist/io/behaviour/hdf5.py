"""What the readers of behaviour in HDF5 have in common."""

from typing import Any

import numpy as np

from molrec_dist.errors import InputError

MAX_BYTES = 4 * 2**30


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def load(label: str, dataset: Any) -> np.ndarray:
    """A whole dataset, unless it is too large or needs a plug-in."""
    from h5py import h5z

    if dataset.nbytes > MAX_BYTES:
        raise InputError(
            f"{label}: {dataset.name} is over the {MAX_BYTES / 2**30:g} GiB that is loaded here. "
            "Save a part of it."
        )
    settings = dataset.id.get_create_plist()
    for code, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(code):
            raise InputError(
                f"{label} is compressed with {text_of(name) or code}, which is not read. Save it "
                "with zlib or no compression, or as CSV."
            )
    return dataset[...]


def is_named(path: str, variable: str) -> bool:
    """By its whole path, or its last parts."""
    return f"/{path}".endswith(f"/{variable.strip('/')}")
