"""Paths and fsspec URLs: one form that drivers and workers agree on, and small objects there."""

import contextlib
import functools
import glob
import io
import itertools
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import fsspec
from fsspec import AbstractFileSystem
from fsspec.asyn import sync
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from molrec_dist.errors import InputError, import_extra
from molrec_dist.jobs.ranges import RangedFile

Location = str | os.PathLike[str]
Range = tuple[str, int | None, int | None]

_OBJECTS_AT_ONCE = 10
ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")
_SECRET = re.compile(
    r"://[^/@]*:[^@]*@[^/]|[?&][\w-]*(?:sig|signature|token|key|secret|password|credential)=",
    re.IGNORECASE,
)


def normalise(location: Location) -> str:
    """An absolute path for anything local, since workers have other working folders.

    `file://` becomes a path too: Zarr writes paths by rename, but such URLs in place.
    """
    text = os.fspath(location)
    if text.startswith("file://"):
        text = unquote(text.removeprefix("file://").removeprefix("localhost"))
    if is_local(text):
        return os.path.abspath(os.path.expanduser(text))
    if _SECRET.search(text):
        raise InputError(
            "A URL holds a password or a signature, which would be stored with the result. "
            "Leave it out, and give credentials through the environment."
        )
    return text.rstrip("/")


def is_local(url: str) -> bool:
    return "://" not in url


def join(url: str, *parts: str) -> str:
    return "/".join([url.rstrip("/"), *parts])


