import ntpath
import os
from types import SimpleNamespace

import pytest

import molrec_dist as mr
from molrec_dist.jobs import urls
from molrec_dist.jobs.local import LocalJob
from molrec_dist.service import places
from tests.processes import TOKEN, Service
from tests.service.lab import TOKENS, Lab


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("MOLREC_TOKEN", TOKEN)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    (folder / "lab").mkdir()
    flags = ("--workers", 2, "--root", folder / "lab", "--max-upload", 0.02, "--max-queue", 205)
    with Service(folder / "workspace", folder / "log", *flags) as started:
        started.lab = folder / "lab"
        yield started.ready()


@pytest.fixture
def remote(service, token):
    with mr.connect(service.url) as connected:
        yield connected


@pytest.fixture(scope="session")
def lab(tmp_path_factory, session):
    with Lab(tmp_path_factory.mktemp("lab"), session._backend) as started:
        yield started


@pytest.fixture
def one_shard_only(monkeypatch):
    """Jobs go on running, and get no further."""
    take = LocalJob.take_shard
    monkeypatch.setattr(
        LocalJob, "take_shard", lambda job: None if job.in_flight or job._done else take(job)
    )


@pytest.fixture
def command(lab, molrec, monkeypatch, tmp_path):
    """`molrec` as one of the lab, in an empty folder."""
    (folder := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(folder)

    def run(name, *arguments):
        monkeypatch.setenv("MOLREC_TOKEN", TOKENS[name])
        return molrec(*arguments, "--service", lab.url)

    return run


@pytest.fixture
def windows(monkeypatch):
    """Paths as a client in C:\\work sees them."""
    path = SimpleNamespace(**vars(ntpath))
    path.abspath = path.realpath = lambda text: ntpath.normpath(ntpath.join("C:\\work", text))
    system = SimpleNamespace(**vars(os) | {"path": path})
    monkeypatch.setattr(places, "os", system)
    monkeypatch.setattr(places, "urls", SimpleNamespace(**vars(urls)))
    places.urls.normalise = lambda text: path.abspath(text) if "://" not in str(text) else text
