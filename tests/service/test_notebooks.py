import functools
import sys
import types

from rich.console import Console

from molrec_dist.jobs import progress
from tests.waiting import wait_until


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


def test_waiting_in_a_notebook_needs_no_widgets(session, tmp_path, monkeypatch):
    shown = []

    def display(bundle, **_):
        shown.append(bundle)
        return types.SimpleNamespace(update=display)

    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setattr(progress, "Console", functools.partial(Console, force_jupyter=True))
    job = session.simulate_timecells(cells=4, trials=4, frames=30, out=tmp_path / "r.zarr")
    job.wait(progress=False)
    assert shown == []
    job.wait()
    assert shown[-1]["text/plain"] == str(job.status())
    assert "<progress" in shown[-1]["text/html"]
