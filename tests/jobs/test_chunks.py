import uuid

import numpy as np
import pytest
import zarr
from zarr.codecs import ZstdCodec

from molrec_dist.errors import MolrecError
from molrec_dist.jobs import urls
from molrec_dist.jobs.chunks import ChunkedArray, create_array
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
    create_array(url, variable, shape=shape, chunks=chunk)
    numbers = np.random.default_rng(0).integers(0, 3, shape)
    values = variable.cast(np.char.add("é", numbers.astype(str)) if dtype == "str" else numbers)
    by_zarr = zarr.open_array(urls.zarr_store(urls.join(url, "x")))
    return ChunkedArray.open(url, variable), by_zarr, values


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
        found, expected = ours[region], np.asarray(by_zarr[region])
        assert found.shape == expected.shape
        np.testing.assert_array_equal(found, expected)


def test_an_array_with_no_axes(tmp_path):
    ours, by_zarr, _ = make(str(tmp_path), "float64", True, (), ())
    ours.write((), np.array(2.5))
    assert ours[...] == by_zarr[...] == 2.5


@pytest.mark.parametrize("region", [slice(0, 3), slice(0, 1)])
def test_a_chunk_that_is_cut_short_is_not_read(tmp_path, region):
    ours, _, values = make(str(tmp_path), "float32", False, (6,), (3,))
    ours.write((slice(None),), values)
    (tmp_path / "x/c.0").write_bytes(b"1234")
    with pytest.raises(MolrecError, match="cut short"):
        ours[region]


@pytest.mark.parametrize("rows", [slice(1, 3), slice(0, 4), slice(0, 6, 2)])
def test_part_of_a_chunk_is_not_written(tmp_path, rows):
    ours, _, values = make(str(tmp_path), "float32", True)
    with pytest.raises(ValueError, match="shares a chunk"):
        ours.write((rows,), values[rows])


@pytest.mark.parametrize("compress", [True, False])
@pytest.mark.parametrize("dtype", ["float16", "float64", "int8", "uint8", "uint32", "bool", "str"])
def test_metadata_is_that_of_zarr(tmp_path, dtype, compress):
    variable = Variable.of("x", "a b", dtype, "é", attrs={"flags": [0, 1]}, compress=compress)
    create_array(str(tmp_path), variable, shape=(np.int64(7), 0), chunks=(3, 1))
    theirs = zarr.create_array(
        tmp_path / "y",
        shape=(7, 0),
        chunks=(3, 1),
        dtype=str if dtype == "str" else dtype,
        fill_value=variable.fill,
        compressors=ZstdCodec(level=1, checksum=True) if compress else None,
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=variable.dims,
        attributes=variable.attributes(),
    )
    assert zarr.open_array(tmp_path / "x").metadata.to_dict() == theirs.metadata.to_dict()


def test_numpy_text_is_stored_as_a_constant(tmp_path):
    names = list(np.array(["a", "é", ""]))
    create_array(
        str(tmp_path), Variable.of("x", "a", "str", ""), shape=(3,), chunks=(2,), values=names
    )
    assert zarr.open_array(tmp_path / "x")[:].tolist() == names
