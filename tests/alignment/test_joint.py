import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import molrec_dist as mr
from molrec_dist.alignment.joint.variables import Anchor
from molrec_dist.alignment.model.calcium import filter_calcium, standardise

RATE = 20
POLYMERASE = {"length": 7000}


@pytest.fixture(scope="module")
def cells():
    """Two cells follow velocity and something unmodelled, and one nothing. Rows are mixed."""
    random = np.random.default_rng(0)
    velocity, hidden = (
        standardise(gaussian_filter1d(random.normal(size=(n, 120 * RATE)), 5)) for n in (2, 3)
    )
    activity = np.maximum(
        np.vstack([velocity[0], -velocity[1], 0 * velocity[0]]) + 0.6 * hidden + 4, 0
    )
    made = mr.alignment.simulate_strands(
        activity, rate=RATE, strands=12, polymerase=POLYMERASE, seed=1
    )
    made = made.isel(strand=random.permutation(36))
    made["cell"].values[0] = ""
    made["cell"].values[1] = "lonely"
    templates = mr.alignment.cosine_templates(velocity.T, rate=RATE, lead=0)
    return made, templates, standardise(filter_calcium(activity, rate=RATE))


@pytest.fixture(scope="module")
def joint(cells):
    return mr.alignment.align(*cells[:2], joint=True)


def test_joint_times_tuning_and_calcium(cells, joint):
    made, templates, calcium = cells
    alone = mr.alignment.align(made, templates)
    assert joint["cell_status"].sel(cell=["0", "1", "2", "lonely"]).values.tolist() == [0, 0, 2, 1]
    anchors = joint["cell_anchor"].sel(cell=["0", "1", "2", "lonely"])
    assert anchors.values.tolist() == [Anchor.BEHAVIOUR] * 2 + [Anchor.NONE] * 2
    is_refined, is_loose = np.isin(made["cell"], ["0", "1"]), np.isin(made["cell"], ["", "lonely"])
    xr.testing.assert_equal(joint["time"][is_loose], alone["time"][is_loose])
    assert (mr.alignment.accuracy(joint)["rmsd"][joint["confidence"] >= 0.9] < 5).all()
    errors, before = (
        mr.alignment.accuracy(each).isel(strand=is_refined) for each in (joint, alone)
    )
    assert errors["rmsd"].mean() < min(1.0, 0.8 * before["rmsd"].mean())
    assert 0.8 < errors["coverage"].mean() < 0.995
    assert np.cos(joint["cell_direction"].sel(cell=["0", "1"]) - [0, 1.5 * np.pi]).min() > 0.95
    for row, name in enumerate("01"):
        found, spread = (joint[each].sel(cell=name).values for each in ("calcium", "calcium_sd"))
        known = np.isfinite(found)
        last = int(made["true_time"][made["cell"] == name].max() * RATE)
        assert not known[last + 2 * RATE :].any()
        assert known[30 * RATE : 70 * RATE].all()
        assert np.corrcoef(found[known], calcium[row, known])[0, 1] > 0.85
        assert np.mean(np.abs(found - calcium[row])[known] < 1.645 * spread[known]) > 0.75


def test_any_sharding_and_the_trace_as_input(session, cells, joint, tmp_path):
    out = tmp_path / "joint.zarr"
    xr.testing.assert_equal(
        session.align(*cells[:2], joint=True, shard_size=5, out=out).result(), joint
    )
    for source in (out, joint):
        smooth = session.traces(
            source, steps="ewma", out=tmp_path / "t.zarr", overwrite=True
        ).result()
        np.testing.assert_array_equal(smooth["ewma"], mr.traces.ewma(joint["calcium"]))
        assert (smooth.attrs["rate"], smooth["cell"].values.tolist()) == (
            RATE,
            joint["cell"].values.tolist(),
        )
    assert session.similarity(out, out=tmp_path / "s.zarr").result().sizes["cell"] == 4
    assert "calcium" in (tmp_path / mr.report.write_report(out)).read_text()


