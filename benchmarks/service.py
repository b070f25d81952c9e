"""A service under a crowd, under 100 kills at random moments, and past Slurm's wall time."""

import argparse
import os
import random
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

import xarray as xr
import yaml

import molrec_dist as mr
from benchmarks.measure import seconds, show
from tests.deploy.slurm import one_node_slurm, slurm
from tests.experiment import make_experiment
from tests.processes import TOKEN, Deployment, Service
from tests.service.crowd import submit_from_many_clients
from tests.waiting import wait_until

SMALL_CELLS = {"trials": 4, "frames": 30}
KILLS = 100


def crowd(folder):
    with Deployment(folder) as deployment, mr.connect(deployment.service.url) as session:
        results = deployment.service.workspace / "results"
        taken = seconds(
            lambda: submit_from_many_clients(deployment.service, results, clients=10, jobs_each=20)
        )
        show("200 jobs from 10 clients, each done once", f"{taken:.0f} s")
        huge = session.simulate_timecells(
            out=results / "huge", cells=10**6, shard_size=4000, **SMALL_CELLS
        )
        wait_until(lambda: huge.status().shards_done >= 2)
        task = seconds(lambda: wait_until(lambda: huge.status().shards_done >= 8)) / 3
        small = seconds(
            lambda: session.simulate_timecells(out=results / "small", cells=5).wait(progress=False)
        )
        show(
            "A small job behind a huge one, submission to end",
            f"{small:.1f} s: {small / task:.1f} task lengths",
        )


def kills(folder):
    chance, struck, simulations, alignments = random.Random(0), Counter(), [], []
    options, resumed, amid = {"cells": 6000, **SMALL_CELLS}, Counter(), 0
    (lab := folder / "lab").mkdir()
    experiment = make_experiment(lab, cells=6, strands=6)

    def align(session, out):
        inputs = experiment.reads, experiment.templates_store
        joint = {"joint": True, "start_window": (0, 2), "shard_size": 6}
        return session.align(*inputs, reference=experiment.reference, out=out, **joint)

    # This also compiles the kernels, which a worker would not live to do.
    with mr.connect(workers=1) as calm:
        undisturbed = align(calm, folder / "undisturbed.zarr").result().load()
    with (
        Deployment(folder, "--root", lab) as deployment,
        mr.connect(deployment.service.url) as session,
    ):
        results, workers = deployment.service.workspace / "results", deployment.workers
        victims = {"a worker": workers[:1], "all workers": workers}
        victims |= {"scheduler": [deployment.scheduler], "service": [deployment.service]}

        def progress(pattern="*"):
            deployment.revive()
            return len(list(results.glob(f"{pattern}/_molrec/done/*")))

        def unfinished():
            """A shard that is hit again while it is tried alone is given up, as if at fault."""
            wait_until(lambda: deployment.revive() or deployment.service.is_answering())
            found = [job for job in session.jobs() if job.record.state != "done"]
            for job in (job for job in found if job.record.state == "failed"):
                assert all("kills the worker" in error for error in job.record.errors), job.record
                resumed[job.record.request.kind] += 1
                session.resume(job.id)
            return {job.id for job in found}

        while struck.total() < KILLS:
            # There is always work of both kinds left for a kill to land in.
            while 60 * len(simulations) - progress("cells-*") < 100:
                unfinished()
                out, seed = results / f"cells-{len(simulations)}", len(simulations)
                simulations.append(
                    session.simulate_timecells(out=out, seed=seed, shard_size=100, **options)
                )
            if not alignments or mr.status(alignments[-1].url).state in ("done", "failed"):
                unfinished()
                alignments.append(align(session, results / f"joint-{len(alignments)}"))
            if chance.random() < 0.7:
                before = progress()
                wait_until(lambda before=before: progress() > before)
            time.sleep(chance.uniform(0, 0.6))
            (name,) = chance.choices(list(victims), [5, 2, 1, 2])
            if any(process.is_alive for process in victims[name]):
                struck[name] += 1
                joint = mr.status(alignments[-1].url)
                amid += 0 < joint.shards_done < joint.shards_total
            for process in victims[name]:
                process.kill()
        wait_until(lambda: time.sleep(1) or not unfinished(), 900)
        for seed, job in enumerate(simulations):
            xr.testing.assert_equal(job.result(), mr.timecells.simulate(seed=seed, **options))
        for job in alignments:
            xr.testing.assert_equal(job.result(), undisturbed)
    show(
        f"{dict(struck)}; {amid} with a joint alignment part done",
        f"{len(simulations)} simulations and {len(alignments)} joint alignments, all equal to "
        f"undisturbed runs; resumed by hand: {dict(resumed) or 'none'}",
    )


def wall_time(folder):
    if not shutil.which("sbatch"):
        return show("Slurm", "not installed")
    settings = yaml.safe_load((Path(__file__).parents[1] / "deploy/slurm/workers.yaml").read_text())
    settings |= {"cores": 1, "processes": 1, "maximum_jobs": 1, "walltime": "00:01:00"}
    (folder / "workers.yaml").write_text(
        yaml.safe_dump(settings | {"scheduler_options": {"host": "127.0.0.1"}})
    )
    target = {"network": "barabasi-albert", "neurons": 25_000, "degree": 5, "runs": 2, "seed": 0}
    with (
        one_node_slurm() as env,
        Service(
            folder / "workspace", folder / "log", "--slurm", "workers.yaml", env=env, cwd=folder
        ) as service,
        mr.connect(service.ready().url) as session,
    ):
        result = (
            session.clone(out=folder / "workspace" / "r.zarr", **target)
            .wait(progress=False)
            .result()
        )
        timed_out = slurm(env, "squeue", "--noheader", "--states=all", "--format=%t").count("TO")
        assert timed_out, "No worker met its wall time, so this shows nothing. Clone more neurons."
        show(
            "Cloning on workers with a wall time of a minute",
            f"{int(result['converged'].sum())} of 2 exact; {timed_out} worker job(s) timed out",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (crowd, kills, wall_time)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only, os.environ["MOLREC_TOKEN"] = parser.parse_args().only, TOKEN
    for name in [only] if only else parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
