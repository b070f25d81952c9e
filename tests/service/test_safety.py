import json
import os
import shutil
import threading

import h5py
import numpy as np
import pytest
import zarr

import molrec_dist as mr
from molrec_dist.service import queue as queue_module
from molrec_dist.service.messages import JobRequest
from molrec_dist.service.workspace import Forbidden, Workspace
from tests.extras import require, require_module
from tests.processes import TOKEN
from tests.waiting import wait_until


def post(service, **changes):
    request = {"kind": "traces", "parameters": {"steps": "ewma"}, "out": "safety.zarr"}
    return service.request("POST", "/api/v1/jobs", json=request | changes)


def test_every_route_but_health_needs_the_token(service, monkeypatch):
    routes = service.request("GET", "/openapi.json").json()["paths"]
    assert len(routes) > 10
    for path, methods in (routes | {"/": ["get"], "/openapi.json": ["get"]}).items():
        for method in methods:
            codes = {
                service.request(method, path, token).status_code for token in (None, TOKEN + "x")
            }
            assert codes == ({200} if path == "/health" else {401}), path
    assert 'molrec_jobs{state="running"}' in service.request("GET", "/metrics").text
    monkeypatch.setenv("MOLREC_TOKEN", "wrong")
    with pytest.raises(mr.InputError, match="MOLREC_TOKEN"):
        mr.connect(service.url)


def test_paths_outside_the_roots(service, tmp_path):
    np.save(outside := tmp_path / "outside.npy", np.ones((3, 9)))
    (service.lab / "link.npy").symlink_to(outside)
    (service.lab / "door").symlink_to(tmp_path)
    inputs = [
        outside,
        service.lab / "link.npy",
        f"{service.lab}/../log",
        f"{service.lab}-other/a.npy",
        f"file://{outside}",
    ]
    inputs += [
        "../../log",
        f"simplecache::file://{outside}",
        f"{service.lab}/a::file://{outside}",
        "memory://a.npy",
    ]
    for url in inputs:
        assert post(service, inputs={"input": str(url)}).status_code == 403, url
    for out in (
        tmp_path / "r.zarr",
        service.lab / "door" / "r.zarr",
        "../queue/r.zarr",
        service.workspace / "queue" / "r",
        service.lab,
    ):
        assert post(service, out=str(out)).status_code == 403, out
    assert (
        service.request(
            "PUT", "/api/v1/uploads/a/%2e%2e/%2e%2e/queue/x.json", content=b"{}"
        ).status_code
        == 403
    )
    (tmp_path / "enzyme.toml").write_text("steepness = 2")
    refused = post(service, kind="align", parameters={"polymerase": str(tmp_path / "enzyme.toml")})
    assert (refused.status_code, "polymerase's fields" in refused.text) == (422, True)


def test_links_within_an_input(service, remote, tmp_path):
    zarr.save(tmp_path / "outside.zarr", np.ones((3, 9)))
    shutil.copytree(
        tmp_path / "outside.zarr", inside := service.lab / "inside.zarr", ignore=lambda *_: ["c"]
    )
    (inside / "c").symlink_to(tmp_path / "outside.zarr" / "c")
    with h5py.File(tmp_path / "linked.h5", "w") as file:
        file.create_dataset(
            "cells", (3, 9), "f8", external=[(str(tmp_path / "outside.raw"), 0, 216)]
        )
    for given in (inside, tmp_path / "linked.h5"):
        with pytest.raises(mr.InputError, match="outside the places"):
            remote.traces(given, steps="ewma", out=tmp_path / "r.zarr")


def test_roots_on_an_object_store():
    workspace = Workspace("memory://lab/molrec", ["memory://data"])
    assert (
        workspace.confine("a/b.npy", relative_to="uploads") == "memory://lab/molrec/uploads/a/b.npy"
    )
    for url in ("memory://data2/a", "memory://data/../lab/a", "memory://data/%2e%2e/a", "/data/a"):
        with pytest.raises(Forbidden):
            workspace.confine(url, relative_to="uploads")


def test_oversized_bodies(service):
    assert post(service, name="x" * 2**20).status_code == 413
    # With no declared length.
    assert (
        service.request("POST", "/api/v1/jobs", content=iter([b" " * 2**19] * 3)).status_code == 413
    )
    assert (
        service.request(
            "PUT", "/api/v1/uploads/big/a", content=iter([b"0" * 10**6] * 21)
        ).status_code
        == 413
    )
    assert service.request("GET", "/api/v1/uploads/big").json() == {}


def test_credentials_are_never_stored_or_echoed(service, session, tmp_path):
    for url in ("s3://key:hunter2@bucket/a.npy", "s3://bucket/a.npy?X-Amz-Signature=hunter2"):
        for refused in (
            post(service, inputs={"input": url}),
            post(service, storage_options={"secret": "hunter2"}),
        ):
            assert (refused.status_code, "hunter2" in refused.text) == (422, False)
        with pytest.raises(mr.InputError, match="through the environment"):
            session.traces(url, steps="ewma", out=tmp_path / "r.zarr")
    stored = [service.log, *(service.workspace / "queue").glob("*.json")]
    assert not any(secret in path.read_text() for path in stored for secret in ("hunter2", TOKEN))


