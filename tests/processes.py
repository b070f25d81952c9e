"""Real schedulers, workers and services, each a process group of its own on loopback."""

import contextlib
import functools
import os
import signal
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import httpx

from molrec_dist.jobs import clients
from tests.waiting import wait_until

TOKEN = "a-token-for-the-tests"
BIN = Path(sys.executable).parent
# Or httpx would load every authority's certificate for each request, though it uses no TLS.
_NO_CERTIFICATES = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
# Nobody looks at Dask's gauges here, and they keep an idle cluster busy for a tenth of a core.
QUIET_DASK = {
    f"DASK_{name.upper().replace('.', '__').replace('-', '_')}": str(value)
    for name, value in clients._UNWATCHED.items()
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """Can be killed and started again."""

    def __init__(self, command, log, *, port=None, env=(), cwd=None):
        self.command, self.log, self.port, self.cwd = list(map(str, command)), Path(log), port, cwd
        path = f"{BIN}:{os.environ['PATH']}:/usr/sbin"
        self.env = os.environ | {"PATH": path, "MOLREC_TOKEN": TOKEN} | dict(env)
        self.start()

    def start(self):
        with self.log.open("a") as log:
            self._process = subprocess.Popen(
                self.command,
                stdout=log,
                stderr=log,
                env=self.env,
                cwd=self.cwd,
                start_new_session=True,
            )
        self.pid = self._process.pid
        return self

    @property
    def is_alive(self):
        return self._process.poll() is None

    def ready(self):
        wait_until(lambda: is_listening(self.port) or not self.is_alive)
        assert self.is_alive, self.log.read_text()
        return self

    def terminate(self):
        self._process.terminate()
        return self._process.wait(60)

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


class Service(Process):
    def __init__(self, workspace, log, *flags, **more):
        port = free_port()
        command = ["molrec", "serve", "--workspace", workspace, "--port", port, *flags]
        super().__init__(command, log, port=port, **more)
        self.url, self.workspace = f"http://127.0.0.1:{port}", workspace

    def ready(self):
        super().ready()
        # It listens before it answers.
        self.request("GET", "/health").raise_for_status()
        return self

    def is_answering(self):
        with contextlib.suppress(httpx.TransportError):
            return self.request("GET", "/health").is_success

    def request(self, method, route, token=TOKEN, **more):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        plain = {"timeout": 90, "trust_env": False, "verify": _NO_CERTIFICATES}
        return httpx.request(method, self.url + route, headers=headers, **plain | more)


class Deployment(contextlib.ExitStack):
    """A scheduler, two workers and a service."""

    def __init__(self, folder, *flags):
        super().__init__()
        port, private = (
            free_port(),
            ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"],
        )
        self.address = f"tcp://127.0.0.1:{port}"
        scheduler = ["dask", "scheduler", f"--port={port}", *private]
        worker = ["dask", "worker", self.address, "--nthreads=1", "--no-nanny", *private]
        start = functools.partial(Process, env=QUIET_DASK)
        self.scheduler = self.enter_context(start(scheduler, folder / "scheduler.log", port=port))
        self.workers = [self.enter_context(start(worker, folder / "workers.log")) for _ in range(2)]
        self.scheduler.ready()
        service = Service(
            folder / "workspace", folder / "service.log", "--scheduler", self.address, *flags
        )
        self.service = self.enter_context(service).ready()

    def revive(self):
        """As a supervisor would. Dask's workers exit when they lose their scheduler."""
        for process in (self.scheduler, *self.workers, self.service):
            if not process.is_alive:
                process.start()
