"""An outside package's analysis and step, from installation to the service; and the guards."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import molrec_dist as mr
from tests.processes import Process, Service
from tests.waiting import wait_until

TRACES = np.random.default_rng(0).random((6, 30))
ENTRY_POINTS = {
    "lab_package": """
[molrec_dist.analyses]
count = lab_package:COUNT
twice = lab_package:COUNT
[molrec_dist.trace_steps]
clip = lab_package:Clip
mean = lab_package:Mean
""",
    "rival": """
[molrec_dist.analyses]
traces = rival:ANY
broken = rival:ANY
twice = rival:ANY
misnamed = lab_package:COUNT
[molrec_dist.trace_steps]
ewma = rival:ANY
broken = rival:ANY
""",
}


def build_wheel(folder, name, source):
    info, wheel = f"{name}-1.0.dist-info", folder / f"{name}-1.0-py3-none-any.whl"
    files = {
        f"{name}.py": source,
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": ENTRY_POINTS[name],
    }
    with zipfile.ZipFile(wheel, "w") as archive:
        for path, text in files.items():
            archive.writestr(path, text)
        archive.writestr(f"{info}/RECORD", "".join(f"{p},,\n" for p in [*files, f"{info}/RECORD"]))
    return wheel


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    wheels = [
        build_wheel(folder, "lab_package", Path(__file__).with_name("lab_package.py").read_text()),
        build_wheel(folder, "rival", "raise RuntimeError('it is broken')"),
    ]
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-deps"]
    subprocess.run(
        [*pip, "--disable-pip-version-check", "--target", folder / "site", *wheels], check=True
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "site")
        patch.setenv(
            "PYTHONPATH",
            os.pathsep.join(
                sys.path[:1] + os.environ.get("PYTHONPATH", "").split(os.pathsep)
            ).rstrip(os.pathsep),
        )
        yield


@pytest.fixture(scope="module")
def service(installed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    with Service(folder / "workspace", folder / "log", "--workers", 1) as started:
        yield started.ready()


def test_an_added_analysis_is_killed_resumed_exported_and_reported(molrec, tmp_path):
    np.save(recording := tmp_path / "traces.npy", TRACES)
    (gate := tmp_path / "gate").touch()
    out = tmp_path / "r.zarr"
    command = ["submit", "count", recording, "--set", "threshold=0.7", "--set", f"gate={gate}"]
    assert "shards" in molrec(*command, "--out", out, "--dry-run").stdout
    with Process(["molrec", *command, "--out", out, "--shard-size", 2], tmp_path / "log"):
        wait_until(
            lambda: out.exists() and '"shards_done": 2' in molrec("status", out, "--json").stdout
        )
    assert mr.status(out).state == "interrupted"
    gate.unlink()
    assert "2 of 3 shards were already done" in molrec("resume", out).stderr
    assert molrec("export", out).returncode == molrec("report", out).returncode == 0
    assert_array_equal(pd.read_csv(tmp_path / "r.csv")["count"], (TRACES > 0.7).sum(axis=1))
    assert "frames above the threshold" in (tmp_path / "r.html").read_text()


def test_a_service_runs_what_is_installed_beside_it(service, remote, tmp_path):
    job = remote.submit("count", {"input": TRACES}, threshold=0.2, out=tmp_path / "count.zarr")
    assert_array_equal(job.result()["count"], (TRACES > 0.2).sum(axis=1))
    assert "frames above" in service.request("GET", f"/api/v1/jobs/{job.id}/report").text
    job = remote.traces(TRACES, steps="clip:ceiling=0.4,ewma", out=tmp_path / "clip.zarr")
    assert_array_equal(job.result()["ewma"], mr.traces.ewma(np.minimum(TRACES, 0.4)))
    assert job.result().attrs["method_version"].endswith("+clip.1")
    mr.report.write_report(tmp_path / "clip.zarr")


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("broken", {}, "from the package rival, cannot be loaded .*it is broken"),
        ("twice", {}, "lab_package and rival each add"),
        ("misnamed", {}, 'kind="misnamed"'),
        ("absent", {}, "choose from: align.*count"),
        ("traces", {"steps": "broken"}, "from the package rival"),
        ("count", {"treshold": 1}, "no option `treshold`"),
    ],
)
def test_a_faulty_package_is_named(session, tmp_path, kind, options, message):
    with pytest.raises(mr.InputError, match=message):
        session.submit(kind, {"input": TRACES}, out=tmp_path / "r.zarr", **options)


def test_a_step_of_the_wrong_shape_fails(session, tmp_path):
    with pytest.raises(mr.JobFailed, match="The step `mean` must return"):
        session.traces(TRACES, steps="mean", out=tmp_path / "r.zarr").wait()


def test_a_service_takes_no_code(service, remote, session, tmp_path):
    with pytest.raises(mr.InputError, match="only what is installed"):
        remote.map_cells(np.negative, TRACES, out=tmp_path / "r.zarr")
    for kind, parameters in (
        ("map-cells", {"function": "numpy:negative@0"}),
        ("lab_package:COUNT", {}),
        ("traces", {"steps": [{"step": "lab_package:Clip"}]}),
    ):
        request = {"kind": kind, "parameters": parameters, "out": "r.zarr"}
        assert service.request("POST", "/api/v1/jobs", json=request).status_code == 422


def test_a_service_resumes_no_code_from_a_store_in_its_workspace(service, remote, session):
    out, gate = service.workspace / "results/swapped.zarr", service.workspace / "gate"
    gate.touch()
    job = remote.submit("count", {"input": TRACES}, gate=str(gate), out=out)
    # A job that is cancelled while its input is read still makes its store afterwards.
    wait_until(lambda: job.status().state != "preparing")
    job.cancel()
    session.map_cells(np.negative, TRACES, out=out, overwrite=True).wait()
    root = out / "zarr.json"
    root.write_text(root.read_text().replace('"done"', '"unfinished"'))
    with pytest.raises(mr.JobFailed, match="only what is installed"):
        remote.resume(job.id).wait()
