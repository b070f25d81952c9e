import uuid

import numpy as np
import pytest
import zarr

from molrec_dist.errors import MolrecError
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.chunks import ChunkedArray
from molrec_dist.jobs.schema import Variable

SHAPE, CHUNK = (7, 5, 2), (3, 5, 1)
REGIONS = [
    ...,
    4,
    np.int64(-1),
    slice(2, 99),
    slice(3, 3),
    (slice(3, 6), slice(None), slice(0, 1)),
    (5, slice(1, 3)),
    (1, 2, 0),
    slice(None, None, 2),
    (..., 1),
    [0, 5],
]


def make(url, dtype, compress, shape=SHAPE, chunk=CHUNK):
    variable = Variable.of("x", "a b c"[: 2 * len(shape)], dtype, "", compress=compress)
    layout.create_array(url, variable, shape=shape, chunks=chunk)
    numbers = np.random.default_rng(0).integers(0, 3, shape)
    values = variable.cast(np.char.add("é", numbers.astype(str)) if dtype == "str" else numbers)
    by_zarr = zarr.open_array(urls.zarr_store(urls.join(url, "x")))
    return ChunkedArray(url, variable), by_zarr, values


@pytest.mark.parametrize("compress", [True, False])
@pytest.mark.parametrize("dtype", ["float32", "int16", "bool", "str"])
@pytest.mark.parametrize("is_local", [True, False])
def test_chunks_are_those_of_zarr(tmp_path, is_local, dtype, compress):
    url = str(tmp_path) if is_local else f"memory://{uuid.uuid4().hex}"
    ours, by_zarr, values = make(url, dtype, compress)
    sizes = ours.write((slice(3, 7),), values[3:])
    assert sizes == {
        name: found["size"] for name, found in urls.list_files(url).items() if "/c." in name
    }
    np.testing.assert_array_equal(by_zarr[3:], values[3:])
    # The first chunk is Zarr's own, and the one beside it is never written.
    by_zarr[:3, :, :1] = values[:3, :, :1]
    for region in REGIONS:
        found, expected = ours.read(region), np.asarray(by_zarr[region])
        assert found.shape == expected.shape
        np.testing.assert_array_equal(found, expected)


def test_an_array_with_no_axes(tmp_path):
    ours, by_zarr, _ = make(str(tmp_path), "float64", True, (), ())
    ours.write((), np.array(2.5))
    assert ours.read(...) == by_zarr[...] == 2.5


@pytest.mark.parametrize("region", [slice(0, 3), slice(0, 1)])
def test_a_chunk_that_is_cut_short_is_not_read(tmp_path, region):
    ours, _, values = make(str(tmp_path), "float32", False, (6,), (3,))
    ours.write((slice(None),), values)
    (tmp_path / "x/c.0").write_bytes(b"1234")
    with pytest.raises(MolrecError, match="cut short"):
        ours.read(region)


@pytest.mark.parametrize("rows", [slice(1, 3), slice(0, 4), slice(0, 6, 2)])
def test_part_of_a_chunk_is_not_written(tmp_path, rows):
    ours, _, values = make(str(tmp_path), "float32", True)
    with pytest.raises(ValueError, match="shares a chunk"):
        ours.write((rows,), values[rows])
