"""Numeric files, as people and programs save them."""

import gzip
import io
import pickle

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d

from molrec_dist.errors import InputError
from molrec_dist.io import text
from molrec_dist.io.containers import NpyArray
from molrec_dist.io.series import ReadOptions, open_series

VALUES = (uniform_filter1d(np.random.default_rng(0).normal(size=(3, 40)), 5) * 4000).round(2)
NAMES = ["café", "b 2", "T1"]


def read(source, shape="channels", **options):
    with open_series(source, ReadOptions(**options), shape=shape) as series:
        return series, series.load()


def lines(separator=",", spell=str, header=("Time (s)", *NAMES)):
    rows = [[at / 8, *column] for at, column in enumerate(VALUES.T.tolist())]
    return [separator.join(header), *(separator.join(map(spell, row)) for row in rows)]


def comma(number):
    return str(number).replace(".", ",")


def joined(rows, ending="\n"):
    return ending.join(rows) + ending


CLEAN = joined(lines())
SAME_TABLE = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": joined(lines("\t"), "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "old mac": joined(lines(), "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons": joined(lines(";", comma)).encode(),
    "declared": joined(["sep=|", *lines("|")]).encode(),
    "tabs and commas": joined(lines("\t", comma)).encode(),
    "quoted commas": joined(lines(",", lambda n: f'"{comma(n)}"')).encode(),
    "thousands": joined(lines(",", lambda n: f'"{n:,}"')).encode(),
    "typographic": joined(lines(";", lambda n: f"{n:,}".translate({44: 160, 45: 0x2212}))).encode(),
    "padded": joined(lines(" , ")).encode(),
    "title": joined(["Mouse 3, 2024", "", *lines()]).encode(),
    "padded title": joined(["Mouse 3,,,", ",,,", *lines()]).encode(),
    "blank rows": joined([*lines()[:9], "", ",,,", *lines()[9:], "", ",,,"]).encode(),
    "trailing separator": joined(lines(), ",\n").encode(),
    "units": joined([lines()[0], "s,-,a.u.,%", *lines()[1:]]).encode(),
    "summary": joined([*lines(), "Mean,1,2,3", "exported by a tool"]).encode(),
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_every_spelling_of_a_table_reads_alike(tmp_path, name):
    (tmp_path / "table.xls").write_bytes(SAME_TABLE[name])
    series, values = read(tmp_path / "table.xls")
    np.testing.assert_array_equal(values, VALUES)
    assert (series.names, series.rate) == (NAMES, 8)


def test_a_workbook_with_a_title_and_a_sheet_of_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Recorded on rig", 2])
    book.active.append(["by the window"])
    sheet = book.create_sheet("traces")
    for row in (["Mouse 3"], [], [None, "time_ms", *NAMES]):
        sheet.append(row)
    for at, column in enumerate(VALUES.T.tolist()):
        sheet.append([None, 125 * at, *column])
    book.save(tmp_path / "book.xlsx")
    series, values = read(tmp_path / "book.xlsx")
    np.testing.assert_array_equal(values, VALUES)
    assert (series.names, series.rate) == (NAMES, 8)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="--variable: traces, traces Copy"):
        read(tmp_path / "book.xlsx")


