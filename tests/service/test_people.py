import shutil
import threading
from collections import Counter

import numpy as np
import pytest

import molrec_dist as mr
from molrec_dist.jobs.shares import Shares
from molrec_dist.service import people
from molrec_dist.service import queue as queue_module
from molrec_dist.service.messages import JobRecord, JobRequest
from molrec_dist.service.people import Person, read_tokens
from molrec_dist.service.turns import in_turn
from tests.service.lab import TOKENS
from tests.waiting import wait_until

SMALL = {"cells": 2, "trials": 4, "frames": 30, "seed": 1}
ENDLESS = SMALL | {"cells": 5000, "shard_size": 5}
SECRET = "s3cret-s3cret-s3cret"


def test_only_the_owner_or_an_admin_changes_a_job(lab, monkeypatch):
    monkeypatch.setattr(queue_module, "MOST_RUNNING", 0)
    job = lab.ada.simulate_timecells(out=(out := lab.data / "hers.zarr"), **SMALL)
    refused = {"expected_exception": mr.InputError, "match": "only ada or an admin"}
    with pytest.raises(**refused):
        lab.ben.job(job.id).cancel()
    assert job.status().state == "queued"
    lab.root.job(job.id).cancel()
    with pytest.raises(**refused):
        lab.ben.resume(job.id)
    monkeypatch.setattr(queue_module, "MOST_RUNNING", 32)
    assert lab.root.resume(job.id).wait().record.owner == "ada"

    made = (out / "_molrec" / "spec.json").read_text()
    (link := lab.data / "link.zarr").symlink_to(out)
    for place in (out, link, out / "inside.zarr"):
        for cells in (2, 3):
            with pytest.raises(**refused):
                lab.ben.simulate_timecells(out=place, overwrite=True, **SMALL | {"cells": cells})
    assert (out / "_molrec" / "spec.json").read_text() == made
    assert lab.ben.job(job.id).result().sizes["cell"] == 2
    for cells, person in ((3, lab.ada), (4, lab.root)):
        again = person.simulate_timecells(out=out, overwrite=True, **SMALL | {"cells": cells})
        assert again.result().sizes["cell"] == cells


def test_an_output_is_held_by_a_result_and_not_by_an_attempt(lab, session):
    out, traces = lab.data / "held.zarr", np.ones((2, 9))
    with pytest.raises(mr.InputError, match="rate"):
        lab.ben.traces(traces, steps="dff", out=out)
    lab.ada.simulate_timecells(out=out, **SMALL).wait()
    shutil.rmtree(out)
    assert lab.ben.simulate_timecells(out=out, **SMALL).wait().record.owner == "ben"
    session.simulate_timecells(out=out, overwrite=True, **SMALL).wait()
    with pytest.raises(mr.InputError, match="no known owner"):
        lab.ben.simulate_timecells(out=out, overwrite=True, **SMALL)


def test_a_result_stays_hers_when_submitting_it_again_fails(lab):
    np.save(given := lab.data / "changing.npy", np.ones((2, 9)))
    job = {"steps": "ewma", "out": lab.data / "changing.zarr"}
    lab.ada.traces(given, **job).wait()
    np.save(given, np.ones((3, 9)))
    with pytest.raises(mr.InputError, match="different job"):
        lab.ada.traces(given, **job)
    with pytest.raises(mr.InputError, match="belongs to ada"):
        lab.ben.traces(given, overwrite=True, **job)
    assert lab.ada.traces(given, overwrite=True, **job).result().sizes["cell"] == 3


def test_an_upload_is_not_replaced_under_a_job(lab):
    sent = [("ada", b"one"), ("ben", b"one"), ("ben", b"two"), ("root", b"three")]
    codes = [
        lab.request(name, "PUT", "/api/v1/uploads/a/b", content=content).status_code
        for name, content in sent
    ]
    assert codes == [204, 204, 409, 204]


def test_each_token_logs_in_and_none_is_stored(lab, caplog):
    caplog.set_level("INFO")
    lab.ben.simulate_timecells(out=lab.data / "logged.zarr", **SMALL).wait()
    assert not lab.http.post("/login", data={"token": "wrong"}).cookies
    lab.http.post("/login", data={"token": TOKENS["ben"]})
    assert lab.http.get("/api/v1/info").json()["user"] == "ben"
    assert lab.http.post("/api/v1/jobs/any/cancel").status_code == 401
    lab.http.cookies.clear()
    stored = [path.read_bytes() for path in lab.folder.rglob("*") if path.is_file()]
    everything = b"".join([caplog.text.encode(), *stored])
    assert b'"owner": "ben"' in everything
    assert not any(token.encode() in everything for token in TOKENS.values())


