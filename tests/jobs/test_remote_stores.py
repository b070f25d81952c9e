"""Results and inputs on a local S3, in real folders behind a URL, and on a plain web server."""

import functools
import http.server
import io
import subprocess
import sys
import threading
import uuid

import h5py
import numpy as np
import pytest
import zarr

import molrec_dist as mr
from molrec_dist.errors import InputError
from molrec_dist.jobs import fingerprint, urls
from molrec_dist.jobs.store import Failure, JobStore
from tests.extras import require_module
from tests.jobs import toy
from tests.s3 import local_s3

TRACES = np.random.default_rng(0).random((64, 8000))


# s3fs cannot close the connections that Zarr made, and freeing them would warn in a later test.
CONNECTIONS = []


def forget():
    """A connection keeps the endpoint that it was made for."""
    kind = require_module("s3fs").S3FileSystem
    CONNECTIONS.extend(kind._cache.values())
    kind.clear_instance_cache()


@pytest.fixture(scope="module")
def s3():
    with local_s3() as server, pytest.MonkeyPatch.context() as patch:
        for name, value in server.env.items():
            patch.setenv(name, value)
        forget()
        server.client = require_module("boto3").client("s3")
        yield server
        server.client.close()
        forget()


@pytest.fixture
def bucket(s3):
    s3.client.create_bucket(Bucket=(name := f"lab-{uuid.uuid4().hex[:8]}"))
    s3.input_bytes = s3.loses_deletions = 0
    return name


