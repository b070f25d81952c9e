import tracemalloc

import networkx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import molrec_dist as mr
from molrec_dist.cloning import running
from molrec_dist.cloning.options import Dynamics
from molrec_dist.cloning.targets import RandomTarget
from molrec_dist.io.networks import NetworkOptions, open_network
from tests.waiting import wait_until


@pytest.fixture
def edges():
    return mr.cloning.simulate("barabasi-albert", neurons=20, degree=2, seed=1)


def as_set(table):
    return set(table.fillna({"post": "", "weight": 0}).itertuples(index=False))


def test_a_job_equals_the_function_for_any_sharding(session, edges, tmp_path):
    expected = mr.cloning.clone(edges, runs=5, seed=3)
    assert expected["converged"].all()
    assert len(set(expected["steps"].values)) == 5
    for size in (1, 3):
        job = session.clone(edges, runs=5, seed=3, shard_size=size, out=tmp_path / f"{size}.zarr")
        xr.testing.assert_equal(job.result(), expected)
    assert as_set(mr.cloning.cloned_network(job.url, run=4)) == as_set(edges)


@pytest.mark.parametrize("options", [{}, {"synapses": "turnover"}, {"engine": "plain"}])
def test_weights_self_connections_and_unconnected_neurons_are_copied(options):
    matrix = np.random.default_rng(0).poisson(0.6, (9, 9))
    matrix[4] = matrix[:, 4] = 0
    result = mr.cloning.clone(matrix, weights=True, seed=1, **options).isel(run=0)
    copy = np.zeros_like(matrix)
    np.add.at(copy, (result["pre_cell"], result["post_cell"]), 1)
    cells = result["cell_of_barcode"].values
    np.testing.assert_array_equal(copy[np.ix_(cells, cells)], matrix)
    assert result["cost"].dropna("sample")[-1] == result["least_cost"]
    assert set(np.unique(result["overlay"][-1])) == {0, 3}


