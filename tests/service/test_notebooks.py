import os
import sys
import types
from pathlib import Path

import pytest

from tests.extras import require_module
from tests.waiting import wait_until

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run(path, service, tmp_path):
    nbformat, nbclient = require_module("nbformat"), require_module("nbclient")
    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path}}
    )
    client.execute(env=os.environ | {"MOLREC_URL": service.url})
    shown = {
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", {})
    }
    assert {"text/html"} | ({"image/png"} if path.stem != "shared-cluster" else set()) <= shown


def test_a_job_shows_live_progress_and_its_name_as_text(session, tmp_path, monkeypatch):
    shown = []

    def display(bundle, **_):
        shown.append(bundle["text/html"])
        return types.SimpleNamespace(update=display)

    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    job = session.simulate_timecells(
        cells=2000, trials=4, frames=30, name="<i>mine", out=tmp_path / "r.zarr"
    )
    job._ipython_display_()
    wait_until(lambda: " done: " in shown[-1])
    assert "running" in shown[0]
    assert "&lt;i&gt;mine" in shown[0]
