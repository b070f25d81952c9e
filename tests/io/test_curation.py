"""The cells, ids and settings that Suite2p, neuroconv, CaImAn and Minian record."""

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import molrec_dist as mr
from molrec_dist.io.traces import TraceOptions, open_recording
from molrec_dist.io.traces.suite2p_neighbours import remarks_before_upload
from tests.io.test_recordings import IS_CELL, NEUROPIL, F, Trap, write_plane

CELLS = np.flatnonzero(IS_CELL)
MARKS = np.c_[IS_CELL, np.ones(9)]
UNITS = np.array([3, 7, 8, 15, 16, 20, 21, 30, 44])


def read(path, **options):
    traces = mr.traces.read(path, **options)
    return traces, " ".join(traces.attrs["notes"])


def write_nwb(path, series, **columns):
    """`series` gives each path's traces, and their rows of the table."""
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        table = file.create_group("processing/ophys/segmentation")
        table.update({"id": UNITS, **columns})
        for name, (traces, rows) in series.items():
            group = file.create_group(f"processing/ophys/{name}")
            group.attrs["neurodata_type"] = "RoiResponseSeries"
            group.update({"data": traces[rows].T, "rois": np.array(rows), "starting_time": 0.0})
            group["starting_time"].attrs["rate"] = 10.0
            group["rois"].attrs["table"] = table.ref
    return path


@pytest.mark.parametrize(
    ("columns", "kept"),
    [
        ({"Accepted": IS_CELL, "Rejected": 1 - IS_CELL}, CELLS),
        ({"Accepted": IS_CELL > 0}, CELLS),
        ({"Accepted": 0 * IS_CELL, "Rejected": 1 - IS_CELL}, CELLS),
        ({"Accepted": 0 * IS_CELL, "Rejected": 0 * IS_CELL}, range(9)),
        ({"keep": IS_CELL, "accepted": 0 * IS_CELL, "rejected": 0 * IS_CELL}, CELLS),
        ({"keep": IS_CELL, "accepted": UNITS == 3, "rejected": UNITS == 44}, [0, 1, 2, 7]),
        ({"valid_roi": IS_CELL > 0}, CELLS),
    ],
)
def test_nwb_columns_of_curation(tmp_path, columns, kept):
    path = write_nwb(tmp_path / "a.nwb", {"Fluorescence/Series": (F, np.arange(9))}, **columns)
    traces, _ = read(path)
    assert_array_equal(traces, F[kept])
    assert_array_equal(traces.roi, UNITS[kept])
    assert_array_equal(read(path, all_rois=True)[0], F)