def test_memory_follows_the_connections():
    """With more barcodes than a tag tells apart. A count for each in each cell would be 10 GB."""
    neurons, random = 70_000, np.random.default_rng(0)
    ends = random.integers(neurons, size=(2, neurons))
    matrix = sparse.coo_array((np.ones(neurons), ends), shape=(neurons, neurons))
    target = open_network(matrix, NetworkOptions())
    chain = running.Chain(target, Dynamics(), seed=1, run=0)
    chain.advance(1)
    tracemalloc.start()
    chain.advance(2_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    cost = chain.state.cost[0]
    assert peak < 100e6
    assert chain.moves > 50_000
    chain.restore(chain.save())
    assert chain.state.cost[0] == cost


def test_a_budget_ends_a_run_even_where_nothing_can_move(edges):
    short = mr.cloning.clone(edges, max_steps=50, seed=1)
    assert (short["converged"].item(), short["steps"].item(), short["status"].item()) == (
        False,
        50,
        1,
    )
    with pytest.raises(mr.InputError, match="not converged"):
        mr.cloning.cloned_network(short)
    trapped = mr.cloning.clone(edges, weight=0, seed=1)
    assert not trapped["converged"].item()


def test_an_engine_that_claims_too_much_is_caught(edges, monkeypatch):
    monkeypatch.setattr(running.Chain, "is_converged", True)
    with pytest.raises(RuntimeError, match="not the target"):
        mr.cloning.clone(edges, seed=1)


@pytest.mark.parametrize("options", [{}, {"synapses": "turnover", "turnover_steps": 3000}])
def test_a_run_restored_after_any_leg_ends_the_same(options):
    target = RandomTarget(model="erdos-renyi", neurons=15, density=0.2).draw(0, 0)
    sizes, saved = running.result_sizes(15, target.pairs), []

    def new_run():
        return running.CloningRun(target, Dynamics(**options), sizes, seed=2, run=0)

    whole = new_run().finish(lambda take: saved.append({k: v.copy() for k, v in take().items()}))
    assert len(saved) > 10
    for snapshot in saved[::3]:
        resumed = new_run()
        resumed.restore(snapshot)
        np.testing.assert_equal(resumed.finish(), whole)


def test_a_cancelled_run_goes_on_from_its_checkpoint(session, tmp_path, monkeypatch):
    options = {"neurons": 400, "density": 0.03, "engine": "plain", "seed": 1}
    starts, advance = [], running.Chain.advance
    monkeypatch.setattr(
        running.Chain,
        "advance",
        lambda chain, until: (starts.append(chain.step), advance(chain, until)),
    )
    job = session.clone("erdos-renyi", out=tmp_path / "a.zarr", **options)
    wait_until(lambda: len(starts) > 3)
    job.cancel()
    assert (job.status().state, job.status().shards_done) == ("cancelled", 0)
    reached, legs = starts[-1], len(starts)
    resumed = session.resume(job.url).result()
    assert starts[legs] > reached
    xr.testing.assert_equal(
        resumed, session.clone("erdos-renyi", out=tmp_path / "b.zarr", **options).result()
    )


def test_a_grid_runs_longest_first_and_is_fitted(molrec, tmp_path):
    out = tmp_path / "grid.zarr"
    grid = ("--neurons", "15,45,26", "--density", "0.1,0.3", "--runs", 4, "--seed", 1)
    assert molrec("clone", "erdos-renyi", *grid, "--out", out).returncode == 0
    result = mr.open(out)
    assert result["neurons"].values[[0, -1]].tolist() == [45, 15]
    assert result["connections"].values[[0, -1]].tolist() == [608, 22]
    assert (result["pre_barcode"][0] != result["pre_barcode"][1]).any()
    assert mr.cloning.fit_scaling(out)["estimate"]["size exponent"] == pytest.approx(3.5, abs=0.4)
    assert molrec("report", out).returncode == 0
    assert "Steps to convergence" in (tmp_path / "grid.html").read_text()


def test_fitted_intervals_cover_a_known_law():
    random, covered = np.random.default_rng(0), 0
    for _ in range(100):
        size, density = random.integers(10, 500, 12), random.uniform(0.05, 0.5, 12)
        steps = 4 * density**1.2 * size**3.0 * random.lognormal(0, 0.3, 12)
        columns = {"steps": steps, "density": density, "neurons": size, "converged": steps > 0}
        fit = mr.cloning.fit_scaling(xr.Dataset({k: ("run", v) for k, v in columns.items()}))[:3]
        covered += (fit["low"] < [4, 1.2, 3]) & (fit["high"] > [4, 1.2, 3])
    assert covered.between(88, 99).all()


@pytest.mark.parametrize("ending", ["csv", "graphml", "zarr"])
def test_from_a_simulated_file_to_an_exported_copy(molrec, tmp_path, ending):
    target, out, copy = tmp_path / f"net.{ending}", tmp_path / "r.zarr", tmp_path / "copy.graphml"
    sparse = ("--neurons", 30, "--density", 0.02, "--seed", 1)
    assert molrec("simulate", "network", *sparse, "--out", target).returncode == 0
    assert molrec("clone", target, "--out", out).returncode == 0
    assert molrec("export", out, "--network", 0, "--out", copy).returncode == 0
    expected = mr.cloning.simulate("erdos-renyi", neurons=30, density=0.02, seed=1).dropna()
    graph = networkx.read_graphml(copy)
    assert (len(graph), set(graph.edges)) == (
        30,
        set(zip(expected["pre"], expected["post"], strict=True)),
    )
    assert molrec("report", out).returncode == 0


def test_names_stay_text_in_an_export(tmp_path):
    result = mr.cloning.clone(pd.DataFrame({"pre": ["=cmd()"], "post": ["b"]}), seed=1)
    mr.cloning.export_network(result, tmp_path / "copy.csv")
    assert "'=cmd()" in (tmp_path / "copy.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--density 0.1", "number of `neurons`"),
        ("--neurons 10", "either a `density` or a `degree`"),
        ("--neurons 10 --degree 10", "cannot have 10 connections"),
        ("--neurons 1000001 --degree 2", "1000000"),
        ("--neurons 40000 --degree 2 --synapses turnover", "--synapses fixed"),
        ("--neurons 20000 --density 0.5", "the limit is 20,000,000"),
        ("--neurons 10 --degree 2 --exponent 1", "`exponent` is 1"),
        ("--neurons 10 --degree 2 --temperature 5 --engine rejection-free", "--engine auto"),
    ],
)
def test_bad_options(molrec, tmp_path, flags, message):
    ran = molrec("clone", "erdos-renyi", *flags.split(), "--out", tmp_path / "r.zarr")
    assert (ran.returncode, message in ran.stderr) == (2, True)
    assert not (tmp_path / "r.zarr").exists()


@pytest.mark.parametrize(
    ("name", "neurons", "connections"),
    [
        ("celegans_white1986.csv", 309, 2818),
        ("celegans_varshney2011.xlsx", 281, 4692),
        ("mushroom_body_matrix.csv", 209, 7425),
    ],
)
def test_real_connectomes(shared_data, name, neurons, connections):
    result = mr.cloning.clone(shared_data / "networks" / name, seed=0).isel(run=0)
    assert (result["neurons"], result["connections"], result["converged"]) == (
        neurons,
        connections,
        True,
    )
