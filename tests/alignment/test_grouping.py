"""A joint job groups its strands by cell, and puts them back, however it is cut up or stopped."""

import numpy as np
import pytest
import xarray as xr
import zarr

import molrec_dist as mr
from molrec_dist.alignment import job as align_job
from molrec_dist.alignment.joint import planning
from molrec_dist.alignment.options import AlignParameters
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.io.strands import open_strands, staging
from molrec_dist.jobs import shuffle, urls
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.plan import Plan, Resources, Stage
from molrec_dist.jobs.store import JobStore

OPTIONS = {"joint": True, "duration": 30, "start_window": (0, 1)}


@pytest.fixture(scope="module")
def mixed():
    """Three cells in random order, with a strand of no cell, a lone one and an empty one."""
    velocity = synthetic.reaching_velocity(600, rate=20, seed=0)
    activity = [synthetic.cosine_neuron(at, velocity, rate=20, seed=0).activity for at in range(3)]
    made = mr.alignment.simulate_strands(
        activity, rate=20, strands=26, polymerase={"length": 1500}, start_window=(0, 1), seed=0
    )
    made = made[["errors"]].isel(strand=np.random.default_rng(0).permutation(78))
    made["cell"].values[[5, 40]] = "", "lonely"
    made["errors"].values[7] = made["errors"].values[8, 1300:] = -1
    return made


@pytest.fixture(scope="module")
def expected(mixed):
    result = mr.alignment.align(mixed, **OPTIONS)
    assert result["calcium"].notnull().any("sample").sum() >= 2
    return result


@pytest.fixture
def relayed(monkeypatch):
    monkeypatch.setattr(shuffle, "MOST_SENDERS", 1)
    monkeypatch.setattr(shuffle, "RELAY_BYTES", 12_000)


def test_each_cell_is_as_if_it_were_alone(mixed, expected):
    for name in "012":
        mine = mixed["cell"].values == name
        alone = mr.alignment.align(mixed.isel(strand=mine), **OPTIONS)
        xr.testing.assert_equal(alone, expected.isel(strand=mine).sel(cell=[name]))


def test_relays_and_batches_change_no_bit(session, mixed, expected, relayed, monkeypatch):
    monkeypatch.setattr(align_job, "_BATCH_BYTES", 4 * 1500 * 7)
    job = session.align(mixed, shard_size=20, out="memory://grouping/r.zarr", **OPTIONS)
    xr.testing.assert_equal(job.result(), expected)
    assert JobStore(job.url).read_plan().context["routes"]["group"]["relays"]
    urls.remove("memory://grouping")


def test_a_job_goes_on_whichever_files_were_lost(
    session, mixed, expected, relayed, monkeypatch, tmp_path
):
    def stop(*_):
        raise OSError("stopped before its scratch is removed")

    # Two shards of cells and four of strands: `shard_size` would make both alike.
    sized, out = Resources.stage, tmp_path / "r.zarr"
    monkeypatch.setattr(
        Resources,
        "stage",
        lambda self, name, **more: sized(
            self, name, most_rows=20 if name == "align" else 2, **more
        ),
    )
    with monkeypatch.context() as patch, pytest.raises(mr.JobFailed):
        patch.setattr(JobStore, "finish", stop)
        session.align(mixed, out=out, **OPTIONS).wait(progress=False)
    scratch = out / "_molrec" / "scratch"
    for name in ("group", "group-relayed", "return", "return-relayed", "alone", "of-cells"):
        (scratch / name / "0").unlink()
    (scratch / "return" / "1").write_bytes(b"cut short")
    for name in ("time", "cell_status"):
        for chunk in (out / name).glob("c.*"):
            chunk.unlink()
    job = session.resume(out)
    xr.testing.assert_equal(job.result(), expected)
    assert 0 < job.resumed_shards < job.status().shards_total
    assert not scratch.exists()


def test_cells_are_numbered_across_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(staging, "CHUNK_ROWS", 3)
    cells = ["b", "", "a", "b", "é", None, "a", "b"]
    given = xr.Dataset({"errors": (("strand", "nucleotide"), np.zeros((8, 2)))})
    source = open_strands(given.assign(cell=("strand", np.array(cells))), staging=tmp_path)
    found = source.number_cells(3)
    assert found.names.tolist() == ["b", "a", "é"]
    assert found.of_row.tolist() == [0, -1, 1, 0, 2, -1, 1, 0]
    assert found.strands.tolist() == [3, 2, 1]
    with pytest.raises(mr.InputError, match="first 6 strands are of over 2 cells"):
        source.number_cells(2)


def test_shards_fit_memory_where_the_large_cells_come_first(tmp_path):
    cells = np.repeat(np.arange(5010), [1000] * 10 + [1] * 5000)
    group = zarr.create_group(tmp_path / "in.zarr")
    group.create_array("errors", shape=(len(cells), 1500), dtype="int8")
    group.create_array("cell", data=cells)
    inputs, room = {"strands": str(tmp_path / "in.zarr")}, Resources(1, 2**40)
    request = Request(AlignParameters(**OPTIONS), inputs, 0, room, str(tmp_path))
    plan = align_job.plan_alignment(request)
    (joint,) = (stage for stage in plan.stages if stage.name == "joint")
    heaviest = np.sum(cells < joint.rows_per_shard)
    refined_bytes = plan.context["routes"]["return"]["record_bytes"]
    assert joint.task_bytes > shuffle.COPIES * heaviest * refined_bytes
    assert plan.constants[planning.CELL_OF_ROW.name].itemsize == 4


def test_a_long_stage_has_longer_shards_only_if_it_can_be_stopped():
    def shards(rows, **more):
        cost = {"row_name": "row", "rows": rows, "row_seconds": 0.005, "row_bytes": 1000}
        return Resources(2, 2**30).stage("s", **cost, **more).shards

    assert shards(50_000, may_be_long=True) == shards(50_000)
    assert shards(10**6, may_be_long=True) == 400 < shards(10**6) / 4
    assert shards(30 * 10**6, may_be_long=True) == 2500


def test_the_time_left_weighs_shards_by_their_stages_cost():
    costs = [(10, 100.0), (4, 200.0), (10, 1.0), (1, 0.0)]
    stages = [Stage(name="s", row_name="row", rows=rows, seconds=cost) for rows, cost in costs]
    plan = Plan(sizes={}, chunks={}, variables=[], stages=stages)
    assert plan.work_left([3, 4, 10, 1], like=stages[0]) == pytest.approx(3 + 20 + 0.1 + 1)
    assert plan.work_left([0, 0, 0, 1], like=stages[3]) == 1


def test_the_command_and_later_jobs_read_no_strands_names(molrec, mixed, tmp_path):
    mixed.to_zarr(tmp_path / "in.zarr", consolidated=False)
    out = tmp_path / "r.zarr"
    flags = ["--joint", "--duration", 30, "--start-window", 0, 1, "--out", out]
    assert molrec("align", tmp_path / "in.zarr", *flags).returncode == 0
    for name in ("strand", "cell_of_strand"):
        for chunk in (out / name).glob("c.*"):
            chunk.write_bytes(bytes(chunk.stat().st_size))
    with pytest.raises(RuntimeError, match="Zstd"):
        mr.open(out)
    assert "77 ok" in molrec("align", tmp_path / "in.zarr", *flags).stderr
    assert molrec("traces", out, "--steps", "ewma", "--out", tmp_path / "t.zarr").returncode == 0
