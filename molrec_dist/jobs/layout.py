"""The root of a store: its attributes, and who owns it."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

import numpy as np

from molrec_dist.errors import InputError, TryAgainLater
from molrec_dist.jobs import urls
from molrec_dist.jobs.filesets import FileSet
from molrec_dist.jobs.schema import Variable
from molrec_dist.version import FORMAT_VERSION, __version__

SOFTWARE = "molrec-dist"
BOOKKEEPING = "_molrec"

# The method version of every job of the first release, and so of a store that names none.
FIRST_METHOD = "1"
# The first release knows no method versions, but refuses a higher format. An unfinished store of a
# later method has this one, so that it cannot add old rows. Whole numbers are for real formats.
_FORMAT_OF_LATER_METHODS = FORMAT_VERSION + 0.1

GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}

Owner = Literal["nobody", "abandoned", "molrec", "someone else"]


def provenance(
    kind: str, *, parameters: Mapping[str, Any], seed: int | None, inputs: Mapping[str, Any]
) -> dict[str, Any]:
    """The root attributes that every store has."""
    return {
        "software": SOFTWARE,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "kind": kind,
        "state": "unfinished",
        "parameters": dict(parameters),
        "seed": seed,
        "inputs": {
            name: record.model_dump(exclude_defaults=True) for name, record in inputs.items()
        },
    }


def write_root(url: str, variables: Iterable[Variable], attrs: Mapping[str, Any]) -> None:
    """Write the group, after its arrays, with their metadata consolidated into it.

    Zarr's own consolidation would walk the bookkeeping too, and warn about each object in it.
    """
    if attrs["state"] != "done" and attrs.get("method_version", FIRST_METHOD) != FIRST_METHOD:
        attrs = {**attrs, "format_version": _FORMAT_OF_LATER_METHODS}
    public = [variable for variable in variables if not variable.scratch]
    labels = [v.name for v in public if v.coordinate and v.dims != (v.name,)]
    arrays = {v.name: urls.read_json(urls.join(url, v.name, "zarr.json")) for v in public}
    root = GROUP | {
        "attributes": plain_json(
            {**attrs, **({"coordinates": " ".join(labels)} if labels else {})}
        ),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    urls.write_json(urls.join(url, "zarr.json"), root, durable=True)


def bar_older_releases(url: str) -> None:
    root = urls.read_json(urls.join(url, "zarr.json"))
    root["attributes"]["format_version"] = _FORMAT_OF_LATER_METHODS
    urls.write_json(urls.join(url, "zarr.json"), root, durable=True)


def plain_json(value: Any) -> Any:
    """As strict JSON: NumPy values become Python's, and NaN becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def read_attrs(url: str) -> dict[str, Any] | None:
    """The root attributes, if this package made the store."""
    root = urls.read_json(urls.join(url, "zarr.json"))
    attrs = root.get("attributes", {}) if isinstance(root, dict) else {}
    if attrs.get("software") != SOFTWARE:
        return None
    if int(attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{url} was written by molrec-dist {attrs['package_version']}, in a newer format than "
            f"version {__version__} reads. Upgrade molrec-dist."
        )
    return attrs


def find_owner(url: str) -> Owner:
    """Whose data is at `url`. "abandoned" is ours, left by a crash before any work was done."""
    fs, path = urls.filesystem(url)
    if fs.isfile(path):
        return "someone else"
    names = urls.list_names(url)
    attrs = read_attrs(url)
    # A web server may list nothing of a store that it has.
    if not names and attrs is None:
        return "nobody"
    if attrs is None and (BOOKKEEPING not in names or "zarr.json" in names):
        return "someone else"
    has_job = "spec.json" in urls.list_names(urls.join(url, BOOKKEEPING))
    return "molrec" if has_job or (attrs and attrs["state"] == "done") else "abandoned"


def check_destination(url: str, inputs: Mapping[str, Any]) -> Owner:
    """Refuse a destination where writing could destroy something that is not a result."""
    for name, source in inputs.items():
        if _overlaps(url, source):
            raise InputError(f"The output {url} overlaps the {name}, {source}. Choose another.")
    with writing(url):
        owner = find_owner(url)
    if owner == "someone else":
        raise InputError(
            f"{url} already exists and molrec did not make it, so it will not be replaced, even "
            "with --overwrite. Choose another output, or move it away."
        )
    return owner


def _overlaps(url: str, source: Any) -> bool:
    if isinstance(source, FileSet):
        # A result may lie in a folder of reads, since none of its files is taken for an input.
        folders = {file.rpartition("/")[0] or "/" for file in source.files}
        return any(urls.contains(url, folder) for folder in folders)
    return isinstance(source, str) and (urls.contains(url, source) or urls.contains(source, url))


@contextlib.contextmanager
def writing(url: str) -> Iterator[None]:
    """Report a failure to write as a fault of the chosen output."""
    try:
        yield
    except OSError as error:
        cause = (
            "part of that path is a file" if _blocked_by_file(error) else error.strerror or error
        )
        raise TryAgainLater(
            f"The output {url} cannot be written: {cause}. "
            "Choose a place with free space where you may write."
        ) from None


def _blocked_by_file(error: OSError) -> bool:
    return isinstance(error, NotADirectoryError | FileExistsError)


def claim(url: str) -> None:
    """Mark a folder as ours before anything else goes in, so a crash leaves it reusable."""
    with writing(url):
        urls.write_json(urls.join(url, BOOKKEEPING, "zarr.json"), GROUP)


def clear(url: str, *, keep: str | None = None) -> None:
    """Empty a claimed store, except for one entry of its bookkeeping."""
    bookkeeping = urls.join(url, BOOKKEEPING)
    # These two say that there is a result, so they go first.
    urls.remove(urls.join(bookkeeping, "spec.json"))
    urls.remove(urls.join(url, "zarr.json"))
    for folder, kept in ((url, {BOOKKEEPING}), (bookkeeping, {"zarr.json", keep})):
        for name in urls.list_names(folder):
            if name not in kept:
                urls.remove(urls.join(folder, name))
