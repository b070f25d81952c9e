"""The service's own folders, and the places that its jobs may read and write."""

import os
import re
from collections.abc import Iterator, Sequence
from urllib.parse import unquote

from molrec_dist.errors import InputError
from molrec_dist.jobs import urls
from molrec_dist.jobs.filesets import split_pattern
from molrec_dist.service.messages import JobRecord

_OWN_FOLDERS = ("queue", "uploads", "reports", "_molrec")
_HDF5_CHECKED = "Save the data in one file, or put the linked file inside a root."


class Forbidden(InputError):
    """A path is outside the roots, or a job is someone else's."""


def check_relative(path: str) -> str:
    """Also as it would be once decoded, and on Windows."""
    parts = re.split(r"[/\\]", unquote(path))
    if "\0" in path or "::" in path or any(part in ("", ".", "..") for part in parts):
        raise Forbidden("A path has an empty part, `.`, `..` or `::`. Spell it out plainly.")
    return path


class Workspace:
    def __init__(self, url: str, roots: Sequence[str] = ()) -> None:
        self.url = _resolved(urls.normalise(url))
        self.roots = [self.url, *(_resolved(urls.normalise(root)) for root in roots)]

    def path(self, folder: str, *parts: str) -> str:
        return urls.join(self.url, folder, *map(check_relative, parts))

    def save(self, record: JobRecord) -> None:
        stored = record.model_dump(mode="json")
        urls.write_json(self.path("queue", f"{record.id}.json"), stored, durable=True)

    def forget(self, record: JobRecord) -> None:
        for folder, ending in (("queue", "json"), ("reports", "html")):
            urls.remove(self.path(folder, f"{record.id}.{ending}"))

    def records(self) -> list[JobRecord]:
        names = [name for name in urls.list_names(self.path("queue")) if name.endswith(".json")]
        stored = (urls.read_json(self.path("queue", name)) for name in names)
        return sorted((JobRecord(**each) for each in stored if each), key=lambda r: r.submitted)

    def confine(self, location: str, *, relative_to: str) -> str:
        """The real place that `location` names, if that is inside a root."""
        if "::" in location or "\0" in location:
            raise Forbidden("A chained URL, with `::`, is not accepted. Give a plain path or URL.")
        if urls.is_local(location) and not os.path.isabs(location):
            location = self.path(relative_to, location)
        url = urls.normalise(location)
        if not urls.is_local(url):
            check_relative(url.partition("://")[2])
        if not any(urls.contains(root, url := _resolved(url)) for root in self.roots):
            raise Forbidden(
                f"{location} is outside the places that this service may use: "
                f"{', '.join(self.roots)}. Move it there, or start the service with another --root."
            )
        return url

    def confine_as_named(self, location: str) -> str:
        """Likewise, but a link inside a root keeps its name, which may be that of a cell."""
        real = self.confine(location, relative_to="uploads")
        if not urls.is_local(location):
            return real
        named = urls.normalise(
            location if os.path.isabs(location) else self.path("uploads", location)
        )
        return named if any(named.startswith(urls.join(root, "")) for root in self.roots) else real

    def confine_output(self, location: str) -> str:
        url = self.confine(location, relative_to="results")
        is_own = any(urls.contains(self.path(folder), url) for folder in _OWN_FOLDERS)
        if is_own or url in (*self.roots, self.path("results")):
            raise Forbidden(f"{location} is a folder of the service's own. Choose another output.")
        return url

    def check_links(self, url: str) -> None:
        """A folder's symbolic links, and an HDF5 file's external ones, must stay in the roots.

        A pattern is taken for the whole folder that it searches, so that it lists nothing outside.
        """
        self.confine(url, relative_to="uploads")
        url = self.confine(split_pattern(url)[0], relative_to="uploads")
        waiting, seen = [url], {url}
        while waiting:
            for target in _links(waiting.pop()):
                if (real := self.confine(target, relative_to="uploads")) not in seen:
                    seen.add(real)
                    waiting.append(real)


def _resolved(url: str) -> str:
    return os.path.realpath(url) if urls.is_local(url) else url


def _links(url: str) -> Iterator[str]:
    fs, path = urls.filesystem(url)
    if fs.isfile(path):
        yield from _hdf5_links(url)
    elif urls.is_local(url):
        for folder, folders, files in os.walk(url):
            paths = (os.path.join(folder, name) for name in (*folders, *files))
            yield from filter(os.path.islink, paths)


def _hdf5_links(url: str) -> list[str]:
    import h5py

    from molrec_dist.io.containers import open_hdf5
    from molrec_dist.io.formats import detect_format, reading

    try:
        if detect_format(url) != "hdf5":
            return []
    except InputError:
        return []  # The job's own reader will say what is wrong with it.
    names: list[str] = []
    with reading(url, "HDF5"), open_hdf5(url) as file:

        def collect(name: str, link: object) -> None:
            if isinstance(link, h5py.ExternalLink):
                names.append(link.filename)
            elif isinstance(link, h5py.HardLink) and isinstance(node := file[name], h5py.Dataset):
                names.extend(each[0] for each in node.external or ())
                if node.is_virtual:
                    names.extend(s.file_name for s in node.virtual_sources() if s.file_name != ".")

        file.visititems_links(collect)
    # HDF5 looks for a relative name in several folders, the working one among them.
    if relative := [name for name in names if not os.path.isabs(name)]:
        raise Forbidden(f"{url} links to {relative[0]} by a relative name. {_HDF5_CHECKED}")
    return names