def test_joint_needs_cells_and_the_posterior(cells):
    with pytest.raises(mr.InputError, match="CB tag"):
        mr.alignment.align(cells[0]["errors"].values, cells[1], joint=True)
    with pytest.raises(mr.InputError, match="need the method `posterior`"):
        mr.alignment.align(*cells[:2], joint=True, method="paper")


def test_from_reads_to_time_cells(molrec, tmp_path):
    """Strands start at a known time, so a cell's delay after the cue needs no template."""
    from molrec_dist.io.strands import write_reads

    random = np.random.default_rng(0)
    made = mr.timecells.simulate(
        cells=8, trials=16, frames=100, rate=RATE, regime="unphysiological", seed=1
    )
    is_time_cell, peaks = made["true_time_cell"].values, made["true_peak_time"].values
    cues = 60 + np.cumsum(random.integers(100, 150, 16)) - 100
    activity = np.zeros((8, cues[-1] + 500))
    for trial, cue in enumerate(cues):
        activity[:, cue : cue + 100] = made["trials"][:, trial]
    for cell in np.flatnonzero(~is_time_cell):
        activity[cell] = np.convolve(
            random.random(activity.shape[1]) < 0.008, np.hanning(20), "same"
        )
    kinetics = {"length": 11_000, "pause_probability": 0.0002}
    strands = mr.alignment.simulate_strands(
        activity, rate=RATE, strands=20, polymerase=kinetics, start_window=(0, 0.2), seed=1
    )
    write_reads(strands, tmp_path / "reads.fq", tmp_path / "ref.fa", seed=1)
    (tmp_path / "cues.csv").write_text("time\n" + "\n".join(map(str, cues / RATE)))
    (tmp_path / "enzyme.toml").write_text("pause_probability = 0.0002")

    commands = f"""
        align {tmp_path}/reads.fq --duration {activity.shape[1] / RATE} --reference {tmp_path}/ref.fa --joint --start-window 0 0.2 --polymerase {tmp_path}/enzyme.toml --out {tmp_path}/a.zarr
        timecells {tmp_path}/a.zarr --events {tmp_path}/cues.csv --window 0 5 --methods recommended --seed 1 --out {tmp_path}/c.zarr
    """  # noqa: E501
    for command in commands.strip().split("\n"):
        ran = molrec(*command.split())
        assert ran.returncode == 0, ran.stderr
    result = mr.open(tmp_path / "c.zarr")
    assert result["is_time_cell"].values.tolist() == is_time_cell.tolist()
    assert np.nanmax(np.abs(result["peak_time"] - peaks)) < 0.7


@pytest.mark.parametrize("how", [{"joint": True}, {"method": "paper"}])
def test_the_templates_start_shifts_every_time(cells, how):
    velocity = cells[1]["covariates"].values[:, :2]
    early, late = (
        mr.alignment.align(
            cells[0],
            mr.alignment.cosine_templates(velocity, rate=RATE, start=start),
            start_window=(start, start + 31.02),
            **how,
        )
        for start in (0, 128)
    )
    assert np.isfinite(early["time"]).all()
    for name in ("time", "time_low", "sample_time"):
        np.testing.assert_allclose(late[name], early[name] + 128, atol=0.06)


def test_another_simulation_is_not_taken_for_the_truth(cells, joint):
    other = cells[0].assign(true_time=cells[0]["true_time"] + 1)
    with pytest.raises(mr.InputError, match="not the simulation that was aligned"):
        mr.alignment.accuracy(joint, other)
    xr.testing.assert_equal(mr.alignment.accuracy(joint, cells[0]), mr.alignment.accuracy(joint))


def test_behaviour_alone_does_not_anchor_a_few_bursts():
    random, samples = np.random.default_rng(0), 260 * RATE
    bumps = gaussian_filter1d((random.random((12, samples)) < 0.004).astype(float), 8)
    spikes = random.random((6, samples)) < 0.12 / RATE
    made = mr.alignment.simulate_strands(spikes, rate=RATE, strands=20, seed=1)
    result = mr.alignment.align(made, mr.alignment.custom_templates(bumps, rate=RATE), joint=True)
    assert result["calcium"].notnull().any()
    assert not result["on_clock"].any()
    assert (result["confidence"] < 0.9).all()
