"""Suite2p, NWB and the other forms in which traces come; trees."""

import os

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import molrec_dist as mr
from molrec_dist.io.swc import read_swc
from molrec_dist.io.traces import TraceOptions, open_recording

F, NEUROPIL = np.random.default_rng(0).gamma(9, 9, (2, 9, 41)).astype(np.float32)
IS_CELL = np.array([0, 1, 1, 0, 0, 0, 0, 1, 1])


@pytest.mark.parametrize(
    ("name", "options", "shape", "rate"),
    [
        ("cal590.npy", {}, (6, 778), None),
        ("suite2p_curated", {}, (20, 2000), None),
        ("suite2p_curated", {"all_rois": True}, (219, 2000), None),
        ("suite2p_complete", {"all_rois": True}, (55, 201), 5),
        ("inscopix.csv", {}, (7, 18_424), pytest.approx(10, rel=0.001)),
        ("imagej_results.xls", {}, (10, 298), None),
        ("extract_v73.mat", {}, (55, 750), None),
        ("caiman.nwb", {}, (4, 1000), None),
        ("gcamp6f_with_spikes.mat", {}, (1, 11_000), pytest.approx(60, rel=0.002)),
    ],
)
def test_real_files_run(session, shared_data, tmp_path, name, options, shape, rate):
    path = shared_data / "traces" / name
    traces = mr.traces.read(path, **options)
    assert (traces.shape, traces.attrs["rate"]) == (shape, rate)
    job = session.traces(
        path, steps="okada,dff", rate=traces.attrs["rate"] or 10, out=tmp_path / "r.zarr", **options
    )
    assert_array_equal(job.result().okada, mr.traces.okada(traces))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def write_plane(folder, frames=41, **ops):
    folder.mkdir(parents=True)
    np.save(folder / "F.npy", F[:, :frames])
    np.save(folder / "Fneu.npy", NEUROPIL[:, :frames])
    np.save(folder / "iscell.npy", np.column_stack([IS_CELL, np.ones(9)]))
    np.save(folder / "ops.npy", {"meanImg": np.ones((2, 2)), "nested": {"fs": 99}, **ops})


def test_suite2p_planes_keep_their_ids_and_run_no_pickled_code(tmp_path):
    for name, frames in (("plane10", 40), ("plane2", 41), ("combined", 41)):
        ops = {"fs": np.float32(7.5), "neucoeff": 0.5, "trap": Trap(tmp_path / "sprung")}
        write_plane(tmp_path / "suite2p" / name, frames, **ops)
    traces = mr.traces.read(tmp_path)
    assert not (tmp_path / "sprung").exists()
    assert traces.attrs["rate"] == 7.5
    assert list(traces.roi.values) == [1, 2, 7, 8] * 2
    assert list(traces.plane.values) == [2] * 4 + [10] * 4
    assert traces.cell.values[-1] == "plane10/8"
    assert_array_equal(traces, np.tile((F - 0.5 * NEUROPIL)[IS_CELL > 0, :40], (2, 1)))
    source = open_recording(tmp_path, TraceOptions(), staging="").source
    for start in range(8):
        assert_array_equal(source.read(slice(start, start + 3), "f4"), traces[start : start + 3])
    assert_array_equal(mr.traces.read(tmp_path / "suite2p/plane2", all_rois=True, neuropil=0), F)


def test_suite2p_faults(tmp_path):
    write_plane(tmp_path / "plane0")
    for marks, message in ((np.zeros((9, 2)), "no ROI that is"), (np.ones((4, 2)), "4 rows")):
        np.save(tmp_path / "plane0" / "iscell.npy", marks)
        with pytest.raises(mr.InputError, match=f"{message}.*--all-rois"):
            mr.traces.read(tmp_path)
    with pytest.raises(mr.InputError, match="--variable: F, Fneu"):
        mr.traces.read(tmp_path, variable="spks")


def test_suite2p_for_matlab(tmp_path):
    arrays = {"F": F, "Fneu": NEUROPIL, "iscell": np.c_[IS_CELL, IS_CELL], "ops": {"fs": 30}}
    scipy.io.savemat(tmp_path / "Fall.mat", arrays)
    traces = mr.traces.read(tmp_path / "Fall.mat")
    assert_array_equal(traces, (F - 0.7 * NEUROPIL)[IS_CELL > 0])
    assert (list(traces.cell.values), traces.attrs["rate"]) == (["1", "2", "7", "8"], 30)


