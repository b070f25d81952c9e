import pytest

import molrec_dist as mr
from tests.processes import TOKEN, Service
from tests.service.lab import Lab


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
