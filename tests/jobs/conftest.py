import numpy as np
import pytest


@pytest.fixture
def values(tmp_path):
    np.save(tmp_path / "values.npy", np.arange(11.0))
    return tmp_path / "values.npy"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "result.zarr"


@pytest.fixture
def script(tmp_path):
    (tmp_path / "script").mkdir()
    return tmp_path / "script"
