import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat
from zarr.storage import LocalStore

import molrec_dist as mr
from molrec_dist.io import export_csv
from molrec_dist.jobs import long_names
from molrec_dist.jobs.datasets import save_dataset

NAMES = ['=HYPERLINK("x")', 'a,"b"\nc', "-3", "@cell", "é"]


@pytest.fixture
def result():
    flags = {"flag_values": [0, 1], "flag_meanings": "ok empty"}
    return xr.Dataset(
        {
            "status": ("strand", np.array([0, 0, 1, 0, 0], "uint8"), flags),
            "direction": ("strand", [-1.5, 0.1, np.nan, 3, 1 / 3]),
            "time": (("strand", "knot"), np.arange(10.0).reshape(5, 2)),
            "score": (("strand", "template"), np.zeros((5, 3))),
        },
        {"strand": np.array(NAMES, object), "position": ("knot", [12, 37])},
    )


def test_one_line_a_row_with_names_kept_as_text(result, tmp_path):
    with open(mr.export(result, tmp_path / "r.csv"), encoding="utf-8", newline="") as file:
        lines = list(csv.DictReader(file))
    assert list(lines[0]) == ["strand", "status", "direction"]
    assert [line["strand"] for line in lines] == [f"'{NAMES[0]}", *NAMES[1:3], "'@cell", "é"]
    assert [line["status"] for line in lines] == ["ok", "ok", "empty", "ok", "ok"]
    assert [line["direction"] for line in lines] == ["-1.5", "0.1", "", "3.0", repr(1 / 3)]


@pytest.mark.parametrize("lines_a_block", [1, 4, 1000])
def test_one_line_an_element_for_any_block_size(result, tmp_path, monkeypatch, lines_a_block):
    monkeypatch.setattr(export_csv, "_LINES_A_BLOCK", lines_a_block)
    table = pd.read_csv(mr.export(result, tmp_path / "r.csv", variables=["direction", "time"]))
    assert list(table.time) == list(range(10))
    assert list(table.position) == [12, 37] * 5
    assert list(table.status == "empty") == list(np.repeat(result.status.values == 1, 2))


@pytest.mark.parametrize(
    ("name", "variables", "message"),
    [
        ("r.csv", ["tim"], "no variable `tim`. Choose with --variables from: status, direction"),
        ("r.csv", ["time", "score"], "one at a time"),
        ("r.docx", None, "told by its ending"),
        ("kept.csv", None, "already exists"),
        ("kept.csv/r.csv", None, "cannot be written"),
    ],
)
def test_refusals_leave_files_alone(result, tmp_path, name, variables, message):
    (tmp_path / "kept.csv").write_text("precious")
    with pytest.raises(mr.InputError, match=message):
        mr.export(result, tmp_path / name, variables=variables)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_an_export_never_replaces_the_input_or_enters_the_store(session, tmp_path):
    pd.DataFrame({"a": np.arange(20.0) % 3, "b": np.nan}).to_csv(tmp_path / "day.csv", index=False)
    raw, store = (tmp_path / "day.csv").read_text(), tmp_path / "day.zarr"
    session.traces(tmp_path / "day.csv", rate=5, steps="events:threshold=1.5", out=store).wait()
    with pytest.raises(mr.InputError, match="is the job's input"):
        mr.export(store, overwrite=True)
    with pytest.raises(mr.InputError, match="inside the result"):
        mr.export(store, store / "mine.csv")
    assert (tmp_path / "day.csv").read_text() == raw
    events = pd.read_csv(mr.export(store, tmp_path / "events.csv"))
    assert set(events["a"]) == {0, 1}
    assert events["b"].isna().all()


@pytest.fixture
def with_long_names(result, tmp_path, monkeypatch):
    monkeypatch.setattr(long_names, "_MOST_NAMES_READ", 1)
    monkeypatch.setattr(export_csv, "_LINES_A_BLOCK", 4)
    text = ("strand", np.array(NAMES[::-1], object))
    named = result.assign(cell_of_strand=text, dff=(("cell", "frame"), np.eye(2, 3)))
    save_dataset(named.assign_coords(run=text, cell=["=a", "b"]), tmp_path / "r.zarr", kind="toy")
    return tmp_path / "r.zarr"


@pytest.mark.parametrize("variables", [None, ["time", "cell_of_strand"], ["dff"]])
def test_names_left_in_the_store_are_exported_alike(with_long_names, tmp_path, variables):
    for name, source in {"lazy": with_long_names, "whole": mr.open(with_long_names)}.items():
        for ending in ("csv", "mat"):
            mr.export(source, tmp_path / f"{name}.{ending}", variables=variables)
    assert (tmp_path / "lazy.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    lazy, whole = (loadmat(f"{tmp_path}/{name}", simplify_cells=True) for name in ("lazy", "whole"))
    np.testing.assert_equal(lazy | {"__header__": ""}, whole | {"__header__": ""})


def test_an_array_is_exported_without_reading_any_name(with_long_names, tmp_path, monkeypatch):
    read, get = set(), LocalStore.get
    monkeypatch.setattr(
        LocalStore, "get", lambda self, key, *a, **k: read.add(key) or get(self, key, *a, **k)
    )
    mr.export(with_long_names, tmp_path / "dff.npy", variables=["dff"])
    assert {key.partition("/c.")[0] for key in read if "/c." in key} == {"dff"}