def saved(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def test_bad_input_leaves_a_bucket_and_its_versions(s3, bucket, session):
    s3.client.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    s3.client.put_object(Bucket=bucket, Key="thesis.tex", Body=b"draft")
    s3.client.delete_object(Bucket=bucket, Key="thesis.tex")
    with pytest.raises(InputError, match="rate"):
        session.traces(TRACES, steps="dff", out=f"s3://{bucket}")
    kept = s3.client.list_object_versions(Bucket=bucket, Prefix="thesis")["Versions"]
    left = s3.client.list_objects_v2(Bucket=bucket).get("Contents", [])
    assert len(kept) == 1 and [each["Key"] for each in left] == []


def test_bad_input_leaves_an_empty_folder_that_was_there(session, tmp_path):
    (tmp_path / "mine").mkdir()
    for name in ("mine", "new"):
        with pytest.raises(InputError, match="rate"):
            session.traces(TRACES, steps="dff", out=tmp_path / name)
    assert [each.name for each in tmp_path.rglob("*")] == ["mine"]


@pytest.mark.parametrize("kind", ["npy", "h5"])
def test_a_job_fetches_little_more_than_it_needs(s3, bucket, session, tmp_path, kind):
    content, options = saved(TRACES), {}
    if kind == "h5":
        with h5py.File(file := io.BytesIO(), "w") as movie:
            movie["before"], movie["cells"], movie["after"] = np.ones(10**6), TRACES, np.ones(10**6)
        content, options = file.getvalue(), {"variable": "cells"}
    s3.client.put_object(Bucket=bucket, Key=f"inputs/cells.{kind}", Body=content)
    given = f"s3://{bucket}/inputs/cells.{kind}"
    job = session.traces(given, steps="ewma", shard_size=8, out=tmp_path / "r.zarr", **options)
    np.testing.assert_array_equal(job.result()["ewma"], mr.traces.ewma(TRACES))
    assert TRACES.nbytes <= s3.input_bytes < 1.5 * TRACES.nbytes


def test_a_remote_file_reads_as_a_local_one(s3, bucket):
    rng = np.random.default_rng(1)
    s3.client.put_object(Bucket=bucket, Key="f", Body=(content := rng.bytes(300_000)))
    with urls.open_for_reading(f"s3://{bucket}/f") as remote:
        local = io.BytesIO(content)
        for size in rng.integers(0, 40_000, 40):
            if size % 2:
                assert remote.seek(offset := -rng.integers(300_000), 2) == local.seek(offset, 2)
            assert remote.read(size) == local.read(size)


def test_a_job_that_hashed_its_object_whole_still_resumes(
    s3, bucket, session, tmp_path, monkeypatch
):
    s3.client.put_object(Bucket=bucket, Key="cells.npy", Body=saved(TRACES))
    submit = functools.partial(
        session.traces, f"s3://{bucket}/cells.npy", steps="ewma", out=tmp_path / "r.zarr"
    )
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(fingerprint, "_LARGEST_FETCHED_BYTES", 2**28)
        submit().wait()
    assert submit().resumed_shards
    s3.client.put_object(Bucket=bucket, Key="cells.npy", Body=saved(TRACES + 1))
    with pytest.raises(InputError, match="differs"):
        submit()


def test_deletions_that_fail_in_silence_are_made_good(s3, bucket):
    store = JobStore(f"s3://{bucket}/r.zarr")
    store.request_stop("cancelled")
    for key in "ab":
        store.record_failure(key, Failure(message="lost"))
    s3.loses_deletions = True
    store.begin_run()
    assert store.stop_reason() is None and not store.failures()


@pytest.mark.parametrize("scheme", ["s3", "local"])
def test_brackets_in_a_name_are_no_pattern(scheme, request, session, values, tmp_path):
    root = (
        f"s3://{request.getfixturevalue('bucket')}" if scheme == "s3" else f"local://{tmp_path}/new"
    )
    urls.write_bytes(neighbour := f"{root}/run1.zarr/_molrec/driver.json", b"1")
    for overwrite in (False, True):
        job = toy.submit(session, values, f"{root}/run[1].zarr", shard_size=6, overwrite=overwrite)
        assert job.result()["status"].values.tolist() == [0] * 11
    assert not {"driver.json", "scratch"} & set(urls.list_names(f"{job.url}/_molrec"))
    assert mr.export(job.url).endswith("run[1].csv") and "run[1].csv" in urls.list_names(root)
    assert urls.read_json(neighbour) == 1


def test_missing_credentials_are_named(s3, tmp_path):
    env = {name: value for name, value in s3.env.items() if "KEY" not in name}
    env |= {"HOME": str(tmp_path), "PYTHONPATH": ":".join(sys.path)}
    command = [sys.executable, "-m", "molrec_dist", "status", "s3://lab/r.zarr"]
    ended = subprocess.run(command, env=env, capture_output=True, text=True)
    assert ended.returncode == 2 and ended.stderr.startswith("Error: S3 needs credentials")
    assert len(ended.stderr.splitlines()) == 1


def test_a_result_is_read_from_a_web_server_that_lists_nothing(session, tmp_path):
    require_module("aiohttp")

    class Unlisted(http.server.SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(404)

        def log_message(self, *_):
            pass

    first = session.traces(TRACES[:3, :50], steps="ewma", out=tmp_path / "a.zarr").result()
    handler = functools.partial(Unlisted, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/a.zarr"
            np.testing.assert_array_equal(mr.open(url)["ewma"], first["ewma"])
            again = session.traces(url, steps="ewma", out=tmp_path / "b.zarr").result()
        finally:
            server.shutdown()
    np.testing.assert_allclose(again["ewma"], mr.traces.ewma(first["ewma"].values))


@pytest.mark.parametrize(
    ("module", "name", "fields", "may_pass"),
    [
        ("azure.core.exceptions", "ServiceRequestError", {}, True),
        ("azure.core.exceptions", "HttpResponseError", {"status_code": 503}, True),
        ("azure.core.exceptions", "HttpResponseError", {"status_code": 403}, False),
        ("gcsfs.retry", "HttpError", {"code": 429}, True),
        ("gcsfs.retry", "HttpError", {"code": 400}, False),
        ("botocore.exceptions", "NoCredentialsError", {}, False),
        ("json", "Error", {"code": 503}, False),
    ],
)
def test_only_passing_faults_of_a_cloud_are_waited_out(module, name, fields, may_pass):
    error = type(name, (Exception,), {"__module__": module, **fields})()
    assert Failure.from_error(error).may_pass == may_pass


def test_chunks_are_measured_in_zarrs_fused_pipeline(session, values, out):
    from zarr.core import codec_pipeline

    # Before Zarr 3.4 there is only the default one.
    name = (
        "FusedCodecPipeline"
        if hasattr(codec_pipeline, "FusedCodecPipeline")
        else "BatchedCodecPipeline"
    )
    with zarr.config.set({"codec_pipeline.path": f"{codec_pipeline.__name__}.{name}"}):
        toy.submit(session, values, out).wait()
    (out / "noisy" / "c.0").unlink()
    assert JobStore(str(out)).damaged(skip_scratch=True) == {"add-noise.0"}
