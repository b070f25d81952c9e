"""A service with named tokens, on a thread of this process and on its cluster."""

import contextlib
import os
import socket
import threading
from unittest import mock

import httpx
import uvicorn

import molrec_dist as mr
from molrec_dist.service.app import build_app
from molrec_dist.service.people import PeopleInFile
from molrec_dist.service.queue import JobQueue
from molrec_dist.service.workspace import Workspace

TOKENS = {name: f"the-secret-token-of-{name}" for name in ("ada", "ben", "root")}


class Lab(contextlib.ExitStack):
    def __init__(self, folder, driver):
        super().__init__()
        self.folder, self.data = folder, folder / "data"
        self.data.mkdir()
        workspace = Workspace(str(folder / "workspace"), [str(self.data)])
        self.queue = self.enter_context(contextlib.closing(JobQueue(workspace, driver, longest=50)))
        self.tokens = folder.with_suffix(".tokens")
        self.tokens.write_text("ada {ada}\nben {ben}\nroot {root} admin\n".format(**TOKENS))
        self.people = PeopleInFile(str(self.tokens))
        app = build_app(self.queue, token=self.people, largest_upload_bytes=10**6)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
        listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        (thread := threading.Thread(target=server.run, args=([listener],), daemon=True)).start()
        self.callback(thread.join)
        self.callback(setattr, server, "should_exit", True)
        self.ada, self.ben, self.root = map(self._connect, TOKENS.values())
        self.http = self.enter_context(httpx.Client(base_url=self.url, trust_env=False, timeout=90))

    def _connect(self, token):
        with mock.patch.dict(os.environ, MOLREC_TOKEN=token):
            return self.enter_context(mr.connect(self.url))

    def request(self, name, method, route, **more):
        headers = {"Authorization": f"Bearer {TOKENS[name]}"}
        return self.http.request(method, route, headers=headers, **more)
