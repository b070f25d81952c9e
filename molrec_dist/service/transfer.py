"""Inputs up to a service, and results down from it."""

import asyncio
import hashlib
import os
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx
from zarr.abc.store import Store

from molrec_dist.errors import InputError
from molrec_dist.jobs.copying import write_copy
from molrec_dist.jobs.filesets import FileSet, common_folder, split_pattern
from molrec_dist.jobs.fingerprint import record_inputs
from molrec_dist.service import objects
from molrec_dist.service.connection import Connection, NotFound
from molrec_dist.service.messages import Input
from molrec_dist.service.workspace import check_relative

_AT_ONCE = 4


def _folder_for(name: str, value: Any) -> str:
    """Named by content, so that the same input is sent once and the same job has the same id."""
    fingerprint = record_inputs({name: value})[name].fingerprint
    return hashlib.sha256(fingerprint.encode()).hexdigest()[:24]


def upload_object(connection: Connection, name: str, value: Any, limit: int) -> Input:
    with tempfile.TemporaryDirectory(prefix="molrec-") as folder:
        with (packed := Path(folder, "object.npz")).open("wb") as file:
            objects.pack(value, file)
        return Input(url=upload(connection, name, str(packed), limit).url, form="object")


def upload(connection: Connection, name: str, path: str, limit: int) -> Input:
    folder, top = _folder_for(name, path), Path(path)
    files = [top]
    if top.is_dir():
        files = [
            Path(at, file) for at, _, names in os.walk(top, followlinks=True) for file in names
        ]
    _send(connection, files, top.parent, folder, limit)
    return Input(url=f"{folder}/{top.name}")


def upload_files(connection: Connection, name: str, found: FileSet, limit: int) -> Input:
    """Only the files that will be read, under enough of their folders to name their cells."""
    given = [f"{split_pattern(url)[0].rstrip('/')}/" for url in found.given]
    top = Path(common_folder([*given, *found.files]) or "/")
    base = top.parent.parent
    identity = f"{_folder_for(name, found)}{Path(found.folder or '/').relative_to(base)}"
    folder = hashlib.sha256(os.fsencode(identity)).hexdigest()[:24]
    _send(connection, list(map(Path, found.files)), base, folder, limit)
    there = [f"{folder}/{Path(url).relative_to(base).as_posix()}" for url in found.given]
    return Input(url=there if there[1:] else there[0])


def _send(connection: Connection, files: list[Path], base: Path, folder: str, limit: int) -> None:
    if files and (largest := max(files, key=os.path.getsize)).stat().st_size > limit:
        raise InputError(
            f"{largest} is over the service's limit of {limit / 1e9:g} GB for an upload. "
            "Copy it to one of the service's roots, and give that path."
        )
    there = connection.get(f"/uploads/{folder}")

    def send(file: Path) -> None:
        def put(http: httpx.Client) -> httpx.Response:
            with file.open("rb") as content:
                return http.put(f"/uploads/{folder}/{quote(relative)}", content=content)

        relative = file.relative_to(base).as_posix()
        if there.get(relative) != file.stat().st_size:
            connection.send(put)

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        list(pool.map(send, files))


def _fetch(connection: Connection, job: str, name: str, store_id: str | None = None) -> bytes:
    route, query = f"/jobs/{job}/result/{quote(name)}", {"store_id": store_id} if store_id else {}
    return connection.send(lambda http: http.get(route, params=query)).content


def download(connection: Connection, job: str, out: str) -> None:
    names = [check_relative(name) for name in connection.get(f"/jobs/{job}/result")]
    write_copy(out, names, lambda name: _fetch(connection, job, name))


class ResultStore(Store):
    """A result, read through the service. Its metadata is consolidated, so nothing is listed."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, connection: Connection, job: str, store_id: str | None = None) -> None:
        """Only with its `store_id` can an unfinished result be read."""
        super().__init__(read_only=True)
        self._connection, self._job, self._store_id = connection, job, store_id

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if byte_range is not None:
            raise NotImplementedError("Results are stored as whole chunks.")
        try:
            content = await asyncio.to_thread(
                _fetch, self._connection, self._job, key, self._store_id
            )
        except NotFound:
            # A job that has gone must not read as a result full of fill values.
            await asyncio.to_thread(self._connection.get, f"/jobs/{self._job}")
            return None
        return prototype.buffer.from_bytes(content)

    async def exists(self, key: str) -> bool:
        return key in await asyncio.to_thread(self._connection.get, f"/jobs/{self._job}/result")

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    def _unsupported(self, *_: Any) -> Any:
        raise NotImplementedError("A result on a service can only be read.")

    set = delete = list = list_prefix = list_dir = _unsupported  # type: ignore[assignment]
