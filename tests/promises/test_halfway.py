"""What a release left unfinished ends as a fresh job of this release does."""

import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr

from molrec_dist.io.strands import StrandSource
from molrec_dist.jobs import urls
from molrec_dist.jobs.status import status
from tests.promises import halfway_reads
from tests.promises.halfway import ARCHIVE, NAMES, ROOT, submit


@pytest.fixture
def stored(request):
    with zipfile.ZipFile(getattr(request, "param", ARCHIVE)) as archive:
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


@pytest.mark.parametrize("stored", [halfway_reads.ARCHIVE], indirect=True)
def test_a_joint_job_goes_on_from_its_staged_reads(stored, session):
    fresh = halfway_reads.submit(session, f"{ROOT}/fresh.zarr").result()
    urls.remove(halfway_reads.READS)
    assert status(halfway_reads.URL).shards_done == halfway_reads.SHARDS_DONE
    resumed = session.resume(halfway_reads.URL, trust_inputs=True).result()
    xr.testing.assert_allclose(resumed, fresh, atol=1e-3)
    assert fresh["cell_strands"].sum() == fresh.sizes["strand"] == 12


def test_reads_as_the_first_release_staged_them(tmp_path):
    """In the group itself, by Zarr, with no checksums. The second read's low quality counts."""
    columns = {
        "reference": np.tile(np.uint8([0, 1, 2, 3, 3, 1]), 10),
        "bases": np.tile(np.uint8([0, 1, 2, 3, 3, 1]), 20),
        "rows": np.array([[0, 60, 0, 0], [60, 120, 0, 0]]),
        "strand": np.array(["a", "b"], np.dtypes.StringDType()),
        "cell": np.array(["", "x"], np.dtypes.StringDType()),
    }
    columns["bases"][[30, 90]] = 1, 8
    for name, values in columns.items():
        zarr.create_array(
            tmp_path / name,
            data=values,
            chunks=(50, *values.shape[1:]),
            compressors=None if name == "bases" else zarr.codecs.ZstdCodec(level=1),
            chunk_key_encoding={"name": "default", "separator": "."},
        )
    source = StrandSource(
        layout="reads", url=str(tmp_path), count=2, length=60, uses_qualities=True
    )
    batch = source.read(0, 2)
    assert (batch.names.tolist(), batch.cells.tolist()) == (["a", "b"], ["", "x"])
    np.testing.assert_array_equal(batch.errors, np.outer([1, -1], np.arange(60) == 30))