WRITERS = {
    "pandas, unnamed": lambda path: pd.DataFrame(VALUES.T).to_csv(path),
    "pandas, no index": lambda path: pd.DataFrame(VALUES.T).to_csv(path, index=False),
    "pandas, cells in rows": lambda path: pd.DataFrame(VALUES, NAMES).to_csv(path),
    "numbered cells in rows": lambda path: pd.DataFrame(
        VALUES, pd.Index([4, 7, 9], name="cell"), np.arange(40) / 8
    ).to_csv(path),
    "multi measure": lambda path: pd.DataFrame(
        {
            f"{kind}{roi}": VALUES[roi] + (kind != "Mean")
            for roi in range(3)
            for kind in ("Area", "Mean")
        }
    ).to_csv(path),
    "numpy": lambda path: np.savetxt(path, VALUES),
    "numpy, header": lambda path: np.savetxt(path, VALUES.T, header="a b c"),
    "unnamed time": lambda path: np.savetxt(path, np.c_[np.arange(40) / 8, VALUES.T]),
    "frame last": lambda path: (
        pd.DataFrame(VALUES.T, columns=NAMES).assign(Frame=range(40)).to_csv(path, index=False)
    ),
    "labels": lambda path: (
        pd.DataFrame(VALUES.T, columns=NAMES).assign(Label="movie.tif").to_csv(path)
    ),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_indices_times_and_labels_are_never_data(tmp_path, writer):
    WRITERS[writer](tmp_path / "table.csv")
    np.testing.assert_array_equal(read(tmp_path / "table.csv")[1], VALUES)


def test_missing_values_keep_their_place(tmp_path):
    (tmp_path / "one.csv").write_text("level\n1.5\nNaN\n\n0.5\n#N/A\n2\n")
    values = read(tmp_path / "one.csv", "single")[1]
    np.testing.assert_array_equal(values, [[1.5, np.nan, 0.5, np.nan, 2]])
    (tmp_path / "two.csv").write_text("a,b\n1.5,\nNaN,NaN\n,\n0.5,NA\n7,2\n")
    values = read(tmp_path / "two.csv")[1]
    np.testing.assert_array_equal(values, [[1.5, np.nan, 0.5, 7], [np.nan, np.nan, np.nan, 2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "holds no numbers"),
        (CLEAN.replace(str(VALUES[1, 4]), "12..5").encode(), r"row 6, column 3: '12\.\.5'"),
        (b"a,b\nca. 1,2.5\n1.5,0\n2.5,1\n7,3\n", "row 2, column 1"),
        (b"a\tb\n1,250\t3\n980\t4\n990\t1\n", "decimals or thousands"),
        (b"1,5\n2,25\n0,5\n", "two whole numbers or one"),
        (b"1.5,2.5,1.0\n0.5,0.2,7.0\n3.5,0.1,2.2\n", "--time-axis 1 for 3 cells"),
        (b"cell,time,F\n1,0,.5\n1,.1,.2\n2,0,.7\n2,.1,.1\n", "Pivot it"),
        (pickle.dumps([1]), "pickle"),
        (b"\x93NUMPY\x01", "cut short or damaged"),
        (bytes(range(256)), "neither text nor"),
    ],
)
def test_doubt_and_damage_get_a_message(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "file")


def test_options_settle_doubt(tmp_path):
    (tmp_path / "file").write_text("1,5\n2,25\n0,5\n")
    assert read(tmp_path / "file", decimal=",")[1].tolist() == [[1.5, 2.25, 0.5]]
    (tmp_path / "file").write_bytes("time,神経\n0,1.5\n50,0.5\n100,2.5\n".encode("shift_jis"))
    series, _ = read(tmp_path / "file", encoding="shift_jis")
    assert series.names == ["神経"]
    with pytest.raises(InputError, match=r"20 Hz if milliseconds\. Give it with --rate"):
        series.require_rate()


def test_too_much_text_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_TEXT_BYTES", 800)
    (tmp_path / "file").write_bytes(gzip.compress(b"1.5\n" * 1000))
    with pytest.raises(InputError, match="the most that is read"):
        read(tmp_path / "file")


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["session/F"] = VALUES.T
        file["session/fs"] = 8


def write_matlab_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        traces = file.create_dataset("#refs#/a", data=VALUES.T)
        file.create_dataset("out/cells", data=[[traces.ref]], dtype=h5py.ref_dtype)
        file["out/frameRate"] = [[8.0]]
        file["out"].attrs["MATLAB_class"] = np.bytes_("struct")
        file.create_dataset("note", data=np.ones((9, 9), "u2")).attrs["MATLAB_class"] = b"char"


def write_npz(path):
    with path.open("wb") as file:
        np.savez_compressed(file, F=VALUES, rate=8, unsafe=np.array([{}]))


CONTAINERS = {
    "npz": write_npz,
    "matlab": lambda path: scipy.io.savemat(path, {"s": {"F": VALUES.T, "t": np.arange(40) / 8}}),
    "sparse": lambda path: scipy.io.savemat(path, {"F": scipy.sparse.csc_array(VALUES), "Fs": 8}),
    "matlab 7.3": write_matlab_7_3,
    "hdf5": write_hdf5,
    "zarr": lambda path: xr.Dataset({"F": (("time", "roi"), VALUES.T, {"rate": 8})}).to_zarr(
        path, consolidated=False
    ),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_give_their_array_and_rate(tmp_path, container):
    CONTAINERS[container](tmp_path / "data.bin")
    series, values = read(tmp_path / "data.bin")
    np.testing.assert_array_equal(values, VALUES)
    assert series.rate == 8


def test_several_arrays_are_listed(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"raw": VALUES, "smooth": VALUES[:2]}})
    with pytest.raises(InputError, match=r"--variable: s/raw \(3 x 40\), s/smooth \(2 x 40\)"):
        read(tmp_path / "a.mat")
    for name in ("s/smooth", "s.smooth", "smooth"):
        assert len(read(tmp_path / "a.mat", variable=name)[1]) == 2


