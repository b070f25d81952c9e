"""A user's own array function, as a job."""

import functools
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import molrec_dist as mr
from molrec_dist.jobs import local
from molrec_dist.traces.user_function import _Digest

TRACES = np.random.default_rng(0).random((7, 40)) + 1


def summarise(traces, flag=None):
    if flag is not None and flag.exists() and (traces[:, 0] == TRACES[5, 0]).any():
        raise OSError("the disk is away")
    traces -= traces.min(axis=1, keepdims=True)
    return {"lifted": traces, "peak": traces.argmax(axis=1), "ends": traces[:, [0, -1]]}


@pytest.mark.parametrize("shard_size", [1, 3, None])
def test_it_equals_the_function_on_the_whole_array(session, out, shard_size):
    job = session.map_cells(summarise, TRACES, rate=10, out=out, shard_size=shard_size)
    result = job.result()
    for name, expected in summarise(TRACES.copy()).items():
        assert_array_equal(result[name], expected, strict=True)
    assert result["lifted"].dims == ("cell", "frame")
    assert not result["status"].any()


def test_its_result_is_exported_reported_and_fed_to_traces(session, out, tmp_path):
    table = pd.DataFrame(TRACES.T, columns=list("abcdefg"))
    session.map_cells(lambda x: x**2, table, rate=10, out=out).wait()
    assert_allclose(pd.read_csv(mr.export(out), index_col=0)[list(table)], table**2)
    assert "7 cells x 40 frames" in (tmp_path / mr.report.write_report(out)).read_text()
    fed = session.traces(out, steps="dff", out=tmp_path / "fed.zarr").result()
    assert_array_equal(fed["dff"], mr.traces.dff(TRACES**2, rate=10))
    assert list(fed["cell"].values) == list(table)


def test_bad_cells_get_a_status(session, out):
    def fussy(traces):
        if (traces[:, 0] == TRACES[0, 0]).any():
            raise ValueError("no fit")
        return traces[:, :2] if (traces[:, 0] == TRACES[6, 0]).any() else traces[:, 0]

    result = session.map_cells(fussy, TRACES, out=out).result()
    assert_array_equal(result["status"], [1, 0, 0, 0, 0, 0, 2])
    assert_array_equal(result["value"], [np.nan, *TRACES[1:6, 0], np.nan])
    assert "Cell 0: ValueError: no fit" in result.attrs["findings"]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x.mean(axis=0), "a row for each cell"),
        (lambda x: x.mean(), "a row for each cell"),
        (lambda x: x @ x.T, "must not depend on the cells"),
        (lambda x: x - x.mean(), "depend on the shards"),
        (lambda x: (x, x), "a tuple"),
        (lambda x: {"status": x}, "the key 'status'"),
        (lambda x: {"../up": x}, "the key"),
        (np.fft.rfft, "complex"),
        (lambda x, y: x, "TypeError"),
        (functools.partial(lambda lock, x: x, threading.Lock()), "cannot be sent"),
        (TRACES, "function first"),
    ],
)
def test_faults_are_found_before_work_starts(session, out, function, message):
    with pytest.raises(mr.InputError, match=message):
        session.map_cells(function, TRACES, out=out)
    assert not out.exists()


def identity_of(source):
    exec(source, space := {"__name__": "__main__", "np": np})
    return _Digest().of(space["f"])


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: x * {}",
        "k = {}\ndef f(x): return [row * k for row in x]",
        "k = np.full(5000, {})\ndef g(x): return x * k\ndef f(x): return g(x)",
        "def f(x, *, k={}): return x * k",
        "f = (lambda k: lambda x: x * k)({})",
        "import functools\n@functools.cache\ndef g(): return {}\ndef f(x): return x * g()",
        "class C:\n  def __call__(self, x): return x * self.k\nf = C()\nf.k = {}",
        "class C:\n  @staticmethod\n  def g(): return {}\ndef f(x): return x * C.g()",
        "import pandas\nk = pandas.Series([1, {}])\ndef f(x): return x * k[1]",
        "import numba\n@numba.njit\ndef f(x): return x * {}",
    ],
)
def test_identity_follows_code_and_values_and_not_their_place(source):
    assert identity_of(source.format(2)) == identity_of("\n# Moved.\n" + source.format(2))
    assert identity_of(source.format(2)) != identity_of(source.format(3))


def test_a_closure_is_resumed_only_by_submitting_it_again(
    session, molrec, out, tmp_path, monkeypatch
):
    monkeypatch.setattr(local, "_RETRY_DELAYS", ())
    (flag := tmp_path / "away").touch()
    options = {"out": out, "shard_size": 2}
    with pytest.raises(mr.JobFailed, match="disk is away"):
        session.map_cells(lambda x: summarise(x, flag), TRACES, **options).wait()
    flag.unlink()
    refused = molrec("resume", out)
    assert (refused.returncode, "same `map_cells` call" in refused.stderr) == (2, True)
    with pytest.raises(mr.InputError, match="different job: its `function`"):
        session.map_cells(lambda x: summarise(2 * x, flag), TRACES, **options)
    job = session.map_cells(lambda x: summarise(x, flag), TRACES, **options)
    assert_array_equal(job.result()["peak"], TRACES.argmax(axis=1))
    assert job.resumed_shards == job.status().shards_total - 2


MODULE = """
import os
GAINS = {"a", "b", "c"}
def scale(x):
    if "AWAY" in os.environ and (x == 5).any():
        raise OSError("away")
    return len(GAINS) * x[:, 0]
"""
SCRIPT = """
import contextlib, logging, os, sys
import numpy as np
from distributed import LocalCluster
import molrec_dist as mr
from molrec_dist.jobs import local

if __name__ == "__main__":
    local._RETRY_DELAYS = ()
    traces, offset = np.arange(6.0)[:, None] + np.zeros(9), 10
    with LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", env={"AWAY": "1"},
        scheduler_kwargs={"dashboard": False}, silence_logs=logging.CRITICAL,
    ) as cluster, contextlib.closing(mr.connect(cluster.scheduler_address)) as session:
        # Only now, so that the worker cannot import it.
        sys.path.append("own")
        import lab_code
        job = session.map_cells(lambda x: lab_code.scale(x / 2) + offset, traces, out="a.zarr")
        job.wait()
        with contextlib.suppress(mr.JobFailed):
            session.map_cells(lab_code.scale, traces, out="b.zarr", shard_size=2).wait()
"""


def test_a_scripts_functions_run_on_worker_processes(molrec, tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/lab_code.py").write_text(MODULE)
    (tmp_path / "script.py").write_text(SCRIPT)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    assert_array_equal(mr.open(tmp_path / "a.zarr")["value"], 10 + 1.5 * np.arange(6))
    out = tmp_path / "b.zarr"
    assert mr.status(out).shards_done == 2
    assert "cannot be imported" in molrec("resume", out).stderr
    monkeypatch.syspath_prepend(tmp_path / "own")
    with monkeypatch.context() as patch:
        patch.setattr("lab_code.GAINS", {"a"})
        assert "has changed" in molrec("resume", out).stderr
    assert molrec("resume", out).returncode == 0
    assert_array_equal(mr.open(out)["value"], 3 * np.arange(6))
    del sys.modules["lab_code"]