def write_nwb(path, *series):
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        table = file.create_group("processing/ophys/segmentation")
        table["id"], table["iscell"] = np.arange(100, 109), IS_CELL
        for name in series:
            group = file.create_group(f"processing/ophys/{name}/plane0")
            group.attrs["neurodata_type"] = "RoiResponseSeries"
            group["data"], group["rois"] = F.T, np.arange(9)
            group["timestamps"] = 2 + np.arange(41) / 4
            group["data"].attrs.update(conversion=2.0, offset=1.0)
            group["rois"].attrs["table"] = table.ref


def test_nwb_series(tmp_path):
    write_nwb(tmp_path / "a.nwb", "Fluorescence", "Neuropil")
    traces = mr.traces.read(tmp_path / "a.nwb")
    assert_allclose(traces, 2 * F[IS_CELL > 0] + 1)
    assert list(traces.roi.values) == [101, 102, 107, 108]
    assert (traces.attrs["rate"], traces.time[0]) == (4, 2)
    write_nwb(tmp_path / "a.nwb", "Fluorescence", "DfOverF")
    with pytest.raises(mr.InputError, match=r"--variable: .*DfOverF/plane0 \(41 x 9\)"):
        mr.traces.read(tmp_path / "a.nwb")
    assert "DfOverF" in mr.traces.read(tmp_path / "a.nwb", variable="DfOverF").attrs["notes"][0]


def test_an_nwb_with_rates_that_disagree_lists_them(session, shared_data, tmp_path):
    with pytest.raises(mr.InputError, match=r"30 Hz in ImagingPlane.*--rate"):
        session.traces(shared_data / "traces/caiman.nwb", steps="dff", out=tmp_path / "r.zarr")


def test_inscopix_rejected_cells_and_gaps(tmp_path):
    (tmp_path / "a.csv").write_text(
        " , C0, C1, C2\nTime(s)/Cell Status, accepted, rejected, undecided\n"
        "0, 1, 2, 3\n0.1, 4, 5, nan\n0.2, 2, 1, 0\n60.0, 7, 8, 9\n"
    )
    traces = mr.traces.read(tmp_path / "a.csv")
    assert list(traces.cell.values) == ["C0", "C2"]
    assert (traces.attrs["rate"], list(traces.time.values)) == (10, [0, 0.1, 0.2, 60])
    assert "gaps" in traces.attrs["notes"][-1]
    assert len(mr.traces.read(tmp_path / "a.csv", all_rois=True)) == 3


@pytest.mark.parametrize("time_axis", [0, 1])
def test_several_axes_of_cells(tmp_path, time_axis):
    movie = F.reshape(3, 1, 3, 41)
    np.save(tmp_path / "a.npy", movie if time_axis else np.moveaxis(movie, -1, 0))
    recording = open_recording(tmp_path / "a.npy", TraceOptions(time_axis=time_axis), staging="")
    assert_array_equal(recording.source.read(slice(2, 7), "f4", slice(5, 9)), F[2:7, 5:9])
    assert recording.labels["cell"][5] == "1,2"


def test_names_from_xarray_and_pandas(tmp_path):
    names = list("abcdefghi")
    array = xr.DataArray(F.T, {"unit": np.array(names, object)}, ("time", "unit"), name="C")
    array.to_zarr(tmp_path / "a.zarr", consolidated=False)
    table = pd.DataFrame(F.T, pd.Index(np.arange(41) / 4, name="time"), names)
    for source in (array, tmp_path / "a.zarr", table):
        traces = mr.traces.read(source)
        assert_array_equal(traces, F)
        assert list(traces.cell.values) == names
    assert traces.attrs["rate"] == 4


def test_branches_of_a_tree(tmp_path):
    parents = {5: 4, 1: -1, 2: 1, 3: 2, 4: 2, 6: 5}
    (tmp_path / "t.swc").write_text("".join(f"{n} 3 0 0 0 1 {p}\n" for n, p in parents.items()))
    assert read_swc(tmp_path / "t.swc").branches().tolist() == [2, 0, 0, 1, 2, 2]
    (tmp_path / "t.swc").write_text("1 1 0 0 0 1 -1\n2 3 0 0\n")
    with pytest.raises(mr.InputError, match="line 2"):
        read_swc(tmp_path / "t.swc")


def test_summary_columns_are_no_cells(tmp_path):
    cells = pd.DataFrame(F.T).add_prefix("Mean")
    cells.assign(Average=F.mean(axis=0), Err=F.std(axis=0)).to_csv(tmp_path / "a.csv")
    cells.assign(Sum=NEUROPIL[0]).to_csv(tmp_path / "b.csv")
    assert_allclose(mr.traces.read(tmp_path / "a.csv"), F, rtol=1e-6)
    assert len(mr.traces.read(tmp_path / "b.csv")) == len(F) + 1
