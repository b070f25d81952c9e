import contextlib
import zipfile
from pathlib import Path

import numpy as np
import pytest

import molrec_dist as mr
from molrec_dist import catalogue
from molrec_dist.jobs import urls
from molrec_dist.service.queue import JobQueue
from molrec_dist.service.workspace import Workspace
from molrec_dist.version import FORMAT_VERSION
from tests.promises.interface import interface
from tests.promises.stores import ROOT, digests
from tests.waiting import wait_until

HERE = Path(__file__).parent


def test_the_public_interface_is_as_pinned():
    pinned, found = set((HERE / "interface.txt").read_text().splitlines()), interface()
    # An argument that has become optional can still be given as it was.
    usable = found | {line.replace(", optional)", ")") for line in found}
    assert sorted(pinned - usable) == [], "Programs written for a release would break."
    assert sorted(found - pinned) == [], (
        "If these are meant to be public, add them to interface.txt."
    )


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    expected = {}
    # The format's own archive, and one for each kind of job that was added to it.
    for path in [HERE / f"format-{request.param}.zip", *HERE.glob(f"format-{request.param}-*.zip")]:
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                urls.write_bytes(f"{ROOT}/{name}", archive.read(name))
        expected |= urls.read_json(f"{ROOT}/expected.json")
    yield expected
    urls.remove(ROOT)


def test_stored_results_open_whole(stored, session, tmp_path):
    kinds = set()
    for number, (url, expected) in enumerate(stored.items()):
        result = mr.open(url)
        kinds.add(kind := result.attrs["kind"])
        assert digests(result).items() >= expected.items()
        if kind != "templates":
            assert session.resume(url).status().state == "done"
        if kind != "templates" and not kind.startswith("simulate"):
            mr.report.write_report(url, tmp_path / f"{number}.html")
            mr.export(url, tmp_path / f"{number}.csv")
        if kind == "calibrate":
            assert mr.alignment.load_polymerase(url).position_bias
    assert kinds == {*catalogue.KINDS, "templates"}


def test_a_stored_queue_is_finished(stored, session):
    with contextlib.closing(
        JobQueue(Workspace(f"{ROOT}/workspace"), session._backend, longest=9)
    ) as queue:
        wait_until(lambda: queue.record("stored").status().has_ended)
        assert queue.record("stored").errors == []
    traces = 2 + mr.open(f"{ROOT}/trials.zarr")["trials"].values.reshape(3, -1)
    np.testing.assert_array_equal(
        mr.open(f"{ROOT}/workspace/results/r.zarr")["ewma"], mr.traces.ewma(traces)
    )
