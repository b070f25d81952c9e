"""Input, output and a whole workspace on a local S3 that drops and refuses requests."""

import io
import random
import threading

import numpy as np
import pytest

import molrec_dist as mr
from tests.extras import require_module
from tests.processes import Service

FAULTS = (("500 Internal Server Error", "InternalError"), ("503 Slow Down", "SlowDown"))


@pytest.fixture
def flaky_s3():
    moto, serving = require_module("moto.server"), require_module("werkzeug.serving")
    store, chance = moto.DomainDispatcherApplication(moto.create_backend_app), random.Random(0)

    def app(environ, respond):
        if chance.random() >= app.fault_rate:
            return store(environ, respond)
        status, code = chance.choice(FAULTS)
        app.faults += 1
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        respond(status, [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>injected</Message></Error>".encode()]

    app.fault_rate = app.faults = 0
    server = serving.make_server("127.0.0.1", 0, app, threaded=True)
    (thread := threading.Thread(target=server.serve_forever)).start()
    app.env = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
        "AWS_ACCESS_KEY_ID": "dummy-id",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    yield app
    server.shutdown()
    thread.join()


def test_a_job_on_s3_with_passing_faults(flaky_s3, tmp_path, monkeypatch):
    for name, value in flaky_s3.env.items():
        monkeypatch.setenv(name, value)
    client, traces = (
        require_module("boto3").client("s3"),
        np.random.default_rng(0).random((12, 200)),
    )
    np.save(saved := io.BytesIO(), traces)
    client.create_bucket(Bucket="lab")
    client.put_object(Bucket="lab", Key="data/cells.npy", Body=saved.getvalue())
    flaky_s3.fault_rate = 0.04
    with (
        Service(
            "s3://lab/molrec", tmp_path / "log", "--workers", 1, "--root", "s3://lab/data"
        ) as service,
        mr.connect(service.ready().url) as session,
    ):
        jobs = [
            session.traces(given, steps="ewma", shard_size=3, out=out)
            for given, out in (
                ("s3://lab/data/cells.npy", "s3://lab/data/r.zarr"),
                (traces, tmp_path / "r.zarr"),
            )
        ]
        for job in jobs:
            np.testing.assert_array_equal(job.result()["ewma"], mr.traces.ewma(traces))
    assert flaky_s3.faults > 3
    flaky_s3.fault_rate = 0
    keys = [each["Key"] for each in client.list_objects_v2(Bucket="lab")["Contents"]]
    stored = [client.get_object(Bucket="lab", Key=key)["Body"].read() for key in keys]
    assert not any(b"dummy-" in content for content in [*stored, service.log.read_bytes()])
    client.close()
