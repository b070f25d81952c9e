"""Which of a client's paths a service can reach, and what it calls them."""

import getpass
import hashlib
import os
import posixpath
import re
import socket
from urllib.parse import unquote

from molrec_dist.jobs import urls
from molrec_dist.jobs.urls import Location
from molrec_dist.service.messages import ServiceInfo

_MARK_LENGTH = 8


def is_foreign(path: str) -> bool:
    """Windows would read the service's `/data` as `C:\\data`, which is another folder."""
    return path.startswith("/") and os.path.sep != "/"


class Places:
    def __init__(self, service: ServiceInfo) -> None:
        self._results = urls.join(service.workspace, "results")
        self._foreign = [root for root in service.roots if is_foreign(root)]
        self._roots = [root for root in service.roots if root not in self._foreign]

    def shared(self, location: Location) -> str | None:
        """As the service knows it. None if only this machine can reach it."""
        if foreign := self._as_foreign(location):
            return foreign
        url = urls.normalise(location)
        is_shared = not urls.is_local(url) or any(urls.contains(root, url) for root in self._roots)
        return url if is_shared else None

    def of_result(self, out: str) -> tuple[str, str | None]:
        """Where the service writes, and where that is copied if it cannot reach `out`."""
        if foreign := self._as_foreign(out):
            return foreign, None
        if url := self.shared(out):
            return os.path.realpath(url) if urls.is_local(url) else url, None
        url = urls.normalise(out)
        # Colleagues' run1.zarr must not meet in the workspace.
        mark = hashlib.sha256(f"{getpass.getuser()}@{socket.gethostname()}:{url}".encode())
        name = f"{mark.hexdigest()[:_MARK_LENGTH]}-{os.path.basename(url)}"
        return urls.join(self._results, name), url

    def _as_foreign(self, location: Location) -> str | None:
        text = os.fspath(location)
        if text.startswith("file://"):
            text = unquote(text.removeprefix("file://").removeprefix("localhost"))
        # `Path("/data")` has backslashes there.
        path = posixpath.normpath(text.replace("\\", "/"))
        is_inside = any(f"{path}/".startswith(urls.join(root, "")) for root in self._foreign)
        return path if is_inside else None


def file_name(out: str) -> str:
    """What its owner called the result that a service keeps at `out`, safe on any system."""
    *_, folder, name = re.split(r"[/\\]", out)
    if folder == "results":
        name = re.sub(rf"^[0-9a-f]{{{_MARK_LENGTH}}}-(?=.)", "", name)
    return re.sub(r"[^\w .+=,()\[\]-]|^\.", "_", name)
