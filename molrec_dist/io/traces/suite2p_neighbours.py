"""What the files beside one of Suite2p's would change, had the user given their folder.

They make remarks and never the result: a job is fingerprinted, and sent to a service, by its input
alone.
"""

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.formats import detect_format
from molrec_dist.io.traces.suite2p import SETTINGS_FILES, SIGNALS, is_matlab_export, read_marks
from molrec_dist.jobs import urls


def _beside(url: str, *names: str) -> list[str]:
    """Not links that lead elsewhere, which a service would not have checked."""
    folder = url.rpartition("/")[0]
    try:
        there = urls.list_names(folder)
    except OSError:
        return []
    return [n for n in names if n in there and urls.contains(folder, urls.join(folder, n))]


def remarks_before_upload(url: str) -> list[str]:
    """What a service cannot say, since it gets the file without its neighbours."""
    if not url.endswith(".mat") or not _beside(url, "iscell.npy"):
        return remarks_on_array(url)
    with containers.open_arrays(url, detect_format(url)) as arrays:
        is_export = is_matlab_export(arrays)
        return remarks_on_export(url, read_marks(arrays["iscell"])) if is_export else []


def remarks_on_array(url: str) -> list[str]:
    """For a bare F.npy, or another of a plane's arrays."""
    folder, _, name = url.rpartition("/")
    signal = name.removesuffix(".npy")
    if signal not in SIGNALS:
        return []
    neuropil = [name.replace("F", "Fneu")] if signal in ("F", "F_chan2") else []
    ignored = _beside(url, "iscell.npy", *neuropil, *SETTINGS_FILES)
    if not ignored:
        return []
    flag = "" if signal == "F" else f" with --variable {signal}"
    return [
        f"{name} is read alone, with every ROI: {', '.join(ignored)} beside it are ignored. For "
        f"Suite2p's accepted cells, neuropil and rate, give the folder{flag}: {folder}"
    ]


def remarks_on_export(url: str, is_cell: np.ndarray | None) -> list[str]:
    """Suite2p's GUI saves each click to iscell.npy, and writes Fall.mat only when asked to."""
    folder = url.rpartition("/")[0]
    if not _beside(url, "iscell.npy"):
        return []
    try:
        with containers.open_array(urls.join(folder, "iscell.npy"), "npy", "") as array:
            theirs = read_marks(array)
    except InputError:
        return ["iscell.npy beside the file cannot be read, so the two are not compared."]
    if theirs is None or (is_cell is not None and np.array_equal(theirs, is_cell)):
        return []
    own = "has no `iscell`" if is_cell is None else f"accepts {is_cell.sum():,} of {len(is_cell):,}"
    return [
        f"The curation may be out of date: iscell.npy beside the file accepts {theirs.sum():,} of "
        f"{len(theirs):,} ROIs, and differs from the file, which {own} and is followed. To use "
        f"iscell.npy, save Fall.mat again from Suite2p, or give the folder: {folder}"
    ]