def test_caiman_estimates(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.update({"estimates/C": VALUES, "estimates/S": VALUES, "params/data/fr": 15.0})
    with pytest.raises(InputError, match=r"estimates/C .*estimates/S"):
        read(tmp_path / "a.hdf5")
    assert read(tmp_path / "a.hdf5", variable="S")[0].rate == 15


def test_npy_objects_are_not_unpickled_and_a_flipped_array_is_noticed(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"F": VALUES}]))
    with pytest.raises(InputError, match="could run code"):
        read(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", VALUES.T)
    with pytest.raises(InputError, match="--time-axis 0 for 3 cells of 40 frames"):
        read(tmp_path / "a.npy")
    np.testing.assert_array_equal(read(tmp_path / "a.npy", time_axis=0)[1], VALUES)


@given(st.data(), st.lists(st.integers(1, 5), min_size=1, max_size=3), st.sampled_from("CF"))
def test_npy_regions_match_numpy(data, shape, order):
    array = np.arange(np.prod(shape), dtype=">i2").reshape(shape).copy(order)
    saved = io.BytesIO()
    np.save(saved, array)
    region = tuple(
        slice(*sorted(data.draw(st.tuples(st.integers(0, n), st.integers(0, n))))) for n in shape
    )
    lazy = NpyArray("a", lambda: io.BytesIO(saved.getvalue()))
    np.testing.assert_array_equal(lazy[region], array[region])


@pytest.mark.parametrize("index", [False, True])
def test_numbers_as_names_are_no_frame(tmp_path, index):
    pd.DataFrame(VALUES.T, columns=[3, 7, 12]).to_csv(tmp_path / "a.csv", index=index)
    series, values = read(tmp_path / "a.csv", time_axis=0)
    assert series.names == ["3", "7", "12"]
    np.testing.assert_array_equal(values, VALUES)


def test_times_as_a_header_are_no_cell(tmp_path):
    pd.DataFrame(VALUES, NAMES, np.arange(40) / 8).to_csv(tmp_path / "a.csv")
    series, values = read(tmp_path / "a.csv")
    assert series.names == NAMES
    np.testing.assert_array_equal(values, VALUES)


def test_rates_that_disagree_are_put_to_the_user(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"F": VALUES, "t": 5 + np.arange(40) / 8, "Fs": 20_000})
    with pytest.raises(InputError, match="20000 Hz by `Fs`, 8 Hz by `t`"):
        read(tmp_path / "a.mat")[0].require_rate()
    assert read(tmp_path / "a.mat", rate=8)[0].clock.seconds[0] == 5


@pytest.mark.parametrize(
    ("stamp", "start"),
    [("{ms}", 100), ("00:01:{s:06.3f}", 100), ("14:01:{s:06.3f}", 0)],
)
def test_a_clock_keeps_its_start_unless_it_tells_the_time_of_day(tmp_path, stamp, start):
    stamps = [stamp.format(ms=100_000 + 125 * at, s=40 + at / 8) for at in range(40)]
    pd.DataFrame(VALUES.T, pd.Index(stamps, name="time"), NAMES).to_csv(tmp_path / "a.csv")
    seconds = read(tmp_path / "a.csv", rate=8)[0].clock.seconds
    np.testing.assert_allclose(seconds, start + np.arange(40) / 8)


def test_trials_in_another_order_are_refused():
    trials = np.zeros((4, 5, 6))
    for source, options in (
        (trials, {"time_axis": 0}),
        (xr.DataArray(trials, dims=["trial", "cell", "time"]), {}),
        (xr.DataArray(trials, dims=["cell", "time", "repeat"]), {}),
    ):
        with pytest.raises(InputError, match="Transpose it to cell x trial x frame"):
            read(source, "trials", **options)