def test_a_zarr_array_cannot_name_pickle_as_its_codec(tmp_path):
    zarr.save(store := tmp_path / "a.zarr", np.ones((3, 9)), zarr_format=2)
    described = json.loads((store / ".zarray").read_text()) | {"filters": [{"id": "pickle"}]}
    (store / ".zarray").write_text(json.dumps(described))
    with pytest.raises(mr.InputError, match="could run code"):
        mr.traces.read(store, rate=1)


def test_a_full_queue_refuses_and_priorities_order_it(session, tmp_path, monkeypatch):
    monkeypatch.setattr(queue_module, "MOST_RUNNING", 0)
    queue = queue_module.JobQueue(Workspace(str(tmp_path)), session._backend, longest=3)

    def submit(priority):
        request = JobRequest(
            kind="simulate-timecells",
            parameters={"cells": 2},
            out=f"{priority}.zarr",
            priority=priority,
        )
        return queue.submit(request).id

    try:
        for priority in (0, 3, -1):
            submit(priority)
        with pytest.raises(queue_module.QueueFull, match="3 jobs"):
            submit(1)
        wait_until(lambda: {record.state for record in queue.records()} == {"queued"})
        queue.cancel(queue.records()[2].id)
        started, start = [], queue._start
        queue._start = lambda record: (started.append(record.request.priority), start(record))
        monkeypatch.setattr(queue_module, "MOST_RUNNING", 1)
        wait_until(
            lambda: [record.state for record in queue.records()] == ["done", "done", "cancelled"]
        )
        assert started == [3, 0]
    finally:
        queue.close()


def test_a_job_cancelled_as_it_starts_is_not_called_stopped_before_it_is(session, tmp_path):
    queue = queue_module.JobQueue(Workspace(str(tmp_path)), session._backend, longest=3)
    is_starting, may_start, start = threading.Event(), threading.Event(), queue._start
    queue._start = lambda record: (is_starting.set(), may_start.wait(), start(record))
    try:
        request = JobRequest(kind="simulate-timecells", parameters={"cells": 9999}, out="r.zarr")
        record = queue.submit(request.model_copy(update={"shard_size": 1}))
        wait_until(is_starting.is_set)
        assert not queue.cancel(record.id).status().has_ended
        may_start.set()
        wait_until(lambda: queue.record(record.id).status().has_ended)
        assert queue.record(record.id).state == mr.status(record.request.out).state == "cancelled"
    finally:
        may_start.set()
        queue.close()


@pytest.mark.parametrize(
    ("flags", "token", "message"),
    [
        ("", "", "MOLREC_TOKEN"),
        ("--host 192.0.2.1", TOKEN, "in the clear"),
        ("--host 192.0.2.1 --behind-proxy", "short", "16 characters"),
        ("--tls-cert absent.pem", TOKEN, "--tls-key"),
        ("--port 0", TOKEN, "already serves"),
        ("--port {port}", TOKEN, "another --port"),
    ],
)
def test_unsafe_starts(molrec, service, monkeypatch, flags, token, message):
    monkeypatch.setenv("MOLREC_TOKEN", token)
    ran = molrec(
        "serve", "--workspace", service.workspace, *flags.format(port=service.port).split()
    )
    assert (ran.returncode, message in ran.stderr) == (2, True)


def test_the_page_in_a_browser(service, remote, tmp_path):
    webdriver = require_module("selenium.webdriver")
    require(shutil.which("chromium") and shutil.which("chromedriver"), "Chromium and its driver")
    name = "<img src=x onerror=\"document.title='run'\"><b>bold</b>"
    job = remote.traces(
        np.random.default_rng(0).random((3, 50)), steps="ewma", out=tmp_path / "r.zarr", name=name
    ).wait()
    with pytest.raises(mr.InputError):
        remote.traces(np.ones((3, 50)), steps="dff", out=tmp_path / "bad.zarr")

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(flag)
    with webdriver.Chrome(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:
        browser.implicitly_wait(60)
        browser.get(service.url)
        assert job.id not in browser.page_source
        browser.find_element("name", "token").send_keys(TOKEN + "\n")
        assert browser.find_element("css selector", f"#job-{job.id} b").text == name
        assert "rate" in browser.find_element("css selector", ".error").text
        assert browser.title == "molrec jobs"
        cookies = {each["name"]: each["value"] for each in browser.get_cookies()}
        browser.get(browser.find_element("css selector", f"#job-{job.id} a").get_attribute("href"))
        assert browser.find_element("tag name", "img").get_property("naturalWidth") > 0
    # The cookie reads, and cannot write.
    assert (
        service.request("POST", f"/api/v1/jobs/{job.id}/cancel", None, cookies=cookies).status_code
        == 401
    )