def filesystem(url: str) -> tuple[AbstractFileSystem, str]:
    """The file system that holds `url`, and the path within it. Listings are never cached."""
    if is_local(url):
        return fsspec.filesystem("file"), url
    if url.startswith("s3://"):
        import_extra("s3fs", extra="s3", purpose=f"Opening {url}")
    try:
        fs, path = fsspec.core.url_to_fs(url, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(f"{url} cannot be opened: {error}. Check the URL's scheme.") from error
    if url.startswith("s3://"):
        _require_credentials(fs)
    return fs, path


@functools.cache
def _require_credentials(fs: Any) -> None:
    """Otherwise the first request fails, wherever that is, with an error that is no `OSError`."""
    if fs.anon or fs.key or fs.client_kwargs.get("aws_access_key_id"):
        return
    try:
        fs.connect()
        cause = None if sync(fs.loop, fs.session.get_credentials) else "none were found"
    except Exception as error:
        cause = str(error)
    if cause:
        # So that a notebook which then sets them is not given this connection again.
        type(fs).clear_instance_cache()
        raise InputError(
            f"S3 needs credentials, and {cause}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
            "or AWS_PROFILE; or FSSPEC_S3_ANON=true for a public bucket."
        )


def open_for_reading(url: str) -> IO[bytes]:
    if is_local(url):
        return open(url, "rb")
    fs, path = filesystem(url)
    details = fs.info(path)
    if details["type"] == "directory":
        raise IsADirectoryError(f"{url} is a folder")
    # A web server may give no size, and then no ranges either.
    if details["size"] is None or url.startswith("http"):
        return fs.open(path, "rb")
    return io.BufferedReader(RangedFile(fs, path, details["size"]))


def zarr_metadata(url: str) -> str | None:
    """The name of that file, if `url` is a Zarr store. A web server may list no folders."""
    fs, path = filesystem(url)
    return next((name for name in ZARR_METADATA if fs.isfile(join(path, name))), None)


def contains(folder: str, url: str) -> bool:
    """Whether `url` is `folder` or lies inside it."""
    if is_local(folder) and is_local(url):
        return Path(url).resolve().is_relative_to(Path(folder).resolve())
    return join(url, "").startswith(join(folder, ""))


class _WithoutPickles(WrapperStore[Store]):
    """A Zarr array may name `pickle` as its codec, and reading it would then run its code."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        found = await super().get(key, prototype, byte_range)
        if found is not None and key.endswith(("zarr.json", ".zarray", ".zmetadata")):
            json.loads(found.to_bytes(), object_hook=_refuse_pickle)
        return found


class _MakingFolders(WrapperStore[FsspecStore]):
    """Zarr takes any remote store for one of objects, which needs no folders. SFTP does."""

    async def set(self, key: str, value: Any) -> None:
        try:
            await super().set(key, value)
        except FileNotFoundError:
            await self._store.fs._makedirs(
                join(self._store.path, key).rpartition("/")[0], exist_ok=True
            )
            await super().set(key, value)


def _refuse_pickle(entry: dict[str, Any]) -> dict[str, Any]:
    if entry.get("id") == "pickle" or entry.get("name") == "numcodecs.pickle":
        raise InputError("A Zarr array holds pickled objects, which could run code. Save numbers.")
    return entry


def zarr_store(url: str, *, read_only: bool = False) -> Store:
    store: Store
    if is_local(url):
        store = LocalStore(url, read_only=read_only)
    else:
        fs, _ = filesystem(url)
        store = FsspecStore.from_url(url, {"use_listings_cache": False}, read_only=read_only)
        if not (read_only or fs.async_impl):
            store = _MakingFolders(store)
    return _WithoutPickles(store) if read_only else store


def read_json(url: str) -> Any:
    """The JSON at `url`, or None if nothing is there or a crash left it cut short."""
    fs, path = filesystem(url)
    try:
        return json.loads(fs.cat_file(path))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


def read_ranges(folder: str, ranges: Sequence[Range]) -> list[bytes]:
    """Parts of files in a folder, by name, start and stop. An object store gets them at once."""
    return [_unless_failed(part) for part in _fetch_ranges(folder, ranges)]


def read_if_there(folder: str, ranges: Sequence[Range]) -> list[bytes | None]:
    """Likewise, with None for a file that is missing."""
    parts = _fetch_ranges(folder, ranges)
    return [None if isinstance(each, FileNotFoundError) else _unless_failed(each) for each in parts]


def _fetch_ranges(folder: str, ranges: Sequence[Range]) -> list[bytes | Exception]:
    if not ranges:
        return []
    fs, path = filesystem(folder)
    names, starts, stops = map(list, zip(*ranges, strict=True))
    return fs.cat_ranges([join(path, name) for name in names], starts, stops)


def _unless_failed(part: bytes | Exception) -> bytes:
    if isinstance(part, Exception):
        raise part
    return part


def write_each(folder: str, files: Iterable[tuple[str, bytes | memoryview]]) -> dict[str, int]:
    """Returns their sizes, by name. An object store gets several at once."""
    sizes, waiting = {}, iter(files)
    if is_local(folder):
        for name, payload in waiting:
            write_bytes(join(folder, name), payload)
            sizes[name] = len(payload)
        return sizes
    fs, path = filesystem(folder)
    while batch := dict(itertools.islice(waiting, _OBJECTS_AT_ONCE)):
        make_parent(join(folder, next(iter(batch))))
        fs.pipe({join(path, name): bytes(payload) for name, payload in batch.items()})
        sizes |= {name: len(payload) for name, payload in batch.items()}
    return sizes


def write_json(url: str, value: Any, *, durable: bool = False) -> None:
    write_bytes(url, json.dumps(value).encode(), durable=durable)


def write_bytes(
    url: str, payload: bytes | bytearray | memoryview, *, durable: bool = False
) -> None:
    """Write so that readers see the old object or the new one, never a part.

    `durable` also waits for the disk, for the few objects that a power cut must not take.
    """
    if not is_local(url):
        fs, path = filesystem(url)
        make_parent(url)
        fs.pipe_file(path, bytes(payload))
        return
    target = Path(url)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(payload)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def make_parent(url: str) -> None:
    """Object stores have no folders, and asking one for a folder could make a bucket."""
    fs, path = filesystem(url)
    if not fs.async_impl:
        fs.makedirs(path.rpartition("/")[0] or "/", exist_ok=True)


def list_names(url: str) -> list[str]:
    """The names directly inside a folder; none if it is absent."""
    fs, path = filesystem(url)
    try:
        entries = [entry.rstrip("/") for entry in fs.ls(path, detail=False)]
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [entry.rpartition("/")[2] for entry in entries if entry != path.rstrip("/")]


def list_files(url: str) -> dict[str, dict[str, Any]]:
    """Every file below a folder, by its path from there, with fsspec's details of it."""
    fs, path = filesystem(url)
    prefix = fs.info(path)["name"].rstrip("/") + "/"
    return {name.removeprefix(prefix): info for name, info in fs.find(path, detail=True).items()}


def remove(url: str) -> None:
    """Delete a file or a folder, if it is there. A bucket is only ever emptied.

    fsspec's own removal would read brackets and stars in a name as a pattern.
    """
    fs, path = filesystem(url)
    with contextlib.suppress(FileNotFoundError):
        if is_local(url):
            is_folder = os.path.isdir(path) and not os.path.islink(path)
            (shutil.rmtree if is_folder else os.unlink)(path)
        elif fs.async_impl:
            _remove_objects(fs, path)
        else:
            found = fs.find(path, withdirs=True, detail=True)
            for name in sorted(found, reverse=True):
                with contextlib.suppress(FileNotFoundError):
                    (fs.rmdir if found[name]["type"] == "directory" else fs.rm_file)(name)


def _remove_objects(fs: AbstractFileSystem, path: str) -> None:
    names = fs.find(path)
    if len(plain := [name for name in names if not glob.has_magic(name)]) > 1:
        fs.rm(plain)
        names = fs.find(path)
    # A request for many passes over those that fail. A request for one raises the error.
    for name in names:
        fs.rm_file(name)
