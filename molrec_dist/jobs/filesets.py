"""An input that is many files: a list of paths, a pattern such as `*.fq`, or a folder."""

import glob
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from molrec_dist.jobs import urls


@dataclass(frozen=True)
class FileSet:
    """The files are listed once, so that those that are fingerprinted are those that are read."""

    # The paths, patterns and folders that the files were found by.
    given: tuple[str, ...]
    # By URL, in the order in which they are read, with fsspec's details of each.
    files: Mapping[str, Mapping[str, Any]]
    # What was left out, and why.
    notes: tuple[str, ...] = ()

    @property
    def folder(self) -> str:
        """The deepest that holds them all."""
        return common_folder(self.files)

    def __str__(self) -> str:
        return self.given[0] if len(self.given) == 1 else self.folder or "/"


# From what the user gave, and the job's other inputs: its files, or the one path to read as it is.
FileFinder = Callable[[Sequence[str], Collection[str]], FileSet | str]


def as_paths(value: Any) -> list[str] | None:
    """A path or a list of paths, normalised. None for anything else, such as an array."""
    items = value if isinstance(value, list | tuple) else [value]
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return [urls.normalise(item) for item in items]
    return None


def common_folder(locations: Collection[str]) -> str:
    # `commonpath` would spoil a URL's two slashes.
    shared = os.path.commonprefix(list(locations))  # noqa: RUF071
    return shared.rpartition("/")[0]


def split_pattern(url: str) -> tuple[str, str]:
    """The part that is meant as it is spelt, and the pattern within that folder, if any.

    A name that exists is no pattern, so a folder may be called `run [2]`.
    """
    if not glob.has_magic(url):
        return url, ""
    parts = url.split("/")
    for at in range(1 if urls.is_local(url) else 3, len(parts)):
        if glob.has_magic(parts[at]):
            fs, path = urls.filesystem("/".join(parts[: at + 1]))
            if not fs.exists(path):
                return "/".join(parts[:at]) or "/", "/".join(parts[at:])
    return url, ""


def matches(folder: str, pattern: str) -> list[str]:
    """As a shell would find them, and so none that is hidden. `**` stands for any folders."""
    if urls.is_local(folder):
        names = glob.glob(pattern, root_dir=folder, recursive=True)
    else:
        fs, path = urls.filesystem(folder)
        found = fs.glob(urls.join(path, pattern))
        names = [name.removeprefix(urls.join(path, "")) for name in found]
        names = [name for name in names if "/." not in f"/{name}"]
    return [urls.join(folder, name).rstrip("/") for name in names]
