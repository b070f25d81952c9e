import numpy as np
import pytest

import molrec_dist as mr


def test_a_forecast_matches_the_job(session, tmp_path):
    traces, options = (
        np.ones((50, 4000), np.float32),
        {"steps": "okada,ewma", "shard_size": 7, "out": tmp_path / "r.zarr"},
    )
    forecast = session.dry_run(session.traces, traces, **options)
    assert not options["out"].exists()
    job = session.traces(traces, **options)
    assert forecast.output_bytes == pytest.approx(job.result().nbytes, rel=0.01)
    assert forecast.shards == job.status().shards_total
    assert forecast.files == pytest.approx(len(list(options["out"].rglob("*"))), abs=2)
    assert 0 < forecast.core_hours < 0.01
    with pytest.raises(mr.InputError, match="a different job"):
        session.dry_run(session.traces, traces + 1, **options)
    with pytest.raises(mr.InputError, match="rate"):
        session.dry_run(session.traces, traces, steps="dff", out=tmp_path / "other.zarr")


def test_memory_counts_each_thread_of_this_process(session, tmp_path):
    with mr.connect(workers=1) as alone:
        one, two = (
            each.dry_run(
                each.simulate_strands, neurons=100, shard_size=500, out=tmp_path / "r.zarr"
            )
            for each in (alone, session)
        )
    assert one.process_bytes == one.worker_bytes == two.worker_bytes
    assert two.process_bytes > one.process_bytes + 500 * 12_000


@pytest.mark.parametrize(
    "command",
    [
        "align {reads} {templates_store} --reference {reference} --joint",
        "similarity {simulation_store} --variable errors --time-axis 1",
        "simulate strands --neurons 1000",
        "simulate timecells --cells 1000000",
        "clone erdos-renyi --neurons 100,3000 --degree 5",
        "study cloning --size full",
    ],
)
def test_commands_write_nothing(molrec, experiment, tmp_path, command):
    ran = molrec(
        *command.format(**experiment._asdict()).split(), "--out", tmp_path / "r.zarr", "--dry-run"
    )
    assert ran.returncode == 0, ran.stderr
    assert "core-hours" in ran.stdout
    assert not any(tmp_path.iterdir())