@pytest.mark.parametrize("seed", range(5))
def test_nwb_regions_in_any_order_meet_their_own_neuropil(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = random.permutation(9)[:7]
    series = {
        "Fluorescence/Raw": (F, rows),
        "Fluorescence/Neuropil": (NEUROPIL, random.permutation(9)),
    }
    path = write_nwb(tmp_path / "a.nwb", series, Accepted=IS_CELL)
    with h5py.File(path, "a") as file:
        file["processing/ophys/Fluorescence/Neuropil/data"].attrs.update(conversion=2.0, offset=3.0)
    kept = rows[IS_CELL[rows] > 0]
    expected = F[kept] - 0.5 * (2 * NEUROPIL[kept] + 3)
    recording = open_recording(path, TraceOptions(neuropil=0.5), staging="")
    assert_array_equal(recording.labels["roi"], UNITS[kept])
    for start in range(len(kept)):
        some = slice(start, start + 2)
        assert_allclose(recording.source.read(some, "f4"), expected[some], atol=1e-4)
    traces, notes = read(path)
    assert_array_equal(traces, F[kept])
    assert "neuropil is not subtracted" in notes


@pytest.mark.parametrize("form", ["{kind}/plane{plane}", "Traces/{kind}Chan1Plane{plane}"])
def test_nwb_planes_are_read_together(tmp_path, form):
    padded = F.copy()
    padded[5:, -1] = 0
    series = {
        form.format(kind=kind, plane=plane): (traces, rows)
        for kind, traces in (("Fluorescence", padded), ("Neuropil", NEUROPIL), ("Deconvolved", -F))
        for plane, rows in ((2, np.arange(5)), (10, np.arange(5, 9)))
    }
    path = write_nwb(tmp_path / "a.nwb", series, iscell=MARKS)
    traces, _ = read(path, neuropil=0.7)
    assert_allclose(traces, (F - 0.7 * NEUROPIL)[CELLS, :-1], atol=1e-4)
    assert list(traces.cell.values) == ["plane2/7", "plane2/8", "plane10/30", "plane10/44"]
    assert_array_equal(read(path, variable=form.format(kind="Deconvolved", plane=2))[0], -F[1:3])
    with pytest.raises(mr.InputError, match="no neuropil that matches"):
        read(path, variable=form.format(kind="Deconvolved", plane=2), neuropil=0.7)
    with h5py.File(path, "a") as file:
        name = form.format(kind="Fluorescence", plane=10)
        file[f"processing/ophys/{name}/starting_time"].attrs["rate"] = 5.0
    with pytest.raises(mr.InputError, match=r"planes that differ.*--variable"):
        read(path)


def write_caiman(path, rows=slice(None), **estimates):
    absent = dict.fromkeys(("F_dff", "idx_components", "idx_components_bad"), "NoneType")
    with h5py.File(path, "w") as file:
        file.update({"params/data/fr": 20, "params/other/fps": 5})
        made = absent | {"C": F[rows], "S": NEUROPIL[rows], "f": F[:2]} | estimates
        file.update({f"estimates/{name}": value for name, value in made.items()})
    return path


def test_caiman_components(tmp_path):
    lists = {"idx_components": CELLS[::-1], "idx_components_bad": np.flatnonzero(1 - IS_CELL)}
    path = write_caiman(tmp_path / "a.hdf5", **lists)
    traces, notes = read(path)
    assert_array_equal(traces, F[CELLS])
    assert (list(traces.roi.values), traces.attrs["rate"]) == (list(CELLS), 20)
    assert "`C` is read" in notes
    assert_array_equal(read(path, variable="estimates.S")[0], NEUROPIL[CELLS])
    assert_array_equal(read(path, all_rois=True)[0], F)
    assert read(path, rate=5)[1].count("is used instead") == 1
    with pytest.raises(mr.InputError, match=r"no `F_dff`.*--variable: C, S"):
        read(path, variable="F_dff")
    write_caiman(path, **lists, accepted_list=[0], rejected_list=[8])
    assert list(read(path)[0].roi.values) == [0, 1, 2, 7]
    assert "every component is kept" in read(write_caiman(path))[1]


def test_caiman_arrays_saved_with_numpy(tmp_path):
    np.savez(tmp_path / "a.npz", C=F, YrA=NEUROPIL, idx_components=CELLS, fr=20)
    traces, _ = read(tmp_path / "a.npz")
    assert_array_equal(traces, F[CELLS])
    assert traces.attrs["rate"] == 20


def test_caiman_after_select_components(tmp_path):
    path = write_caiman(tmp_path / "a.hdf5", CELLS, idx_components=CELLS)
    traces, _ = read(path)
    assert_array_equal(traces, F[CELLS])
    assert_array_equal(traces.roi, CELLS)
    write_caiman(path, CELLS, rejected_list=[0], **{"discarded_components/C": F[:5]})
    assert_array_equal(read(path, variable="C")[0], F[CELLS])
    assert len(read(path, variable="discarded_components/C")[0]) == 5
    write_caiman(path, slice(6), idx_components=CELLS)
    with pytest.raises(mr.InputError, match=r"`idx_components` lists others.*--all-rois"):
        read(path)
    assert len(read(path, all_rois=True)[0]) == 6


def write_minian(folder, form, dims, frames):
    labels = np.where(IS_CELL, UNITS, -1)
    coordinates = {"unit_id": UNITS, "frame": frames, "unit_labels": ("unit_id", labels)}
    made = {"C": (("unit_id", "frame"), F), "S": (("unit_id", "frame"), NEUROPIL)}
    units = xr.Dataset(made, coordinates).transpose(*dims)
    if form == "zarr":
        for name in made:
            units[[name]].to_zarr(folder / f"minian/{name}.zarr", zarr_format=2)
        return folder
    with h5py.File(folder / "minian.nc", "w") as file:
        file.update({name: units[name].to_numpy() for name in units.variables})
        for axis, dim in enumerate(dims):
            file[dim].make_scale(dim)
            for name in made:
                file[name].dims[axis].attach_scale(file[dim])
    return folder / "minian.nc"


@pytest.mark.parametrize("form", ["netcdf", "zarr"])
@pytest.mark.parametrize("dims", [("unit_id", "frame"), ("frame", "unit_id")])
def test_minian_units(tmp_path, form, dims):
    path = write_minian(tmp_path, form, dims, 100 + 2 * np.arange(41))
    traces, notes = read(path, rate=10)
    assert_array_equal(traces, F)
    assert list(traces.cell.values) == [str(unit) for unit in UNITS]
    assert_allclose(traces.time, 5 + np.arange(41) / 10)
    assert "discards a unit, is on 5 units (3, 15, 16, 20, 21)" in notes
    traces, _ = read(path, variable="S", drop_discarded=True)
    assert_array_equal(traces, NEUROPIL[CELLS])
    assert_array_equal(traces.roi, UNITS[CELLS])


def test_suite2p_1_settings(tmp_path):
    write_plane(plane := tmp_path / "plane0", fs=30, neucoeff=0.7)
    assert "as in Suite2p's settings" in read(plane)[1]
    settings = {"fs": 15.0, "extraction": {"neuropil_coefficient": np.float64(0.3)}}
    np.save(plane / "settings.npy", settings | {"io": {"trap": Trap(tmp_path / "sprung")}})
    arrays = {"F": F, "Fneu": NEUROPIL, "iscell": MARKS}
    scipy.io.savemat(tmp_path / "Fall.mat", arrays | {"ops": settings})
    for source in (tmp_path / "Fall.mat", plane):
        traces, notes = read(source)
        assert_allclose(traces, (F - 0.3 * NEUROPIL)[CELLS])
        assert traces.attrs["rate"] == 15
    assert "but 30 in ops.npy" in notes
    assert not (tmp_path / "sprung").exists()
    scipy.io.savemat(tmp_path / "Fall.mat", arrays | {"iscell": [], "ops": {"fs": []}})
    traces, notes = read(tmp_path / "Fall.mat")
    assert_allclose(traces, F - 0.7 * NEUROPIL)
    assert "Suite2p's default" in notes
    assert "has no `iscell`" in notes


def test_suite2p_combined_view(tmp_path):
    write_plane(tmp_path / "plane0")
    write_plane(combined := tmp_path / "combined")
    assert "differs" not in read(tmp_path)[1]
    padded = F.copy()
    padded[5:, -1] = 0
    np.save(combined / "F.npy", padded)
    np.save(combined / "iscell.npy", 1 - MARKS)
    np.save(combined / "stat.npy", [{"iplane": roi // 5, "xpix": F[0]} for roi in range(9)])
    assert "combined/iscell.npy accepts 5" in read(tmp_path)[1]
    traces, _ = read(combined, neuropil=0)
    assert_array_equal(traces, F[IS_CELL == 0, :-1])
    assert list(traces.plane.values) == [0, 0, 0, 1, 1]


def test_files_beside_the_input_are_named_and_change_nothing(tmp_path):
    write_plane(plane := tmp_path / "plane0", fs=15)
    for marks, is_stale in ((MARKS, False), (MARKS[::-1], True), (np.ones((9, 2)), True)):
        scipy.io.savemat(plane / "Fall.mat", {"F": F, "Fneu": NEUROPIL, "iscell": marks})
        traces, notes = read(plane / "Fall.mat", neuropil=0)
        assert_array_equal(traces, F[marks[:, 0] > 0])
        assert ("iscell.npy beside the file accepts 4 of 9" in notes) == is_stale
        assert bool(remarks_before_upload(str(plane / "Fall.mat"))) == is_stale
    traces, notes = read(plane / "F.npy")
    assert_array_equal(traces, F)
    assert "iscell.npy, Fneu.npy, ops.npy beside it are ignored" in notes
    with pytest.raises(mr.InputError, match=r"give the folder.*--rate"):
        open_recording(plane / "F.npy", TraceOptions(), staging="").require_rate()


def test_jobs_keep_the_cells_ids_and_notice_new_curation(session, tmp_path):
    path = write_minian(tmp_path, "netcdf", ("frame", "unit_id"), np.arange(41))
    options = {"rate": 10, "drop_discarded": True}
    trials = {"events": np.arange(5) * 0.8, "window": (0, 0.8), "seed": 1}
    for job in (
        session.traces(path, steps="okada", out=tmp_path / "t.zarr", **options),
        session.similarity(path, out=tmp_path / "s.zarr", **options),
        session.timecells(path, out=tmp_path / "c.zarr", **trials, **options),
    ):
        assert_array_equal(job.result().roi, UNITS[CELLS])
    write_plane(plane := tmp_path / "plane0")
    session.traces(plane, steps="okada", out=tmp_path / "p.zarr").result()
    np.save(plane / "settings.npy", {"extraction": {"neuropil_coefficient": 0.3}})
    with pytest.raises(mr.InputError, match="input `input` differs"):
        session.traces(plane, steps="okada", out=tmp_path / "p.zarr")


def test_options_for_tables_are_refused_where_they_would_do_nothing(tmp_path):
    path = write_minian(tmp_path, "netcdf", ("frame", "unit_id"), np.arange(41))
    for source in (path, write_plane(tmp_path / "plane0") or tmp_path / "plane0"):
        with pytest.raises(mr.InputError, match="is no table"):
            mr.traces.read(source, columns="1,2")
