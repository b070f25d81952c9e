"""What release 4396bf4 left unfinished ends as a fresh job of this release does."""

import zipfile

import pytest
import xarray as xr

from molrec_dist.jobs import urls
from molrec_dist.jobs.status import status
from tests.promises.halfway import ARCHIVE, NAMES, ROOT, submit


@pytest.fixture
def stored():
    with zipfile.ZipFile(ARCHIVE) as archive:
        for name in archive.namelist():
            urls.write_bytes(f"{ROOT}/{name}", archive.read(name))
    yield
    urls.remove(ROOT)


@pytest.mark.parametrize(
    ("name", "by"), [*((name, "resuming") for name in NAMES), ("events", "submitting")]
)
def test_a_half_done_job_equals_a_fresh_one(stored, session, name, by):
    url = f"{ROOT}/{name}.zarr"
    assert 2 == status(url).shards_done < status(url).shards_total
    job = session.resume(url) if by == "resuming" else submit(session, name, url)
    result, fresh = job.result(), submit(session, name, f"{ROOT}/fresh.zarr").result()
    xr.testing.assert_equal(result, fresh)
    for attribute in ("method_version", "format_version", "findings"):
        assert result.attrs.get(attribute) == fresh.attrs.get(attribute)
    assert result["status"].attrs == fresh["status"].attrs
    is_redone = fresh.attrs["method_version"] != "1"
    assert is_redone or name not in ("traces", "events", "trials")
    assert job.resumed_shards == (0 if is_redone else 2)
    assert any("are redone" in note for note in job.notes) == is_redone
