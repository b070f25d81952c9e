"""Traces and similarity as jobs, with their exports and reports."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import molrec_dist as mr
from molrec_dist.io.traces import sharding
from molrec_dist.traces import job, similarity_job, tiles

RAW = np.random.default_rng(0).gamma(20, 5, (23, 130))
RAW[3, 40:45] = np.nan


@pytest.fixture
def out(tmp_path):
    return tmp_path / "r.zarr"


@pytest.mark.parametrize("shard_size", [4, None])
def test_a_chain_equals_the_functions(session, out, shard_size, monkeypatch):
    monkeypatch.setattr(job, "_FRAMES_A_CHUNK", 50)
    steps = "okada, baseline, dff:smoothing=none:mean-window=1, deconvolve, events:threshold=0.1"
    result = session.traces(RAW, steps=steps, rate=10, out=out, shard_size=shard_size).result()
    smooth = mr.traces.okada(RAW)
    dff = mr.traces.dff(smooth, rate=10, smoothing=None, mean_window=1)
    events, denoised, decay = mr.traces.deconvolve(dff, rate=10)
    expected = {
        "okada": smooth,
        "baseline": mr.traces.baseline(smooth, rate=10),
        "dff": dff,
        "deconvolve": events,
        "denoised": denoised,
        "decay": decay,
        "events": mr.traces.events(events, threshold=0.1),
        "status": np.zeros(23),
    }
    assert set(result.data_vars) == set(expected)
    for name, values in expected.items():
        assert_array_equal(result[name], values)
    assert_allclose(result.time, np.arange(130) / 10)
    assert session.resume(out).status().state == "done"


def test_doubtful_cells_are_flagged_and_the_rest_finish(session, out):
    cells = [RAW[0], np.full(130, np.nan), np.zeros(130), RAW[0] - 200, RAW[3]]
    steps = ["dff", ("deconvolve", {"decay": 1})]
    result = session.traces(cells, steps=steps, rate=10, keep=["dff"], out=out).result()
    assert result.status.attrs["flag_meanings"].startswith("ok empty flat bad_baseline")
    assert list(result.status.values) == [0, 1, 2, 3, 0]
    assert list(result.dff.count("frame").values) == [130, 0, 0, 0, 125]
    assert "deconvolve" not in result


@pytest.mark.parametrize("layout", ["frames first", "fortran", "chunked across cells"])
def test_files_laid_out_by_time_are_regrouped(session, out, tmp_path, monkeypatch, layout):
    monkeypatch.setattr(sharding, "_TILE_BYTES", 23 * 8 * 50)
    path = tmp_path / "input.npy"
    if layout == "chunked across cells":
        with h5py.File(path, "w") as file:
            file.create_dataset("F", data=RAW, chunks=(16, 20))
    else:
        np.save(path, RAW.T.copy() if layout == "frames first" else np.asfortranarray(RAW))
    axis = 0 if layout == "frames first" else 1
    done = session.traces(path, steps="ewma", time_axis=axis, shard_size=5, out=out)
    assert_array_equal(done.result().ewma, mr.traces.ewma(RAW))
    assert done.status().shards_total > 5
    assert "time" not in done.result()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": "df"}, "no step `df`"),
        ({"steps": "dff:smooth=1"}, "step `dff`: There is no option `smooth`"),
        ({"steps": "okada,okada"}, "each once"),
        ({"steps": "events"}, "`threshold` is required"),
        ({"steps": "dff"}, "--rate HZ"),
        ({"steps": "okada", "keep": ["dff"]}, "what the steps make: okada"),
        ({"steps": "okada", "neuropil": 0.7}, "no neuropil"),
    ],
)
def test_bad_options_are_refused_before_work(session, out, options, message):
    with pytest.raises(mr.InputError, match=message):
        session.traces(RAW, out=out, **options)
    assert not out.exists()


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_CELLS", 6)
    monkeypatch.setattr(tiles, "SLAB_FRAMES", 50)
    monkeypatch.setattr(similarity_job, "_MOST_BLOCKS", 2)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("metric", ["pearson", "cosine"])
def test_similarity_matches_its_definition(session, tmp_path, metric):
    traces = RAW.copy()
    traces[7], traces[20] = 0, traces[1]
    centred = np.nan_to_num(traces - (metric == "pearson") * np.nanmean(traces, 1, keepdims=True))
    lengths = np.linalg.norm(centred, axis=1)
    lengths[7] = np.nan
    expected = centred @ centred.T / np.outer(lengths, lengths)

    matrix = mr.traces.similarity(traces, metric=metric)
    assert_allclose(matrix, expected, atol=1e-6)
    assert_array_equal(matrix, matrix.T)
    nearest = mr.traces.similarity(traces, metric=metric, top=8)
    others = np.where(np.eye(23, dtype=bool), np.nan, matrix)
    order = np.argsort(-others, axis=1, kind="stable")[:, :8]
    assert_array_equal(nearest.similarity, np.take_along_axis(others, order, axis=1))
    order[7] = -1
    assert_array_equal(nearest.neighbour, order)

    options = {"metric": metric, "shard_size": 4}
    whole = session.similarity(traces, out=tmp_path / "a.zarr", **options).result()
    top = session.similarity(traces, top=8, out=tmp_path / "b.zarr", **options).result()
    assert list(np.flatnonzero(whole.status)) == list(np.flatnonzero(top.status)) == [7]
    assert_allclose(whole.similarity, matrix, atol=1e-6)
    assert_allclose(top.similarity, nearest.similarity, atol=1e-6)
    assert_allclose(np.take_along_axis(others, top.neighbour.values, 1), top.similarity, atol=1e-6)
    again = session.similarity(traces, metric=metric, top=8, out=tmp_path / "c.zarr").result()
    xr.testing.assert_equal(again, top)


def test_neighbours_among_many_tied_and_flat_cells():
    traces = np.random.default_rng(0).integers(0, 2, (150, 5)).astype(float)
    others = np.where(np.eye(150, dtype=bool), np.nan, mr.traces.similarity(traces))
    order = np.argsort(-others, axis=1, kind="stable")[:, :3]
    order[np.ptp(traces, axis=1) == 0] = -1
    assert_array_equal(mr.traces.similarity(traces, top=3).neighbour, order)


def test_transposing_in_squares():
    tile = np.random.default_rng(0).random((70, 130), np.float32)
    assert_array_equal(tiles.transposed(tile), tile.T)


def test_similarity_limits(session, out, monkeypatch):
    with pytest.raises(mr.InputError, match="only 22 other"):
        session.similarity(RAW, top=23, out=out)
    monkeypatch.setattr(similarity_job, "_MOST_CELLS_IN_A_MATRIX", 20)
    with pytest.raises(mr.InputError, match="use --top K"):
        session.similarity(RAW, out=out)


def test_commands_exports_and_reports(molrec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=cmd()", "<b>$x", "c"]
    table = pd.DataFrame(RAW[2:5].T, pd.Index(5 + np.arange(130) / 10, name="time"), names)
    table.to_csv("raw.csv")
    Path("events.csv").write_text("event,time\ncue,7\nlick,8\ncue,12\n")
    Path("tree.swc").write_text("# a fork\n1 1 0 0 0 1 -1\n2 3 1 1 0 1 1\n3 3 1 -1 0 1 1\n")
    first = molrec("traces", "raw.csv", "--steps", "dff", "--out", "t.zarr")
    assert "3 cells x 130 frames at 10 Hz" in first.stderr
    for command in (
        "similarity t.zarr --out s.zarr",
        "similarity t.zarr --top 2 --out n.zarr",
        "report t.zarr --events events.csv --event cue --swc tree.swc",
        *(f"{verb} {name}.zarr" for verb in ("report", "export") for name in "sn"),
        *(f"export t.zarr --out t.{ending}" for ending in ("csv", "npy", "mat")),
    ):
        ended = molrec(*command.split())
        assert ended.returncode == 0, ended.stderr
    dff = mr.traces.dff(RAW[2:5], rate=10)
    assert_array_equal(np.load("t.npy"), dff)
    matlab = scipy.io.loadmat("t.mat", simplify_cells=True)
    assert_array_equal(matlab["dff"], dff)
    assert (list(matlab["cell"]), matlab["rate"], matlab["time"][0]) == (names, 10, 5)
    read_back = mr.traces.read("t.csv")
    assert_array_equal(read_back, dff)
    assert list(read_back.cell.values) == ["'=cmd()", *names[1:]]
    assert_allclose(pd.read_csv("s.csv", index_col=0), mr.traces.similarity(dff), atol=1e-6)
    assert list(pd.read_csv("n.csv")) == ["cell", "rank", "neighbour", "similarity", "status"]
    assert set(pd.read_csv("n.csv")["neighbour"]) <= set(read_back.cell.values)
    assert Path("t.html").read_text().count("<img") == 4
    assert "&lt;b&gt;$x" in Path("s.html").read_text()
    assert "no use for `swc`" in molrec("report", "s.zarr", "--swc", "tree.swc").stderr


def test_plots_keep_a_one_frame_transient_and_average_the_right_frames():
    traces = np.zeros((2, 100_000))
    traces[1, [20_001, 70_001]] = 3
    image = mr.report.plot_heatmap(traces, rate=100, ax=Figure().add_subplot()).images[0]
    assert image.get_array().sum(axis=1).tolist() == [0, 6]
    ax = mr.report.plot_average(traces, [200, 700], rate=100, cells=[1], ax=Figure().add_subplot())
    time, mean = ax.lines[0].get_data()
    assert (time[mean.argmax()], mean.max()) == (0.01, 3)
