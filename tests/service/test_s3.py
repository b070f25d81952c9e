"""Input, output and a whole workspace on a local S3 that drops and refuses requests."""

import io

import numpy as np
import pytest

import molrec_dist as mr
from tests.extras import require_module
from tests.processes import Service
from tests.s3 import local_s3


@pytest.fixture
def flaky_s3():
    with local_s3() as server:
        yield server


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