def test_an_edit_to_the_tokens_applies_with_no_restart(lab, monkeypatch, caplog):
    def answers():
        return [lab.request(name, "GET", "/api/v1/info").status_code for name in TOKENS]

    caplog.set_level("INFO")
    monkeypatch.setattr(people, "_FRESH_SECONDS", 0)
    before = lab.tokens.read_text()
    lab.http.post("/login", data={"token": TOKENS["ben"]})
    try:
        assert lab.http.get("/").status_code == 200
        # Ben has a new token, and a slip has spoilt Ada's line.
        lab.tokens.write_text(before.replace(TOKENS["ben"], SECRET).replace("\n", " amdin\n", 1))
        assert (answers(), lab.http.get("/").status_code) == ([401, 401, 200], 401)
        renewed = lab.http.get("/api/v1/info", headers={"Authorization": f"Bearer {SECRET}"})
        assert renewed.json()["user"] == "ben"
        assert (caplog.text.count("line 1"), TOKENS["ada"] in caplog.text) == (1, False)
        lab.tokens.unlink()
        assert (answers(), lab.http.get("/health").status_code) == ([503] * 3, 200)
    finally:
        lab.http.cookies.clear()
        lab.tokens.write_text(before)
        lab.people.refresh()
    assert answers() == [200] * 3


def test_many_urgent_jobs_take_no_more_than_one_persons_share(lab, monkeypatch):
    monkeypatch.setattr(queue_module, "MOST_RUNNING", 3)
    hers = [
        lab.ada.simulate_timecells(out=lab.data / f"urgent{n}.zarr", priority=5, **ENDLESS)
        for n in range(4)
    ]
    his = lab.ben.simulate_timecells(out=lab.data / "patient.zarr", priority=-5, **ENDLESS)

    def progress():
        return np.array([sum(job.status().shards_done for job in each) for each in (hers, [his])])

    try:
        wait_until(lambda: progress().min() > 3)
        before = progress()
        wait_until(lambda: (progress() - before).sum() > 60)
        assert 0.4 < np.divide(*(progress() - before)) < 2.5
        assert hers[3].status().state == "queued"
    finally:
        for job in (*reversed(hers), his):
            job.cancel()


def test_a_full_queue_refuses_only_the_person_who_filled_it(lab, monkeypatch):
    monkeypatch.setattr(queue_module, "MOST_RUNNING", 0)
    monkeypatch.setattr(lab.queue, "longest", 1)
    hers = lab.ada.simulate_timecells(out=lab.data / "filling.zarr", **SMALL)
    with pytest.raises(mr.MolrecError, match="of ada's, the limit"):
        lab.ada.simulate_timecells(out=lab.data / "too-many.zarr", **SMALL)
    lab.ben.simulate_timecells(out=lab.data / "let-in.zarr", **SMALL).cancel()
    hers.cancel()
    lab.ada.simulate_timecells(out=lab.data / "too-many.zarr", **SMALL).cancel()


class Steady:
    in_flight, shard_seconds = (), 0.0

    def __init__(self, owner, weight):
        self.owner, self.weight, self.ended = owner, weight, threading.Event()


def test_time_is_shared_by_person_and_then_by_priority():
    shares, (low, high, late) = Shares(), (Steady("ada", 1), Steady("ada", 4), Steady("ben", 32))

    def run(shards):
        turns = Counter()
        for _ in range(shards):
            shares.charge(job := shares.neediest_first()[0], 1.0)
            turns[job] += 1
        return [turns[job] for job in (low, high, late)]

    shares.add(low)
    shares.add(high)
    assert run(100) == [20, 80, 0]
    shares.add(late)
    assert run(100) == [10, 40, 50]
    high.ended.set()
    shares.drop_ended()
    assert run(100) == [50, 0, 50]


def test_places_go_to_whoever_has_the_fewest():
    def record(id, priority=0):
        request = JobRequest(kind="traces", out=id, priority=priority)
        return JobRecord(id=id, request=request, submitted=int(id[1]), owner=id[0])

    waiting = [record("a1"), record("a2", 5), record("b3", -5), record("b4", -5), record("c5")]
    for most, expected in ((9, "b3 c5 a2 b4 a1"), (4, "b3 c5 a2"), (1, "b3 c5")):
        assert [each.id for each in in_turn(waiting, [record("a0")], most=most)] == expected.split()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_tokens(tmp_path, encoding):
    text = f"# The lab\r\n\r\nzoë\t{SECRET}#1  Admin # since May\r\n ben {SECRET}2 \r\n"
    (file := tmp_path / "tokens").write_bytes(text.encode(encoding))
    expected = {f"{SECRET}#1": Person("zoë", is_admin=True), f"{SECRET}2": Person("ben")}
    assert read_tokens(str(file)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nobody", "names nobody"),
        (SECRET, "line 1: write NAME TOKEN"),
        (f"{SECRET} ada", "follows the name"),
        (f"ada {SECRET} boss", "NAME TOKEN admin"),
        (f"<ada> {SECRET}", "a name has"),
        (f'ada "{SECRET}"', "without quotes"),
        (f"ada {SECRET}\nben {SECRET}", "line 2: an earlier line"),
        (f"ada {SECRET}", "inside a root"),
    ],
)
def test_a_faulty_file_of_tokens_is_never_quoted(molrec, tmp_path, text, message):
    (file := tmp_path / "tokens").write_text(text)
    ran = molrec("serve", "--workspace", tmp_path, "--port", 0, "--tokens", file)
    assert (ran.returncode, message in ran.stderr, SECRET in ran.stderr) == (2, True, False)
