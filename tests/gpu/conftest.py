import shutil
import sys

import pytest

from molrec_dist.compute import devices
from tests.extras import require
from tests.gpu import emulated_cupy


@pytest.fixture(scope="session")
def proven():
    """The emulated device and its self-checks, shared by the tests that do not break it."""
    return {}, {}


def _emulate(monkeypatch, gpus, faults):
    require(shutil.which("g++") and sys.platform == "linux", "g++ on Linux")
    monkeypatch.setitem(sys.modules, "cupy", emulated_cupy)
    monkeypatch.setattr(devices, "_gpus", gpus)
    monkeypatch.setattr(devices, "_faults", faults)
    emulated_cupy.reset()
    return emulated_cupy.settings


@pytest.fixture
def emulator(monkeypatch, proven):
    return _emulate(monkeypatch, *proven)


@pytest.fixture
def fresh_emulator(monkeypatch):
    return _emulate(monkeypatch, {}, {})


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    if request.param == "emulated":
        request.getfixturevalue("emulator")
    elif reason := devices.why_no_gpu():
        pytest.skip(reason)
    return devices.current_gpu()
