import json
import re

import numpy as np

from molrec_dist.jobs.local import LocalJob
from molrec_dist.service import queue as queue_module
from tests.waiting import wait_until

TRACES = 1 + np.random.default_rng(0).random((3, 20))


def test_the_page_and_the_list_say_who_waits_and_why(lab, command, one_shard_only, monkeypatch):
    monkeypatch.setattr(queue_module, "MOST_RUNNING", 1)
    options = {"steps": "ewma", "shard_size": 1, "priority": -2, "name": "<i>first</i>"}
    first = lab.ada.traces(TRACES, out=lab.data / "first.zarr", **options)
    wait_until(lambda: first.status().shards_done)
    second = lab.ada.traces(TRACES, out=lab.data / "second.zarr", steps="ewma")
    cluster = lab.queue.driver.cluster
    with monkeypatch.context() as pending:
        pending.setattr(cluster, "threads", lambda workers=None: 0)
        pending.setattr(cluster, "waiting_for", "Slurm job 12 is pending: <Priority>\x1b.")
        listed, page = command("ben", "jobs"), lab.request("ben", "GET", "/").text

    clock = r"0:\d\d:\d\d"
    assert re.search(
        f"{first.id}  <i>first</i>  traces running: 1 of 3 shards, about {clock} left  owner ada  "
        f"priority -2  duration {clock}\n    Waiting: Slurm job 12 is pending: <Priority> .\n"
        f"{second.id} .* queued.*\n    Waiting: 1 job is running",
        listed.stdout,
    )
    row = page.partition(f"job-{first.id}")[2].partition("</tr>")[0]
    assert re.search(rf"(?s)Waiting: Slurm.*<td>ada<.*<td>-2<.*(<td>{clock}</td>\s*){{2}}", row)
    assert ("&lt;Priority&gt;" in row, "<Priority>" in page, "<i>" in page) == (True, False, False)
    for shown in (listed.stderr, page):
        assert "1 worker, with 2 threads. Slurm job 12" in shown
        assert "0: 2 threads" in shown

    assert lab.queue.record(first.id).waiting_for is None
    second.cancel()
    with monkeypatch.context() as no_gpu:
        no_gpu.setattr(LocalJob, "needs_gpu", True)
        no_gpu.setattr(cluster, "gpu_workers", list)
        wait_until(lambda: lab.queue.record(first.id).waiting_for == "No worker has a GPU.")
    first.cancel()
    records = {each["id"]: each for each in json.loads(command("ben", "jobs", "--json").stdout)}
    assert records[first.id]["seconds_taken"] == first.record.seconds_taken > 0
    assert (records[first.id]["waiting_for"], records[second.id]["seconds_taken"]) == (None, None)
