"""Fingerprints of inputs, so that a job never resumes on other data."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pydantic
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.jobs import urls
from molrec_dist.jobs.filesets import FileFinder, FileSet, as_paths
from molrec_dist.jobs.layout import BOOKKEEPING

# Larger inputs are known by sizes, modification times and samples: hashing all of one would take
# as long as the fastest jobs do.
_LARGEST_HASHED_BYTES = 256 * 2**20
# An object's tag changes with its content, so it need not be fetched once more to be hashed.
_LARGEST_FETCHED_BYTES = 2**20
_MOST_HASHED_FILES = 2_000
_SAMPLED_FILES = 16
_SAMPLE_BYTES = 2**16


class InputRecord(pydantic.BaseModel, frozen=True):
    """An input as a result remembers it. `url` is None for one that was given in memory."""

    url: str | None
    fingerprint: str
    # Of an input of many files: the paths, patterns and folders by which to find them again.
    given: tuple[str, ...] = ()

    @property
    def location(self) -> tuple[str, ...] | str | None:
        return self.given or self.url


def locate_inputs(
    inputs: Mapping[str, Any], file_sets: Mapping[str, FileFinder] | None = None
) -> dict[str, Any]:
    """Normalise the paths among a job's inputs, list its files, and drop what was not given."""
    located = {
        name: urls.normalise(value) if isinstance(value, str | os.PathLike) else value
        for name, value in inputs.items()
        if value is not None
    }
    for name, find in (file_sets or {}).items():
        if paths := as_paths(located.get(name)):
            others = [url for key, url in located.items() if key != name and isinstance(url, str)]
            located[name] = find(paths, others)
    return located


def record_inputs(
    inputs: Mapping[str, Any], like: Mapping[str, InputRecord] | None = None
) -> dict[str, InputRecord]:
    """An input that was hashed whole `like` an earlier one is so again, wherever it now lies."""
    hashed = {name for name, old in (like or {}).items() if old.fingerprint.startswith("sha256:")}
    return {
        name: _record(name, value, name in hashed) for name, value in locate_inputs(inputs).items()
    }


def _record(name: str, value: Any, was_hashed: bool) -> InputRecord:
    digest = hashlib.sha256()
    if not isinstance(value, str | FileSet):
        _hash_object(digest, value)
        return InputRecord(url=None, fingerprint=f"memory:{digest.hexdigest()}")
    try:
        method = _hash_files(digest, _listing(value), was_hashed)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{value} (the {name}) does not exist. Check the path.") from None
    except OSError as error:
        where = error.filename if isinstance(value, FileSet) and error.filename else value
        raise InputError(
            f"{where} (the {name}) cannot be read: {error.strerror or error}. "
            "Check the path and its permissions."
        ) from None
    given = value.given if isinstance(value, FileSet) else ()
    return InputRecord(url=str(value), fingerprint=f"{method}:{digest.hexdigest()}", given=given)


def _listing(source: str | FileSet) -> dict[str, tuple[str, Mapping[str, Any]]]:
    """Each file's URL and details, by a name that stays the same when the whole is moved."""
    if isinstance(source, FileSet):
        folder = source.folder
        return {url.removeprefix(folder): (url, info) for url, info in source.files.items()}
    url = source
    fs, path = urls.filesystem(url)
    if urls.is_local(url):
        url = path = os.path.realpath(path)
    if url.startswith("http") and (metadata := urls.zarr_metadata(url)):
        return {metadata: (urls.join(url, metadata), fs.info(urls.join(path, metadata)))}
    info = fs.info(path)
    if info["type"] == "other":
        raise InputError(
            f"{url} is a pipe or a device, which can be read only once. Save it first."
        )
    listing = urls.list_files(url) if info["type"] == "directory" else {"": info}
    # File browsers leave hidden files behind, and a job's bookkeeping differs from run to run.
    return {
        name: (urls.join(url, name) if name else url, details)
        for name, details in listing.items()
        if not name.startswith(f"{BOOKKEEPING}/") and not name.endswith(".DS_Store")
    }


def _hash_files(
    digest: Any, listing: Mapping[str, tuple[str, Mapping[str, Any]]], was_hashed: bool
) -> str:
    names = sorted(listing)
    sizes = {name: listing[name][1]["size"] for name in names}
    is_tagged = all("ETag" in details for _, details in listing.values())
    largest = _LARGEST_FETCHED_BYTES if is_tagged and not was_hashed else _LARGEST_HASHED_BYTES
    whole = sum(sizes.values()) <= largest and len(names) <= _MOST_HASHED_FILES
    for name in names:
        version = "" if whole else _version(listing[name][1])
        digest.update(f"{name}:{sizes[name]}:{version}".encode(errors="surrogateescape"))
    for name in names if whole else names[:: len(names) // _SAMPLED_FILES + 1]:
        with urls.open_for_reading(listing[name][0]) as file:
            if whole:
                while block := file.read(2**22):
                    digest.update(block)
            else:
                for start in (0, sizes[name] // 2, max(0, sizes[name] - _SAMPLE_BYTES)):
                    file.seek(start)
                    digest.update(file.read(_SAMPLE_BYTES))
    return "sha256" if whole else "sampled"


def _version(info: Mapping[str, Any]) -> Any:
    """What a file system changes when a file is rewritten."""
    return next((info[key] for key in ("ETag", "etag", "mtime", "updated") if key in info), "")


def _hash_object(digest: Any, value: Any) -> None:
    if isinstance(value, xr.Dataset):
        digest.update(repr(sorted(value.attrs.items())).encode())
        for name in sorted(map(str, value.variables)):
            digest.update(name.encode())
            _hash_object(digest, value.variables[name])
    elif isinstance(value, list | tuple) and not all(np.isscalar(item) for item in value):
        for item in value:
            _hash_object(digest, item)
    else:
        array = value if hasattr(value, "dtype") else np.asarray(value)
        digest.update(f"{array.dtype}{array.shape}".encode())
        if not array.shape:
            digest.update(repr(np.asarray(array).item()).encode())
            return
        # In slices, since the array may be lazy or mapped, and larger than memory.
        rows = max(1, 2**23 // max(1, int(np.prod(array.shape[1:]))))
        for start in range(0, array.shape[0], rows):
            block = np.ascontiguousarray(array[start : start + rows])
            plain = block.dtype.kind in "biuf"
            digest.update(block.tobytes() if plain else repr(block.tolist()).encode())
