"""What a store holds, and what may replace it."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import molrec_dist as mr
from molrec_dist.jobs.datasets import save_dataset
from tests.jobs.toy import submit


def test_result_opens_with_plain_xarray(session, values, out):
    submit(session, values, out, scale=2).wait()
    result = xr.open_zarr(out, chunks=None)
    assert list(result.row.values) == [f"r{row}" for row in range(11)]
    assert set(result.data_vars) == {"noisy", "status"}
    assert result.attrs["state"] == "done"
    assert (result.attrs["format_version"], result.attrs["seed"]) == (1, 1)
    assert result.attrs["parameters"]["scale"] == 2
    assert result.attrs["inputs"]["values"]["fingerprint"].startswith("sha256:")
    assert result.attrs["sum_of_squares"] == pytest.approx(float((result.noisy**2).sum()))
    assert all({"description", "units"} <= set(v.attrs) for v in result.variables.values())
    assert not list(out.glob("_molrec/scratch")) + list(out.glob("_molrec/staging*"))


@pytest.mark.parametrize("shard_size", [1, 4, 100, None])
def test_sharding_changes_nothing(session, values, tmp_path, shard_size):
    expected = submit(session, values, tmp_path / "a.zarr", shard_size=3).result()
    result = submit(session, values, tmp_path / "b.zarr", shard_size=shard_size).result()
    xr.testing.assert_identical(result, expected)


def test_a_seed_is_drawn_recorded_and_reused(session, values, out, tmp_path):
    first = submit(session, values, out, seed=None).result()
    assert submit(session, values, out, seed=None).resumed_shards == 7
    again = submit(session, values, tmp_path / "b.zarr", seed=first.attrs["seed"]).result()
    other = submit(session, values, tmp_path / "c.zarr", seed=None).result()
    assert again.equals(first)
    assert not other.equals(first)


@pytest.mark.parametrize("name", ["a b [1]*.zarr", "é/ü.zarr"])
def test_odd_folder_names(session, values, tmp_path, name):
    submit(session, values, tmp_path / name).wait()
    job = submit(session, values, (tmp_path / name).as_uri(), overwrite=True, scale=3)
    assert job.url == str(tmp_path / name)
    assert job.result().attrs["parameters"]["scale"] == 3
    assert submit(session, values, tmp_path / name, scale=3).status().state == "done"


def test_any_fsspec_url(session, values, out, tmp_path):
    url = f"memory://{tmp_path.name}/result.zarr"
    submit(session, values, url, scale=5).wait()
    result = submit(session, values, url, overwrite=True).result()
    assert result.equals(submit(session, values, out).result())
    assert submit(session, values, url).resumed_shards == 7
    assert mr.status(url).state == "done"


@pytest.mark.parametrize(
    ("change", "message"),
    [({"scale": 2}, "`scale` is 1.0, not 2.0"), ({"seed": 9}, "seed is 1, not 9")],
)
def test_a_different_job_is_refused(session, values, out, change, message):
    submit(session, values, out).wait()
    with pytest.raises(mr.InputError, match=f"{message}.*--overwrite"):
        submit(session, values, out, **change)


def test_changed_input_is_refused(session, values, out):
    submit(session, values, out).wait()
    np.save(values, np.ones(11))
    with pytest.raises(mr.InputError, match="input `values` differs"):
        submit(session, values, out)


def test_arrays_are_told_apart_by_content(session, out):
    submit(session, np.arange(4.0), out).wait()
    assert submit(session, np.arange(4.0), out).status().state == "done"
    with pytest.raises(mr.InputError, match="differs"):
        submit(session, np.ones(4), out)


@pytest.mark.parametrize("foreign", ["file", "folder", "zarr"])
def test_overwrite_spares_what_molrec_did_not_make(session, values, out, foreign):
    if foreign == "zarr":
        xr.Dataset({"a": ("x", [1])}).to_zarr(out, consolidated=False)
    elif foreign == "folder":
        out.mkdir()
        (out / "thesis.tex").write_text("precious")
    else:
        out.write_text("precious")
    before = sorted(out.parent.rglob("*"))
    with pytest.raises(mr.InputError, match="molrec did not make it"):
        submit(session, values, out, overwrite=True)
    assert sorted(out.parent.rglob("*")) == before


def test_overwrite_spares_an_input_inside_the_store(session, values, out):
    submit(session, values, out).wait()
    inside = shutil.copy(values, out)
    with pytest.raises(mr.InputError, match="overlaps"):
        submit(session, inside, out, overwrite=True)


def test_bad_input_leaves_nothing_and_spares_the_old_result(session, values, out):
    bad = np.array([1, np.nan])
    with pytest.raises(mr.InputError, match="NaN"):
        submit(session, bad, out)
    assert not out.exists()
    expected = submit(session, values, out).result().load()
    before = sorted(out.rglob("*"))
    with pytest.raises(mr.InputError, match="NaN"):
        submit(session, bad, out, overwrite=True)
    assert sorted(out.rglob("*")) == before
    xr.testing.assert_identical(mr.open(out), expected)


def test_unwritable_output(session, values, out):
    out.write_text("a file")
    with pytest.raises(mr.InputError, match="cannot be written: part of that path is a file"):
        submit(session, values, out / "inner.zarr")


def test_what_cannot_fit_is_refused_and_the_rest_is_sized_to_fit(session, values, out):
    with pytest.raises(mr.InputError, match=r"needs about .* MB, but a worker thread has"):
        submit(session, values, out, row_bytes=2**50, shard_size=None)
    job = submit(session, values, out, row_bytes=2**28, shard_size=None).wait()
    assert job.status().shards_total == 11 + 1


def test_a_finished_result_that_lost_a_chunk_is_reported(session, values, out):
    submit(session, values, out).wait()
    (out / "noisy" / "c.1").unlink()
    with pytest.raises(mr.InputError, match="lost or cut short"):
        submit(session, values, out)


def test_a_newer_format_is_refused(session, values, out):
    submit(session, values, out).wait()
    root = json.loads((out / "zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    (out / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(mr.InputError, match="Upgrade"):
        mr.open(out)


def test_opening_what_is_no_result(values, out):
    with pytest.raises(mr.InputError, match="does not exist"):
        mr.open(out)
    with pytest.raises(mr.InputError, match="not made by molrec"):
        mr.status(values)


def test_saved_datasets_are_protected_like_results(session, values, out):
    dataset = xr.Dataset({"a": ("x", [1.0, 2.0])}, {"label": ("x", ["p", "q"])})
    save_dataset(dataset, out, kind="templates")
    save_dataset(dataset, out, kind="templates")
    assert mr.open(out).equals(dataset)
    with pytest.raises(mr.InputError, match="--overwrite"):
        save_dataset(dataset * 2, out, kind="templates")
    with pytest.raises(mr.InputError, match="it holds templates"):
        submit(session, values, out)
    save_dataset(dataset * 2, out, kind="templates", overwrite=True)
    assert mr.open(out).equals(dataset * 2)
